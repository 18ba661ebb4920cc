"""Finds a CT's field of view, its body and its metal. The CT lies on cubes of the rules' size."""

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask, Volume
from spectjoint.methods.scan.outline import dilated, without_holes
from spectjoint.methods.scan.tuning import OwnCt
from spectjoint.physics.tissue import AIR


def field_of_view(hounsfield: Volume) -> Mask:
    """Return the pixels that were measured, less their rim, which is part padding.

    Padding reads as air, so the field is taken to be the smallest circle around all else.
    """
    from scipy.optimize import minimize  # slow to import

    places = np.moveaxis(np.indices(hounsfield.shape[1:]), 0, -1)
    if not len(measured := places[(hounsfield > AIR + 1).any(axis=0)]):
        return np.zeros(hounsfield.shape[1:], bool)

    def radius(centre: Array) -> float:
        return float(np.linalg.norm(measured - centre, axis=1).max())

    centre = minimize(radius, measured.mean(axis=0), method="Nelder-Mead").x
    return np.asarray(
        ndimage.binary_erosion(np.linalg.norm(places - centre, axis=-1) <= radius(centre))
    )


def without_streaks(hounsfield: Volume, rules: OwnCt) -> Volume:
    """Replace the streaks around metal by their median, and let the metal count as dense bone.

    A CT's numbers say nothing of a metal's attenuation or its scatter.
    """
    if not (metal := hounsfield > rules.metal).any():
        return hounsfield
    plain = hounsfield.copy()
    for index in np.flatnonzero(metal.any(axis=(1, 2))):
        near = ndimage.distance_transform_edt(~metal[index], rules.voxel) < rules.streaks
        plain[index][near] = ndimage.median_filter(hounsfield[index], 5)[near]
    return np.where(metal, np.float32(rules.metal / 2), plain)


def body_in(hounsfield: Volume, rules: OwnCt) -> Mask:
    """Find the body, with its lungs and arms. A couch is too thin or of too low a density."""
    filled = (hounsfield > rules.solid) | lungs_in(hounsfield, rules)
    filled = without_holes(ndimage.binary_opening(filled, np.ones((1, 2, 2))))
    radius = rules.thickest_couch / 2 / rules.voxel
    return filled & dilated(~dilated(~filled, radius), radius + 0.5)


def lungs_in(hounsfield: Volume, rules: OwnCt) -> Mask:
    """Mark the lungs by their own density, since a thin or cut wall may not enclose them.

    A mattress or a couch's foam may be as light, but seen along the axis it lies outside the body.
    """
    solid = hounsfield > rules.solid
    light = ~solid & (ndimage.median_filter(hounsfield, (1, 3, 3)) > rules.lightest_lung)
    parts, count = ndimage.label(ndimage.binary_erosion(light, np.ones((1, 3, 3))))
    (shadow,) = without_holes(ndimage.binary_opening(solid.any(axis=0), np.ones((2, 2)))[None])
    in_shadow = np.bincount(parts[:, shadow].ravel(), minlength=count + 1)
    sizes = np.bincount(parts.ravel())
    is_shaded = in_shadow > rules.in_shadow * sizes
    sizes[np.unique(parts[-1])] *= 4  # it may go on beyond the CT
    lungs = (parts > 0) & (is_shaded & (sizes > rules.smallest_lung / rules.voxel**3))[parts]
    return ndimage.binary_dilation(lungs, np.ones((1, 3, 3)), 2) & light
