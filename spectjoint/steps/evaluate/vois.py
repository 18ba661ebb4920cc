"""The table of the volumes of interest."""

from collections.abc import Mapping, Sequence
from typing import Any

from spectjoint.arrays import Array, Volume
from spectjoint.assess.intervals import interval
from spectjoint.assess.peak import highest_level
from spectjoint.config.vois import SuvSettings
from spectjoint.errors import BadKeyError
from spectjoint.files.csv_rows import table_bytes
from spectjoint.files.report import Output
from spectjoint.files.report_fields import VoiFields
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.vois import Voi, about_losses
from spectjoint.inputs.job import Job
from spectjoint.physics import tissue
from spectjoint.physics.resample import interpolate_to
from spectjoint.steps.evaluate import recovery
from spectjoint.steps.evaluate.suv import suv_findings
from spectjoint.steps.evaluate.voi_images import figure, label_image
from spectjoint.steps.reconstruct import volume_files


def measure(
    job: Job, result: Output, found: dict[str, Volume], findings: list[Finding]
) -> tuple[list[VoiFields], dict[str, bytes]]:
    """Return a row for each volume, and the files that show them."""
    geometry, stored = job.geometry, result.report
    sensitivity = job.config.data.sensitivity or stored["config"]["data"]["sensitivity"]
    model = stored["model"]
    seconds = job.config.data.frame_duration or (model["frame_duration"] if model else None)
    bq_ml = None
    if sensitivity and seconds:
        bq_ml = volume_files.concentration_unit(geometry, sensitivity * seconds)
    else:
        lacks = "data.frame_duration" if sensitivity else "data.sensitivity"
        findings.append(
            Finding(
                Code.NO_ACTIVITY,
                "Activity is left empty, since {key} is not known. The volumes are measured "
                "in counts only. Set that key to get MBq and Bq/mL.",
                key=lacks,
            )
        )
    variants = result.array("variants") if "variants.npy" in result.files else None
    if variants is None and stored["config"]["reconstruct"]["uncertainty"]:
        findings.append(
            Finding(
                Code.NO_INTERVALS,
                "Intervals are given only where a whole scan's map is recovered, by `fast`. Their "
                "columns in vois.csv are left empty, and the other numbers are not affected. To "
                "get them, use method fast with no known map.",
            )
        )
    source, voxel = found["source"], volume_files.voxel_ml(geometry)
    total = None if bq_ml is None else float(source.sum(dtype=float)) * bq_ml * voxel / 1e6
    water = tissue.soft_tissue(geometry.energy or tissue.USUAL_ENERGY)
    matter_kg = float(found["attenuation"].sum(dtype=float)) / water * voxel / 1000
    findings += suv_findings(job.dose, job.config.evaluate.suv != SuvSettings(), total, matter_kg)
    placed, starts = job.vois.measured, None
    if job.vois.on_ct:
        from spectjoint.steps.evaluate.carrying import carried  # slow to import

        placed, starts = carried(job, result, source, findings)
        if question := job.vois.open_question(placed, source):
            raise BadKeyError("evaluate.vois", question)
        findings += about_losses(placed)
    blur, rows = recovery.camera_blur(result), []
    if bq_ml is not None and not (blur and geometry.has_adjacent_slices):
        lacks = "a scan that is solved whole with the camera's blur, and slices with no gaps"
        findings.append(
            Finding(
                Code.NO_RECOVERY,
                "recovered_mbq needs {lacks}. It is left empty. Use activity_mbq, which lacks "
                "what the blur spills out of a volume.",
                lacks=lacks,
            )
        )
    for voi in placed:
        row = _row(voi, job, source, blur, bq_ml, variants)
        codes = [*voi.findings, *(finding.code for finding in about_losses([voi]))]
        if bq_ml is not None and blur and geometry.has_adjacent_slices and not voi.is_outside:
            if too_small := recovery.about_size(voi, geometry, blur):
                findings.append(too_small)
                codes.append(too_small.code)
            else:
                row |= recovery.columns(voi, row, found, geometry, blur, bq_ml * voxel / 1e6)
        if job.dose.hours is not None:
            row["hours"] = job.dose.hours
        if voi.moved_mm is not None and not voi.is_outside:
            row["moved_mm"] = voi.moved_mm
        if codes:
            row["findings"] = " ".join(codes)
        rows.append(row)
    files = {"vois.csv": csv_bytes(rows), "vois.nii.gz": label_image(placed, source, geometry)}
    if job.config.output.figures:
        files["vois.png"] = figure(placed, starts, rows, source, geometry, findings)
    return rows, files


def _row(
    voi: Voi, job: Job, source: Volume, blur: float, bq_ml: float | None, variants: Array | None
) -> VoiFields:
    if voi.is_outside:
        return VoiFields(name=voi.name)
    values, voxel = source[voi.box].astype(float), volume_files.voxel_ml(job.geometry)
    voxels, weighted = float(voi.shares.sum(dtype=float)), values * voi.shares
    mean = weighted.sum() / voxels
    sigma = blur / recovery.voxel_sides(job.geometry)
    sigma[0] *= job.geometry.has_adjacent_slices
    most = max(highest_level(values, voi.shares, sigma), mean)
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


def csv_bytes(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """Return vois.csv, with numbers to six digits."""
    rounded = (
        {name: float(f"{v:.6g}") if isinstance(v, float) else v for name, v in row.items()}
        for row in rows
    )
    return table_bytes(list(VoiFields.__annotations__), rounded)
