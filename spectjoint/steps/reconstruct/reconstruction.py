"""The reconstruct step: a job as slices or as one scan, solved."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spectjoint.config.load import SIMULATED
from spectjoint.config.schema import ValueCount
from spectjoint.errors import BadKeyError
from spectjoint.files import dicom
from spectjoint.files.report import Output
from spectjoint.findings import Code, Finding
from spectjoint.inputs.job import Job
from spectjoint.inputs.preparation import with_simulated_projections
from spectjoint.inputs.projections.measurement import Measurement
from spectjoint.inputs.tasks import scan_task, slice_task
from spectjoint.messages import Message
from spectjoint.methods.slice import fast, values
from spectjoint.physics.resample import average_to
from spectjoint.steps.reconstruct import scan
from spectjoint.steps.reconstruct.assembly import assemble
from spectjoint.steps.reconstruct.input_checks import input_findings
from spectjoint.steps.reconstruct.slice import solve_slice
from spectjoint.steps.reconstruct.solution import Solution, stacked

_MOST_SPREAD = 0.2


def with_simulated_data(job: Job, simulation: Output, findings: Sequence[Finding] = ()) -> Job:
    """Return the projections, and of the truth only what the config declares to be known."""
    images, digest = dict(job.images), simulation.report["outputs"]["sinogram.npy"]
    for role in ("attenuation", "source"):
        if getattr(job.config.reconstruct, f"known_{role}") == SIMULATED:
            image = average_to(simulation.array(role), job.geometry.grid.size)
            images[f"reconstruct.known_{role}"] = image.reshape(-1, *job.geometry.grid.shape)
    inputs = job.inputs | {"sinogram": digest}
    job = replace(job, images=images, inputs=inputs).with_findings(*findings)
    if content := simulation.files.get("scan.dcm"):
        return with_simulated_projections(
            job, dicom.read_projections(Path("scan.dcm"), content), digest
        )
    sinogram = simulation.array("sinogram").astype(np.float32)
    if job.config.noise.model == "poisson":
        sinogram = np.maximum(sinogram, 0)
    return replace(job, measurement=Measurement(sinogram[None]))


def made_ready(job: Job) -> Job:
    """Give a job its admissible values, and the findings that can be seen before it is solved."""
    job = _with_estimated_values(job)
    return job.with_findings(*input_findings(job))


def _with_estimated_values(job: Job) -> Job:
    """Estimate the admissible values from the slice with the most counts."""
    if not isinstance(asked := job.config.admissible, ValueCount):
        return job
    task = slice_task(job, job.data.busiest)
    problem, method = task.problem, task.settings.method
    if problem.is_empty:
        raise BadKeyError("admissible.count", Message("the data is only noise. List the values."))
    settings = method if isinstance(method, fast.Settings) else fast.Settings()
    found = values.estimate(problem, asked.count, settings)
    loose = not found.bracketed or (found.spread > _MOST_SPREAD * found.values).any()
    if loose:
        job = job.with_findings(
            Finding(
                Code.LOOSE_VALUES,
                "The data does not fix the admissible values well, so the scale of the "
                "attenuation and the activity is uncertain. See admissible_spread in report.json, "
                "and list the values under `admissible` if you know them.",
            )
        )
    return replace(
        job,
        config=job.config.model_copy(update={"admissible": tuple(found.values.tolist())}),
        admissible_spread=tuple(found.spread.tolist()),
    )


def solve(job: Job, progress: Callable[[float], None] = lambda _: None) -> Solution:
    """Solve a job in this process."""
    if task := scan_task(job):
        return scan.solve_scan(task, progress)
    return stacked([solve_slice(slice_task(job, index)) for index in range(job.geometry.count)])


def reconstruct(job: Job) -> Output:
    """Solve a job in this process, and return its output."""
    started, job = time.perf_counter(), made_ready(job)
    return assemble(job, solve(job), started)
