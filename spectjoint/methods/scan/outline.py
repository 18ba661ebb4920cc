"""Where the body is: a first guess from its shadows, and the outline of a recovered map."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array
from spectjoint.optim.distance import distance_to
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Grid
from spectjoint.physics.noise import flat_background

_SHADOW = 0.12  # of the median count in a view's shadow
_WIDEST_BREAK, _THINNEST = 12.0, 4.0  # cm: of a chest's wall, and of a part of the body
_LIGHT, _SMALLEST_LUNG = 0.75, 100.0  # a density; and cm³
_IN_SLICES, _ALL_AXES = (1, 2), (0, 1, 2)
_NEIGHBOURS_IN_SLICE = np.pad(
    ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0))
)
_DISSENT = 0.1  # the share of the views in which a point of the body may look dark


def hull(counts: Array, camera: Camera, grid: Grid, truncated: bool = False) -> Array:
    """The voxels that lie in the counts' shadow in nearly every view.

    A shadow that reaches the detector's edge goes on beyond it.
    """
    sigma = 0, 1.0 / camera.row_height, 0.5 / camera.acquisition.bin_width
    smooth = ndimage.gaussian_filter(counts, sigma, mode="nearest")
    if not truncated:
        smooth -= np.float32(flat_background(counts.mean(axis=1)))
    dark = np.zeros((camera.rows, *grid.shape), np.int16)
    for view, bins in zip(smooth, _bins(camera, grid), strict=True):
        level = view.mean()
        for _ in range(8):  # a median, since a hot organ would set the mean
            level = _SHADOW * np.median(view[view >= level])
        dark += np.pad(view <= level, ((0, 0), (1, 1)), mode="edge")[:, bins]
    return dark <= _DISSENT * len(smooth)


def _bins(camera: Camera, grid: Grid) -> Array:
    """For each view and pixel, its bin, counted from 1; 0 and bins + 1 are off the detector."""
    rays, (x, y) = camera.acquisition, grid.centres()
    omega = np.radians(rays.angles)[:, None, None]
    place = (y * np.cos(omega) - x * np.sin(omega) - rays.positions()[0]) / rays.bin_width
    return np.rint(place + 1).clip(0, rays.bins + 1).astype(np.int32)


def within_orbit(camera: Camera, grid: Grid) -> Array:
    """The pixels in the field of view that the collimator does not sweep."""
    x, y = grid.centres()
    reach = abs(camera.acquisition.positions()).max() + camera.acquisition.bin_width / 2
    return (np.hypot(x, y) <= max(reach, grid.pixel)) & camera.room(grid, slack=grid.pixel)


def filled(density: Array, pixel: float) -> Array:
    """The body with its lungs, and without the thin things beside it, such as a couch."""
    solid = density > 0.55
    # A lung stays inside the body while the wall over it is still thin or broken.
    walled = _closed(solid, _WIDEST_BREAK / 2 / pixel) & (density > 0.15)
    return _opened(_without_holes(solid | walled), _THINNEST / 2 / pixel)


class LightParts(NamedTuple):
    lungs: Array  # those that are large enough
    hot_pockets: Array  # the small ones that hold more activity than the body does


def light_parts(density: Array, source: Array, deep: Array, voxel: float) -> LightParts:
    """Those of `deep`, with voxels of this many cm³.

    Coarse voxels overrate the scatter inside a small hot organ, which a pocket would make up for.
    """
    parts, _ = ndimage.label(deep & (density < _LIGHT))
    sizes = np.bincount(parts.ravel())
    volumes = sizes * voxel
    volumes[np.unique(parts[[0, -1]])] *= 4  # it may go on beyond the field of view
    large = (volumes >= _SMALLEST_LUNG)[parts]
    activity = np.bincount(parts.ravel(), source.ravel()) / np.maximum(sizes, 1)
    hot = (activity > source[deep].sum() / max(deep.sum(), 1))[parts]
    return LightParts((parts > 0) & large, (parts > 0) & ~large & hot)


def _without_holes(mask: Array) -> Array:
    """In each slice. Labelling takes one pass, and SciPy's `binary_fill_holes` many."""
    gaps, _ = ndimage.label(~np.pad(mask, ((0, 0), (1, 1), (1, 1))), _NEIGHBOURS_IN_SLICE)
    outside = gaps[:, :1, :1]
    return np.asarray(gaps != outside)[:, 1:-1, 1:-1]


def _opened(mask: Array, radius: float) -> Array:
    """Each slice without the parts that a disc does not fit in."""
    beside = ~np.pad(mask, ((0, 0), (1, 1), (1, 1)))
    centres = distance_to(beside, _IN_SLICES, radius)[:, 1:-1, 1:-1] > radius
    return distance_to(centres, _IN_SLICES, radius) <= radius


def _closed(mask: Array, radius: float) -> Array:
    """Each slice with the gaps filled that a disc cannot enter."""
    edge = int(radius) + 2
    padded = np.pad(mask, ((0, 0), (edge, edge), (edge, edge)))
    beyond = distance_to(padded, _IN_SLICES, radius) > radius
    return (distance_to(beyond, _IN_SLICES, radius) > radius)[:, edge:-edge, edge:-edge]


def depth(body: Array, pixel: float) -> Array:
    """How far in cm each voxel lies under the skin; outside it, the negative distance."""
    if not body.any():
        return np.full(body.shape, -5 * pixel, np.float32)
    inside = distance_to(~np.pad(body, ((0, 0), (1, 1), (1, 1))), _ALL_AXES)[:, 1:-1, 1:-1]
    outside = distance_to(body, _ALL_AXES)
    return (pixel * np.where(body, inside - 0.5, 0.5 - outside)).astype(np.float32)
