"""Runs many tasks on local processes or on a Dask cluster, through one code path.

A task's input and output travel as values, so workers need no access to the files.
"""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass
from typing import Any, TypeVar

from spectjoint import compiled
from spectjoint.errors import InputError, RunError
from spectjoint.files.report import versions
from spectjoint.methods.slice import fast
from spectjoint.running.listener import Listener

Key = TypeVar("Key")
_CONNECT_SECONDS = 5
_TRIES = 3
_CLUSTER_TRIES = 2  # since each may cost a worker that nothing starts again
_WORKERLESS_SECONDS = 120  # for which a cluster that has lost all its workers is waited for
_LOST = "The scheduler was lost. Run again to do what is missing."
_ONE_THREAD = dict.fromkeys(
    ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
# loky takes 300 MB over a worker's size after its first task for a leak, and one scan needs more.
_NO_LEAK_CHECK = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}


@dataclass(frozen=True)
class Placement:
    """Where tasks run: in local processes, or on a Dask cluster."""

    workers: int | None = None
    scheduler: str | None = None


@dataclass(frozen=True)
class Failure:
    """The outcome of a task whose worker was lost."""

    reason: str


def _itself(value: Any) -> Any:
    return value


class Workers:
    """A pool of workers, which is started again if one of them dies."""

    def __init__(
        self,
        start: Callable[[], Executor],
        slots: Callable[[], int],
        death: type[Exception] | tuple[type[Exception], ...] = BrokenExecutor,
        most_tries: int = _TRIES,
        keep: Callable[[Any], Any] = _itself,
    ) -> None:
        """`slots` is asked again each second while tasks wait, and may raise RunError.

        `death` is the error of a task whose worker died, whichever task killed it.
        `keep` sends a value to the workers once, and returns what stands for it in their tasks.
        """
        self.keep = keep
        self._start, self._slots, self._death, self._most_tries = start, slots, death, most_tries
        self._executor: Executor | None = None

    def map(
        self, function: Callable[[Any], Any], tasks: Iterable[tuple[Key, Any]]
    ) -> Iterator[tuple[Key, Any]]:
        """Yield each task's key with its value or Failure, as they finish.

        Tasks are drawn only as workers come free, so memory does not grow with their number.
        """
        waiting, code = iter(tasks), versions()["code"]
        running: dict[Future[Any], tuple[Key, Any, int]] = {}
        suspects: list[tuple[Key, Any, int]] = []

        def submit(key: Key, task: Any, tries: int) -> None:
            self._executor = self._executor or self._start()
            try:
                future = self._executor.submit(_perform, function, task, code)
            except BrokenExecutor as error:
                future = Future()
                future.set_exception(error)
            running[future] = key, task, tries + 1

        while True:
            if suspects and not running:
                # A dead worker takes other tasks with it, so find the culprit one at a time.
                submit(*suspects.pop())
            while not suspects and all(tries == 1 for *_, tries in running.values()):
                if len(running) >= 2 * self._slots() or (entry := next(waiting, None)) is None:
                    break
                submit(*entry, 0)
            if not running:
                return
            if not wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                self._slots()
            for future in [future for future in running if future.done()]:
                key, task, tries = running.pop(future)
                if future.cancelled():
                    raise RunError(_LOST)
                error = future.exception()
                if isinstance(error, self._death):
                    self._executor = None
                    if tries < self._most_tries:
                        suspects.append((key, task, tries))
                        continue
                lost = f"its worker died or could not start ({type(error).__name__})"
                yield key, Failure(lost) if error else future.result()


def _perform(function: Callable[[Any], Any], task: Any, code: str) -> Any:
    if versions()["code"] != code:
        return Failure("the worker has another version of spectjoint; install the same on all")
    try:
        with compiled.limited_to(1):
            return function(task)
    except InputError as error:
        return Failure(error.message.text())
    except RunError as error:
        return Failure(str(error))
    except Exception as error:  # one run's fault must not end the others
        return Failure(f"{type(error).__name__}: {error}")


@contextlib.contextmanager
def open_workers(placement: Placement, listener: Listener) -> Iterator[Workers]:
    """Open local processes or a cluster's workers, as the placement says, and close them after."""
    if placement.scheduler is not None and placement.workers is not None:
        raise InputError("--workers sets local processes and --scheduler uses none. Keep one.")
    if placement.scheduler is not None:
        with _cluster(placement.scheduler, listener) as workers:
            yield workers
        return
    import loky

    count = placement.workers or min(compiled.thread_count(), loky.cpu_count())
    pools, (watched, held) = [], multiprocessing.Pipe(duplex=False)

    def start() -> Executor:
        options = {
            "initializer": _follow_parent,
            "initargs": (watched,),
            "env": _ONE_THREAD | _NO_LEAK_CHECK,
        }
        pools.append(loky.ProcessPoolExecutor(count, **options))
        pools[-1].submit(os.getpid)  # they start up while this process compiles for them
        fast.warm_up()
        return pools[-1]

    try:
        yield Workers(start, lambda: count)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)
        held.close()
        watched.close()


def _follow_parent(pipe: Any) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        # The pipe closes with its owner, whereas on Windows a parent's id never changes.
        with contextlib.suppress(EOFError, OSError):
            pipe.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class WorkerDied(Exception):
    """The worker that began a task did not finish it."""


class _OnceEach(Executor):
    """A cluster's executor that begins no task twice.

    Dask hands a dead worker's task to three more, and only its scheduler can be told not to.
    """

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        return self._executor.submit(_once, uuid.uuid4().hex, function, *arguments)


def _once(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    from distributed import Event

    begun = Event(name)  # which the scheduler keeps, and so outlives this worker
    try:
        if begun.is_set():
            raise WorkerDied
        begun.set()
        return function(*arguments)
    finally:
        begun.clear()


@contextlib.contextmanager
def _cluster(address: str, listener: Listener) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "--scheduler needs dask.distributed, which is the extra `cluster`. "
            'In a checkout of spectjoint, run: pip install ".[cluster]"'
        ) from None
    for name in ("distributed", "distributed.client", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)  # they log tracebacks
    try:
        client = Client(address or "none:", timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception:  # each transport has errors of its own
        raise InputError(
            "--scheduler {address}: no Dask scheduler answered within {seconds} s. Start one with "
            "`dask scheduler`, and give its address as tcp://HOST:PORT.",
            address=address,
            seconds=_CONNECT_SECONDS,
        ) from None

    last_seen = None  # when there last was a worker; the first may be long in a queue

    def threads() -> int:
        nonlocal last_seen
        try:
            count = int(sum(client.sync(client.scheduler.ncores, callback_timeout=60).values()))
        except Exception:
            raise RunError(_LOST) from None
        if count:
            last_seen = time.monotonic()
        elif last_seen is not None and time.monotonic() - last_seen > _WORKERLESS_SECONDS:
            raise RunError(
                f"{address} lost all its workers, and none came in {_WORKERLESS_SECONDS} s. "
                "They may have run out of memory. Start some, and run again to do what is missing."
            )
        else:
            listener.warn(f"{address} has no workers. Waiting for some: start `dask worker`.")
        return max(1, count)

    def keep(value: Any) -> Any:
        # As a task's result, and not scattered, it can be made again if its worker dies.
        return client.submit(_itself, value, pure=False)

    try:
        yield Workers(
            lambda: _OnceEach(client.get_executor(pure=False)),
            threads,
            (KilledWorker, WorkerDied),
            _CLUSTER_TRIES,
            keep,
        )
    except (InputError, RunError):
        raise
    except Exception:  # a lost scheduler shows as whatever was being done at the time
        threads()
        raise
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)
