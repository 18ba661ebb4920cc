"""The evaluate step: metrics, error maps and the verdict on each requirement."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.metrics import attenuation_metrics, source_metrics
from spectjoint.config.schema import Bound
from spectjoint.figures import panels, planes
from spectjoint.files.report import Output, npy_bytes
from spectjoint.files.report_fields import Report, Verdict
from spectjoint.findings import Finding, count_alarms, distinct
from spectjoint.inputs.images.maps import chosen_slices
from spectjoint.inputs.job import Job
from spectjoint.metrics import Metrics, by_name
from spectjoint.optim.multibang import multibang_fraction, nearest_labels
from spectjoint.physics.resample import average_to, nearest_to
from spectjoint.steps.evaluate import other_result, vois
from spectjoint.steps.reconstruct.volume_files import evenly_spaced

OUTPUTS = ["attenuation_error.npy", "source_error.npy", "label_error.npy", "comparison.png"]
HEART_OUTPUTS = ["segments.csv", "heart.png"]
HEART_OUTPUTS += ["corrected_short_axis.dcm", "uncorrected_short_axis.dcm"]
VOI_OUTPUTS = ["vois.csv", "vois.nii.gz", "vois.png"]
_ROLES = ("attenuation", "source")


def output_names(job: Job) -> list[str]:
    """List the files that a job's evaluation may write."""
    of_heart = HEART_OUTPUTS if job.config.evaluate.heart else []
    return [*OUTPUTS, *(VOI_OUTPUTS if job.vois else []), *of_heart]


def needs_simulation(job: Job) -> bool:
    """Tell whether some of the truth has to come from what simulate wrote."""
    simulated = job.config.simulate.phantom or not job.config.data.file
    if job.config.evaluate.other_images:
        return other_result.needs_simulation(job)
    return bool(simulated) and any(f"evaluate.truth.{role}" not in job.images for role in _ROLES)


def evaluate(
    job: Job,
    result: Output,
    simulation: Output | None,
    progress: Callable[[float], None] = lambda _: None,
) -> Output:
    """Measure a result against the truth, in volumes of interest and in the heart's segments."""
    started, shape = time.perf_counter(), (job.geometry.count, *job.geometry.grid.shape)
    found = {role: result.array(role).reshape(shape) for role in _ROLES}
    truth = _truth(job, simulation)
    values = np.array(job.config.values or result.report["admissible"], float)
    metrics = Metrics()
    errors = {f"{role}_error": found[role] - image for role, image in truth.items()}
    seen = job.geometry.live_slices  # a result is not judged where nothing was measured
    if "attenuation" in truth:
        metrics |= attenuation_metrics(
            found["attenuation"][seen], truth["attenuation"][seen], values
        )
        labels = [nearest_labels(images["attenuation"], values) for images in (found, truth)]
        errors["label_error"] = (labels[0] != labels[1]).astype(np.uint8)
    if "source" in truth:
        metrics |= source_metrics(found["source"][seen], truth["source"][seen])
    # Only the reconstruction knows which of a template's tissues count as admissible.
    of_template = result.report["multibang_fraction"] if result.report["anatomy"] else None
    metrics["multibang_fraction"] = (
        multibang_fraction(found["attenuation"][seen], values)
        if of_template is None
        else of_template
    )

    files = {
        f"{name}.npy": npy_bytes(stack if job.geometry.slices else stack[0])
        for name, stack in errors.items()
    }
    findings, measured, heart = [*result.findings, *job.vois.findings], Report(), None
    if job.config.evaluate.heart:
        from spectjoint.steps.evaluate.heart import read_heart  # slow to import

        about_heart = list[Finding]()
        heart = read_heart(job, result, simulation, about_heart)
        findings += about_heart
        measured["heart"] = heart.fields() if heart else None
        files |= (
            heart.files(about_heart, count_alarms(findings), job.config.output.figures)
            if heart
            else {}
        )
    names = dict.fromkeys(_ROLES, "True")
    if job.geometry.convention and "attenuation" in truth:
        from spectjoint.steps.evaluate.against_ct import compare

        of_scan, reference = compare(job, found, truth, values, heart, progress)
        metrics |= of_scan
        if reference is not None:
            truth["source"], names["source"] = reference, "With the true map"
    other_result.leave_out_lacking(job, found, truth, metrics, files)
    if truth and job.config.output.figures:
        views = result.array("front_views") if "front_views.npy" in result.files else None
        caption = planes.template_caption(result.report["anatomy"])
        files["comparison.png"] = _figure(job, found, truth, names, metrics, values, views, caption)
    if job.vois:
        measured["vois"], of_vois = vois.measure(job, result, found, findings)
        files |= of_vois
    # A stored result repeats, in its report's words, what reading its files again finds.
    findings = distinct([*job.findings, *findings], job.as_typed)
    stored, alarms = result.report, count_alarms(findings)
    figures = by_name(metrics) | {
        "alarms": alarms,
        "converged": int(bool(stored["converged"])),
        "doubt": stored["doubt"],
        "iterations": len(stored["history"]),
        "misfit_per_ray": stored["misfit_per_ray"],
    }
    require = job.config.evaluate.require
    verdicts = [_verdict(name, figures.get(name), bound) for name, bound in require.items()]
    inputs = job.inputs | {
        f"{step_output.report['step']}.{role}": step_output.report["outputs"][f"{role}.npy"]
        for step_output in filter(None, [result, simulation])
        for role in _ROLES
        if step_output.report["outputs"]  # another program's images are among the job's inputs
    }
    fields = measured | Report(
        inputs=inputs,
        method=stored["method"],
        multibang_fraction=metrics.get("multibang_fraction"),
        metrics=metrics,
        requirements=verdicts,
        passed=all(verdict["met"] for verdict in verdicts),
        alarms=alarms,
        converged=stored["converged"],
        stop_reason=stored["stop_reason"],
        stop_rule=stored["stop_rule"],
        doubt=stored["doubt"],
        misfit_per_ray=stored["misfit_per_ray"],
        iterations=None if job.config.evaluate.other_images else len(stored["history"]),
    )
    if simulation and not job.config.data.file:  # the config's noise may have changed since
        drawn = simulation.report["config"]["noise"] | {"model": job.config.noise.model}
        job = replace(job, config=job.config.changed("noise", **drawn))
    return replace(job, findings=()).output("evaluate", started, fields, files, findings)


