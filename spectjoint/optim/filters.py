"""SciPy's image filters, with the settings that all callers share: an image repeats its edge.

Each imports scipy.ndimage itself, since that is slow and many commands filter nothing.
"""

import numpy as np

from spectjoint.arrays import Array


def blur(image: Array, sigma: float) -> Array:
    """Return a Gaussian of `sigma` pixels, cut off at three times that, in single precision."""
    from scipy import ndimage

    return ndimage.gaussian_filter(image, sigma, output=np.float32, mode="nearest", truncate=3)


def least_nearby(image: Array) -> Array:
    """Return the minimum over each pixel's 3 × 3 neighbourhood."""
    from scipy import ndimage

    return ndimage.minimum_filter(image, 3)


def most_nearby(image: Array) -> Array:
    """Return the maximum over each pixel's 3 × 3 neighbourhood."""
    from scipy import ndimage

    return ndimage.maximum_filter(image, 3)
