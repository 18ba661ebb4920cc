"""Another program's images, in the form of a reconstruction, so that one evaluation scores both."""

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.doubt import misfit_per_ray
from spectjoint.files.report import Output, npy_bytes
from spectjoint.files.report_fields import Report
from spectjoint.inputs.images.maps import chosen_slices
from spectjoint.inputs.job import Job
from spectjoint.inputs.other_result import ROLES
from spectjoint.inputs.requirements import roles_behind
from spectjoint.inputs.tasks import admissible_values, slice_task
from spectjoint.metrics import Metrics, by_name
from spectjoint.physics.projector import Projector
from spectjoint.steps.reconstruct.reconstruction import with_simulated_data
from spectjoint.steps.reconstruct.scan import model_fields

OTHER_METHOD = "other"  # a report's `method`
_ERROR_MAPS = {
    "attenuation": ("attenuation_error.npy", "label_error.npy"),
    "source": ("source_error.npy",),
}


def is_scored_in(report: Report | None) -> bool:
    """Tell whether this is an evaluation of another program's result."""
    return report is not None and report.get("method") == OTHER_METHOD


def needs_simulation(job: Job) -> bool:
    """Tell whether the data, or the truth of a given image, is what simulate wrote."""
    config = job.config
    lacks_truth = any(f"evaluate.truth.{r}" not in job.images for r in config.evaluate.other_images)
    return bool(config.simulate.phantom or (lacks_truth and not config.data.file))


def as_result(job: Job, simulation: Output | None) -> Output:
    """Return the images as a result that is never saved. One that is not given is all zero."""
    geometry = job.geometry
    images = dict.fromkeys(ROLES, np.zeros((geometry.count, *geometry.grid.shape), np.float32))
    for role in job.config.evaluate.other_images:
        images[role] = chosen_slices(job.images[f"evaluate.result.{role}"], role, geometry)
    if simulation and not job.measurement:
        job = with_simulated_data(job, simulation)
    scan = job.measurement.scan if job.measurement else None
    report = Report(
        step="result",
        method=OTHER_METHOD,
        config=job.saved_config(),
        outputs={},
        admissible=admissible_values(job).tolist(),
        converged=None,
        stop_reason=None,
        stop_rule=None,
        doubt=None,
        anatomy=None,
        history=[],
        misfit_per_ray=_misfit(job, images),
        model=model_fields(scan, geometry.position, None) if scan else None,
    )
    return Output(report, {f"{role}.npy": npy_bytes(image) for role, image in images.items()})


def _misfit(job: Job, images: dict[str, Array]) -> float | None:
    """Return the busiest slice's misfit per ray. A scan's would need its scatter fitted."""
    has_both = len(job.config.evaluate.other_images) == len(ROLES)
    if job.geometry.convention or not (job.measurement and has_both):
        return None
    index = job.data.busiest
    problem = slice_task(job, index).problem
    projector = Projector(problem.grid, problem.acquisition)
    return misfit_per_ray(problem, projector.forward(*(images[role][index] for role in ROLES)))


def leave_out_lacking(
    job: Job,
    found: dict[str, Array],
    truth: dict[str, Array],
    metrics: Metrics,
    files: dict[str, bytes],
) -> None:
    """Remove the metrics, the error maps and the figure's row of an image that was not given."""
    given = job.config.evaluate.other_images
    for role in (role for role in ROLES if given and role not in given):
        found[role] = truth.pop(role, found[role])  # it still chooses the figure's slice or planes
        for name in [name for name in metrics if role in roles_behind(name)]:
            del by_name(metrics)[name]
        for name in _ERROR_MAPS[role]:
            files.pop(name, None)
