"""A body in its own frame, as fields that can be read at any place."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array
from spectjoint.compiled import inline, long_kernel

f32 = np.float32
# A template's first fields. Those from LUNG on are organs, and hold their share of each voxel.
DEPTH, PADDING, TISSUE, LUNG, BONE = range(5)
ORGANS, VISCERA = slice(LUNG, None), slice(BONE + 1, None)


class Mode(NamedTuple):
    """One way in which people differ: a shift that fades with the distance from its centre."""

    centre: tuple[float, float, float]  # from the template's corner
    reach: tuple[float, float, float]  # σ of the fading
    shift: tuple[float, float, float]  # its standard deviation between people
    swells: bool = False  # the shift is then for each cm from the centre


@dataclass(frozen=True)
class Template:
    """DEPTH is the distance under the skin, and PADDING the share of extra fat that lies there.

    TISSUE is the density over water's if no part were lung. It goes on beyond the skin.
    """

    fields: Array  # (slices, rows, columns, fields)
    corner: Array  # the place of the first voxel's centre
    voxel: float
    modes: tuple[Mode, ...] = ()
    lung_density: float | None = None  # where it was measured

    @property
    def heights(self) -> Array:
        return self.corner[0] + self.voxel * np.arange(len(self.fields))

    def averaged_over(self, width: float) -> "Template":
        """Blurred as voxels of this width blur it."""
        sigma = np.sqrt(max((width / self.voxel) ** 2 - 1, 0) / 12)
        blurred = ndimage.gaussian_filter(self.fields, sigma, mode="nearest", axes=(0, 1, 2))
        return replace(self, fields=blurred)

    def at(self, places: Array) -> Array:
        """Its fields at (..., 3) places, as (fields, ...). Its outermost voxels go on."""
        indices = self._indices(places)
        values = np.empty((self.fields.shape[-1], len(indices)), f32)
        _interpolate(self.fields, indices, values)
        return values.reshape(-1, *places.shape[:-1])

    def density_at(self, places: Array, pixel: float) -> Array:
        """In voxels of this width."""
        fields = self.at(places)
        interior = fields[TISSUE] - fields[LUNG] * f32(1 - (self.lung_density or 1))
        return np.clip(0.5 + fields[DEPTH] / f32(pixel), 0, 1) * interior

    def by_places(self, places: Array, by_fields: Array) -> Array:
        """The gradient of ⟨by_fields, at(places)⟩."""
        indices = self._indices(places)
        slopes = np.zeros_like(indices)
        _slopes(self.fields, indices, by_fields.reshape(len(by_fields), -1), slopes)
        return slopes.reshape(places.shape) / f32(self.voxel)

    def _indices(self, places: Array) -> Array:
        return (places.reshape(-1, 3) - self.corner.astype(f32)) / f32(self.voxel)


@inline
def _cell(index: np.float32, size: int) -> tuple[int, np.float32, np.float32]:
    """The voxel below, the share of the one above, and that share's slope."""
    held = min(max(index, f32(0)), f32(size - 1))
    below = min(int(held), size - 2)
    return below, held - f32(below), f32(1) if held == index else f32(0)


@long_kernel
def _interpolate(fields: Array, indices: Array, values: Array) -> None:
    slices, rows, columns, count = fields.shape
    total = np.empty(count, f32)
    for point in range(len(indices)):
        k, up, _ = _cell(indices[point, 0], slices)
        j, forward, _ = _cell(indices[point, 1], rows)
        i, left, _ = _cell(indices[point, 2], columns)
        total[:] = 0
        for dk in range(2):
            for dj in range(2):
                share = (up if dk else f32(1) - up) * (forward if dj else f32(1) - forward)
                for field in range(count):
                    low, high = (
                        fields[k + dk, j + dj, i, field],
                        fields[k + dk, j + dj, i + 1, field],
                    )
                    total[field] += share * (low + left * (high - low))
        for field in range(count):
            values[field, point] = total[field]


@long_kernel
def _slopes(fields: Array, indices: Array, weights: Array, slopes: Array) -> None:
    slices, rows, columns, count = fields.shape
    own = np.empty(count, f32)
    for point in range(len(indices)):
        size = f32(0)
        for field in range(count):
            own[field] = weights[field, point]
            size += abs(own[field])
        if size == 0:
            continue
        k, up, by_up = _cell(indices[point, 0], slices)
        j, forward, by_forward = _cell(indices[point, 1], rows)
        i, left, by_left = _cell(indices[point, 2], columns)
        for dk in range(2):
            for dj in range(2):
                low, high = f32(0), f32(0)
                for field in range(count):
                    low += own[field] * fields[k + dk, j + dj, i, field]
                    high += own[field] * fields[k + dk, j + dj, i + 1, field]
                of_slice, of_row = up if dk else f32(1) - up, forward if dj else f32(1) - forward
                value = low + left * (high - low)
                slopes[point, 0] += (by_up if dk else -by_up) * of_row * value
                slopes[point, 1] += (by_forward if dj else -by_forward) * of_slice * value
                slopes[point, 2] += by_left * of_slice * of_row * (high - low)
