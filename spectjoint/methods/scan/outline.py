"""Where the body is: a first guess from its shadows, and the outline of a recovered map."""

import numpy as np
from scipy import fft, ndimage

from spectjoint.arrays import Array
from spectjoint.methods.scan.tuning import USUAL, Outline
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Grid
from spectjoint.physics.noise import flat_background


def hull(counts: Array, camera: Camera, grid: Grid, truncated: bool, rules: Outline) -> Array:
    """Return the voxels that lie in the counts' shadow in nearly every view.

    A shadow that reaches the detector's edge goes on beyond it.
    """
    sigma = 0, rules.row_blur / camera.row_height, rules.bin_blur / camera.acquisition.bin_width
    smooth = ndimage.gaussian_filter(counts, sigma, mode="nearest")
    if not truncated:
        smooth -= np.float32(flat_background(counts.mean(axis=1)))
    dark = np.zeros((camera.rows, *grid.shape), np.int16)
    for view, bins in zip(smooth, _bins(camera, grid), strict=True):
        level = view.mean()
        for _ in range(8):  # a median, since a hot organ would set the mean
            level = rules.shadow * np.median(view[view >= level])
        dark += np.pad(view <= level, ((0, 0), (1, 1)), mode="edge")[:, bins]
    return dark <= rules.dissent * len(smooth)


def _bins(camera: Camera, grid: Grid) -> Array:
    """Return each pixel's bin in each view, from 1; 0 and bins + 1 are off the detector."""
    rays, (x, y) = camera.acquisition, grid.centres()
    omega = np.radians(rays.angles)[:, None, None]
    place = (y * np.cos(omega) - x * np.sin(omega) - rays.positions()[0]) / rays.bin_width
    return np.rint(place + 1).clip(0, rays.bins + 1).astype(np.int32)


def within_orbit(camera: Camera, grid: Grid) -> Array:
    """Return the pixels in the field of view that the collimator does not sweep."""
    x, y = grid.centres()
    reach = abs(camera.acquisition.positions()).max() + camera.acquisition.bin_width / 2
    return (np.hypot(x, y) <= max(reach, grid.pixel)) & camera.inside_orbit(grid, slack=grid.pixel)


def filled(density: Array, pixel: float, rules: Outline = USUAL.outline) -> Array:
    """Return the body with its lungs, and without the thin things beside it, such as a couch."""
    solid = density > rules.solid
    # A lung stays inside the body while the wall over it is still thin or broken.
    walled = _closed(solid, rules.widest_break / 2 / pixel) & (density > rules.walled)
    return _opened(without_holes(solid | walled), rules.thinnest / 2 / pixel)


def lungs(density: Array, deep: Array, voxel: float, rules: Outline) -> Array:
    """Return the low-density parts of `deep` that are large enough. `voxel` is in cm³."""
    parts, _ = ndimage.label(deep & (density < rules.densest_lung))
    volumes = np.bincount(parts.ravel()) * voxel
    volumes[np.unique(parts[[0, -1]])] *= 4  # it may go on beyond the field of view
    return (parts > 0) & (volumes >= rules.smallest_lung)[parts]


def without_holes(mask: Array) -> Array:
    """Fill the mask's holes in each slice."""
    return ndimage.binary_fill_holes(mask, ndimage.generate_binary_structure(2, 1)[None])


def _opened(mask: Array, radius: float) -> Array:
    """Return each slice without the parts that a disc does not fit in."""
    beside = ~np.pad(mask, ((0, 0), (1, 1), (1, 1)))
    return dilated(~dilated(beside, radius)[:, 1:-1, 1:-1], radius)


def _closed(mask: Array, radius: float) -> Array:
    """Return each slice with the gaps filled that a disc cannot enter."""
    edge = int(radius) + 2
    padded = np.pad(mask, ((0, 0), (edge, edge), (edge, edge)))
    return ~dilated(~dilated(padded, radius), radius)[:, edge:-edge, edge:-edge]


def dilated(mask: Array, radius: float) -> Array:
    """Return the pixels within `radius` of the mask, in each slice.

    With `distance_transform_edt`, an outline at full resolution takes 0.9 s, and not 0.1 s.
    """
    reach = int(radius)
    steps = np.arange(-reach, reach + 1)
    disc = (np.hypot(steps[:, None], steps) <= radius).astype(np.float32)
    # This is `scipy.signal.fftconvolve`, whose import would add 3% to a scan's time.
    _, rows, columns = mask.shape
    sides = [fft.next_fast_len(side + 2 * reach, real=True) for side in (rows, columns)]
    sums = fft.irfft2(fft.rfft2(mask.astype(np.float32), sides) * fft.rfft2(disc, sides), sides)
    return np.asarray(sums[:, reach : reach + rows, reach : reach + columns] > 0.5)


def depth(body: Array, pixel: float, row_height: float) -> Array:
    """Return how far in cm each voxel lies under the skin; outside it, the negative distance."""
    if not body.any():
        return np.full(body.shape, -5 * pixel, np.float32)
    padded, steps = np.pad(body, ((0, 0), (1, 1), (1, 1))), (row_height, pixel, pixel)
    inside = ndimage.distance_transform_edt(padded, steps)[:, 1:-1, 1:-1]
    outside = ndimage.distance_transform_edt(~body, steps)
    return np.where(body, inside - pixel / 2, pixel / 2 - outside).astype(np.float32)
