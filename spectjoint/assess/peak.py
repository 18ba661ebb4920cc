"""The highest level of the source in a volume of interest, without the reconstruction's ringing.

A reconstruction that undoes the camera's blur overshoots behind every sharp edge, and in a small
lesion those overshoots meet. They are finer than the camera resolves, so a mean over the camera's
blur removes them. That mean is taken over the hot voxels alone. It is then not diluted by their
surroundings, and hardly depends on how loosely the volume was drawn.
"""

import numpy as np

from spectjoint.arrays import Array

_WIDTH = 1.4  # of the weights, over the camera's blur; set on `benchmarks/spill.py`
_HOT, _PASSES = 0.5, 4  # of the highest mean: the usual isocontour, which a few passes settle


def highest_level(source: Array, shares: Array, sigma: Array) -> float:
    """Return the highest local mean. With a blur `sigma` of 0 voxels, that is the highest voxel."""
    from scipy import ndimage  # slow to import

    # A voxel that the volume only grazes may belong to a hot neighbour.
    inside = shares >= shares.max() / 2
    width = np.sqrt((np.square(_WIDTH * sigma) - 1 / 12).clip(0))  # a voxel is a mean already

    def highest_mean(weights: Array) -> float:
        sums, totals = (
            ndimage.gaussian_filter(values, width, output=float, mode="constant")
            for values in (source * weights, weights)
        )
        where = inside & (weights > 0)
        return float(np.max(sums[where] / totals[where], initial=0))

    level = highest_mean(shares)
    for _ in range(_PASSES):
        level = highest_mean(shares * (source >= _HOT * level))
    return level
