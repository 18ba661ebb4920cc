"""Searches a source for bright, hollow balls, one of which may be a left ventricle."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask, Volume
from spectjoint.physics.resample import regrid_volume

# Lengths are those of a search at the scale of 1.
_VOXEL, _MOST_VOXELS = 1.1, 64  # cm; and along a side, for lengths that are no body's
_FEWEST_SLICES = 7
_RADII = 2.3, 2.9, 3.4, 4.0  # cm, of the middle of the wall
_HALF_WALL, _CLEAR_OF_WALL = 0.7, 1.7
# How much brighter the wall must be than the body; and at a side, than what is within and without.
_OVER_BODY, _OVER_CAVITY, _OVER_OUTSIDE = 1.6, 1.1, 1.5
_DIRECTIONS = [d for d in itertools.product((-1, 0, 1), repeat=3) if np.count_nonzero(d) in (1, 3)]
_CONE = 0.85  # the cosine of a side's half angle
_FEWEST_SIDES = 3  # of those 14, since the base is open, a wall may be cold and a liver hot
_APART, _TRIED = 4.0, 3  # cm between the balls that are fitted, and their number


class Ball(NamedTuple):
    """A place in the source that has a bright wall around it."""

    place: Array  # its slice, row and column in the source
    radius: float
    sides: int  # at which its wall stands out
    score: float  # how clearly, summed over the sides


@dataclass(frozen=True)
class Coarse:
    """A source on voxels of about a centimetre, times the scale of a search."""

    values: Volume
    spacing: Array  # cm
    voxels: Array  # of the source, along each of its own
    scale: float

    @staticmethod
    def of(source: Volume, pixel: float, thickness: float, scale: float = 1.0) -> "Coarse":
        sides = np.multiply(source.shape, (thickness, pixel, pixel))
        most = np.minimum(source.shape, _MOST_VOXELS / scale)
        shape = np.clip(np.rint(sides / (scale * _VOXEL)), 1, most).astype(int)
        values = regrid_volume(np.maximum(source, 0), tuple(shape))
        return Coarse(values, sides / shape, source.shape / shape, scale)

    def in_source(self, index: Any) -> Array:
        return (np.asarray(index) + 0.5) * self.voxels - 0.5


def hollow_balls(coarse: Coarse) -> list[Ball]:
    """Return the few clearest that lie apart, the clearest first."""
    source, smooth = coarse.values, ndimage.gaussian_filter(coarse.values, 1)
    spacing = coarse.spacing / coarse.scale
    if spacing.min() <= _VOXEL / 2 or len(source) < _FEWEST_SLICES or not source.any():
        return []
    body, reach = smooth > 0.2 * smooth.mean(), max(_RADII) + 2 * _CLEAR_OF_WALL
    axes = (step * np.arange(-int(reach / step), int(reach / step) + 1) for step in spacing)
    offsets, background = np.meshgrid(*axes, indexing="ij"), float(np.median(smooth[body]))
    distance = np.linalg.norm(offsets, axis=0)
    sides = [
        np.tensordot(direction, offsets, 1) > _CONE * np.linalg.norm(direction) * distance
        for direction in _DIRECTIONS
    ]
    # On a log scale, a hot liver or gut does not pass for a wall. Air is no darker than the body.
    levels = np.log(np.maximum(source, background))
    padded = np.pad(levels, [(size // 2, size // 2) for size in distance.shape], mode="edge")
    places = np.argwhere(body)
    # Flat indices into the padded volume: of each place's window, and within a window.
    corners = np.asarray(np.ravel_multi_index(places.T, padded.shape))

    def typical(part: Mask, corners: Array) -> Array:
        within = np.ravel_multi_index(np.nonzero(part), padded.shape)
        total = sum(
            (padded.ravel()[step:].take(corners) for step in within), np.zeros(len(corners))
        )
        return np.exp(total / max(len(within), 1))

    found = []
    for radius in _RADII:
        shell = abs(distance - radius) <= max(_HALF_WALL, spacing.max() / 2)
        outside = abs(distance - radius - 1.5 * _CLEAR_OF_WALL) <= _CLEAR_OF_WALL / 2
        bright = typical(shell, corners) > _OVER_BODY * background
        cavity = typical(distance <= radius - _CLEAR_OF_WALL, tried := corners[bright])
        walls, outsides = (
            np.array([typical(part & side, tried) for side in sides]) for part in (shell, outside)
        )
        ridges = np.minimum(walls / cavity / _OVER_CAVITY, walls / outsides / _OVER_OUTSIDE)
        scores, counts = np.maximum(1 - 1 / ridges, 0).sum(axis=0), (ridges > 1).sum(axis=0)
        clear = counts >= _FEWEST_SIDES
        found += [
            Ball(coarse.in_source(place), radius * coarse.scale, int(count), score)
            for score, place, count in zip(
                scores[clear], places[bright][clear], counts[clear], strict=True
            )
        ]
    return clearest(found, coarse.spacing / coarse.voxels)


def clearest(balls: Iterable[Ball], voxel: Array) -> list[Ball]:
    """Return the few clearest that lie apart, in order. `voxel` has the source's sides in cm."""
    taken = list[Ball]()
    for ball in sorted(balls, key=lambda ball: -ball.score):
        if len(taken) < _TRIED and all(
            np.linalg.norm((ball.place - other.place) * voxel) > _APART for other in taken
        ):
            taken.append(ball)
    return taken
