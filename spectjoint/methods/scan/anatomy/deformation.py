"""A smooth map from a scan's voxels to places in a template.

It is a shift, an affine map, the template's own modes, and Gaussian bumps of two sizes. All are
linear in coefficients whose prior is N(0, 1). They are summed on a lattice, and interpolated.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array
from spectjoint.compiled import long_kernel
from spectjoint.methods.scan.anatomy.template import Template
from spectjoint.methods.scan.tuning import Deviations
from spectjoint.physics.geometry import Grid

f32 = np.float32
_LATTICE = 2.5  # cm between its nodes
AFFINE = 12  # the coefficients that come first
_DIRECTIONS = 3
_PARTS = _DIRECTIONS + 1  # of a shift: the last is the skin's own, outwards
_NEGLIGIBLE = 0.01  # of a bump's height


@dataclass(frozen=True)
class Frame:
    """Where a scan's body lies, in cm from the middle of its field of view."""

    length: float
    feet_first: bool
    centre: tuple[float, float]  # of its section: to the front and to the left
    half_sizes: tuple[float, float]  # of a box around that section

    def axes(self, rows: int, grid: Grid) -> list[Array]:
        """Return the places of voxels that span the frame, along each axis from its centre."""
        down = ((np.arange(rows) + 0.5) / rows - 0.5) * self.length
        across = (np.arange(grid.size) - (grid.size - 1) / 2) * grid.pixel
        front, left = self.centre
        return [down if self.feet_first else -down, -across - front, across - left]

    def nodes(self, spacing: float) -> list[Array]:
        halves = (math.ceil(half / spacing) for half in (self.length / 2, *self.half_sizes))
        return [spacing * np.arange(-half, half + 1) for half in halves]


class _Separable:
    """A linear map that acts along each of the first three axes in turn."""

    def __init__(self, matrices: Sequence[Array]) -> None:
        self.shape = tuple(matrix.shape[1] for matrix in matrices)
        self._forward = [np.ascontiguousarray(matrix, f32) for matrix in matrices]
        self._adjoint = [np.ascontiguousarray(matrix.T, f32) for matrix in matrices]

    def forward(self, values: Array) -> Array:
        for axis in (2, 1, 0):  # the first axis is the cheapest, so it gets the largest array
            values = _along(axis, self._forward[axis], values)
        return values

    def adjoint(self, values: Array) -> Array:
        for axis in (0, 1, 2):
            values = _along(axis, self._adjoint[axis], values)
        return values


def _along(axis: int, matrix: Array, values: Array) -> Array:
    before, (length, *after) = values.shape[:axis], values.shape[axis:]
    lines = np.ascontiguousarray(values, f32).reshape(math.prod(before), length, -1)
    result = np.zeros((len(lines), len(matrix), lines.shape[2]), f32)
    _add_product(matrix, lines, result)
    return result.reshape(*before, len(matrix), *after)


@long_kernel
def _add_product(matrix: Array, lines: Array, result: Array) -> None:
    """Add matrix @ lines. BLAS would vary its order of sums, and SciPy's sparse takes longer."""
    for new in range(len(matrix)):
        for old in range(matrix.shape[1]):
            share = matrix[new, old]
            if share == 0:
                continue
            for i in range(len(lines)):
                for j in range(lines.shape[2]):
                    result[i, new, j] += share * lines[i, old, j]


@long_kernel
def _parted(rest: Array, shifts: Array, places: Array, skin: Array) -> None:
    """Part flat shifts into places and the skin's own. NumPy is slow on so short a last axis."""
    for point in range(len(skin)):
        for axis in range(_DIRECTIONS):
            places[point, axis] = rest[point, axis] + shifts[point, axis]
        skin[point] = shifts[point, _DIRECTIONS]


@long_kernel
def _joined(places: Array, skin: Array, shifts: Array) -> None:
    for point in range(len(skin)):
        for axis in range(_DIRECTIONS):
            shifts[point, axis] = places[point, axis]
        shifts[point, _DIRECTIONS] = skin[point]


class Deformation:
    """`origin` is the template's place at the middle of the frame, before any deformation."""

    def __init__(
        self,
        frame: Frame,
        axes: list[Array],
        origin: Array,
        template: Template,
        deviations: Deviations,
    ) -> None:
        nodes = frame.nodes(_LATTICE)
        self._to_voxels = _interpolation(frame, *(tuple(axis.tolist()) for axis in axes))
        self.rest = places_of([(a + o).astype(f32) for a, o in zip(axes, origin, strict=True)])
        affine, self._bumps = _common_modes(frame, deviations)
        modes = np.concatenate([affine, _own(nodes, origin, template)])
        self._modes = np.concatenate([modes, np.zeros_like(modes[..., :1])], axis=-1)
        self.sizes = [
            len(self._modes),
            *(_PARTS * math.prod(bumps.shape) for _, bumps in self._bumps),
        ]

    def at(self, coefficients: Array) -> tuple[Array, Array]:
        """Return each voxel's place, as (..., 3); and how far out the skin is moved there."""
        of_modes, *of_bumps = np.split(coefficients, np.cumsum(self.sizes[:-1]))
        shifts = np.einsum("m,m...->...", of_modes, self._modes)
        for (size, bumps), own in zip(self._bumps, of_bumps, strict=True):
            shifts += bumps.forward(size * own.reshape(*bumps.shape, _PARTS))
        shifts = self._to_voxels.forward(shifts)
        places, skin = np.empty_like(self.rest), np.empty(shifts.shape[:-1], f32)
        _parted(_flat(self.rest), _flat(shifts), _flat(places), skin.ravel())
        return places, skin

    def by_coefficients(self, by_places: Array, by_skin: Array) -> Array:
        by_voxels = np.empty((*by_skin.shape, _PARTS), f32)
        _joined(_flat(by_places), by_skin.ravel(), _flat(by_voxels))
        by_shifts = self._to_voxels.adjoint(by_voxels)
        by_modes = np.einsum(
            "mn,n->m", self._modes.reshape(len(self._modes), -1), by_shifts.ravel()
        )
        by_bumps = ((size * bumps.adjoint(by_shifts)).ravel() for size, bumps in self._bumps)
        return np.concatenate([by_modes, *by_bumps])

    def smoothed(self, values: Array) -> Array:
        """Return a value for each coefficient, averaged with those of the neighbouring bumps."""
        of_modes, *of_bumps = np.split(values, np.cumsum(self.sizes[:-1]))
        pairs = zip(self._bumps, of_bumps, strict=True)
        lattices = (own.reshape(*bumps.shape, -1) for (_, bumps), own in pairs)
        smooth = (ndimage.gaussian_filter(own, 0.6, axes=(0, 1, 2)).ravel() for own in lattices)
        return np.concatenate([of_modes, *smooth])


