"""Smoothed total variation of a volume, Σ w·(√(|∇x|² + c) − √c), with a weight for each voxel."""

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import long_kernel

f32 = np.float32


@long_kernel
def volume_variation(
    volume: Array, weights: Array, axial: float, smoothing: float, gradient: Array
) -> float:
    """Differences between slices count `axial` times. Add its gradient to `gradient`."""
    slices, rows, n = volume.shape
    c, squared = f32(smoothing), f32(axial**2)
    base, total = np.sqrt(c), 0.0
    right, down, deeper = np.zeros(n + 1, f32), np.zeros(n, f32), np.zeros(n, f32)
    for k in range(slices):
        for row in range(rows):
            next_k, next_row = min(k + 1, slices - 1), min(row + 1, rows - 1)
            here, below, behind = volume[k, row], volume[k, next_row], volume[next_k, row]
            weight, line = weights[k, row], f32(0)
            for i in range(n - 1):
                right[i + 1] = here[i + 1] - here[i]
            right[n] = 0
            for i in range(n):
                x, y, z = right[i + 1], below[i] - here[i], behind[i] - here[i]
                size = np.sqrt(x * x + y * y + squared * z * z + c)
                line += weight[i] * (size - base)
                rate = weight[i] / size
                right[i + 1], down[i], deeper[i] = rate * x, rate * y, rate * squared * z
            own, lower, further = gradient[k, row], gradient[k, next_row], gradient[next_k, row]
            for i in range(n):
                own[i] += right[i] - right[i + 1] - down[i] - deeper[i]
            for i in range(n):
                lower[i] += down[i]
            for i in range(n):
                further[i] += deeper[i]
            total += np.float64(line)
    return total


def variation_curvature(volume: Array, weights: Array, axial: float, smoothing: float) -> Array:
    """Return the Hessian's diagonal of the quadratic that touches the variation at this volume.

    That quadratic holds each voxel's w / √(|∇x|² + c) fixed, as lagged diffusivity does.
    """
    shares = f32(axial**2), f32(1), f32(1)
    squares = np.full_like(volume, smoothing)
    for axis, share in enumerate(shares):
        squares.swapaxes(0, axis)[:-1] += share * np.diff(volume.swapaxes(0, axis), axis=0) ** 2
    rates, diagonal = weights / np.sqrt(squares), np.zeros_like(volume)
    for axis, share in enumerate(shares):
        of_pairs, along = share * rates.swapaxes(0, axis)[:-1], diagonal.swapaxes(0, axis)
        along[:-1] += of_pairs
        along[1:] += of_pairs
    return diagonal
