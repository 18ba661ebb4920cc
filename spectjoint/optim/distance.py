"""Euclidean distance transforms of small volumes.

Written here because a scan takes a hundred of them, and SciPy's is several times as slow.
"""

import math

import numpy as np

from spectjoint.arrays import Array, Mask
from spectjoint.compiled import long_kernel

f32 = np.float32


def distance_to(mask: Mask, axes: tuple[int, ...], within: float = math.inf) -> Array:
    """Return the distance in voxels to `mask` along these axes, or infinity if it is empty.

    A distance that is more than `within` may come out larger than it is.
    """
    squares = np.where(mask, f32(0), f32(np.inf))
    for axis in axes:
        moved = np.ascontiguousarray(squares.swapaxes(0, axis))
        least = moved.copy()
        lines = len(moved), math.prod(moved.shape[1:])
        _nearest(moved.reshape(lines), least.reshape(lines), int(min(within, len(moved))))
        squares = least.swapaxes(0, axis)
    return np.sqrt(squares, order="C")


@long_kernel
def _nearest(squares: Array, least: Array, reach: int) -> None:
    """Lower each square to that of any other along the first axis, plus the square of the way."""
    for here in range(len(squares)):
        for there in range(max(here - reach, 0), min(here + reach + 1, len(squares))):
            own, other, way = least[here], squares[there], f32((here - there) ** 2)
            for i in range(len(own)):
                own[i] = np.minimum(own[i], other[i] + way)
