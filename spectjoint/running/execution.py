"""Carries out a reconstruction with progress, resumption, and a saved state on Ctrl-C."""

import contextlib
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from spectjoint import compiled
from spectjoint.errors import RunError
from spectjoint.files import output
from spectjoint.files.report import Output, fingerprint
from spectjoint.inputs.job import Job
from spectjoint.inputs.tasks import ScanTask, SliceTask, scan_task, slice_task
from spectjoint.methods.result import Result, Stop
from spectjoint.methods.scan.state import State
from spectjoint.running.listener import Listener
from spectjoint.running.workers import Failure, Placement, open_workers
from spectjoint.steps.reconstruct import scan
from spectjoint.steps.reconstruct.assembly import assemble
from spectjoint.steps.reconstruct.slice import SliceResult, blank, describe, solve_slice
from spectjoint.steps.reconstruct.solution import Solution, stacked

UNFINISHED = f"reconstruct-{Stop.INTERRUPTED}", f"reconstruct-{Stop.DIVERGED}"
_SCRATCH = "slices-"
Kept = TypeVar("Kept")
# Given what has been done, when a run is interrupted.
Rescue = Callable[[Solution], None]


def reconstruct_into(job: Job, root: Path, placement: Placement, listener: Listener) -> Output:
    """Reconstruct and save. A result that is not whole goes to a folder that says so."""
    started = time.perf_counter()
    scratch = _SCRATCH + fingerprint(job.config.as_tree(), job.inputs)
    kept = output.working_path(root, scratch)

    def rescue(unfinished: Solution) -> None:
        folder = root / f"reconstruct-{Stop.INTERRUPTED}"
        output.publish(assemble(job, unfinished, started), folder)
        listener.warn(f"The unfinished result is in {folder}.")

    if task := scan_task(job):
        solution = _solve_scan(task, kept / "state.npz", placement, listener, rescue)
    else:
        solution = _solve_slices(job, kept, placement, listener, rescue)
    result = assemble(job, solution, started)
    diverged = result.report["stop_reason"] == Stop.DIVERGED
    folder = root / (f"reconstruct-{Stop.DIVERGED}" if diverged else "reconstruct")
    output.publish(result, folder)
    output.remove_working_folders(root, scratch if diverged else _SCRATCH)
    if diverged:
        raise RunError(
            f"The run stopped: diverged. Its last state and history are in {folder}. "
            "Lower reconstruct.beta, tau_up or xi, or go back to the default weights."
        )
    for name in UNFINISHED:
        output.discard(root / name)
    listener.finished(result, str(folder))
    return result


def _load(path: Path, parse: Callable[[bytes], Kept]) -> Kept | None:
    try:
        return parse(path.read_bytes())
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
        return None  # not done yet


def _solve_scan(
    task: ScanTask, kept: Path, placement: Placement, listener: Listener, rescue: Rescue
) -> Solution:
    solver, state = scan.solver_for(task), _load(kept, State.from_bytes) or State()
    if state.done:
        listener.note(f"Resuming: {solver.share_done(state):.0%} of the rounds are already done.")
    try:
        with _stepper(solver.advance, task, placement, listener) as advance:
            while solver.share_done(state) < 1:
                state = advance(state)
                output.write_whole(kept, state.to_bytes())
                listener.progress("rounds", solver.share_done(state))
    except KeyboardInterrupt:
        if state.done:
            rescue(scan.describe_scan(task, solver.result(state)))
        raise
    return scan.describe_scan(task, solver.result(state))


@contextlib.contextmanager
def _stepper(
    here: Callable[[State], State], task: ScanTask, placement: Placement, listener: Listener
) -> Iterator[Callable[[State], State]]:
    """A scan is one piece of work: `--workers` sets its threads; a cluster takes each round."""
    if placement.scheduler is None:
        with compiled.limited_to(placement.workers):
            yield here
        return
    with open_workers(placement, listener) as workers:
        kept = workers.keep(task)

        def advance(state: State) -> State:
            ((_, after),) = workers.map(scan.advance, [(0, (kept, state))])
            if isinstance(after, Failure):
                raise RunError(f"A round failed: {after.reason}. Run again to resume.")
            return after

        yield advance


def _solve_slices(
    job: Job, kept: Path, placement: Placement, listener: Listener, rescue: Rescue
) -> Solution:
    done: dict[int, SliceResult] = {}
    try:
        if job.geometry.count == 1 and placement.scheduler is None:
            _solve_here(slice_task(job, 0), done, listener)
        else:
            _solve_on_workers(job, done, kept, placement, listener)
    except KeyboardInterrupt:
        if done:
            tasks = enumerate(slice_task(job, index) for index in range(job.geometry.count))
            rescue(
                stacked(
                    [
                        done.get(i) or describe(t, blank(t.problem, Stop.INTERRUPTED))
                        for i, t in tasks
                    ]
                )
            )
        raise
    return stacked([done[index] for index in sorted(done)])


def _solve_here(task: SliceTask, done: dict[int, SliceResult], listener: Listener) -> None:
    latest: list[Callable[[], Result]] = []

    def watch(share: float, current: Callable[[], Result]) -> None:
        latest[:] = [current]
        listener.progress("reconstruct", min(share, 0.99))

    try:
        done[0] = solve_slice(task, watch)
    except KeyboardInterrupt:
        if latest:
            done[0] = describe(task, latest[0]())
        raise
    finally:
        listener.progress("reconstruct", 1)


def _solve_on_workers(
    job: Job, done: dict[int, SliceResult], kept: Path, placement: Placement, listener: Listener
) -> None:
    count = job.geometry.count
    for index in range(count):
        if result := _load(kept / f"{index}.npz", SliceResult.from_bytes):
            done[index] = result
    if done:
        listener.note(f"Resuming: {len(done)} of {count} slices are already done.")
    tasks = ((index, slice_task(job, index)) for index in range(count) if index not in done)
    failures = []
    with open_workers(placement, listener) as workers:
        for index, outcome in workers.map(solve_slice, tasks):
            if isinstance(outcome, Failure):
                failures.append(f"Slice {index} failed: {outcome.reason}.")
                continue
            output.write_whole(kept / f"{index}.npz", outcome.to_bytes())
            done[index] = outcome
            listener.progress("slices", len(done) / count)
    if failures:
        raise RunError(
            "\n".join([*failures[:5], "The other slices are kept: run again to resume."])
        )
