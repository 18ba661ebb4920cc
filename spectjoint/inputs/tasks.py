"""A job as the tasks that the methods take: one for each slice, or one for a whole scan."""

from dataclasses import dataclass, replace

import numpy as np

from spectjoint.arrays import Array, Image, Mask, Sinogram
from spectjoint.errors import BadKeyError
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.maps import chosen_slices
from spectjoint.inputs.job import Job
from spectjoint.inputs.projections.measurement import WholeScan
from spectjoint.inputs.scan_problem import joint_problem, scan_problem, why_slices
from spectjoint.inputs.settings import SliceSettings, scan_settings, slice_settings
from spectjoint.messages import Message
from spectjoint.methods.scan.problem import ScanProblem, ScanSettings
from spectjoint.methods.slice.problem import Problem
from spectjoint.physics.geometry import Geometry

_UNMEASURED = 1e-9  # a weight of exactly 0 would leave merged bins undefined
_WITHOUT_ADMM = (
    " To solve the scan whole, set reconstruct.method to fast: auto takes admm where t, beta, xi "
    "or another of its own keys is given."
)


@dataclass(frozen=True)
class SliceTask:
    """All that a worker needs to solve one slice."""

    problem: Problem
    settings: SliceSettings
    mask: Image | None = None
    all_rows: Sinogram | None = None
    inside_orbit: Mask | None = None  # the pixels that the collimator does not sweep
    blank_bins: int = 0  # that were cut from both sides of the file's views


@dataclass(frozen=True)
class ScanTask:
    """All that a worker needs to solve a whole scan."""

    problem: ScanProblem
    settings: ScanSettings
    geometry: Geometry  # says which slices are wanted
    sinograms: Array  # theirs
    joint: ScanProblem | None = None  # by which a movement is confirmed, under a rough map


def admissible_values(job: Job) -> Array:
    """Return the admissible values, which may be left out where only the source is solved for."""
    if job.config.values:
        return np.array(job.config.values, float)
    known = job.images.get("reconstruct.known_attenuation")
    highest = 0.0 if known is None else float(known.max())
    return np.array([0, highest or 1 / job.geometry.grid.width])


def slice_task(job: Job, index: int) -> SliceTask:
    """Return the task for one of a job's slices."""

    def image(name: str, role: str) -> Image | None:
        stack, slices = job.images.get(f"reconstruct.{name}"), job.geometry.slices
        if stack is None or not slices or len(stack) != job.geometry.rows:
            return None if stack is None else np.array(stack[index])
        one = replace(job.geometry, slices=slices[index : index + 1])
        return np.array(chosen_slices(stack, role, one)[0])

    data, geometry = job.data, job.geometry
    bins = geometry.margins.bins_within(geometry.acquisition.bins)
    problem = Problem(
        geometry.grid,
        geometry.margins.of_rays(geometry.acquisition),
        data.sinograms[index, :, bins].astype(float),
        admissible_values(job),
        poisson=job.config.noise.model == "poisson",
        background=0.0 if data.scatter is None else data.scatter[index, :, bins].astype(float),
        known_attenuation=image("known_attenuation", "attenuation"),
        known_source=image("known_source", "source"),
        ray_weights=_ray_weights(job, index),
    )
    return SliceTask(
        problem,
        slice_settings(job.config.reconstruct, image("initial_attenuation", "attenuation")),
        image("support", "mask"),
        None if data.all_rows is None else data.all_rows[:, bins],
        data.scan.camera.camera.inside_orbit(geometry.grid) if data.scan else None,
        geometry.margins.bins,
    )


def _ray_weights(job: Job, index: int) -> Sinogram | float:
    """Return the share of each of a slice's rays that was measured."""
    scan, geometry = job.data.scan, job.geometry
    if scan is None or scan.live is None or geometry.slices is None:
        return 1.0
    rows = [row for row in geometry.slices[index] if row in geometry.live_rows]
    live = scan.live[:, rows, geometry.margins.bins_within(geometry.acquisition.bins)]
    return 1.0 if live.all() else np.maximum(live.mean(axis=1), _UNMEASURED)


def scan_task(job: Job) -> ScanTask | None:
    """Return the task for a job's whole scan, or None if it is solved slice by slice."""
    scan = job.data.scan
    if not scan or why_slices(job.config, job.geometry, scan, job.images):
        return None
    problem = scan_problem(job.config, job.geometry, scan, job.images)
    problem = replace(problem, earlier_ct=job.earlier_ct)
    settings = replace(
        scan_settings(job.config.reconstruct, scan.body_part),
        corrects_motion=job.config.data.motion == "auto",
        wants_pair=job.wants_pair,
    )
    known = problem.known_attenuation
    is_rough = settings.em if known is None else ((known == 0) | (known == known.max())).all()
    joint = joint_problem(job.config, job.geometry, scan) if is_rough else None
    return ScanTask(problem, settings, job.geometry, job.data.sinograms, joint)


def left_out(job: Job) -> list[Finding]:
    """Return the physics that a scanner's file is modelled without."""
    scan = job.data.scan
    if job.config.output.pair is True and not (scan and job.corrects_attenuation):
        found = Message("needs a scanner's file and a map to correct it with. Remove it.")
        raise BadKeyError("output.pair", found)
    if not scan:
        return []
    task = scan_task(job)
    findings = _about_photopeaks(scan, task.problem if task else None)
    if reason := why_slices(job.config, job.geometry, scan, job.images):
        if scan.peak.gates:
            found = Message(
                "is each, which needs a scan that is solved whole. {reason}: use sum.",
                reason=reason,
            )
            raise BadKeyError("data.gates", found)
        wishes = {
            "reconstruct.earlier_ct": job.earlier_ct,
            "output.pair": job.config.output.pair is True,
        }
        for key in (key for key, wish in wishes.items() if wish):
            found = Message(
                "needs a scan that is solved whole. {reason}: remove it.", reason=reason
            )
            raise BadKeyError(key, found)
        with_fast = job.config.changed("reconstruct", method="fast")
        could_be_whole = not why_slices(with_fast, job.geometry, scan, job.images)
        one_by_one = Finding(
            Code.SLICE_BY_SLICE,
            "{reason}, so slices are solved one by one: blur is left out, and scatter {scatter}. "
            "Small hot regions read lower than in a scan that is solved whole.{advice}",
            reason=reason,
            advice=_WITHOUT_ADMM
            if could_be_whole and job.config.reconstruct.method == "admm"
            else "",
            scatter="is not corrected"
            if scan.estimate is None
            else "is estimated from the windows",
        )
        return [*findings, one_by_one]
    findings += scan.camera.findings
    if scan.models_scatter and not scan.peak.limits and scan.estimate is None:
        findings.append(
            Finding(
                Code.SCATTER_WINDOW,
                "The scan states no window limits, so scatter is left out of the model, and "
                "the activity is too high. Export the scan with its energy window's limits.",
            )
        )
    return findings


def _about_photopeaks(scan: WholeScan, problem: ScanProblem | None) -> list[Finding]:
    modelled = problem is not None and problem.models_scatter
    findings = [] if modelled else list(scan.line_findings)
    if any(further.is_wanted for further in scan.further) and not modelled:
        findings.append(
            Finding(
                Code.ONE_PHOTOPEAK,
                "Only the first photopeak is used, so the images are noisier than they could be. "
                "To use several, solve the scan whole with an attenuation map, and set "
                "data.scatter: auto.",
            )
        )
    return findings
