"""Runs simulate, reconstruct and evaluate, or any one of them, in an output folder."""

from collections.abc import Sequence
from pathlib import Path

from spectjoint.config.document import Document
from spectjoint.config.load import settle
from spectjoint.errors import InputError
from spectjoint.files import output
from spectjoint.files.report import Product, Report, read_product
from spectjoint.inputs.job import Job, prepare
from spectjoint.physics.geometry import Geometry
from spectjoint.running.execution import reconstruct_into
from spectjoint.running.listener import Listener
from spectjoint.running.workers import Placement
from spectjoint.steps import evaluation, reconstruction, simulation

_OUTPUTS = {
    "simulate": simulation.OUTPUTS,
    "reconstruct": reconstruction.OUTPUTS,
    "evaluate": evaluation.OUTPUTS,
}


def perform(
    document: Document, steps: Sequence[str], root: Path, placement: Placement, listener: Listener
) -> dict[str, Report]:
    """Each step's report, by name."""
    alone = list(steps) == ["evaluate"]
    if alone:
        settle(document, steps)
    job = None if alone else prepare(document, steps)
    products: dict[str, Product] = {}

    def save(product: Product) -> None:
        step = product.report["step"]
        output.publish(product, root / step)
        products[step] = product
        listener.finished(product.report, str(root / step))

    with output.claim(root):
        for step in steps:
            output.check_replaceable(root / step, _OUTPUTS[step])
        if job is None:
            products["reconstruct"] = _stored_result(root / "reconstruct")
            geometry = Geometry.from_fields(products["reconstruct"].report["geometry"])
            job = prepare(document, steps, geometry)
        for warning in job.warnings:
            listener.warn(warning)
        if "simulate" in steps:
            save(simulation.simulate(job))
        if "reconstruct" in steps:
            ready = reconstruction.with_input_warnings(_with_data(job, products, root))
            for warning in ready.warnings:
                listener.warn(warning)
            products["reconstruct"] = reconstruct_into(ready, root, placement, listener)
        if "evaluate" in steps:
            truth = None
            if evaluation.needs_simulation(job):
                truth = (
                    products.get("simulate")
                    or simulation.stored_simulation(job, root / "simulate")[0]
                )
            save(evaluation.evaluate(job, products["reconstruct"], truth))
    return {step: products[step].report for step in steps}


def _with_data(job: Job, products: dict[str, Product], root: Path) -> Job:
    if job.config.data.file:
        # A simulated sinogram that is named as a file must fit the config too.
        folder = Path(job.config.data.file).parent
        made = read_product(folder)
        if made and made.report["outputs"].get("sinogram.npy") == job.inputs["data.file"]:
            simulation.refuse_other_acquisition(job, made, folder)
        return job
    if "simulate" in products:
        return reconstruction.with_simulated_data(job, products["simulate"])
    stored = simulation.stored_simulation(job, root / "simulate")
    return reconstruction.with_simulated_data(job, *stored)


def _stored_result(folder: Path) -> Product:
    product = read_product(folder)
    if product is None or product.report["step"] != "reconstruct":
        raise InputError(
            f"{folder}: holds no complete, unchanged reconstruction. "
            "Run `spectjoint reconstruct` first, with the same --output."
        )
    return product
