"""What a reader came to see: a heart, or else the hottest part, or else the middle."""

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Volume
from spectjoint.assess.heart import find_heart
from spectjoint.physics.geometry import Grid
from spectjoint.physics.resample import regrid_volume

_VOXEL, _MOST_VOXELS = 1.1, 64  # cm; and along a side, for lengths that are no body's
_STANDS_OUT = 1.8  # times the mean of the source, weighted by itself
_END = 2  # of those voxels, in which activity from beyond the scan piles up


def focus(source: Volume, pixel: float, thickness: float) -> tuple[int, ...]:
    """Its slice, row and column. Lengths are cm."""
    sides = np.multiply(source.shape, (thickness, pixel, pixel))
    shape = np.clip(np.rint(sides / _VOXEL), 1, np.minimum(source.shape, _MOST_VOXELS)).astype(int)
    coarse = regrid_volume(np.maximum(source, 0), tuple(shape))
    if not coarse.any():
        return tuple(side // 2 for side in source.shape)
    grid, height = Grid(shape[1], sides[1]), sides[0] / shape[0]
    smooth = ndimage.gaussian_filter(coarse, 1)
    body = smooth > 0.2 * smooth.mean()
    heart = None
    if min(height, grid.pixel) > _VOXEL / 2 and len(coarse) > 3 * _END:
        heart = find_heart(coarse, float(np.median(smooth[body])), body, grid, height)
        smooth[:_END] = smooth[-_END:] = 0
    if heart:
        middle = (grid.size - 1) / 2
        place = [-heart.z / height, middle - heart.y / grid.pixel, middle + heart.x / grid.pixel]
    elif smooth.any() and smooth.max() > _STANDS_OUT * np.average(smooth, weights=smooth):
        place = list(np.unravel_index(smooth.argmax(), smooth.shape))
    else:
        place = ndimage.center_of_mass(coarse)
    return tuple(((np.array(place) + 0.5) * source.shape / shape).astype(int).tolist())
