"""The paper's smoothed total variation, Σ√(|Dx|² + c), and its proximal map."""

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import kernel

_NEWTON_STEPS = 12


def differences(image: Array) -> Array:
    """Return the paper's D: forward differences right and down, zero at the far edges."""
    result = np.zeros((2, *image.shape), image.dtype)
    np.subtract(image[:, :-1], image[:, 1:], out=result[0, :, :-1])
    np.subtract(image[:-1], image[1:], out=result[1, :-1])
    return result


def differences_adjoint(field: Array) -> Array:
    """Apply Dᵀ to a field of differences."""
    result = np.zeros(field.shape[1:], field.dtype)
    result[:, :-1] += field[0, :, :-1]
    result[:, 1:] -= field[0, :, :-1]
    result[:-1] += field[1, :-1]
    result[1:] -= field[1, :-1]
    return result


def total_variation(image: Array, smoothing: float) -> float:
    """Return Σ√(|Dx|² + c), where c is `smoothing`."""
    squares = np.square(differences(image)).sum(axis=0).ravel()[:-1]  # the last pixel has none
    return float(np.sqrt(squares + smoothing).sum(dtype=float))


def variation_growth(image: Array, smoothing: float) -> float:
    """Return the slope of TV(s·image) by s, at s = 1."""
    squares = np.square(differences(image)).sum(axis=0)
    return float((squares / np.sqrt(squares + smoothing)).sum(dtype=float))


@kernel
def variation_prox(field: Array, strength: float, smoothing: float) -> Array:
    """Return argmin ½|y − field|² + strength · √(|y|² + c), for each pixel's pair of differences.

    y keeps its direction. Its length r solves r + strength · r/√(r² + c) = |field|, whose left
    side is concave, so Newton's method rises to the root from the solution for c = 0.
    """
    right, down = field[0].ravel(), field[1].ravel()
    sizes = np.sqrt(right.astype(np.float64) ** 2 + down.astype(np.float64) ** 2)
    lengths = np.maximum(sizes - strength, 0)
    for _ in range(_NEWTON_STEPS):
        for i in range(len(sizes)):
            r = lengths[i]
            inverse = 1 / np.sqrt(r * r + smoothing)
            slope = 1 + strength * smoothing * inverse * inverse * inverse
            lengths[i] = r - (r + strength * r * inverse - sizes[i]) / slope
    shrink = (lengths / np.maximum(sizes, 1e-300)).astype(field.dtype)
    return field * shrink.reshape(field.shape[1:])
