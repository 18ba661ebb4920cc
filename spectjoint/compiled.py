"""How kernels are compiled, cached and spread over threads."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from threadpoolctl import threadpool_limits

from spectjoint.errors import InputError

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError("NUMBA_DISABLE_JIT is set, but the kernels run only when compiled. Unset it.")

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Value = TypeVar("Value")

# Enough freedom to vectorise sums; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_local = threading.local()
_blas_lock, _blas_limits = threading.Lock(), list[threadpool_limits]()


def kernel(function: Function, nogil: bool = False) -> Function:
    """Compile on first use, and cache on disk where a folder is writable."""
    options: Any = {"nogil": nogil, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba found no writable folder
        return cast(Function, numba.njit(**options)(function))
    compiled.compile = partial(_compile, compiled.compile)
    return cast(Function, compiled)


def _compile(compile_for: Callable[[object], Value], signature: object) -> Value:
    """Compile, even if the cache's disk is full: numba has the kernel before it stores it."""
    try:
        return compile_for(signature)
    except OSError:
        return compile_for(signature)


def long_kernel(function: Function) -> Function:
    """Compile a kernel that releases the GIL.

    For short ones, getting it back costs more than they take.
    """
    return kernel(function, nogil=True)


def inline(function: Function) -> Function:
    """Compile a helper for kernels only, which is folded into its caller's loop."""
    options: Any = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cpython_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, **options)(function))


@contextlib.contextmanager
def on_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel has to be compiled inside the block."""
    pending = [announce]

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            while pending:
                pending.pop()()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def thread_count() -> int:
    """Return how many threads may be used: NUMBA_NUM_THREADS, or else every core."""
    return int(getattr(_local, "most", None) or numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@contextlib.contextmanager
def limited_to(threads: int | None) -> Iterator[None]:
    """Give the block this many threads: 1 for callers that are parallel themselves."""
    before = getattr(_local, "most", None)
    _local.most = threads or before
    try:
        yield
    finally:
        _local.most = before


@cache
def _pool(helpers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(helpers, thread_name_prefix="spectjoint")


def _helpers() -> ThreadPoolExecutor:
    """Nested work draws on the outermost caller's, so that its limit holds for all of it."""
    return getattr(_local, "helpers", None) or _pool(thread_count() - 1)


def _with_share(threads: int, helpers: ThreadPoolExecutor, work: Callable[[], object]) -> None:
    before, _local.helpers = getattr(_local, "helpers", None), helpers
    try:
        with limited_to(threads):
            work()
    finally:
        _local.helpers = before


def thread_map(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """Map over the available threads, the caller's included. Nested calls share any left over.

    Plain threads stand in for numba's `prange`, whose default threading layers either abort
    when two callers overlap or spin against other processes on a shared machine.
    """
    threads = min(thread_count(), len(items))
    if threads <= 1:
        return [function(item) for item in items]
    results: dict[int, Value] = {}
    indices, share, pool = iter(range(len(items))), thread_count() // threads, _helpers()

    def drain() -> None:
        for index in indices:
            results[index] = function(items[index])

    helpers = [pool.submit(_with_share, share, pool, drain) for _ in range(threads - 1)]
    try:
        _with_share(share, pool, drain)
    finally:
        deque(indices, maxlen=0)  # after Ctrl-C, helpers take no further item
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[index] for index in range(len(items))]


@contextlib.contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Have a spare thread do `work` during the block. Where none is free, it is done after."""
    spare = thread_count() - 1
    helper = _helpers().submit(_with_share, spare, _helpers(), work) if spare else None
    try:
        yield
    finally:
        if helper and not helper.cancel():
            helper.result()
    if helper is None or helper.cancelled():
        work()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread in the block, since the order of its sums varies with their number.

    The limit holds for the whole process, so it is lifted only when the last such block ends.
    """
    with _blas_lock:
        _blas_limits.append(threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


def keep_freed_memory() -> None:
    """Spare a solver the page faults of memory that goes back to the system after every step.

    glibc keeps up to twice the largest block, of at most 32 MiB, that it has seen freed.
    """
    np.empty(31 * 2**20, np.uint8)
