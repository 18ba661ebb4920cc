"""Carries out a reconstruction with progress, resumption, and a saved state on Ctrl-C."""

import shutil
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

from spectjoint.errors import RunError
from spectjoint.files import output
from spectjoint.files.report import Product, fingerprint
from spectjoint.inputs.job import Job
from spectjoint.methods.result import Result, Stop
from spectjoint.running.listener import Listener
from spectjoint.running.workers import Failure, Placement, open_workers
from spectjoint.steps.reconstruction import assemble, slice_task
from spectjoint.steps.slices import Outcome, blank, describe, solve_slice


def reconstruct_into(job: Job, root: Path, placement: Placement, listener: Listener) -> Product:
    """Reconstruct and save. A result that is not whole goes to a folder that says so."""
    started = time.perf_counter()
    done: dict[int, Outcome] = {}
    kept = output.working_folder(root, "slices-" + fingerprint(job.config.as_tree(), job.inputs))
    try:
        if job.geometry.count == 1 and placement.scheduler is None:
            _solve_here(job, done, listener)
        else:
            _solve_on_workers(job, done, kept, placement, listener)
        product = assemble(job, [done[index] for index in sorted(done)], started)
    except KeyboardInterrupt:
        if done:
            tasks = (slice_task(job, index) for index in range(job.geometry.count))
            outcomes = [
                done.get(index) or describe(task, blank(task.problem, Stop.INTERRUPTED))
                for index, task in enumerate(tasks)
            ]
            folder = root / f"reconstruct-{Stop.INTERRUPTED}"
            output.publish(assemble(job, outcomes, started), folder)
            listener.warn(f"The unfinished result is in {folder}.")
        raise
    diverged = product.report["stop_reason"] == Stop.DIVERGED
    folder = root / (f"reconstruct-{Stop.DIVERGED}" if diverged else "reconstruct")
    output.publish(product, folder)
    shutil.rmtree(kept, ignore_errors=True)
    if diverged:
        raise RunError(
            f"The run stopped: diverged. Its last state and history are in {folder}. "
            "Lower reconstruct.beta, tau_up or xi, or go back to the default weights."
        )
    listener.finished(product.report, str(folder))
    return product


def _solve_here(job: Job, done: dict[int, Outcome], listener: Listener) -> None:
    task = slice_task(job, 0)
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
    job: Job, done: dict[int, Outcome], kept: Path, placement: Placement, listener: Listener
) -> None:
    count = job.geometry.count
    for index in range(count):
        try:
            done[index] = Outcome.from_bytes((kept / f"{index}.npz").read_bytes())
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
            continue  # not done yet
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
