"""Total variation that is steered by the edges of an earlier estimate.

Each 2 × 2 cell costs √(gᵀMg + c) − √c, where g is its gradient. In flat regions M is the
identity, which is plain TV. On an edge M shrinks across the edge and stays whole along it: the
edge keeps its height, a high step costs little more than a low one, and a ragged outline is dear.
The edges come from a blurred image, so that a lone pixel earns no discount.
"""

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import kernel
from spectjoint.optim.filters import blur

f32 = np.float32
# A cell's gradient misses the chequered pattern, which gets a weight of its own.
_CHEQUER = 0.6


def unsteered(size: int) -> Array:
    """Return M = I, as (4, size − 1, size − 1): xx, yy, xy, and the chequer's weight."""
    return np.array([1, 1, 0, 1], f32)[:, None, None] * np.ones((size - 1, size - 1), f32)


def steer(
    guide: Array, sigma: float, tensor_sigma: float, knee: float, power: float, floor: float
) -> Array:
    """Return M from the structure tensor of a guide image.

    The guide is blurred over `sigma` pixels and its tensor over `tensor_sigma`, which gives a thin
    ridge a direction. Across a slope of s per pixel the cost falls to
    floor + (1 − floor)·(1 + (s/knee)²)^−power.
    """
    smooth = blur(guide, sigma) / f32(2 * knee)
    falling, rising = smooth[1:, 1:] - smooth[:-1, :-1], smooth[:-1, 1:] - smooth[1:, :-1]
    x, y = falling + rising, falling - rising
    # Squares with the angle doubled, so that the two flanks of a ridge agree and noise cancels.
    cos, sin = blur(x * x - y * y, tensor_sigma), blur(2 * x * y, tensor_sigma)
    squared = np.sqrt(cos * cos + sin * sin) + f32(1e-20)
    across = f32(floor) + f32(1 - floor) * (1 + squared) ** f32(-power)
    middle, turn = (across**2 + 1) / 2, (across**2 - 1) / (2 * squared)
    return np.stack([middle + turn * cos, middle - turn * cos, turn * sin, _CHEQUER * across])


@kernel
def steered_variation(
    image: Array, metric: Array, weight: float, smoothing: float, gradient: Array
) -> float:
    """Return `weight` times the penalty on an image that is nowhere negative.

    Add to `gradient`.
    """
    n = len(image)
    c, half = f32(smoothing), f32(weight / 2)
    base = np.sqrt(c)
    falling, rising, chequer = np.zeros(n + 1, f32), np.zeros(n + 1, f32), np.zeros(n + 1, f32)
    total = 0.0
    for row in range(n - 1):
        top, bottom = image[row], image[row + 1]
        xx, yy, xy, zz = metric[0, row], metric[1, row], metric[2, row], metric[3, row]
        line = f32(0)
        for i in range(n - 1):
            p, q = bottom[i + 1] - top[i], top[i + 1] - bottom[i]
            x, y = f32(0.5) * (p + q), f32(0.5) * (p - q)
            z = f32(0.5) * (top[i] + bottom[i + 1] - top[i + 1] - bottom[i])
            mx, my, mz = xx[i] * x + xy[i] * y, yy[i] * y + xy[i] * x, zz[i] * z
            size = np.sqrt(max(x * mx + y * my + z * mz, f32(0)) + c)
            line += size - base
            rate = half / size
            falling[i + 1], rising[i + 1] = rate * (mx + my), rate * (mx - my)
            chequer[i + 1] = rate * mz
        upper, lower = gradient[row], gradient[row + 1]
        for i in range(n):
            upper[i] += chequer[i + 1] - falling[i + 1] + rising[i] - chequer[i]
        for i in range(n):
            lower[i] += falling[i] + chequer[i] - rising[i + 1] - chequer[i + 1]
        total += np.float64(line)
    # Beyond the grid the image is zero, so that nothing hides from the penalty on the border.
    for i in range(n):
        for row, column in ((0, i), (n - 1, i), (i, 0), (i, n - 1)):
            total += image[row, column]
            gradient[row, column] += weight
    return weight * total
