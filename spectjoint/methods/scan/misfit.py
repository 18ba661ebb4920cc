"""How far expected counts are from measured ones."""

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import inline, long_kernel

f32, i32 = np.float32, np.int32
_SHIFT = 0.3  # counts added to both sides, which keeps the deviance finite at zero
_FRACTION_BITS, _ROOT_OF_HALF, _LOG_OF_TWO = 23, f32(0.5**0.5).view(i32), f32(np.log(2))


class Misfit:
    """Half the Poisson deviance, in nats, of counts that are means over `pooled` pixels."""

    def __init__(self, counts: Array, pooled: float = 1.0, trust: Array | float = 1.0) -> None:
        self._shift = f32(_SHIFT / pooled)
        self._counts = np.add(counts, self._shift, dtype=f32, order="C")
        self._weights = np.full(counts.shape, pooled * trust, f32)

    def by_ray(self, expected: Array) -> Array:
        mean = np.maximum(expected, 0) + self._shift
        return self._weights * (mean - self._counts + self._counts * np.log(self._counts / mean))

    def information(self, expected: Array) -> Array:
        """Return each ray's Fisher information about its own mean."""
        return self._weights / (np.maximum(expected, 0) + self._shift)

    def of_views(self, group: slice, expected: Array) -> tuple[float, Array]:
        """Return the sum over these places along the counts' second axis, and its gradient."""
        counts, weights = self._counts[:, group], self._weights[:, group]
        if expected.shape != counts.shape:
            raise ValueError(f"expected counts of shape {counts.shape}")
        slopes, total = np.empty(counts.shape, f32), 0.0
        for window, own in enumerate(np.asarray(expected, f32)):
            measured = counts[window].ravel(), weights[window].ravel()
            total += _deviance(*measured, own.ravel(), self._shift, slopes[window].ravel())
        return total, slopes

    def __call__(self, expected: Array) -> tuple[float, Array]:
        return self.of_views(slice(None), expected)


@long_kernel
def _deviance(
    counts: Array, weights: Array, expected: Array, shift: np.float32, slopes: Array
) -> float:
    total = 0.0
    for ray in range(len(counts)):
        mean = (f32(0) if expected[ray] < 0 else expected[ray]) + shift
        ratio = counts[ray] / mean
        total += weights[ray] * (mean - counts[ray] + counts[ray] * _log(ratio))
        slopes[ray] = weights[ray] * (f32(1) - ratio)
    return total


@inline
def _log(value: np.float32) -> np.float32:
    """Return the natural logarithm of a positive number.

    A loop that calls the library's cannot be vectorised.
    """
    bits = f32(value).view(i32)
    doublings = (bits - _ROOT_OF_HALF) >> _FRACTION_BITS
    near_one = i32(bits - (doublings << _FRACTION_BITS)).view(f32)
    s = (near_one - f32(1)) / (near_one + f32(1))  # the logarithm is 2·artanh(s)
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * (f32(2 / 7) + q * f32(2 / 9))))
    return s * series + f32(i32(doublings)) * _LOG_OF_TWO
