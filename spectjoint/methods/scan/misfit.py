"""How far expected counts are from measured ones."""

import numpy as np

from spectjoint.arrays import Array

f32 = np.float32
_SHIFT = 0.3  # counts added to both sides, which keeps the deviance finite at zero


class Misfit:
    """Half the Poisson deviance, in nats, of counts that are means over `pooled` pixels."""

    def __init__(self, counts: Array, pooled: float = 1.0, trust: Array | float = 1.0) -> None:
        self._shift = f32(_SHIFT / pooled)
        self._counts, self._weights = counts + self._shift, np.asarray(pooled * trust, f32)

    def by_ray(self, expected: Array) -> Array:
        mean = np.maximum(expected, 0) + self._shift
        return self._weights * (mean - self._counts + self._counts * np.log(self._counts / mean))

    def information(self, expected: Array) -> Array:
        """Each ray's Fisher information about its own mean."""
        return self._weights / (np.maximum(expected, 0) + self._shift)

    def __call__(self, expected: Array) -> tuple[float, Array]:
        """The sum, and its gradient."""
        slope = self._weights - self._counts * self.information(expected)
        return float(self.by_ray(expected).sum(dtype=float)), slope
