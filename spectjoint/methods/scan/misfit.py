"""How far expected counts are from measured ones."""

import numpy as np

from spectjoint.arrays import Array, inner

f32 = np.float32
_SHIFT = 0.3  # counts added to both sides, which keeps the deviance finite at zero


class Misfit:
    """Half the Poisson deviance, in nats, of counts that are means over `pooled` pixels."""

    def __init__(self, counts: Array, pooled: float = 1.0, trust: Array | float = 1.0) -> None:
        self._shift = f32(_SHIFT / pooled)
        self._counts = np.add(counts, self._shift, dtype=f32)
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
        mean = np.maximum(expected, 0, dtype=f32) + self._shift
        ratio = counts / mean
        return inner(weights, mean - counts + counts * np.log(ratio)), weights * (1 - ratio)

    def __call__(self, expected: Array) -> tuple[float, Array]:
        return self.of_views(slice(None), expected)