def _figure(
    job: Job,
    found: dict[str, Array],
    truth: dict[str, Array],
    names: dict[str, str],
    metrics: Metrics,
    values: Array,
    views: Array | None,
    caption: str,
) -> bytes:
    geometry = job.geometry
    if not planes.suits(geometry):
        truth = {role: stack for role, stack in truth.items() if names[role] == "True"}
        return panels.comparison(geometry, found, truth, metrics, values)
    affine = evenly_spaced(found["source"], geometry)[1]
    found, truth = (
        {r: evenly_spaced(v, geometry)[0] for r, v in d.items()} for d in (found, truth)
    )
    return planes.comparison(geometry, affine, found, truth, names, metrics, views, caption)


def _truth(job: Job, simulation: Output | None) -> dict[str, Array]:
    truth = {}
    if simulation is not None:
        size = job.geometry.grid.size
        for role, resample in zip(_ROLES, (nearest_to, average_to), strict=True):
            stack = resample(simulation.array(role), size).reshape(-1, size, size)
            truth[role] = chosen_slices(stack, role, job.geometry)
    given = {role: job.map(f"evaluate.truth.{role}") for role in _ROLES}
    return truth | {role: image for role, image in given.items() if image is not None}


def _verdict(metric: str, measured: float | list[float] | None, bound: Bound) -> Verdict:
    """Judge a metric against its bound. For Dice, the verdict is on the worst class."""

    def miss(value: float) -> float:
        low = -math.inf if bound.min is None else bound.min
        high = math.inf if bound.max is None else bound.max
        return math.inf if math.isnan(value) else max(low - value, value - high)

    if measured is None:
        measured = math.nan
    value = max(measured, key=miss) if isinstance(measured, list) else measured
    met, missed_by = miss(value) <= 0, max(miss(value), 0.0)
    return Verdict(
        metric=metric, min=bound.min, max=bound.max, value=value, met=met, missed_by=missed_by
    )


def describe_miss(verdict: Verdict) -> str:
    """Say by how much a requirement was missed, or why its metric is undefined."""
    metric, value = verdict["metric"], verdict["value"]
    if value is None:
        if metric in ("doubt", "misfit_per_ray"):
            return f"{metric} is undefined, since the stored reconstruction has none"
        if metric.endswith("segment_error"):
            return f"{metric} is undefined, since no heart was found"
        return f"{metric} is undefined, since the truth is all zero, or has no lung"
    low, high = verdict["min"], verdict["max"]
    side = (
        f"below its min {low:g}" if low is not None and value < low else f"above its max {high:g}"
    )
    return f"{metric} is {value:.4g}, {side} by {verdict['missed_by']:.3g}"
