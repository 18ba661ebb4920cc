"""A smooth map from a scan's voxels to places in a template.

It is a shift, an affine map, the template's own modes, and Gaussian bumps of two sizes. The bumps
also add fat to the template, and move the patient's skin from where it was first found. All are
linear in coefficients whose prior is N(0, 1). Each is a product of one profile along every axis,
so their sum takes a few matrix products. Places are (3, rows, size, size), in cm.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Volume
from spectjoint.methods.scan.anatomy.template import SWELLING, Mode, Template
from spectjoint.methods.scan.tuning import Deviations
from spectjoint.physics.geometry import Grid

f32 = np.float32
_REACH = 4  # widths of a Gaussian, beyond which it is 0, since subnormal numbers are slow


@dataclass(frozen=True)
class Frame:
    """Where a scan's body lies, in cm from the middle of its field of view."""

    length: float
    centre: tuple[float, float]  # of its section: to the front and to the left
    half_sizes: tuple[float, float]  # of a box around that section

    def axes(self, rows: int, grid: Grid) -> list[Array]:
        """Return the places of voxels that span the frame, along each axis from its centre."""
        down = ((np.arange(rows) + 0.5) / rows - 0.5) * self.length
        across = (np.arange(grid.size) - (grid.size - 1) / 2) * grid.pixel
        front, left = self.centre
        return [-down, -across - front, across - left]


class Bumps:
    """Smooth random fields: Gaussian bumps on a lattice, `apart` cm from each other.

    There is one field for each of the `heights`, which is about its standard deviation.
    """

    def __init__(
        self, frame: Frame, axes: list[Array], apart: float, heights: Sequence[float]
    ) -> None:
        self._profiles = []  # along each axis, as (voxels, bumps)
        for places, half in zip(axes, (frame.length / 2, *frame.half_sizes), strict=True):
            centres = np.arange(-math.ceil(half / apart), math.ceil(half / apart) + 1)
            profiles = _gaussian(np.sqrt(2) * (places[:, None] / apart - centres))
            self._profiles.append((profiles / (np.pi / 2) ** 0.25).astype(f32))
        self._heights = np.array(heights, f32)[:, None, None, None]
        self.shape = len(heights), *(own.shape[1] for own in self._profiles)
        self.size = math.prod(self.shape)

    def at(self, coefficients: Array) -> Array:
        z, y, x = self._profiles
        planes = y @ (self._heights * coefficients.reshape(self.shape)) @ x.T
        return (z @ planes.reshape(*self.shape[:2], -1)).reshape(-1, len(z), len(y), len(x))

    def by_coefficients(self, by_fields: Array) -> Array:
        z, y, x = self._profiles
        planes = z.T @ by_fields.reshape(-1, len(z), len(y) * len(x))
        return (self._heights * (y.T @ planes.reshape(*self.shape[:2], len(y), -1) @ x)).ravel()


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
        self.rest = places_of([along + at for along, at in zip(axes, origin, strict=True)])
        away = template.corner - origin
        own = (mode._replace(centre=tuple(away + mode.centre)) for mode in template.modes)
        z, y, x = _profiles([*_affine(deviations), *own], axes)
        self._heights, self._planes = z, (y[..., None] * x[..., None, :]).reshape(*z.shape[:2], -1)
        self._bumps = []
        for apart, (shift, fat) in zip(deviations.bumps_apart, deviations.bumps, strict=True):
            self._bumps.append(Bumps(frame, axes, apart, [shift] * 3 + [fat, deviations.outline]))
        self.sizes = [z.shape[1], *(bumps.size for bumps in self._bumps)]

    def at(self, coefficients: Array) -> tuple[Array, Volume, Volume]:
        """Return each voxel's place; and there, the extra fat and the skin's offset, in cm."""
        of_modes, *of_bumps = np.split(coefficients, np.cumsum(self.sizes[:-1]))
        shifts = (self._heights.mT * of_modes @ self._planes).reshape(self.rest.shape)
        bumps = np.add(*map(Bumps.at, self._bumps, of_bumps))
        return self.rest + shifts + bumps[:3], bumps[3], bumps[4]

    def by_coefficients(self, by_places: Array, by_fat: Volume, by_offsets: Volume) -> Array:
        by_heights = self._planes @ by_places.reshape(*by_places.shape[:2], -1).mT
        by_fields = np.concatenate([by_places, [by_fat, by_offsets]])
        by_bumps = (bumps.by_coefficients(by_fields) for bumps in self._bumps)
        return np.concatenate([(by_heights * self._heights).sum(axis=(0, 2)), *by_bumps])

    def smoothed(self, values: Array) -> Array:
        """Return a value for each coefficient, averaged with those of the neighbouring bumps."""
        of_modes, *of_bumps = np.split(values, np.cumsum(self.sizes[:-1]))
        lattices = map(np.reshape, of_bumps, (bumps.shape for bumps in self._bumps))
        smooth = (ndimage.gaussian_filter(own, 0.6, axes=(1, 2, 3)).ravel() for own in lattices)
        return np.concatenate([of_modes, *smooth])


def places_of(axes: list[Array]) -> Array:
    """Return the coordinates of every voxel, as (3, slices, rows, columns)."""
    return np.array(np.meshgrid(*axes, indexing="ij"), f32)


def _gaussian(distance: Array) -> Array:
    return np.where(abs(distance) < _REACH, np.exp(-np.square(distance) / 2), 0)


def _affine(deviations: Deviations) -> Iterator[Mode]:
    """Yield three shifts, three stretches, and a turn and a shear in each plane."""
    units, everywhere = np.eye(3), Mode((0, 0, 0), (math.inf,) * 3, (0, 0, 0))
    for shift in deviations.shift * units:
        yield everywhere._replace(shift=tuple(shift))
    for stretch in deviations.stretch * units:
        yield everywhere._replace(shift=tuple(stretch), along=SWELLING)
    for one, other in itertools.combinations(range(3), 2):
        swapped = tuple((one + other - np.arange(3)).tolist())
        for shift in (units[one] - units[other], (units[one] + units[other]) / 2):
            yield everywhere._replace(shift=tuple(deviations.turn * shift), along=swapped)


def _profiles(modes: list[Mode], axes: list[Array]) -> Iterator[Array]:
    """Yield the modes' profiles along each axis, as (the shift's 3 parts, modes, voxels)."""
    for axis, places in enumerate(axes):
        offsets = np.array([places - mode.centre[axis] for mode in modes])
        fading = _gaussian(offsets / np.array([[mode.reach[axis]] for mode in modes]))
        grows = np.array([np.equal(mode.along, axis) for mode in modes]).T[..., None]
        size = np.array([mode.shift for mode in modes]).T[..., None] if axis == 0 else 1
        yield (size * fading * np.where(grows, offsets, 1)).astype(f32)
