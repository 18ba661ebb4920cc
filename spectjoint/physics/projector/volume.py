"""The 3-D camera model: attenuation, and a blur that grows with the distance from the collimator.

    projection(view) = Σ over depths d of  G(d) ∗ [T · e](d) · step

e is the photons that a voxel sends towards the view: its source, and what it scatters. T is the
transmission along the central ray, and G the collimator's Gaussian across bins and rows. Rays are
sampled once per pixel, bilinearly in e and in each voxel's transmission.
Arithmetic is single precision.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spectjoint.arrays import Array
from spectjoint.compiled import thread_map
from spectjoint.lanes import LANES
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Grid
from spectjoint.physics.projector import volume_kernels as kernels

f32 = np.float32
_SLAB = 2.5  # cm of depth that share one blur; σ changes by under a millimetre across it
_SAMPLING_VARIANCE = 1 / 6  # pixels²: the blur that bilinear sampling has added already
# Views are summed in groups that depend on the problem alone, never on the thread count.
_VIEWS_PER_GROUP, _SAMPLES_PER_GROUP, _MOST_GROUPS = 30, 30_000, 8
_UNWANTED = np.zeros((0, 0, 0, 0), f32)  # in a gradient's place


@dataclass(frozen=True)
class Medium:
    """A packed attenuation map, at one photon energy."""

    attenuation: Array
    half_step: float  # in cm, times their attenuation over the map's

    @cached_property
    def halves(self) -> Array:
        """Return each voxel's transmission across half a step."""
        halves = aligned_zeros(self.attenuation.shape)
        return np.exp(np.multiply(self.attenuation, -self.half_step, out=halves), out=halves)


class Scene(NamedTuple):
    """The packed volumes that a projection reads."""

    medium: Medium
    source: Array
    density: Array | None = None
    scatter: Array | None = None  # what unit density scatters towards each view


class _Workspace(NamedTuple):
    """The kernels work in these arrays."""

    planes: Array
    planes_back: Array
    flux: Array
    notes: Array
    emission: Array
    by_emission: Array


