"""The table of the volumes of interest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spectjoint.arrays import Array, Volume
from spectjoint.assess.intervals import interval
from spectjoint.config.vois import SuvSettings
from spectjoint.files.csv_rows import table_bytes
from spectjoint.files.report import Output
from spectjoint.files.report_fields import VoiFields
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.vois import Voi, about_losses
from spectjoint.inputs.job import Job
from spectjoint.physics import tissue
from spectjoint.physics.collimator import FWHM_PER_SIGMA, Collimator
from spectjoint.physics.resample import interpolate_to
from spectjoint.steps.evaluate.suv import suv_findings
from spectjoint.steps.reconstruct import volume_files

_LEAST_BODY = 0.1  # of the map's highest value


def measure(
    job: Job, result: Output, found: dict[str, Volume], findings: list[Finding]
) -> list[VoiFields]:
    geometry, stored = job.geometry, result.report
    sensitivity = job.config.data.sensitivity or stored["config"]["data"].get("sensitivity")
    model = stored.get("model")
    seconds = job.config.data.frame_duration or (model["frame_duration"] if model else None)
    bq_ml = None
    if sensitivity and seconds:
        bq_ml = volume_files.concentration_unit(geometry, sensitivity * seconds)
    else:
        lacks = "data.frame_duration" if sensitivity else "data.sensitivity"
        findings.append(
            Finding(
                Code.NO_ACTIVITY, "Activity is left empty, since {key} is not known.", key=lacks
            )
        )
    variants = result.array("variants") if "variants.npy" in result.files else None
    if variants is None and stored["config"]["reconstruct"].get("uncertainty"):
        findings.append(
            Finding(
                Code.NO_INTERVALS,
                "Intervals are given only where a whole scan's map is recovered, by `fast`.",
            )
        )
    source, voxel = found["source"], volume_files.voxel_ml(geometry)
    total = None if bq_ml is None else float(source.sum(dtype=float)) * bq_ml * voxel / 1e6
    water = tissue.soft_tissue(geometry.energy or tissue.USUAL_ENERGY)
    matter_kg = float(found["attenuation"].sum(dtype=float)) / water * voxel / 1000
    findings += suv_findings(job.dose, job.config.evaluate.suv != SuvSettings(), total, matter_kg)
    placed = job.vois.measured
    if job.vois.on_ct:
        from spectjoint.steps.evaluate.carrying import carried  # slow to import

        placed = carried(job, result, source, findings)
        if question := job.vois.open_question(placed, source):
            raise job.refusal("evaluate.vois", question)
        findings += about_losses(placed)
    rows = [_row(voi, job, source, bq_ml, variants) for voi in placed]
    if bq_ml is not None:
        sums = _recovered_sums(job, result, found, placed, findings)
        for index, own in sums.items():
            rows[index]["recovered_mbq"] = own * bq_ml * voxel / 1e6
    for row, voi in zip(rows, placed, strict=True):
        if job.dose.hours is not None:
            row["hours"] = job.dose.hours
        if voi.moved_mm is not None and not voi.is_outside:
            row["moved_mm"] = voi.moved_mm
    return rows


def _recovered_sums(
    job: Job,
    result: Output,
    found: dict[str, Volume],
    placed: Sequence[Voi],
    findings: list[Finding],
) -> dict[int, float]:
    """Return the source's sum without its blur, for each volume that is large enough, by index."""
    from spectjoint.assess import spill  # slow to import

    geometry, source, model = job.geometry, found["source"], result.report.get("model")
    if not (model and model["collimator"] and model["radii"] and geometry.has_adjacent_slices):
        lacks = "a scan that is solved whole with the camera's blur, and slices with no gaps"
        findings.append(Finding(Code.NO_RECOVERY, "recovered_mbq needs {lacks}.", lacks=lacks))
        return {}
    holes = {
        key: value
        for key, value in model["collimator"].items()
        if key in Collimator.__annotations__
    }
    blur = float(Collimator(**holes).sigma(np.array(model["radii"])).mean())
    _, affine = volume_files.evenly_spaced(source, geometry)
    sigma = 10 * blur / np.linalg.norm(affine[:, :3], axis=0)
    attenuation, sums = found["attenuation"], {}
    body = (
        attenuation > _LEAST_BODY * attenuation.max()
        if attenuation.any()
        else np.ones(source.shape, bool)
    )
    for index, voi in enumerate(placed):
        if voi.is_outside:
            continue
        if voi.shares.sum(dtype=float) < np.pi / 6 * (FWHM_PER_SIGMA * sigma).prod():
            findings.append(
                Finding(
                    Code.NO_RECOVERY,
                    "{name!r} is smaller than the camera's blur of {blur_mm:.0f} mm, so its "
                    "recovered_mbq is left empty.",
                    name=voi.name,
                    blur_mm=10 * FWHM_PER_SIGMA * blur,
                )
            )
            continue
        box = voi.grown(np.ceil((spill.REACH + 2) * sigma), source.shape, geometry.live_slices)
        others = (other.shares_in(box) for other in placed if other is not voi)
        neighbours = [shares for shares in others if shares.any()]
        sums[index] = spill.recovered_sum(
            source[box], voi.shares_in(box), neighbours, body[box], sigma
        )
    return sums


def _row(
    voi: Voi, job: Job, source: Volume, bq_ml: float | None, variants: Array | None
) -> VoiFields:
    if voi.is_outside:
        return VoiFields(name=voi.name)
    values, voxel = source[voi.box].astype(float), volume_files.voxel_ml(job.geometry)
    voxels, weighted = float(voi.shares.sum(dtype=float)), values * voi.shares
    mean = weighted.sum() / voxels
    # A voxel that it only grazes may belong to a hot neighbour, but counts towards the mean.
    most = max(values[voi.shares >= voi.shares.max() / 2].max(), mean)
    row = VoiFields(name=voi.name, volume_ml=voxels * voxel, mean=float(mean), max=float(most))
    if bq_ml is None:
        return row
    activity = weighted * (bq_ml * voxel / 1e6)
    row |= VoiFields(activity_mbq=float(activity.sum()), mean_bq_ml=float(mean * bq_ml))
    if variants is not None:
        slices, *within = voi.box
        size = job.geometry.grid.size
        own = (interpolate_to(variant[slices], size)[:, *within] for variant in variants)
        row["low_mbq"], row["high_mbq"] = interval(activity, own)
    if unit := job.dose.unit_uptake:
        row["suv_mean"], row["suv_max"] = float(mean * bq_ml / unit), float(most * bq_ml / unit)
    return row


def csv_bytes(rows: Sequence[Mapping[str, Any]], first_columns: Sequence[str] = ()) -> bytes:
    rounded = (
        {name: float(f"{v:.6g}") if isinstance(v, float) else v for name, v in row.items()}
        for row in rows
    )
    return table_bytes([*first_columns, *VoiFields.__annotations__], rounded)
