"""The reconstruct step: a job as slices or as one scan, solved."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spectjoint.assess import alignment, consistency, doubt
from spectjoint.config.load import SIMULATED
from spectjoint.config.schema import ValueCount
from spectjoint.errors import InputError
from spectjoint.files import dicom
from spectjoint.files.report import Output
from spectjoint.inputs.job import Job, with_simulated_projections
from spectjoint.inputs.projections.centre_of_rotation import bulk_attenuation
from spectjoint.inputs.projections.measurement import Measurement
from spectjoint.inputs.tasks import SliceTask, left_out, scan_task, slice_task
from spectjoint.methods.slice import fast, values
from spectjoint.physics.resample import average_to
from spectjoint.steps.reconstruct import scan
from spectjoint.steps.reconstruct.assembly import assemble
from spectjoint.steps.reconstruct.scan import Solution, is_widened
from spectjoint.steps.reconstruct.slice import solve_slice

_MOST_SPREAD = 0.2


def with_simulated_data(job: Job, simulation: Output, warnings: Sequence[str] = ()) -> Job:
    """The projections, and of the truth only what the config declares to be known."""
    images, digest = dict(job.images), simulation.report["outputs"]["sinogram.npy"]
    for role in ("attenuation", "source"):
        if getattr(job.config.reconstruct, f"known_{role}") == SIMULATED:
            image = average_to(simulation.array(role), job.geometry.grid.size)
            images[f"reconstruct.known_{role}"] = image.reshape(-1, *job.geometry.grid.shape)
    inputs = job.inputs | {"sinogram": digest}
    job = replace(job, images=images, inputs=inputs, warnings=(*job.warnings, *warnings))
    if content := simulation.files.get("scan.dcm"):
        return with_simulated_projections(
            job, dicom.read_projections(Path("scan.dcm"), content), digest
        )
    sinogram = simulation.array("sinogram").astype(np.float32)
    if job.config.noise.model == "poisson":
        sinogram = np.maximum(sinogram, 0)
    return replace(job, measurement=Measurement(sinogram[None]))


def made_ready(job: Job) -> Job:
    """With its admissible values, and with what can be seen to be wrong before it is solved."""
    return _with_input_warnings(_with_estimated_values(job))


def _with_estimated_values(job: Job) -> Job:
    """From the slice with the most counts."""
    if not isinstance(asked := job.config.admissible, ValueCount):
        return job
    task = slice_task(job, job.data.busiest)
    problem, method = task.problem, task.settings.method
    if problem.is_empty:
        raise InputError(f"{job.name}: admissible.count: the data is only noise. List the values.")
    settings = method if isinstance(method, fast.Settings) else fast.Settings()
    found = values.estimate(problem, asked.count, settings)
    loose = not found.bracketed or (found.spread > _MOST_SPREAD * found.values).any()
    warning = "The data does not fix the admissible values well: see admissible_spread."
    return replace(
        job,
        config=job.config.model_copy(update={"admissible": tuple(found.values.tolist())}),
        spread=tuple(found.spread.tolist()),
        warnings=(*job.warnings, warning) if loose else job.warnings,
    )


def _with_input_warnings(job: Job) -> Job:
    task, settings = slice_task(job, job.data.busiest), job.config.reconstruct
    problem, warnings = task.problem, left_out(job)
    if not problem.is_empty:
        uncorrected = settings.method == "mlem" and settings.support == "none"
        if not uncorrected or problem.known_attenuation is not None:
            warnings += doubt.unit_warnings(problem)
        if job.config.data.file:
            warnings += _contradictions(job, task)
    return replace(job, warnings=(*job.warnings, *warnings))


def _contradictions(job: Job, busiest: SliceTask) -> list[str]:
    problem, scan = busiest.problem, job.data.scan
    stated = consistency.Stated(
        problem.acquisition,
        bulk_attenuation(job.config, job.geometry),
        scan.other_direction if scan else None,
    )
    sinogram = problem.sinogram if busiest.all_rows is None else busiest.all_rows
    warnings = consistency.check(sinogram, stated) or alignment.check_map(problem, _stack(job))
    if consistency.TRUNCATED in warnings and (task := scan_task(job)) and is_widened(task):
        warnings.remove(consistency.TRUNCATED)  # its result says what was lost
    return warnings


def _stack(job: Job) -> alignment.Stack | None:
    """A scan's measured rows, where its known map has a slice for each."""
    scan, geometry = job.data.scan, job.geometry
    known = job.images.get("reconstruct.known_attenuation")
    if scan is None or known is None or len(known) != geometry.rows:
        return None
    views, rows, bins = geometry.margins.of_views(scan.peak.counts.shape)
    assert geometry.row_height
    return alignment.Stack(
        scan.peak.counts[views, rows, bins].swapaxes(0, 1),
        known[rows],
        geometry.row_height * (-1 if geometry.feet_first else 1),
    )


def solve(job: Job, progress: Callable[[float], None] = lambda _: None) -> Solution:
    """In this process."""
    if task := scan_task(job):
        return scan.solve_scan(task, progress)
    return Solution([solve_slice(slice_task(job, index)) for index in range(job.geometry.count)])


def reconstruct(job: Job) -> Output:
    started, job = time.perf_counter(), made_ready(job)
    return assemble(job, solve(job), started)