def harmonics(angles: Array, terms: int) -> Array:
    """Return 1, cos ω, sin ω, cos 2ω, … for angles in radians, as (angles, terms)."""
    term = np.arange(terms)
    is_sine = (term % 2 == 0) & (term > 0)
    return np.cos(np.outer(angles, (term + 1) // 2) - np.where(is_sine, np.pi / 2, 0))


def aligned_zeros(shape: Sequence[int]) -> Array:
    """A vector that straddles two cache lines takes twice as long to read.

    Padding follows the array.
    """
    spare = np.zeros(math.prod(shape) + LANES, f32)
    start = -spare.ctypes.data % (4 * LANES) // 4
    return spare[start : start + math.prod(shape)].reshape(shape)


class VolumeProjector:
    """Volumes must be zero outside `region`, a mask of the grid; rays skip what lies there."""

    def __init__(self, grid: Grid, camera: Camera, region: Array | None = None) -> None:
        self.grid, self.camera, self.shape = grid, camera, (camera.rows, *grid.shape)
        self._packed = (math.ceil(camera.rows / LANES), *grid.shape, LANES)
        self._height = self._packed[0] * LANES
        # Bins wider than pixels get several rays each, so that no voxel falls between rays.
        self._split = max(1, math.ceil(camera.acquisition.bin_width / grid.pixel - 0.3))
        fine = camera.rebinned(camera.rows, camera.acquisition.bins * self._split)
        near = np.ones(grid.shape, bool) if region is None else _grown(region)
        radius = np.hypot(*grid.centres())[near].max(initial=0) / grid.pixel
        self._depths = 2 * math.ceil(radius) + grid.size % 2
        slab, variances = _blurs(grid, fine, self._depths)
        touched = np.broadcast_to(_grown(near), self._packed[:3])
        self._places = LANES * np.flatnonzero(touched)
        links = np.tile(np.arange(self._height) < camera.rows - 1, fine.shape[2]).astype(f32)
        rays = _samples(grid, fine, near, self._depths, slab, self._height)
        self._paths = *rays, variances, links, self._places
        self._workspaces = threading.local()

    def pack(self, volume: Array) -> Array:
        if volume.shape != self.shape:
            raise ValueError(f"expected a volume of shape {self.shape}")
        packed = aligned_zeros(self._packed)
        kernels.pack(np.ascontiguousarray(volume, f32), packed)
        return packed

    def unpack(self, packed: Array) -> Array:
        if packed.shape != self._packed:
            raise ValueError("expected a volume that this projector has packed")
        volume = np.empty(self.shape, f32)
        kernels.unpack(packed, volume)
        return volume

    def scatter_by_view(self, field: Array) -> Array:
        """Return each view's scatter, from Fourier coefficients as (terms, slices, size, size)."""
        series = np.stack([self.pack(v).reshape(-1, LANES)[self._places // LANES] for v in field])
        omega = np.radians(self.camera.acquisition.angles)
        scatter = np.empty((len(omega), *series.shape[1:]), np.uint16)
        terms = harmonics(omega, len(field)).astype(f32)
        thread_map(
            lambda group: kernels.synthesise(series, terms[group], scatter[group]),
            self.groups(len(omega)),
        )
        return scatter

    def groups(self, views: int) -> list[slice]:
        """Return the runs of views that one thread takes at a time."""
        samples = len(self._paths[0]) * self._packed[0] * views / self.camera.shape[0]
        if samples < 2 * _SAMPLES_PER_GROUP:
            return [slice(0, views)]
        worthwhile = min(views / _VIEWS_PER_GROUP, samples / _SAMPLES_PER_GROUP, _MOST_GROUPS)
        count = min(2 * max(round(worthwhile / 2), 1), views)
        return [slice(n * views // count, (n + 1) * views // count) for n in range(count)]

    def medium(self, packed: Array, attenuation_ratio: float = 1.0) -> Medium:
        """Return the medium for photons whose attenuation is `attenuation_ratio` times this."""
        return Medium(packed, float(attenuation_ratio * self.grid.pixel / 2))

    def forward(self, attenuation: Array, source: Array) -> Array:
        """Return the unscattered projections, as (views, rows, bins)."""
        return self.project(Scene(self.medium(self.pack(attenuation)), self.pack(source)))

    def adjoint(self, attenuation: Array, projections: Array) -> Array:
        return self.unpack(self.back_project(self.medium(self.pack(attenuation)), projections))

    def escape(self, attenuation: Array) -> Array:
        """Return `adjoint` of ones, with no blur. The map is interpolated, not its transmission.

        The correction error is defined by it, so stored results rely on it as it is.
        """
        (samples, ends, *_), packed = self._paths, self.pack(attenuation)
        sums = aligned_zeros(self._packed)
        for of_view in ends:
            kernels.escape(packed, self.grid.pixel / 2, samples, of_view, sums)
        return self.unpack(sums) * f32(self.grid.pixel / self._split)

    def project(self, scene: Scene, views: Array | None = None) -> Array:
        """Project all the views, or those with the given indices."""
        views = np.arange(self.camera.shape[0]) if views is None else views
        parts = thread_map(
            lambda group: self.project_group(scene, views[group]), self.groups(len(views))
        )
        return np.concatenate(parts)

    def back_project(self, medium: Medium, weights: Array, views: Array | None = None) -> Array:
        """Apply the adjoint of projecting a source, and return it packed."""
        views = np.arange(self.camera.shape[0]) if views is None else views

        def work(group: slice) -> Array:
            by_source = aligned_zeros(self._packed)
            scene, sums = Scene(medium, by_source), (by_source, _UNWANTED, _UNWANTED)
            self._project_back(scene, weights[group], views[group], sums)
            return by_source

        total, *others = thread_map(work, self.groups(len(views)))
        for other in others:
            total += other
        return total

    def project_group(self, scene: Scene, views: Array) -> Array:
        """Project one group of views, on the caller's thread."""
        _, rows, bins = self.camera.shape
        planes = np.zeros((len(views), bins * self._split * self._height), f32)
        workspace = self._workspace()
        work = workspace.planes, workspace.flux, workspace.emission
        kernels.project(self._arguments(scene), self._paths, views, work, planes)
        split = planes.reshape(len(views), bins, self._split, -1)[..., :rows]
        whole = split.mean(axis=2) if self._split > 1 else split[:, :, 0]
        return np.multiply(whole.swapaxes(1, 2), f32(self.grid.pixel), order="C")

    def gradients(
        self, scene: Scene, weights: Array, views: Array, fixed_map: bool = False
    ) -> tuple[Array, Array, Array]:
        """Differentiate ⟨weights, project_group(…)⟩ by the source, the map and the density.

        That by a fixed map is left at zero, which saves half the work.
        """
        by_source, by_map, by_density = aligned_zeros((3, *self._packed))
        by_halves = _UNWANTED if fixed_map else by_map
        self._project_back(scene, weights, views, (by_source, by_halves, by_density))
        by_map *= scene.medium.halves
        by_map *= -scene.medium.half_step
        return by_source, by_map, by_density

    def _project_back(
        self, scene: Scene, weights: Array, views: Array, sums: tuple[Array, Array, Array]
    ) -> None:
        _, rows, bins = self.camera.shape
        planes = np.zeros((len(views), bins, self._split, self._height), f32)
        share = f32(self.grid.pixel / self._split)
        np.multiply(weights.swapaxes(1, 2)[:, :, None], share, out=planes[..., :rows])
        workspace = self._workspace()
        work = (
            workspace.planes_back,
            workspace.flux,
            workspace.emission,
            workspace.by_emission,
            workspace.notes,
        )
        flat = planes.reshape(len(views), -1)
        kernels.project_back(self._arguments(scene), self._paths, views, work, flat, sums)

    def _arguments(self, scene: Scene) -> tuple[Array, Array, Array, Array]:
        density = scene.source if scene.density is None else scene.density
        volumes = scene.medium.halves, scene.source, density
        if any(volume.shape != self._packed or volume.dtype != f32 for volume in volumes):
            raise ValueError("expected volumes that this projector has packed")
        shape = self.camera.shape[0], len(self._places), LANES
        if scene.scatter is not None and scene.scatter.shape != shape:
            raise ValueError("expected scatter that this projector has made")
        return *volumes, np.zeros((0, 0, 0), np.uint16) if scene.scatter is None else scene.scatter

    def _workspace(self) -> _Workspace:
        """Return this thread's buffers, since fresh memory costs as much as a small projection."""
        if not hasattr(self._workspaces, "own"):
            *_, variances, links, _ = self._paths
            planes = variances.shape[1], len(links)
            shapes = planes, planes, (len(links) + self._height,), (2 * self._depths, LANES)
            self._workspaces.own = _Workspace(
                *map(aligned_zeros, (*shapes, self._packed, self._packed))
            )
        return cast(_Workspace, self._workspaces.own)


def _grown(mask: Array) -> Array:
    """Grow a mask by each pixel's eight neighbours."""
    return np.asarray(sliding_window_view(np.pad(mask, 1), (3, 3)).any(axis=(2, 3)))


def _samples(
    grid: Grid, camera: Camera, region: Array, depths: int, slab: int, height: int
) -> tuple[Array, Array]:
    """Return each ray's walk from the detector, kept between the pixel centres and to the region.

    Return too where each ray's samples start and end, as (views, bins + 1).
    """
    positions = camera.acquisition.distances() / grid.pixel
    middle, along = (grid.size - 1) / 2, (depths - 1) / 2 - np.arange(depths)

    def walks(view: int) -> tuple[Array, Array]:
        omega, across = math.radians(camera.acquisition.angles[view]), positions[view, :, None]
        row = middle - along * math.sin(omega) - across * math.cos(omega)
        column = middle + along * math.cos(omega) - across * math.sin(omega)
        nearest = tuple(np.rint(v.clip(0, grid.size - 1)).astype(int) for v in (row, column))
        inside = np.maximum(abs(row - middle), abs(column - middle)) < middle + 0.01
        met = inside & region[nearest]
        after, before = (np.logical_or.accumulate(m, axis=1) for m in (met, met[:, ::-1]))
        walked = after & before[:, ::-1]
        (ray, depth), row, column = np.nonzero(walked), row[walked], column[walked]
        i, j = (np.minimum(v.astype(int), grid.size - 2) for v in (row, column))
        down, right, samples = row - i, column - j, np.empty(len(ray), kernels.SAMPLE)
        samples["voxel"] = (i * grid.size + j) * LANES
        samples["place"] = (depth // slab * len(across) + ray) * height
        samples["own"], samples["beside"] = (1 - down) * (1 - right), (1 - down) * right
        samples["below"], samples["across"] = down * (1 - right), down * right
        return samples, np.append(0, walked.sum(axis=1))

    samples, counts = zip(*thread_map(walks, range(len(positions))), strict=True)
    return np.concatenate(samples), np.cumsum(counts).reshape(len(counts), -1)


def _blurs(grid: Grid, camera: Camera, depths: int) -> tuple[int, Array]:
    """Return the depths in a slab, and the variance that each slab adds, in bins² and rows²."""
    if camera.collimator is None or camera.radii is None:
        return depths, np.zeros((camera.shape[0], 1, 2))
    slab = min(max(1, round(_SLAB / grid.pixel)), depths)
    centres = (depths - 1) / 2 - (np.arange(math.ceil(depths / slab)) * slab + (slab - 1) / 2)
    variance = camera.collimator.sigma(np.array(camera.radii)[:, None] - centres * grid.pixel) ** 2
    across = np.maximum(variance - _SAMPLING_VARIANCE * grid.pixel**2, 0)
    both = np.stack([across / camera.acquisition.bin_width**2, variance / camera.row_height**2], -1)
    # A blur wider than the detector is flat already, and would only cost time.
    return slab, np.diff(np.minimum(both, max(camera.shape[1:]) ** 2), axis=1, prepend=0)
