"""Files rays into the bundles that the kernels walk."""

import math
from typing import NamedTuple

import numpy as np

from spectjoint.arrays import Array
from spectjoint.lanes import LANES
from spectjoint.physics.geometry import Acquisition, Grid
from spectjoint.physics.projector.kernels import BUNDLE, LEAST_DRIFT, PAD


class Bundles(NamedTuple):
    """Parallel rays in groups of LANES, which a kernel walks at once."""

    walks: Array  # of dtype BUNDLE
    phases: Array  # (bundles, LANES): how far into its first pixel each ray enters
    bins: Array  # (bundles, LANES): −1 where a lane has no ray


def group_rays(grid: Grid, acquisition: Acquisition, count: int) -> tuple[Bundles, Array]:
    """Return all bundles, and where each group starts: `count` plain ones, then the transposed."""
    halves = [_bundle_rays(grid, acquisition, transposed) for transposed in (False, True)]
    sizes = [len(part) for half in halves for part in np.array_split(half.walks, count)]
    return Bundles(*map(np.concatenate, zip(*halves, strict=True))), np.cumsum([0, *sizes])


def _bundle_rays(grid: Grid, acquisition: Acquisition, transposed: bool) -> Bundles:
    """Bundle the rays of the views nearer the vertical, or if `transposed` the horizontal."""
    omega = np.radians(acquisition.angles)
    down, right = np.sin(omega), -np.cos(omega)  # the walk, in rows and columns
    views = np.flatnonzero((np.abs(right) > np.abs(down)) == transposed)
    along, across = (right[views], down[views]) if transposed else (down[views], right[views])
    side, drift = np.where(across < 0, -1, 1), np.abs(across / along)

    # Each ray's entry into the first row, in pixels, counted in the direction of its drift.
    per_length = side * (1 if transposed else -1) / (along * grid.pixel)
    centre = (grid.size * (1 - drift) + drift - np.maximum(drift, LEAST_DRIFT)) / 2
    entry = centre[:, None] + per_length[:, None] * acquisition.distances()[views]
    entry = np.clip(entry, -grid.size - 2 * PAD, grid.size + 2 * PAD)
    cell = np.floor(entry).astype(np.int64)
    column = np.where(side[:, None] > 0, cell, grid.size - 1 - cell)

    # Rays that enter the same pixel, as narrow bins do, go to separate layers of bundles.
    view, ray = np.indices(cell.shape)
    opens = np.diff(cell, axis=1, prepend=cell[:, :1] - 1) != 0
    layer = ray - np.maximum.accumulate(ray * opens, axis=1)
    lowest = column.min(axis=1)
    block, lane = np.divmod(column - lowest[:, None], LANES)
    blocks = math.ceil((2 * grid.size + 4 * PAD + 1) / LANES)
    keys = (view * acquisition.bins + layer) * blocks + block
    _, member, number = np.unique(keys.ravel(), return_index=True, return_inverse=True)

    phases = np.zeros((len(member), LANES), np.float32)
    bins = np.full((len(member), LANES), -1, np.int32)
    phases[number, lane.ravel()] = (entry - cell).ravel()
    bins[number, lane.ravel()] = ray.ravel()
    owner = view.ravel()[member]
    walks = np.zeros(len(member), BUNDLE)
    walks["view"], walks["side"], walks["drift"] = views[owner], side[owner], drift[owner]
    walks["column"] = lowest[owner] + LANES * block.ravel()[member]
    walks["upwards"], walks["length"] = along[owner] < 0, grid.pixel / np.abs(along[owner])
    walks["first"], walks["stop"] = _steps_inside(walks, grid.size)
    return Bundles(walks, phases, bins)


def _steps_inside(walks: Array, size: int) -> tuple[Array, Array]:
    """Return the range of steps in which a bundle touches the grid.

    The kernels rely on it to stay within the padding, so it repeats their arithmetic exactly.
    """
    drifts, which = np.unique(walks["drift"], return_inverse=True)
    moved = (np.arange(size) * drifts[:, None]).astype(np.int64)
    # Each drift's sorted row is lifted clear of the others, so one search serves them all.
    lifted = (moved + (size + 1) * np.arange(len(drifts))[:, None]).ravel()

    def steps_before(columns: Array) -> Array:
        return np.searchsorted(lifted, columns.clip(0, size) + (size + 1) * which) - size * which

    trailing = np.where(walks["side"] > 0, walks["column"], size - LANES - walks["column"])
    return steps_before(1 - PAD - trailing), steps_before(size - trailing)
