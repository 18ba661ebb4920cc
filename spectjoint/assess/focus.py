"""Finds what a reader came to see: a heart, or else the hottest part, or else the middle."""

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Volume
from spectjoint.assess.hollow_balls import Coarse, hollow_balls

_STANDS_OUT = 1.8  # times the mean of the source, weighted by itself
_END = 2  # coarse slices, in which activity from beyond the scan piles up
_HEART_SIDES = 10  # at which a ball's wall must stand out, to be taken for a heart with no fit


def focus(source: Volume, pixel: float, thickness: float) -> tuple[int, ...]:
    """Return its slice, row and column. Lengths are cm."""
    coarse = Coarse.of(source, pixel, thickness)
    if not coarse.values.any():
        return tuple(side // 2 for side in source.shape)
    smooth = ndimage.gaussian_filter(coarse.values, 1)
    if len(smooth) > 3 * _END:
        smooth[:_END] = smooth[-_END:] = 0
    if hearts := [ball.place for ball in hollow_balls(coarse) if ball.sides >= _HEART_SIDES]:
        place = hearts[0]
    elif smooth.any() and smooth.max() > _STANDS_OUT * np.average(smooth, weights=smooth):
        place = coarse.in_source(np.unravel_index(smooth.argmax(), smooth.shape))
    else:
        place = coarse.in_source(ndimage.center_of_mass(coarse.values))
    return tuple((place + 0.5).astype(int).tolist())
