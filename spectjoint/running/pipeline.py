"""Runs simulate, reconstruct and evaluate, or any one of them, in an output folder."""

import functools
from dataclasses import replace
from pathlib import Path

from spectjoint.config.document import Document
from spectjoint.config.load import settle
from spectjoint.errors import InputError
from spectjoint.files import output
from spectjoint.files.report import Output, read_output, read_report
from spectjoint.files.report_fields import Report
from spectjoint.findings import Code, Finding
from spectjoint.inputs.config_file import way_back, with_exported_vois
from spectjoint.inputs.job import Job
from spectjoint.inputs.origin import origin_of, refuse_another_origin
from spectjoint.inputs.preparation import prepare, run_steps
from spectjoint.inputs.stored_result import prepare_evaluation
from spectjoint.running.execution import UNFINISHED, reconstruct_into
from spectjoint.running.listener import Listener
from spectjoint.running.workers import Placement
from spectjoint.steps.evaluate import evaluation, other_result
from spectjoint.steps.reconstruct import assembly, reconstruction
from spectjoint.steps.simulate import simulation

_OUTDATED = "evaluate-outdated"


def perform(
    document: Document,
    command: str,
    destination: output.Destination,
    placement: Placement,
    listener: Listener,
) -> dict[str, Report]:
    """Carry out `run` or a single step. Return each step's report, by name."""
    if command == "evaluate":
        document = with_exported_vois(document) or document
        scores_other = settle(document, [command]).evaluate.other_images
        job = prepare(document, [command]) if scores_other else None  # else the stored one's
    else:
        job = _prepare_run(document) if command == "run" else prepare(document, [command])
    steps, root = job.steps if job else (command,), destination.folder
    results: dict[str, Output] = {}

    def save(written: Output) -> None:
        step = written.report["step"]
        output.publish(written, root / step)
        results[step] = written
        listener.finished(written, str(root / step))

    with output.claim(root), document.locating():
        if job:
            job = _with_origin(job, destination)
        for step in steps:
            output.check_replaceable(root / step, _output_names(step, job))
        if job is None:
            results["reconstruct"] = _stored_result(root / "reconstruct")
            stored = results["reconstruct"].report
            job = prepare_evaluation(document, stored, read_report(root / "simulate"))
        if "reconstruct" in steps:
            output.check_replaceable(
                root / _OUTDATED,
                [*evaluation.OUTPUTS, *evaluation.HEART_OUTPUTS, *evaluation.VOI_OUTPUTS],
            )
        job = replace(job, paths_from=way_back(root / "reconstruct"))
        for finding in job.findings:
            listener.found(finding)
        if "simulate" in steps:
            save(simulation.simulate(job))
        if "reconstruct" in steps:
            ready = reconstruction.made_ready(_with_data(job, results, root))
            for finding in ready.findings:
                listener.found(finding)
            results["reconstruct"] = reconstruct_into(ready, root, placement, listener)
            if not other_result.is_scored_in(read_report(root / "evaluate")):
                output.move(root / "evaluate", root / _OUTDATED)
        if "evaluate" in steps:
            truth = results.get("simulate") if evaluation.needs_simulation(job) else None
            if evaluation.needs_simulation(job) and truth is None:
                truth, changes = simulation.stored_simulation(job, root / "simulate")
                job = job.with_findings(*changes)
            result = results.get("reconstruct") or other_result.as_result(job, truth)
            progress = functools.partial(listener.progress, "evaluate")
            save(evaluation.evaluate(job, result, truth, progress))
            output.discard(root / _OUTDATED)
    return {step: results[step].report for step in steps}


def _with_origin(job: Job, destination: output.Destination) -> Job:
    """Mark the job with its origin, and refuse a default folder that holds another's result."""
    origin, names = origin_of([job]), [step for step in job.steps if step != "evaluate"]
    if "reconstruct" in names:
        names += UNFINISHED
    elif "evaluate" in job.steps:  # another program's result takes the reconstruction's place
        names.append("reconstruct")
    if other_result.is_scored_in(read_report(destination.folder / "evaluate")):
        names.append("evaluate")
    if destination.is_default:
        refuse_another_origin(origin, (destination.folder / n for n in names), destination.root)
    return replace(job, origin=origin.marks)


def _prepare_run(document: Document) -> Job:
    """An export's own volumes are measured where they can be, and never stop its run."""
    if (with_vois := with_exported_vois(document)) is None:
        return prepare(document, run_steps(document))
    try:
        return prepare(with_vois, run_steps(with_vois))
    except InputError as error:
        left_out = Finding(
            Code.VOIS_NOT_USED,
            "The export's volumes of interest are not measured: {cause}. The reconstruction is "
            "not affected, but there is no vois.csv. To measure them, correct that and name the "
            "file as evaluate.vois.",
            cause=error.message,
        )
        return prepare(document, run_steps(document)).with_findings(left_out)


def _output_names(step: str, job: Job | None) -> list[str]:
    if step == "reconstruct" and job:
        return assembly.output_names(job)
    if step == "evaluate" and job:
        return evaluation.output_names(job)
    return simulation.OUTPUTS if step == "simulate" else evaluation.OUTPUTS


def _with_data(job: Job, results: dict[str, Output], root: Path) -> Job:
    if job.config.data.file:
        # A simulated sinogram that is named as a file must fit the config too.
        folder = Path(job.config.data.files[0]).parent
        made = read_output(folder)
        if made and made.report["outputs"].get("sinogram.npy") == job.inputs["data.file"]:
            simulation.refuse_other_acquisition(job, made, folder)
        return job
    if "simulate" in results:
        return reconstruction.with_simulated_data(job, results["simulate"])
    stored = simulation.stored_simulation(job, root / "simulate")
    return reconstruction.with_simulated_data(job, *stored)


def _stored_result(folder: Path) -> Output:
    written = read_output(folder)
    if written is None or written.report["step"] != "reconstruct":
        raise InputError(
            "{folder}: holds no complete, unchanged reconstruction. Run `spectjoint reconstruct` "
            "first, with the same --output.",
            folder=folder,
        )
    return written
