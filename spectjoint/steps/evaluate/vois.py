"""The table of the volumes of interest."""

import numpy as np

from spectjoint.arrays import Array, Volume
from spectjoint.assess.intervals import interval
from spectjoint.files.csv_rows import table_bytes
from spectjoint.files.report import Output
from spectjoint.files.report_fields import VoiFields
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.vois import Voi
from spectjoint.inputs.job import Job
from spectjoint.physics.resample import interpolate_to
from spectjoint.steps.reconstruct import volume_files


def measure(job: Job, result: Output, source: Volume, findings: list[Finding]) -> list[VoiFields]:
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
    return [_row(voi, job, source, bq_ml, variants) for voi in job.vois]


def _row(
    voi: Voi, job: Job, source: Volume, bq_ml: float | None, variants: Array | None
) -> VoiFields:
    values, voxel = source[voi.box].astype(float), volume_files.voxel_ml(job.geometry)
    voxels, weighted = float(voi.shares.sum(dtype=float)), values * voi.shares
    # A voxel that it only grazes may belong to a hot neighbour.
    mean, most = weighted.sum() / voxels, values[voi.shares >= voi.shares.max() / 2].max()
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
    if job.unit_uptake:
        row["suv_mean"], row["suv_max"] = (
            np.array([mean, most]) * bq_ml / job.unit_uptake
        ).tolist()
    return row


def csv_bytes(rows: list[VoiFields]) -> bytes:
    rounded = (
        {name: float(f"{v:.6g}") if isinstance(v, float) else v for name, v in row.items()}
        for row in rows
    )
    return table_bytes(list(VoiFields.__annotations__), rounded)
