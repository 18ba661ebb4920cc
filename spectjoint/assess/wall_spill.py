"""Tells a ventricle's wall from the counts that a hot organ beside it spills into the wall.

A profile across the wall is modelled as a background, plus the wall's Gaussian, plus a slab of even
uptake that begins outside the wall and is blurred as the image is. The lengths in that model are
tried on a grid, the two uptakes follow by least squares, and the trials are averaged by their
likelihood. The slab must show beyond the wall, so a wall that only bulges is not taken for one.
"""

import itertools

import numpy as np
from scipy import special

from spectjoint.arrays import Array
from spectjoint.assess.ventricle import Ventricle

DEPTHS = np.arange(-7, 14) / 5  # of a profile's samples: cm outwards from the wall's middle
_WALL = 1.0  # cm; the usual thickness, whose variance is a part of the wall's width in the image
# In cm from the fitted wall to the real one; and their prior standard deviation.
_OFFSETS, _OFFSET_DEVIATION = np.linspace(-0.4, 0.4, 9), 0.1
_GAPS = np.arange(0, 2, 0.15)  # cm from the wall's outer surface to the slab
_THICKNESSES = 1.5, 2.5, np.inf  # cm
_SLANTS = 0.85, 1.0, 1.25  # of the blur: hot organs come out sharper, and oblique edges softer
_MISFIT = 0.06  # of a profile's highest value: the noise, and what the model lacks


def spill(profiles: Array, ventricle: Ventricle) -> Array:
    """Return the part of each of the (n, DEPTHS) profiles that comes from beyond the wall."""
    # Further in, the opposite wall of a small ventricle begins to show.
    used = 0.6 * ventricle.radius >= -DEPTHS
    walls, slabs, log_priors = _trials(ventricle.width)
    values, wall, slab = (
        own[:, used] - own[:, used].mean(axis=1, keepdims=True) for own in (profiles, walls, slabs)
    )
    on_wall, on_slab = (np.einsum("nd,td->nt", values, own) for own in (wall, slab))
    ww, ws, ss = ((a * b).sum(axis=1) for a, b in ((wall, wall), (wall, slab), (slab, slab)))
    # Least squares with two uptakes, neither of which is negative.
    outside = np.maximum((ww * on_slab - ws * on_wall) / (ww * ss - ws**2), 0)
    uptake = np.maximum((on_wall - ws * outside) / ww, 0)
    outside = np.maximum((on_slab - ws * uptake) / ss, 0)
    explained = uptake * on_wall + outside * on_slab
    variance = (_MISFIT * profiles.max(axis=1, keepdims=True)) ** 2 + np.finfo("f4").tiny
    weights = special.softmax(explained / (2 * variance) + log_priors, axis=1)
    return np.einsum("nt,td->nd", weights * outside, slabs)


def _trials(width: float) -> tuple[Array, Array, Array]:
    """Return each trial's wall and slab over DEPTHS, and its log prior."""
    grid = itertools.product(_OFFSETS, _GAPS, _THICKNESSES, _SLANTS)
    offset, gap, thickness, slant = np.array(list(grid)).T[..., None]
    blur, depth = slant * np.sqrt(width**2 - _WALL**2 / 12), DEPTHS - offset
    within = depth - _WALL / 2 - gap
    slabs = special.ndtr(within / blur) - special.ndtr((within - thickness) / blur)
    return (
        np.exp(-((depth / width) ** 2) / 2),
        slabs,
        -((offset[:, 0] / _OFFSET_DEVIATION) ** 2) / 2,
    )
