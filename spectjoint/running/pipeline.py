"""Runs simulate, reconstruct and evaluate, or any one of them, in an output folder."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from spectjoint.config.document import Document
from spectjoint.config.load import settle
from spectjoint.errors import InputError
from spectjoint.files import output
from spectjoint.files.report import Output, read_output
from spectjoint.files.report_fields import Report
from spectjoint.inputs.config_file import way_back
from spectjoint.inputs.job import Job, prepare
from spectjoint.physics.geometry import Geometry
from spectjoint.running.execution import reconstruct_into
from spectjoint.running.listener import Listener
from spectjoint.running.workers import Placement
from spectjoint.steps.evaluate import evaluation
from spectjoint.steps.reconstruct import assembly, reconstruction
from spectjoint.steps.simulate import simulation


def perform(
    document: Document, steps: Sequence[str], root: Path, placement: Placement, listener: Listener
) -> dict[str, Report]:
    """Each step's report, by name."""
    alone = list(steps) == ["evaluate"]
    if alone:
        settle(document, steps)
    job = None if alone else prepare(document, steps)
    results: dict[str, Output] = {}

    def save(written: Output) -> None:
        step = written.report["step"]
        output.publish(written, root / step)
        results[step] = written
        listener.finished(written, str(root / step))

    with output.claim(root):
        for step in steps:
            output.check_replaceable(root / step, _output_names(step, job))
        if job is None:
            results["reconstruct"] = _stored_result(root / "reconstruct")
            geometry = Geometry.from_fields(results["reconstruct"].report["geometry"])
            job = prepare(document, steps, geometry)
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
        if "evaluate" in steps:
            truth = None
            if evaluation.needs_simulation(job):
                truth = (
                    results.get("simulate")
                    or simulation.stored_simulation(job, root / "simulate")[0]
                )
            progress = functools.partial(listener.progress, "evaluate")
            save(evaluation.evaluate(job, results["reconstruct"], truth, progress))
    return {step: results[step].report for step in steps}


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
            f"{folder}: holds no complete, unchanged reconstruction. "
            "Run `spectjoint reconstruct` first, with the same --output."
        )
    return written
