"""Runs the points of a sweep that have no stored result yet."""

import functools
import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from spectjoint.config.document import Document
from spectjoint.config.load import renamed
from spectjoint.config.sweep import sweep_axes, sweep_points
from spectjoint.errors import InputError, RunError
from spectjoint.files import output
from spectjoint.files.report import Output, fingerprint, read_output
from spectjoint.files.report_fields import Report
from spectjoint.inputs.config_file import way_back
from spectjoint.inputs.job import Job
from spectjoint.inputs.origin import origin_of, refuse_another_origin
from spectjoint.inputs.preparation import prepare, run_steps
from spectjoint.messages import Private
from spectjoint.methods.result import Stop
from spectjoint.running import sweep_table
from spectjoint.running.listener import Listener
from spectjoint.running.sweep_table import Row
from spectjoint.running.workers import Failure, Placement, Workers, open_workers
from spectjoint.steps.evaluate import evaluation, other_result
from spectjoint.steps.reconstruct import reconstruction
from spectjoint.steps.simulate import simulation

_FAULTS_SHOWN = 20


@dataclass(frozen=True)
class Point:
    """One run of a sweep. It is kept small: its files are read again when its turn comes."""

    values: dict[str, Any]
    document: Document
    name: str
    simulation: str | None
    steps: tuple[str, ...]  # those whose results the point owns
    data: str | None  # the digest of its data.file, or else its simulation

    def job(self) -> Job:
        job = prepare(self.document, run_steps(self.document))
        if _run_name(job) != self.name:
            raise RunError("An input file changed while the sweep was running. Run it again.")
        # Its warnings go into results.csv, which shows a file by its role.
        return replace(job, names_files=False)


def _run_name(job: Job) -> str:
    return "run-" + fingerprint(job.config.as_tree(), job.inputs)


def plan(document: Document) -> tuple[dict[str, list[Any]], list[Point]]:
    """Validate every point, with its files, and raise all the faults together."""
    axes = sweep_axes(document)
    if not axes:
        example = "`reconstruct.alpha: [0.05, 0.1, 0.2]`"
        raise document.refusal("sweep", f"is missing. List the values to try, as in {example}")
    points, faults = [], dict[str, None]()
    for values, changed in sweep_points(document, axes):
        try:
            job = prepare(changed, run_steps(changed))
        except InputError as error:
            faults |= dict.fromkeys(str(error).split("\n"))
            if len(faults) >= _FAULTS_SHOWN:
                break
            continue
        made = simulation.simulation_name(job) if job.phantom else None
        steps = tuple(step for step in job.steps if step != "simulate")
        points.append(
            Point(values, changed, _run_name(job), made, steps, job.inputs.get("data.file", made))
        )
    if faults:
        raise InputError("{faults}", faults=Private("\n".join(faults)))
    return axes, points


def sweep(
    document: Document, destination: output.Destination, placement: Placement, listener: Listener
) -> Report:
    """Complete a sweep's runs, and write its table, its figure and its best config."""
    started = time.perf_counter()
    axes, points = plan(document)
    folder, origin = (
        destination.folder / "sweep",
        origin_of(point.job() for point in _by_data(points)),
    )
    with output.claim(destination.folder):
        if destination.is_default:
            refuse_another_origin(origin, [folder], destination.root)
        output.check_replaceable(folder, sweep_table.OUTPUTS)
        rows, reused = complete(points, folder, placement, listener)
        table = [(point.values, row) for point, row in zip(points, rows, strict=True)]
        job = replace(
            points[0].job(), paths_from=way_back(folder), names_files=True, origin=origin.marks
        )
        fields, files, findings = sweep_table.tabulate(
            axes, table, [p.document for p in points], job.config.output.figures
        )
        config = job.saved_config() | renamed({"sweep": axes}, job.typed)
        fields |= Report(config=config, reused=reused)
        step_output = job.output("sweep", started, fields, files, findings)
        output.publish(step_output, folder)
    listener.finished(step_output, str(folder))
    return step_output.report


def _by_data(points: Sequence[Point]) -> list[Point]:
    """Return one point for each set of measured or simulated data."""
    return list({point.data: point for point in points}.values())


def complete(
    points: Sequence[Point], folder: Path, placement: Placement, listener: Listener
) -> tuple[list[Row], int]:
    """Return each point's row, and how many of them were stored already."""
    rows: dict[str, Row] = {}
    for point in points:
        place, stored = locate(folder / point.name, point.steps)
        if stored:
            rows[point.name] = sweep_table.finished_row(stored, place.name)
    if reused := sum(point.name in rows for point in points):
        listener.note(f"{reused} of {len(points)} runs are already done.")
    missing = list({point.name: point for point in points if point.name not in rows}.values())
    with open_workers(placement, listener) as workers:
        for count, (name, row) in enumerate(_run(missing, folder, workers), 1):
            rows[name] = row
            listener.progress("runs", count / len(missing))
    return [rows[point.name] for point in points], reused


def stored_simulation(folder: Path, name: str) -> tuple[Path, list[Output]]:
    """Return the folder of a simulation that runs share, and what is stored there."""
    return locate(folder / "simulations" / name, ["simulate"])


def locate(first: Path, steps: Sequence[str]) -> tuple[Path, list[Output]]:
    """Return the folder for a piece of work, with its results if all are there.

    A folder whose files were changed by hand is left as it is, and the next name is used.
    """
    for number in itertools.count(1):
        folder = first if number == 1 else first.with_name(f"{first.name}-{number}")
        output.recover(folder)
        stored = [read_output(folder / step) for step in steps]
        if all(stored):
            return folder, list(filter(None, stored))
        if all(
            step_output or not (folder / s).exists()
            for s, step_output in zip(steps, stored, strict=True)
        ):
            break
    return folder, []


def _run(points: list[Point], folder: Path, workers: Workers) -> Iterator[tuple[str, Row]]:
    simulated = functools.partial(stored_simulation, folder)
    makers = {point.simulation: point for point in points if point.simulation}
    to_make = ((name, point.job()) for name, point in makers.items() if not simulated(name)[1])
    failed = {}
    for name, step_output in workers.map(simulation.simulate, to_make):
        if isinstance(step_output, Failure):
            failed[name] = step_output.reason
        else:
            output.publish(step_output, simulated(name)[0] / "simulate")
    for point in points:
        if point.simulation in failed:
            yield point.name, Row("failed", failed[point.simulation])

    tasks = (
        (point, (point.job(), simulated(point.simulation)[1][0] if point.simulation else None))
        for point in points
        if point.simulation not in failed
    )
    for point, results in workers.map(run_point, tasks):
        if isinstance(results, Failure):
            yield point.name, Row("failed", results.reason)
            continue
        place = locate(folder / point.name, point.steps)[0]
        for step_output in results:
            output.publish(step_output, place / step_output.report["step"])
        yield point.name, sweep_table.finished_row(results, place.name)


def run_point(task: tuple[Job, Output | None]) -> list[Output]:
    """Reconstruct and evaluate one point, given its simulation if it has one."""
    job, made = task
    if "reconstruct" not in job.steps:
        return [evaluation.evaluate(job, other_result.as_result(job, made), made)]
    ready = reconstruction.with_simulated_data(job, made) if made and not job.measurement else job
    result = reconstruction.reconstruct(ready)
    if result.report["stop_reason"] == Stop.DIVERGED:
        raise RunError("the run diverged")
    if "evaluate" not in job.steps:
        return [result]
    return [result, evaluation.evaluate(job, result, made)]
