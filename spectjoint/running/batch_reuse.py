"""What a batch keeps of a scan's stored results when only `evaluate` keys have changed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from spectjoint.config.load import look_up
from spectjoint.errors import InputError, RunError
from spectjoint.files.dicom.writing import with_injection_of
from spectjoint.files.report import Output, digest, fingerprint, make_output, read_output, strict
from spectjoint.files.report_fields import Report
from spectjoint.findings import distinct
from spectjoint.inputs.batch_jobs import CT, SUV, BatchJob
from spectjoint.inputs.job import Job
from spectjoint.messages import by_role
from spectjoint.running.sweeping import locate, run_point
from spectjoint.running.workers import Failure
from spectjoint.steps.evaluate import evaluation

_STEPS = "reconstruct", "evaluate"


@dataclass(frozen=True)
class Task:
    """A scan's jobs, with those of its stored results that still hold."""

    jobs: BatchJob
    result: Output | None = None
    comparison: Output | None = None  # an evaluation whose comparison with the CT still holds


def folder_name(jobs: BatchJob) -> str:
    """Return the name of a scan's folder, on which no `evaluate` key bears."""
    job = jobs.reconstruction
    inputs = {key: value for key, value in job.inputs.items() if key != SUV}
    # A stored result would not tell of a file that has since turned up empty.
    findings = sorted(finding.code.value for finding in distinct(job.findings, by_role))
    return "scan-" + fingerprint(job.config.as_tree() | {"evaluate": None}, inputs, findings)


def look_for(jobs: BatchJob, first: Path) -> tuple[Path, Task | None]:
    """Return a scan's folder, and what is left to do there, if anything."""
    place, _ = locate(first, _STEPS)
    result, judged = (read_output(place / step) for step in _STEPS)
    job = jobs.whole
    if result is None or _lacks_pair(job, result.report):
        return place, Task(jobs)
    if judged and not _is_of(judged.report, result.report):
        judged = None
    if _has_other_headers(job, result.report):
        if (result := _with_all_files(result, place / "reconstruct")) is None:
            return place, Task(jobs)
    elif "evaluate" not in job.steps or (judged and _is_current(job, judged.report)):
        return place, None
    if judged and _has_same_comparison(job, judged.report):
        return place, Task(jobs, result, _with_all_files(judged, place / "evaluate"))
    return place, Task(jobs, result)


def perform(task: Task) -> tuple[list[Output], Failure | None]:
    """Return the results that are new. A reconstruction is kept even if its evaluation fails."""
    job, result = task.jobs.whole, task.result
    if result is None:
        (result,) = run_point((task.jobs.reconstruction, None))
    elif _has_other_headers(job, result.report):
        result = _with_new_headers(task.jobs.reconstruction, result)
    made = [] if result is task.result else [result]
    if "evaluate" not in job.steps:
        return made, None
    try:
        return [*made, _evaluated(job, result, task.comparison)], None
    except InputError as error:
        return made, Failure(error.message.text())
    except RunError as error:
        return made, Failure(str(error))


def _lacks_pair(job: Job, stored: Report) -> bool:
    """The pair needs the solver's own model of the scan, which is not stored."""
    was_asked_for = job.config.output.pair != "auto" or look_up(stored["config"], "evaluate.heart")
    is_whole = stored["model"] and stored["model"]["dimensions"] == 3  # else it can have no pair
    return bool(job.wants_pair and is_whole and not was_asked_for)


def _has_other_headers(job: Job, stored: Report) -> bool:
    """DICOM results state the weight and the injection."""
    return job.config.output.dicom and job.inputs.get(SUV) != stored["inputs"].get(SUV)


def _is_of(judged: Report, result: Report) -> bool:
    return judged["inputs"].get("reconstruct.source") == result["outputs"]["source.npy"]


def _is_current(job: Job, judged: Report) -> bool:
    def of_evaluation(inputs: Mapping[str, str]) -> dict[str, str]:
        return {key: value for key, value in inputs.items() if key.startswith("evaluate.")}

    is_same_config = strict(job.saved_config()) == judged["config"]
    return is_same_config and of_evaluation(job.inputs) == of_evaluation(judged["inputs"])


def _has_same_comparison(job: Job, judged: Report) -> bool:
    now, then = (look_up(c, "evaluate.heart") for c in (job.saved_config(), judged["config"]))
    return CT in job.inputs and job.inputs[CT] == judged["inputs"].get(CT) and strict(now) == then


def _evaluated(job: Job, result: Output, comparison: Output | None) -> Output:
    """Evaluate, and carry over a stored comparison with the CT, which took two reconstructions."""
    if comparison is None:
        return evaluation.evaluate(job, result, None)
    images = {key: image for key, image in job.images.items() if key != CT}
    judged = evaluation.evaluate(replace(job, images=images), result, None)
    files = {name: own for name, own in comparison.files.items() if name in evaluation.OUTPUTS}
    return _amended(judged, Report(metrics=comparison.report["metrics"]), files)


def _with_new_headers(job: Job, result: Output) -> Output:
    """Write the weight and the injection that the config now gives into the DICOM results."""
    assert job.data.scan
    identity, stored = job.data.scan.identity, result.report
    files = {
        name: with_injection_of(content, identity)
        for name, content in result.files.items()
        if name.endswith(".dcm")
    }
    suv = {"suv": look_up(job.saved_config(), "evaluate.suv")}
    config = stored["config"] | {"evaluate": stored["config"]["evaluate"] | suv}
    return _amended(result, Report(config=config, inputs=job.inputs), files)


def _amended(written: Output, fields: Report, files: dict[str, bytes]) -> Output:
    report: dict[str, Any] = {**written.report, **fields}
    del report["report_sha256"]
    return make_output(
        report["step"], cast(Report, report), written.files | files, written.findings
    )


def _with_all_files(stored: Output, folder: Path) -> Output | None:
    """Add the files that are no arrays, or return None if one is gone or was changed."""
    listed = stored.report["outputs"]
    try:
        files = {name: (folder / Path(name).name).read_bytes() for name in listed}
    except OSError:
        return None
    is_whole = all(digest(content) == listed[name] for name, content in files.items())
    return replace(stored, files=files) if is_whole else None
