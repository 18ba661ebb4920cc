"""The evaluate step: metrics, error maps and the verdict on each requirement."""

import math
import time
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.metrics import attenuation_metrics, source_metrics
from spectjoint.config.schema import Bound
from spectjoint.errors import InputError
from spectjoint.figures import panels
from spectjoint.files.report import Product, make_product, npy_bytes
from spectjoint.inputs.job import Job
from spectjoint.optim.multibang import multibang_fraction, nearest_labels
from spectjoint.physics.resample import average_to, nearest_to

OUTPUTS = ["attenuation_error.npy", "source_error.npy", "label_error.npy", "comparison.png"]
_ROLES = ("attenuation", "source")


def needs_simulation(job: Job) -> bool:
    """Whether some of the truth has to come from what simulate wrote."""
    simulated = job.config.simulate.phantom or not job.config.data.file
    return bool(simulated) and any(f"evaluate.truth.{role}" not in job.maps for role in _ROLES)


def evaluate(job: Job, result: Product, simulation: Product | None) -> Product:
    started, shape = time.perf_counter(), (job.geometry.count, *job.geometry.grid.shape)
    found = {role: result.array(role).reshape(shape) for role in _ROLES}
    truth = _truth(job, result, simulation)
    values = np.array(job.config.admissible or result.report["admissible"], float)
    metrics: dict[str, Any] = {}
    errors = {f"{role}_error": found[role] - image for role, image in truth.items()}
    if "attenuation" in truth:
        metrics |= attenuation_metrics(found["attenuation"], truth["attenuation"], values)
        labels = [nearest_labels(images["attenuation"], values) for images in (found, truth)]
        errors["label_error"] = (labels[0] != labels[1]).astype(np.uint8)
    if "source" in truth:
        metrics |= source_metrics(found["source"], truth["source"])
    metrics["multibang_fraction"] = multibang_fraction(found["attenuation"], values)

    files = {
        f"{name}.npy": npy_bytes(stack if job.geometry.slices else stack[0])
        for name, stack in errors.items()
    }
    if truth:
        files["comparison.png"] = panels.comparison(
            job.name, job.geometry, found, truth, metrics, values
        )
    require = job.config.evaluate.require
    verdicts = [_verdict(name, metrics[name], bound) for name, bound in require.items()]
    inputs = job.inputs | {
        f"{product.report['step']}.{role}": product.report["outputs"][f"{role}.npy"]
        for product in filter(None, [result, simulation])
        for role in _ROLES
    }
    fields = job.fields(
        started,
        [],
        inputs=inputs,
        multibang_fraction=metrics["multibang_fraction"],
        metrics=metrics,
        requirements=verdicts,
        passed=all(verdict["met"] for verdict in verdicts),
        converged=result.report["converged"],
        stop_reason=result.report["stop_reason"],
        iterations=len(result.report["history"]),
    )
    return make_product("evaluate", fields, files)


def _truth(job: Job, result: Product, simulation: Product | None) -> dict[str, Array]:
    truth = {}
    if simulation is not None:
        used = result.report["inputs"].get("sinogram")
        if not job.config.data.file and used != simulation.report["outputs"]["sinogram.npy"]:
            raise InputError(
                f"{job.name}: the stored reconstruction was not made from the stored simulated "
                "data. Run `spectjoint reconstruct` again."
            )
        size = job.geometry.grid.size
        truth["attenuation"] = nearest_to(simulation.array("attenuation"), size)[None]
        truth["source"] = average_to(simulation.array("source"), size)[None]
    given = {role: job.maps.get(f"evaluate.truth.{role}") for role in _ROLES}
    return truth | {role: image for role, image in given.items() if image is not None}


def _verdict(metric: str, measured: float | list[float], bound: Bound) -> dict[str, Any]:
    """For Dice, the verdict is on the class that fares worst."""

    def miss(value: float) -> float:
        low = -math.inf if bound.min is None else bound.min
        high = math.inf if bound.max is None else bound.max
        return math.inf if math.isnan(value) else max(low - value, value - high)

    value = max(measured, key=miss) if isinstance(measured, list) else measured
    verdict = {"value": value, "met": miss(value) <= 0, "missed_by": max(miss(value), 0.0)}
    return {"metric": metric, "min": bound.min, "max": bound.max, **verdict}


def describe_miss(verdict: dict[str, Any]) -> str:
    metric, value = verdict["metric"], verdict["value"]
    if value is None:
        return f"{metric} is undefined, since the truth is all zero"
    side = "min" if verdict["min"] is not None and value < verdict["min"] else "max"
    word = "below" if side == "min" else "above"
    bound, miss = verdict[side], verdict["missed_by"]
    return f"{metric} is {value:.4g}, {word} its {side} {bound:g} by {miss:.3g}"
