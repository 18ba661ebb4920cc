"""The reconstruct step: a job's slices as tasks, and their outcomes as one result."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess import doubt
from spectjoint.assess.visibility import seen_share
from spectjoint.config.load import SIMULATED
from spectjoint.figures import panels
from spectjoint.files.nifti import nifti_bytes
from spectjoint.files.pictures import png_bytes
from spectjoint.files.report import Product, make_product, npy_bytes
from spectjoint.inputs.job import Job
from spectjoint.inputs.measurement import Measurement
from spectjoint.methods.problem import Problem
from spectjoint.methods.result import Stop
from spectjoint.optim.multibang import multibang_fraction, nearest_labels
from spectjoint.physics.resample import average_to
from spectjoint.steps.slices import Outcome, SliceTask, solve_slice

_IMAGES = ("attenuation", "source", "labels", "visibility", "uncertainty")
OUTPUTS = ["summary.png", *(f"{n}.{kind}" for n in _IMAGES for kind in ("npy", "png", "nii.gz"))]


def with_simulated_data(job: Job, simulation: Product, warnings: Sequence[str] = ()) -> Job:
    """The sinogram, and of the truth only what the config declares to be known."""
    maps, inputs = (
        dict(job.maps),
        job.inputs | {"sinogram": simulation.report["outputs"]["sinogram.npy"]},
    )
    for role in ("attenuation", "source"):
        if getattr(job.config.reconstruct, f"known_{role}") == SIMULATED:
            image = average_to(simulation.array(role), job.geometry.grid.size)
            maps[f"reconstruct.known_{role}"] = image[None]
    sinogram = simulation.array("sinogram").astype(np.float32)
    if job.config.noise.model == "poisson":
        sinogram = np.maximum(sinogram, 0)
    measurement = Measurement(sinogram[None])
    return replace(
        job, measurement=measurement, maps=maps, inputs=inputs, warnings=(*job.warnings, *warnings)
    )


def admissible_values(job: Job) -> Array:
    """Where only the source is solved for, they serve for labels alone and may be left out."""
    known = job.maps.get("reconstruct.known_attenuation")
    highest = (
        float(known.max()) if known is not None and known.any() else 1 / job.geometry.grid.width
    )
    return np.array(job.config.admissible or (0, highest), float)


def slice_task(job: Job, index: int) -> SliceTask:
    def image(name: str) -> Array | None:
        stack = job.maps.get(f"reconstruct.{name}")
        return None if stack is None else np.array(stack[index])

    data = job.measurement
    assert data is not None
    problem = Problem(
        job.geometry.grid,
        job.geometry.acquisition,
        data.sinograms[index].astype(float),
        admissible_values(job),
        poisson=job.config.noise.model == "poisson",
        background=0.0 if data.scatter is None else data.scatter[index].astype(float),
        known_attenuation=image("known_attenuation"),
        known_source=image("known_source"),
    )
    return SliceTask(
        problem,
        job.config.reconstruct,
        image("support"),
        image("initial_attenuation"),
        data.all_rows,
    )


def busiest_slice(job: Job) -> int:
    assert job.measurement is not None
    return int(job.measurement.sinograms.sum(axis=(1, 2), dtype=float).argmax())


def with_input_warnings(job: Job) -> Job:
    """What can be seen to be wrong before any work is done."""
    problem = slice_task(job, busiest_slice(job)).problem
    settings = job.config.reconstruct
    uncorrected = settings.method == "mlem" and settings.support == "none"
    if problem.is_empty or (uncorrected and problem.known_attenuation is None):
        return job
    warnings = doubt.unit_warnings(problem)
    if job.geometry.convention:
        warnings += doubt.mirror_warnings(problem)
    return replace(job, warnings=(*job.warnings, *warnings))


def reconstruct(job: Job) -> Product:
    """Every slice, in this process."""
    started, job = time.perf_counter(), with_input_warnings(job)
    outcomes = [solve_slice(slice_task(job, index)) for index in range(job.geometry.count)]
    return assemble(job, outcomes, started)


def assemble(job: Job, outcomes: Sequence[Outcome], started: float) -> Product:
    geometry, values, shown = job.geometry, admissible_values(job), busiest_slice(job)
    stacks = {name: np.stack([o.arrays[name] for o in outcomes]) for name in outcomes[0].arrays}
    stacks["labels"] = nearest_labels(stacks["attenuation"], values)
    whites = {"attenuation": values[-1], "labels": len(values) - 1, "uncertainty": 1.0}
    files = {}
    for name in (name for name in _IMAGES if name in stacks):
        array = stacks[name] if geometry.slices else stacks[name][0]
        files[f"{name}.npy"] = npy_bytes(array)
        if name == "visibility":
            files[f"{name}.png"] = panels.visibility_png(
                array, stacks["source"].reshape(array.shape)
            )
        else:
            files[f"{name}.png"] = png_bytes(array, whites.get(name))
        if geometry.slices and geometry.row_height:
            depths = [float(np.mean(rows)) * geometry.row_height for rows in geometry.slices]
            thickness = len(geometry.slices[0]) * geometry.row_height
            files[f"{name}.nii.gz"] = nifti_bytes(array, geometry.grid.pixel, depths, thickness)
    images = {name: stack[shown] for name, stack in stacks.items()}
    assert job.measurement is not None
    images["measured"] = job.measurement.sinograms[shown]
    files["summary.png"] = panels.summary(
        job.name,
        job.config.reconstruct.method,
        geometry,
        shown,
        images,
        outcomes[shown].fields,
        values,
    )

    stop = min((Stop(o.fields["stop_reason"]) for o in outcomes), key=list(Stop).index)
    doubts = [o.fields["doubt"] for o in outcomes if o.fields["doubt"] is not None]
    fields = job.fields(
        started,
        _warnings(job, outcomes),
        admissible=values,
        multibang_fraction=multibang_fraction(stacks["attenuation"], values),
        converged=stop.converged,
        stop_reason=stop.value,
        visible_fraction=seen_share(stacks["visibility"]),
        doubt=max(doubts, default=None),
        **{name: outcomes[shown].fields[name] for name in ("weights", "misfit_per_ray", "history")},
        slices=_slice_fields(job, outcomes),
    )
    return make_product("reconstruct", fields, files)


def _slice_fields(job: Job, outcomes: Sequence[Outcome]) -> list[dict[str, Any]] | None:
    if not job.geometry.slices:
        return None
    return [
        {"rows": rows} | {key: value for key, value in outcome.fields.items() if key != "history"}
        for rows, outcome in zip(job.geometry.slices, outcomes, strict=True)
    ]


def _warnings(job: Job, outcomes: Sequence[Outcome]) -> list[str]:
    """Each warning once, with the rows that it concerns."""
    slices = job.geometry.slices
    if not slices:
        empty = outcomes[0].fields["stop_reason"] == Stop.EMPTY
        return (
            ["The data holds no more than its noise."] if empty else outcomes[0].fields["warnings"]
        )
    concerned: dict[str, list[int]] = defaultdict(list)
    for rows, outcome in zip(slices, outcomes, strict=True):
        for warning in outcome.fields["warnings"]:
            concerned[warning] += rows
    warnings = [f"Rows {_spans(rows)}: {warning}" for warning, rows in concerned.items()]
    if job.geometry.row_height and len(set(np.diff([rows[0] for rows in slices]))) > 1:
        warnings.append("The slices are unevenly spaced: the NIfTI files have zeros between them.")
    return warnings


def _spans(rows: Sequence[int]) -> str:
    runs = np.split(np.array(rows), np.flatnonzero(np.diff(rows) != 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
