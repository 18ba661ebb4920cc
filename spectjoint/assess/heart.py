"""Finds a left ventricle in a source: a bright, hollow ball."""

import itertools
from typing import NamedTuple

import numpy as np

from spectjoint.arrays import Array, Mask, Volume
from spectjoint.physics.geometry import Grid

_RADII = 2.4, 2.9, 3.4, 4.0  # of the middle of the wall
_HALF_WALL, _CLEAR_OF_WALL = 0.7, 1.7
# How much brighter the wall must be than the body; and at a side, than what is within and without.
_OVER_BODY, _OVER_CAVITY, _OVER_OUTSIDE = 2.5, 1.1, 1.5
_DIRECTIONS = [d for d in itertools.product((-1, 0, 1), repeat=3) if np.count_nonzero(d) in (1, 3)]
_LEAST_SIDES = 11  # of those 14, since the base is open and a wall may have a defect
_EVEN = 0.5  # of the brightest side, which the others must reach
_CONE = 0.85  # the cosine of a side's half angle


class Heart(NamedTuple):
    x: float
    y: float
    z: float
    radius: float
    uptake: float  # the wall's typical source; 0 for a heart that does not show


def find_heart(
    source: Volume, background: float, where: Mask, grid: Grid, thickness: float
) -> Heart | None:
    """The clearest one whose centre lies in `where`. `background` is the body's usual source."""
    reach = max(_RADII) + 2 * _CLEAR_OF_WALL
    steps = thickness, grid.pixel, grid.pixel
    axes = (step * np.arange(-int(reach / step), int(reach / step) + 1) for step in steps)
    offsets = np.meshgrid(*axes, indexing="ij")
    distance, (x, y) = np.linalg.norm(offsets, axis=0), grid.centres()
    sides = [
        np.tensordot(direction, offsets, 1) > _CONE * np.linalg.norm(direction) * distance
        for direction in _DIRECTIONS
    ]
    # On a log scale, a hot liver or gut does not pass for a wall. Air is no darker than the body.
    levels = np.log(np.maximum(source, background))
    padded = np.pad(levels, [(size // 2, size // 2) for size in distance.shape], mode="edge")
    places = np.argwhere(where)
    # Flat indices into the padded volume: of each place's window, and within a window.
    corners = np.asarray(np.ravel_multi_index(places.T, padded.shape))

    def typical(part: Mask, corners: Array) -> Array:
        within = np.ravel_multi_index(np.nonzero(part), padded.shape)
        total = sum(
            (padded.ravel()[step:].take(corners) for step in within), np.zeros(len(corners))
        )
        return np.exp(total / max(len(within), 1))

    best, heart = 0.0, None
    for radius in _RADII:
        shell = abs(distance - radius) <= max(_HALF_WALL, grid.pixel / 2)
        outside = abs(distance - radius - 1.5 * _CLEAR_OF_WALL) <= _CLEAR_OF_WALL / 2
        wall = typical(shell, corners)
        bright = wall > _OVER_BODY * background
        wall, tried = wall[bright], corners[bright]
        cavity = typical(distance <= radius - _CLEAR_OF_WALL, tried)
        walls, outsides = (
            np.array([typical(part & side, tried) for side in sides]) for part in (shell, outside)
        )
        least = np.maximum(_OVER_CAVITY * cavity, _EVEN * walls.max(axis=0))
        ridges = (walls > least) & (walls > _OVER_OUTSIDE * outsides)
        clear = ridges.sum(axis=0) >= _LEAST_SIDES
        score = np.where(clear, wall / np.sqrt(cavity * typical(outside, tried)), 0)
        if score.max(initial=0) > best:
            best, (row, *place) = score.max(), places[bright][score.argmax()]
            z, uptake = -thickness * row, wall[score.argmax()]
            heart = Heart(x[*place], y[*place], float(z), radius, float(uptake))
    return heart
