"""Runs ordered-subsets EM (`optim/em.py`) on a slice, under a fixed attenuation."""

from dataclasses import replace
from functools import partial

import numpy as np

from spectjoint.arrays import Array
from spectjoint.optim.em import Subset
from spectjoint.physics.geometry import Acquisition, Grid
from spectjoint.physics.projector import Projector


class OrderedSubsets:
    """Interleaved subsets of a slice's views, whose rays count as `ray_weights` says."""

    def __init__(
        self,
        grid: Grid,
        acquisition: Acquisition,
        attenuation: Array,
        counts: Array,
        background: Array | float = 0.0,
        subsets: int = 1,
        ray_weights: Array | float = 1.0,
    ) -> None:
        attenuation = attenuation.astype(np.float32)
        # Single precision needs numbers near 1, whatever the user's units.
        self._data_unit = max(float(counts.mean(dtype=float)), 1e-300)
        self._width = grid.width
        scatter = np.broadcast_to(background, counts.shape) / self._data_unit

        def forward(projector: Projector, views: slice, source: Array) -> Array:
            return projector.forward(attenuation, source) + scatter[views]

        self._subsets = []
        for first in range(subsets):
            views = slice(first, None, subsets)
            projector = Projector(grid, replace(acquisition, angles=acquisition.angles[views]))
            data = counts[views].astype(float) / self._data_unit
            weights = np.broadcast_to(ray_weights, counts.shape)[views].astype(float)
            steps = partial(forward, projector, views), partial(projector.adjoint, attenuation)
            self._subsets.append(Subset(data, weights, *steps))
        # Corners that some views miss would soak up activity.
        reach = np.abs(acquisition.positions()).max() + acquisition.bin_width / 2
        seen = sum(subset.sensitivity() for subset in self._subsets) > 0
        self._image = (seen & (np.hypot(*grid.centres()) <= reach)) / np.float32(grid.width)

    @property
    def source(self) -> Array:
        return self._image.astype(float) * self._data_unit

    def sweep(self) -> None:
        """Take one pass over all the data."""
        for subset in self._subsets:
            subset.update(self._image, least=1e-20 / self._width)
