"""A volume's `recovered_mbq` and its interval, from its own outline and the result alone."""

import numpy as np

from spectjoint.arrays import Array, Volume
from spectjoint.assess.intervals import counting_noise, recovered_interval
from spectjoint.files.report import Output
from spectjoint.files.report_fields import VoiFields
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.vois import Voi
from spectjoint.physics.collimator import FWHM_PER_SIGMA, Collimator
from spectjoint.physics.geometry import Geometry

_OF_VOXELS = 6**-0.5  # σ in voxels, by which they blur an image and an outline together


def camera_blur(result: Output) -> float:
    """Return σ in cm of the blur on the axis that the reconstruction modelled, or 0 for none."""
    model = result.report["model"]
    if not (model and model["collimator"] and model["radii"]):
        return 0.0
    holes = {
        key: value
        for key, value in model["collimator"].items()
        if key in Collimator.__annotations__
    }
    return float(Collimator(**holes).sigma(np.array(model["radii"])).mean())


def voxel_sides(geometry: Geometry) -> Array:
    """Return the cm that a voxel measures along the slices, rows and columns."""
    assert geometry.slices
    return np.linalg.norm(geometry.affine(step=len(geometry.slices[0]))[:, :3], axis=0) / 10


def about_size(voi: Voi, geometry: Geometry, blur: float) -> Finding | None:
    """Return the finding for a volume that is too small for its activity to be recovered."""
    millilitres = voi.shares.sum(dtype=float) * voxel_sides(geometry).prod()
    if millilitres >= np.pi / 6 * (FWHM_PER_SIGMA * blur) ** 3:
        return None
    return Finding(
        Code.NO_RECOVERY,
        "{name!r} is smaller than the camera's blur of {blur_mm:.0f} mm, so its recovered_mbq is "
        "left empty. Its activity_mbq lacks what the blur spills out. Draw a larger volume around "
        "it to count that too.",
        name=voi.name,
        blur_mm=10 * FWHM_PER_SIGMA * blur,
    )


def columns(
    voi: Voi, row: VoiFields, found: dict[str, Volume], geometry: Geometry, blur: float, mbq: float
) -> VoiFields:
    """Return the columns that are added to a row. `mbq` is what a source of 1 holds in a voxel."""
    source, attenuation = found["source"], found["attenuation"]
    recovered, exchanged = _sums(voi, source, geometry, blur)
    fields = VoiFields(recovered_mbq=recovered * mbq)
    if not attenuation.any():  # the error of an uncorrected image is not known
        return fields
    slab = (voi.box[0], *(slice(0, size) for size in source.shape[1:]))
    views = len(geometry.acquisition.angles)
    noise = counting_noise(
        source[slab], attenuation[slab], voi.shares_in(slab), geometry.grid.pixel, views
    )
    of_map = None
    if row.get("low_mbq"):
        of_map = row["low_mbq"] / row["activity_mbq"], row["high_mbq"] / row["activity_mbq"]
    low, high = recovered_interval(recovered, exchanged, noise, of_map)
    return fields | VoiFields(recovered_low_mbq=low * mbq, recovered_high_mbq=high * mbq)


def _sums(voi: Voi, source: Volume, geometry: Geometry, blur: float) -> tuple[float, float]:
    """Return the source's sum without its blur, and how much of it that blur has moved."""
    from spectjoint.assess import spill  # slow to import
    from spectjoint.assess.parts import separate_parts

    sides, recovered, exchanged = voxel_sides(geometry), 0.0, 0.0
    sigma = np.hypot(blur / sides, _OF_VOXELS)
    for within, shares in separate_parts(voi.shares, sides):
        pairs = zip(voi.box, within, strict=True)
        own = tuple(slice(a.start + b.start, a.start + b.stop) for a, b in pairs)
        part = Voi(voi.name, own, shares, 0.0)
        box = part.grown(np.ceil(spill.REACH * sigma), source.shape, geometry.live_slices)
        total = spill.recovered_sum(source[box], part.shares_in(box), sigma)
        recovered += total
        exchanged += spill.exchanged_sum(source[box], part.shares_in(box), sigma, total)
    return recovered, exchanged
