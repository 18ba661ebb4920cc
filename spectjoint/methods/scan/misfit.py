"""How far expected counts are from measured ones."""

from typing import Any

import numpy as np

from spectjoint.arrays import Array

f32 = np.float32
_SHIFT = 0.3  # counts added to both sides, which keeps the deviance finite at zero


class Misfit:
    """Half the Poisson deviance, in nats, of counts that are means over `pooled` pixels."""

    def __init__(self, counts: Array, pooled: float = 1.0, trust: Array | float = 1.0) -> None:
        self._shift = f32(_SHIFT / pooled)
        self._counts = counts + self._shift
        self._weights = np.broadcast_to(np.asarray(pooled * trust, f32), counts.shape)

    def by_ray(self, expected: Array) -> Array:
        return self._with_slopes(..., expected)[0]

    def information(self, expected: Array) -> Array:
        """Each ray's Fisher information about its own mean."""
        return self._weights / (np.maximum(expected, 0) + self._shift)

    def of_views(self, group: slice, expected: Array) -> tuple[float, Array]:
        """The sum over these places along the counts' second axis, and its gradient."""
        by_ray, slopes = self._with_slopes(np.s_[:, group], expected)
        return float(by_ray.sum(dtype=float)), slopes

    def __call__(self, expected: Array) -> tuple[float, Array]:
        return self.of_views(slice(None), expected)

    def _with_slopes(self, part: Any, expected: Array) -> tuple[Array, Array]:
        counts, weights = self._counts[part], self._weights[part]
        mean = np.maximum(expected, 0) + self._shift
        ratio = counts / mean
        return weights * (mean - counts + counts * np.log(ratio)), weights * (1 - ratio)
