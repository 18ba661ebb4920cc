"""Splits a volume of interest into parts that lie far apart, such as two kidneys."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Volume
from spectjoint.physics.overlap import Box, bounding_box

_GAP = 3.0  # cm; nearer pieces share their surroundings, and move together


def separate_parts(shares: Volume, spacing: Array) -> Iterator[tuple[Box, Volume]]:
    """Yield each part's box, and its shares there. `spacing` is the voxel's sides in cm."""
    grown = ndimage.maximum_filter(shares > 0, np.ceil(_GAP / spacing).astype(int))
    labels, count = ndimage.label(grown)
    for label in range(1, count + 1):
        own = np.where(labels == label, shares, np.float32(0))
        box = bounding_box(own)
        yield box, own[box]
