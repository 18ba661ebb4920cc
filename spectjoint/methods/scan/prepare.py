"""The rows, bins and grid that a scan is solved on, which need not be the file's.

Blank margins and views are cut off, and the grid is widened for a body that the detector cuts off.
The rows run from the head to the feet, so the result does not depend on how the patient lay.
Results get the file's shape and order back, with zeros in what was cut off.
"""

import math
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array, Projections, Volume
from spectjoint.methods.scan.problem import ScanProblem
from spectjoint.methods.scan.tuning import Outline
from spectjoint.physics.geometry import Grid, Margins
from spectjoint.physics.truncation import is_truncated

_MOST_VOXELS = 12e6  # that widening may lead to, which bounds the memory


def with_truncation(problem: ScanProblem) -> ScanProblem:
    """Decide `truncated`, from the window that shows the outline best."""
    counts = problem.outline_window.counts
    measured = counts[_measured(problem)]
    return replace(problem, truncated=is_truncated(measured.sum(axis=1, dtype=float)))


def _measured(problem: ScanProblem) -> tuple[Array, slice, slice]:
    """Return the index of the views, rows and bins that hold a measured pixel."""
    _, rows, bins = Margins.of(problem.live).of_views(problem.camera.shape)
    if problem.live is None:
        return np.arange(len(problem.peak.counts)), rows, bins
    return np.flatnonzero(problem.live.any(axis=(1, 2))), rows, bins


class Field:
    """The problem as it is solved, and the way from its images back to the file's."""

    def __init__(self, whole: ScanProblem, rules: Outline) -> None:
        self._whole, margins = whole, Margins.of(whole.live)
        views, rows, bins = _measured(whole)
        backwards = slice(rows.stop - 1, rows.start - 1 if rows.start else None, -1)
        self._rows = backwards if whole.feet_first else rows
        self._of_views = views, self._rows, bins
        camera = whole.camera.at_views(views.tolist())
        live = None if whole.live is None else whole.live[self._of_views]
        cropped = replace(
            whole.with_counts(lambda counts: counts[self._of_views]),
            camera=replace(
                camera, acquisition=margins.of_rays(camera.acquisition), rows=rows.stop - rows.start
            ),
            known_attenuation=_part(whole.known_attenuation, (self._rows,)),
            support=_part(whole.support, (self._rows,)),
            live=None if live is None or live.all() else live,
            steps=whole.steps_in_time[views],
            heads=whole.head_of_view[views],
            feet_first=False,
        )
        self._added = 0  # pixels on each side of the grid; negative where some are cut off
        # A given map or outline says where the body is, on the grid that it was given on.
        if whole.known_attenuation is None and whole.support is None:
            self._added = _pixels_to_add(cropped, margins, rules)
        else:
            cropped = replace(cropped, truncated=False)
        size = whole.grid.size + 2 * self._added
        grid = Grid(size, size * whole.grid.pixel) if self._added else whole.grid
        self.problem = replace(cropped, grid=grid)

    def whole_volume(self, volume: Volume) -> Volume:
        whole, edge = np.zeros(self._whole.shape, volume.dtype), abs(self._added)
        inner = slice(edge, -edge or None)
        if self._added > 0:
            whole[self._rows] = volume[:, inner, inner]
        else:
            whole[self._rows, inner, inner] = volume
        return whole

    def whole_views(self, views: Projections) -> Projections:
        whole = np.zeros(self._whole.camera.shape, views.dtype)
        whole[self._of_views] = views
        return whole


def _part(values: Array | None, index: tuple[slice, ...]) -> Array | None:
    return None if values is None else np.ascontiguousarray(values[index])


def _pixels_to_add(problem: ScanProblem, margins: Margins, rules: Outline) -> int:
    camera, grid, rays = problem.camera, problem.grid, problem.camera.acquisition
    detector = rays.bins * rays.bin_width
    if problem.truncated:
        widest = min(rules.widest_body, rules.most_widening * detector)
        if radii := camera.widest_radii or camera.radii:
            widest = min(rules.widest_body, 2 * max(radii))
        widest = min(widest, math.sqrt(_MOST_VOXELS / camera.rows) * grid.pixel)
        return math.ceil((max(widest, detector) - grid.width) / 2 / grid.pixel - 1e-6)
    spare = min(margins.bins * rays.bin_width, (grid.width - detector) / 2)
    return -max(int(spare / grid.pixel + 1e-6), 0)
