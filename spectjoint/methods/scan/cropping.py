"""A scan is solved without its blank margins, and its results get them back as zeros."""

from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array, Projections, Volume
from spectjoint.methods.scan.problem import ScanProblem
from spectjoint.physics.geometry import Grid, Margins


class Crop:
    """`problem` is what a file that ends with its crystal would have posed."""

    def __init__(self, whole: ScanProblem) -> None:
        self._whole, margins = whole, Margins.of(whole.live)
        camera, grid = whole.camera, whole.grid
        rays, rows = margins.of_rays(camera.acquisition), margins.rows_within(camera.rows)
        spare = min(margins.bins * rays.bin_width, (grid.width - rays.bins * rays.bin_width) / 2)
        edge = max(int(spare / grid.pixel + 1e-6), 0)
        # A given map or outline may know of matter that lies beside the crystal.
        if whole.known_attenuation is not None or whole.support is not None:
            edge = 0
        inside, size = slice(edge, grid.size - edge), grid.size - 2 * edge
        self._of_views, self._of_volume = margins.of_views(camera.shape), (rows, inside, inside)
        self.problem = replace(
            whole.with_counts(lambda counts: counts[self._of_views]),
            grid=Grid(size, size * grid.pixel) if edge else grid,
            camera=replace(camera, acquisition=rays, rows=rows.stop - rows.start),
            known_attenuation=_part(whole.known_attenuation, self._of_volume),
            support=_part(whole.support, self._of_volume),
            live=_part(whole.live, self._of_views),
        )
        if self.problem.live is not None and self.problem.live.all():
            self.problem = replace(self.problem, live=None)

    def whole_volume(self, volume: Volume) -> Volume:
        return _padded(volume, self._whole.shape, self._of_volume)

    def whole_views(self, views: Projections) -> Projections:
        return _padded(views, self._whole.camera.shape, self._of_views)


def _part(values: Array | None, index: tuple[slice, ...]) -> Array | None:
    return None if values is None else values[index]


def _padded(part: Array, shape: tuple[int, ...], index: tuple[slice, ...]) -> Array:
    whole = np.zeros(shape, part.dtype)
    whole[index] = part
    return whole