class Offsets:
    """A smooth field on the voxels, in cm: a constant, and Gaussian bumps of each size."""

    def __init__(self, frame: Frame, axes: list[Array], deviations: Deviations) -> None:
        self._size, self._bumps = f32(deviations.outline), []
        for apart in deviations.bumps_apart:
            along = zip(axes, frame.nodes(apart), strict=True)
            self._bumps.append(_Separable([_bumps(at, centres, apart) for at, centres in along]))
        self.sizes = [1, *(math.prod(bumps.shape) for bumps in self._bumps)]

    def at(self, coefficients: Array) -> Array:
        constant, *of_bumps = np.split(self._size * coefficients, np.cumsum(self.sizes[:-1]))
        pairs = zip(self._bumps, of_bumps, strict=True)
        return sum((bumps.forward(own.reshape(bumps.shape)) for bumps, own in pairs), constant)

    def by_coefficients(self, by_field: Array) -> Array:
        by_bumps = (bumps.adjoint(by_field).ravel() for bumps in self._bumps)
        return self._size * np.concatenate([[by_field.sum()], *by_bumps])


def _flat(vectors: Array) -> Array:
    return vectors.reshape(-1, vectors.shape[-1])


@lru_cache(maxsize=1)
def _interpolation(frame: Frame, *axes: tuple[float, ...]) -> _Separable:
    return _Separable(list(map(_hats, map(np.array, axes), frame.nodes(_LATTICE))))


@lru_cache(maxsize=3)
def _common_modes(
    frame: Frame, deviations: Deviations
) -> tuple[Array, list[tuple[Array, _Separable]]]:
    """Return the affine modes and the bumps, which are the same for every pose of a template."""
    nodes, bumps = frame.nodes(_LATTICE), []
    for apart, (size, of_skin) in zip(deviations.bumps_apart, deviations.bumps, strict=True):
        along = zip(nodes, frame.nodes(apart), strict=True)
        own = _Separable([_bumps(places, centres, apart) for places, centres in along])
        bumps.append((np.array([size, size, size, of_skin], f32), own))
    return np.array(_affine(places_of(nodes), deviations), f32), bumps


def places_of(axes: list[Array]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def _hats(places: Array, nodes: Array) -> Array:
    return np.maximum(1 - abs(places.clip(nodes[0], nodes[-1])[:, None] - nodes) / _LATTICE, 0)


def _bumps(places: Array, centres: Array, apart: float) -> Array:
    """Return Gaussian bumps whose random sum has a variance of about 1 at every place."""
    heights = np.exp(-(((places[:, None] - centres) / apart) ** 2))
    return np.where(heights > _NEGLIGIBLE, heights, 0) / (np.pi / 2) ** 0.25


def _affine(places: Array, deviations: Deviations) -> list[Array]:
    units = np.eye(3)
    modes = [np.broadcast_to(deviations.shift * unit, places.shape) for unit in units]
    modes += [size * places * unit for size, unit in zip(deviations.stretch, units, strict=True)]
    modes += [deviations.turn * np.cross(unit, places) for unit in units]
    for one, other in itertools.combinations(range(3), 2):
        shear = places[..., [one]] * units[other] + places[..., [other]] * units[one]
        modes.append(deviations.turn / 2 * shear)
    return modes


def _own(nodes: list[Array], origin: Array, template: Template) -> Array:
    """Return the template's modes, as (modes, *the lattice's shape, 3)."""
    modes = np.empty((len(template.modes), *map(len, nodes), _DIRECTIONS), f32)
    for mode, shifts in zip(template.modes, modes, strict=True):
        centre = template.corner + mode.centre - origin
        offsets = np.ix_(*(along - at for along, at in zip(nodes, centre, strict=True)))
        fading = math.prod(
            np.exp(-np.square(offset / reach) / 2)
            for offset, reach in zip(offsets, mode.reach, strict=True)
        )
        for axis, (shift, offset) in enumerate(zip(mode.shift, offsets, strict=True)):
            shifts[..., axis] = fading * (shift * offset if mode.swells else shift)
    return modes
