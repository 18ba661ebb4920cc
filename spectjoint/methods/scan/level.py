"""A scan at a coarser resolution, on a grid that is cropped to the body."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array
from spectjoint.methods.scan import outline
from spectjoint.methods.scan.compensation import Compensation
from spectjoint.methods.scan.osem import ordered_subsets
from spectjoint.methods.scan.problem import ScanProblem
from spectjoint.methods.scan.source import Channel, SourceFit
from spectjoint.methods.scan.tuning import Tuning
from spectjoint.physics.geometry import Grid
from spectjoint.physics.projector.volume import VolumeProjector
from spectjoint.physics.resample import regrid, regrid_volume

f32 = np.float32
_SLIVER = 1e-3  # of a bin, which is not worth another


class Survey:
    """The body's rough place and size, from the window that shows its outline best."""

    def __init__(self, problem: ScanProblem, tuning: Tuning) -> None:
        self.tuning = tuning
        pixel = min(
            tuning.outline.survey_pixel, problem.grid.width / tuning.outline.least_survey_size
        )
        size = 2 * math.ceil(problem.grid.width / pixel / 2)
        self.grid, camera = Grid(size, size * pixel), problem.camera
        span = self.grid.width / problem.grid.width
        rows = min(camera.rows, math.ceil(camera.rows * camera.row_height / self.grid.pixel))
        if (given := problem.known_attenuation) is not None:
            self.body = regrid_volume(given, (rows, *self.grid.shape), span) > 0.3 * given.max()
        elif problem.support is not None:
            self.body = regrid_volume(problem.support, (rows, *self.grid.shape), span) > 0.5
        else:
            counts = regrid(problem.outline_window.counts, 1, rows)
            coarse = camera.rebinned(rows, camera.acquisition.bins)
            self.body = outline.hull(counts, coarse, self.grid, problem.truncated, tuning.outline)
        self._problem = problem
        if given is None:
            self.body &= self.field_of_view(self.grid)
        self.footprint = self.body.any(axis=0) if self.body.any() else self.field_of_view(self.grid)
        area = max(int(self.footprint.sum()), 16) * self.grid.pixel**2
        self.diameter = 2 * math.sqrt(area / math.pi)
        self.volume = area * camera.rows * camera.row_height

    def field_of_view(self, grid: Grid) -> Array:
        """Return the pixels in which there can be anything."""
        camera = self._problem.camera
        if not self._problem.truncated:
            return outline.within_orbit(camera, grid)
        on_grid = np.hypot(*grid.centres()) < self._problem.grid.width / 2
        return on_grid & camera.inside_orbit(grid)


class Level:
    """`across` voxels span the body's diameter, or more than that if the body is wide.

    Counts are means over the detector's pixels.
    """

    def __init__(self, problem: ScanProblem, survey: Survey, across: int) -> None:
        self.problem, self.tuning, camera = problem, survey.tuning, problem.camera
        width = min(survey.diameter, self.tuning.schedule.widest)
        pixel = max(width / across, camera.acquisition.bin_width)
        distance = ndimage.distance_transform_edt(~survey.footprint) * survey.grid.pixel
        near = distance <= self.tuning.outline.margin * survey.diameter
        near = (near & survey.field_of_view(survey.grid)) | survey.footprint
        reach = max(abs(axis[near]).max() for axis in survey.grid.centres()) + survey.grid.pixel
        size = 2 * math.ceil(reach / pixel) + 2
        self.grid = Grid(size, size * pixel)
        rows = min(camera.rows, max(2, round(camera.rows * camera.row_height / pixel)))
        width = camera.acquisition.bins * camera.acquisition.bin_width
        # Bins line up with the voxels, so that empty bins at the matrix's sides change nothing.
        bins = 2 * max(2, math.ceil(width / pixel / 2 - _SLIVER))
        self._span = bins * pixel / width
        rays = replace(camera.acquisition, bins=bins, bin_width=pixel)
        self.camera = replace(camera.rebinned(rows, bins), acquisition=rays)
        self._covered = regrid(np.ones(camera.acquisition.bins, f32), 0, bins, self._span)
        self.shape = rows, size, size
        self.region = self.from_grid(near[None].astype(f32), survey.grid)[0] > 0.3
        self.voxel_volume = pixel**2 * self.camera.row_height
        # The share of each voxel that may hold matter.
        self.allowed = np.broadcast_to(self.region, self.shape).astype(f32)
        if problem.support is not None:
            self.allowed *= self.from_grid(problem.support.astype(f32), problem.grid, smooth=False)
        self.projector = VolumeProjector(self.grid, self.camera, self.region)
        self.pooled = math.prod(camera.shape) / math.prod(self.camera.shape) * self._span
        self.counts = np.stack([self.binned(window.counts) for window in problem.windows])
        # The share of each pixel that was measured.
        self.live = np.ones(self.camera.shape, f32) * self._covered
        if problem.live is not None:
            self.live *= self.binned(problem.live)

    @cached_property
    def typical_counts(self) -> Array:
        """Return the smoothed counts of each window, summed over each of this level's pixels."""
        return np.stack([self.blurred(own, self.grid.pixel) for own in self.counts]) * self.pooled

    def from_grid(self, volume: Array, grid: Grid, smooth: bool = True) -> Array:
        """Return a volume from another grid that spans the same rows."""
        return regrid_volume(volume, self.shape, self.grid.width / grid.width, smooth)

    def on_full_grid(self, volume: Array) -> Array:
        """Return a volume on the problem's own grid."""
        span = self.problem.grid.width / self.grid.width
        return regrid_volume(volume, self.problem.shape, span, smooth=True)

    def depth(self, density: Array) -> Array:
        """Return how far in cm each voxel lies under a density's outline; outside, below 0."""
        body = outline.filled(density, self.grid.pixel, self.tuning.outline)
        return outline.depth(body, self.grid.pixel, self.camera.row_height)

    def compensation(self, density: Array) -> Compensation:
        per_voxel = self.problem.soft_tissue * self.grid.pixel
        return Compensation(density, per_voxel, np.array(self.camera.acquisition.angles))

    def rough_source(self, attenuation: Array, counts: Array, scatter: Array, passes: int) -> Array:
        """Fit a source to counts on this level by a few passes of EM from an even one."""
        channel = Channel(counts, scatter + 1e-3 * counts.mean())
        fit = SourceFit(self.grid, self.camera, self.region, attenuation, [channel])
        return ordered_subsets(fit, 1, passes)[0]

    def blurred(self, counts: Array, sigma: float) -> Array:
        steps = 0, sigma / self.camera.row_height, sigma / self.camera.acquisition.bin_width
        return ndimage.gaussian_filter(counts, steps, mode="nearest")

    def binned(self, counts: Array) -> Array:
        """Return views on this level's pixels."""
        _, rows, bins = self.camera.shape
        means = regrid(regrid(counts.astype(f32), 1, rows), 2, bins, self._span)
        return means / np.maximum(self._covered, f32(1e-6))

    def unbinned(self, counts: Array) -> Array:
        """Return views on the problem's own pixels."""
        _, rows, bins = self.problem.camera.shape
        return regrid(regrid(counts, 1, rows, smooth=True), 2, bins, 1 / self._span, smooth=True)
