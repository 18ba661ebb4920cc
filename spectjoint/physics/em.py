"""The expectation-maximisation update for a source under a fixed attenuation."""

from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.physics.geometry import Acquisition, Grid
from spectjoint.physics.projector import Projector

_LEAST_FACTOR = 0.01


class OrderedSubsets:
    """f ← f · Rᵀ(d / (Rf + b)) / Rᵀ1, over interleaved subsets of the views.

    `emphasis` weighs each ray, above and below the stroke.
    """

    def __init__(
        self,
        grid: Grid,
        acquisition: Acquisition,
        attenuation: Array,
        counts: Array,
        background: Array | float = 0.0,
        subsets: int = 1,
        emphasis: Array | float = 1.0,
    ) -> None:
        self._attenuation = attenuation.astype(np.float32)
        # Single precision needs numbers near 1, whatever the user's units.
        self._data_unit = max(float(counts.mean(dtype=float)), 1e-300)
        self._width = grid.width
        scatter = np.broadcast_to(background, counts.shape) / self._data_unit
        self._subsets = []
        for first in range(subsets):
            views = slice(first, None, subsets)
            projector = Projector(grid, replace(acquisition, angles=acquisition.angles[views]))
            data = counts[views].astype(float) / self._data_unit
            weights = np.broadcast_to(emphasis, counts.shape)[views].astype(float)
            sensitivity = projector.adjoint(self._attenuation, weights)
            self._subsets.append((projector, weights * data, scatter[views], sensitivity))
        # Corners that some views miss would soak up activity.
        reach = np.abs(acquisition.positions()).max() + acquisition.bin_width / 2
        seen = sum(subset[-1] for subset in self._subsets) > 0
        self._image = (seen & (np.hypot(*grid.centres()) <= reach)) / np.float32(grid.width)

    @property
    def source(self) -> Array:
        return self._image.astype(float) * self._data_unit

    def sweep(self) -> None:
        """One pass over all the data."""
        for projector, data, scatter, sensitivity in self._subsets:
            model = projector.forward(self._attenuation, self._image) + scatter
            ratio = np.divide(data, model, out=np.zeros_like(data), where=model > 1e-12)
            factor = projector.adjoint(self._attenuation, ratio)
            seen = sensitivity > 1e-6 * sensitivity.max()
            factor = np.divide(factor, sensitivity, out=np.ones_like(factor), where=seen)
            # At low counts a subset can be empty, which would zero a pixel for good.
            self._image *= np.maximum(factor, _LEAST_FACTOR)
            self._image[self._image < 1e-20 / self._width] = 0  # subnormal numbers are slow
