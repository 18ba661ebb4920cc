"""A body in its own frame, as fields that can be read at any place."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spectjoint.arrays import Array, Mask
from spectjoint.compiled import inline, long_kernel, thread_map
from spectjoint.lanes import LANES, Lanes, load, store

f32 = np.float32
_POINTS_IN_RUN = 20_000
# A template's first fields. Those from LUNG on are organs, and hold their share of each voxel.
DEPTH, PADDING, TISSUE, LUNG, BONE = range(5)
ORGANS, VISCERA = slice(LUNG, None), slice(BONE + 1, None)
SWELLING = 0, 1, 2  # each part of a shift grows along its own axis


class Mode(NamedTuple):
    """One way in which people differ: a shift that fades away from its centre."""

    centre: tuple[float, ...]  # from the template's corner
    reach: tuple[float, ...]  # σ of the fading
    shift: tuple[float, ...]  # its standard deviation between people
    along: tuple[int, ...] = (-1, -1, -1)  # the axis, if any, with which each part of it grows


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
    field_of_view: Mask | None = None  # a CT's, in each slice

    @property
    def heights(self) -> Array:
        return self.corner[0] + self.voxel * np.arange(len(self.fields))

    def averaged_over(self, width: float) -> "Template":
        """Return the template blurred as voxels of this width blur it."""
        from scipy import ndimage  # slow to import, and most commands need none of it

        sigma = np.sqrt(max((width / self.voxel) ** 2 - 1, 0) / 12)
        blurred = ndimage.gaussian_filter(self.fields, sigma, mode="nearest", axes=(0, 1, 2))
        return replace(self, fields=blurred)

    def at(self, places: Array) -> Array:
        """Interpolate the template's fields at (3, ...) places, as (fields, ...).

        Beyond its ends, the outermost voxels repeat.
        """
        values = np.empty((self.fields.shape[-1], places.size // 3), f32)
        lattice, points = self._lattice, _flat(places)
        thread_map(lambda run: _interpolate(lattice, points, values, *run), _runs(places.size // 3))
        return values.reshape(-1, *places.shape[1:])

    def share_at(self, places: Array) -> Array:
        """Return 1 at the places that the template shows, and 0 beyond its ends or its field."""
        slices, rows, columns = ((places.T - self.corner) / self.voxel).T
        share = np.clip(np.minimum(slices + 1, len(self.fields) - slices), 0, 1).astype(f32)
        if self.field_of_view is not None:
            from scipy import ndimage

            field = self.field_of_view.astype(f32)
            share *= ndimage.map_coordinates(field, (rows, columns), order=1, mode="nearest")
        return share

    def flipped(self, axes: tuple[int, ...]) -> "Template":
        """Return the template mirrored along these axes, about its middle."""
        is_flipped = np.isin(range(3), axes)
        sides = self.voxel * (np.array(self.fields.shape[:3]) - 1)
        modes = tuple(
            mode._replace(centre=tuple(np.where(is_flipped, sides - mode.centre, mode.centre)))
            for mode in self.modes
        )
        field = self.field_of_view
        field = None if field is None else np.flip(field[None], axes)[0]
        return replace(self, fields=np.flip(self.fields, axes), modes=modes, field_of_view=field)

    def density_at(self, places: Array, pixel: float) -> Array:
        """Return the template's density at these places, in voxels of this width."""
        fields = self.at(places)
        interior = fields[TISSUE] - fields[LUNG] * f32(1 - (self.lung_density or 1))
        return np.clip(0.5 + fields[DEPTH] / f32(pixel), 0, 1) * interior * self.share_at(places)

    def by_places(self, places: Array, by_fields: Array) -> Array:
        """Return the gradient of ⟨by_fields, at(places)⟩."""
        slopes = np.zeros(places.shape, f32)
        weights = by_fields.reshape(len(by_fields), -1)
        arguments = self._lattice, _flat(places), weights, slopes.reshape(3, -1)
        thread_map(lambda run: _slopes(*arguments, *run), _runs(places.size // 3))
        return slopes

    @cached_property
    def _lattice(self) -> "_Lattice":
        # A voxel's fields are read as one vector, which runs on beyond the last voxel.
        flat = np.concatenate([self.fields.ravel(), np.zeros(LANES)], dtype=f32)
        return flat, self.fields.shape, self.corner.astype(f32), f32(1 / self.voxel)


# The flat fields, their shape, the first voxel's place, and the voxels in a cm.
_Lattice = tuple[Array, tuple[int, ...], Array, np.float32]


def _runs(points: int) -> list[tuple[int, int]]:
    """Return the start and the stop of each run of points that a thread takes."""
    count = math.ceil(points / _POINTS_IN_RUN)
    return [(n * points // count, (n + 1) * points // count) for n in range(count)]


def _flat(places: Array) -> Array:
    return np.ascontiguousarray(places, f32).reshape(3, -1)


@inline
def _cell(lattice: _Lattice, places: Array, point: int, axis: int) -> tuple[int, f32, f32]:
    """Return the voxel below, the share of the one above, and that share's slope."""
    _, shape, corner, per_cm = lattice
    index = (places[axis, point] - corner[axis]) * per_cm
    held = min(max(index, f32(0)), f32(shape[axis] - 1))
    below = min(int(held), shape[axis] - 2)
    return below, held - f32(below), per_cm if held == index else f32(0)


@inline
def _edge(fields: Array, at: int, step: int, share: f32) -> tuple[Lanes, Lanes]:
    """Return the fields between two voxels, and their difference."""
    low = load(fields, at)
    rise = load(fields, at + step) - low
    return low + rise * share, rise


@inline
def _face(
    fields: Array, at: int, line: int, step: int, forward: f32, left: f32
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the fields between four voxels of a slice, and their slopes along its two axes."""
    back, back_rise = _edge(fields, at, step, left)
    front, front_rise = _edge(fields, at + line, step, left)
    return (
        back + (front - back) * forward,
        front - back,
        back_rise + (front_rise - back_rise) * forward,
    )


@long_kernel
def _interpolate(lattice: _Lattice, places: Array, values: Array, first: int, stop: int) -> None:
    fields, (_, rows, columns, count), _, _ = lattice
    line, total = columns * count, np.empty(LANES, f32)
    for point in range(first, stop):
        k, up, _ = _cell(lattice, places, point, 0)
        j, forward, _ = _cell(lattice, places, point, 1)
        i, left, _ = _cell(lattice, places, point, 2)
        at = (k * rows + j) * line + i * count
        low, _, _ = _face(fields, at, line, count, forward, left)
        high, _, _ = _face(fields, at + rows * line, line, count, forward, left)
        store(total, 0, low + (high - low) * up)
        for field in range(count):
            values[field, point] = total[field]


@long_kernel
def _slopes(
    lattice: _Lattice, places: Array, weights: Array, slopes: Array, first: int, stop: int
) -> None:
    fields, (_, rows, columns, count), _, _ = lattice
    line, rises = columns * count, np.empty((3, LANES), f32)
    for point in range(first, stop):
        size = f32(0)
        for field in range(count):
            size += abs(weights[field, point])
        if size == 0:
            continue
        k, up, by_up = _cell(lattice, places, point, 0)
        j, forward, by_forward = _cell(lattice, places, point, 1)
        i, left, by_left = _cell(lattice, places, point, 2)
        at = (k * rows + j) * line + i * count
        low, low_forward, low_left = _face(fields, at, line, count, forward, left)
        high, high_forward, high_left = _face(fields, at + rows * line, line, count, forward, left)
        store(rises, 0, (high - low) * by_up)
        store(rises, LANES, (low_forward + (high_forward - low_forward) * up) * by_forward)
        store(rises, 2 * LANES, (low_left + (high_left - low_left) * up) * by_left)
        for axis in range(3):
            total = f32(0)
            for field in range(count):
                total += rises[axis, field] * weights[field, point]
            slopes[axis, point] = total
