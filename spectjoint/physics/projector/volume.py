"""The 3-D camera model: attenuation, and a blur that grows with the distance from the collimator.

    projection(view) = Σ over depths d of  G(d) ∗ [T · e](d) · step

e is the light that a voxel sends towards the view: its source, and what it scatters. T is the
transmission along the central ray, and G the collimator's Gaussian across bins and rows. Rays are
sampled once per pixel, bilinearly. Arithmetic is single precision.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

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
_VIEWS_PER_GROUP, _MOST_GROUPS = 15, 8


class Scene(NamedTuple):
    """Packed volumes. Light is attenuated by `hardness` times `attenuation`."""

    attenuation: Array
    source: Array
    density: Array | None = None
    scatter: Array | None = None  # what unit density scatters towards each view
    hardness: float = 1.0


def harmonics(angles: Array, terms: int) -> Array:
    """1, cos ω, sin ω, cos 2ω, … for angles in radians, as (angles, terms)."""
    term = np.arange(terms)
    is_sine = (term % 2 == 0) & (term > 0)
    return np.cos(np.outer(angles, (term + 1) // 2) - np.where(is_sine, np.pi / 2, 0))


def aligned_zeros(shape: Sequence[int]) -> Array:
    """A vector that straddles two cache lines takes twice as long to read."""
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
        self._paths = _rays(grid, fine, near, self._depths), variances, links, self._places, slab

    def pack(self, volume: Array) -> Array:
        if volume.shape != self.shape:
            raise ValueError(f"expected a volume of shape {self.shape}")
        packed = aligned_zeros(self._packed)
        for chunk, target in enumerate(packed):
            part = volume[chunk * LANES : (chunk + 1) * LANES]
            target[..., : len(part)] = part.transpose(1, 2, 0)
        return packed

    def unpack(self, packed: Array) -> Array:
        return packed.transpose(0, 3, 1, 2).reshape(-1, *self.grid.shape)[: self.camera.rows]

    def scatter_by_view(self, field: Array) -> Array:
        """From Fourier coefficients in the view's angle, as (terms, slices, size, size)."""
        series = np.stack([self.pack(v).reshape(-1, LANES)[self._places // LANES] for v in field])
        omega = np.radians(self.camera.acquisition.angles)
        scatter = aligned_zeros((len(omega), *series.shape[1:]))
        kernels.synthesise(series, harmonics(omega, len(field)).astype(f32), scatter)
        return scatter

    def forward(self, attenuation: Array, source: Array) -> Array:
        """The unscattered projections, as (views, rows, bins)."""
        return self.project(Scene(self.pack(attenuation), self.pack(source)))

    def adjoint(self, attenuation: Array, projections: Array) -> Array:
        scene = Scene(self.pack(attenuation), aligned_zeros(self._packed))
        return self.unpack(self.gradients(scene, projections, source_only=True)[0])

    def project(self, scene: Scene, views: Array | None = None) -> Array:
        """All the views, or those with the given indices."""
        views = np.arange(self.camera.shape[0]) if views is None else views
        arguments, (_, rows, bins) = self._arguments(scene), self.camera.shape
        planes = np.zeros((len(views), bins * self._split * self._height), f32)

        def work(group: slice) -> None:
            kernels.project(arguments, self._paths, views[group], self._work(scene), planes[group])

        thread_map(work, _groups(len(views)))
        split = planes.reshape(len(views), bins, self._split, -1)[..., :rows]
        whole = split.mean(axis=2) if self._split > 1 else split[:, :, 0]
        return np.multiply(whole.swapaxes(1, 2), f32(self.grid.pixel), order="C")

    def gradients(
        self, scene: Scene, weights: Array, views: Array | None = None, source_only: bool = False
    ) -> Array:
        """Of ⟨weights, project(scene)⟩: by the source, the attenuation and the density, packed."""
        views = np.arange(self.camera.shape[0]) if views is None else views
        arguments, (_, rows, bins) = self._arguments(scene), self.camera.shape
        planes = np.zeros((len(views), bins, self._split, self._height), f32)
        planes[..., :rows] = (weights * f32(self.grid.pixel / self._split)).swapaxes(1, 2)[
            :, :, None
        ]
        flat = planes.reshape(len(views), -1)

        def work(group: slice) -> Array:
            sums = aligned_zeros((1 if source_only else 3, *self._packed))
            outputs = (sums[0], sums[0, :0], sums[0, :0]) if source_only else tuple(sums)
            buffers = *self._work(scene), self._blank(scene), aligned_zeros((self._depths, LANES))
            kernels.project_back(
                arguments, self._paths, views[group], buffers, flat[group], outputs
            )
            return sums

        if source_only and scene.scatter is not None:
            raise ValueError("a scene with scatter has more gradients than the source's")
        total, *others = thread_map(work, _groups(len(views)))
        for other in others:
            total += other
        return total

    def _arguments(self, scene: Scene) -> tuple[Array, Array, Array, Array, float]:
        density = scene.source if scene.density is None else scene.density
        volumes = scene.attenuation, scene.source, density
        if any(volume.shape != self._packed or volume.dtype != f32 for volume in volumes):
            raise ValueError("expected volumes that this projector has packed")
        shape = self.camera.shape[0], len(self._places), LANES
        if scene.scatter is not None and scene.scatter.shape != shape:
            raise ValueError("expected scatter that this projector has made")
        scatter = np.zeros((0, 0, 0), f32) if scene.scatter is None else scene.scatter
        return *volumes, scatter, float(scene.hardness * self.grid.pixel / 2)

    def _work(self, scene: Scene) -> tuple[Array, Array, Array]:
        slabs, length = self._paths[1].shape[1], len(self._paths[2])
        flux = aligned_zeros((length + self._height,))
        return aligned_zeros((slabs, length)), flux, self._blank(scene)

    def _blank(self, scene: Scene) -> Array:
        """Room for a view's emission, where that is more than the source."""
        return aligned_zeros((0, 0, 0, 0) if scene.scatter is None else self._packed)


def _grown(mask: Array) -> Array:
    """With each pixel's eight neighbours."""
    return np.asarray(sliding_window_view(np.pad(mask, 1), (3, 3)).any(axis=(2, 3)))


def _groups(views: int) -> list[slice]:
    pairs = min(max(round(views / _VIEWS_PER_GROUP / 2), 1), _MOST_GROUPS // 2)
    ends = np.linspace(0, views, min(2 * pairs, views) + 1).astype(int).tolist()
    return [slice(*pair) for pair in itertools.pairwise(ends)]


def _rays(grid: Grid, camera: Camera, region: Array, depths: int) -> Array:
    """Each ray's walk from the detector, kept between the pixel centres and to the region."""
    omega = np.radians(camera.acquisition.angles)[:, None]
    across, cos, sin = camera.acquisition.positions() / grid.pixel, np.cos(omega), np.sin(omega)
    middle, start = (grid.size - 1) / 2, (depths - 1) / 2
    rays = np.zeros(camera.acquisition.shape, kernels.RAY)
    rays["row"], rays["down"] = middle - start * sin - across * cos, sin
    rays["column"], rays["right"] = middle + start * cos - across * sin, -cos
    steps = np.arange(depths, dtype=f32)
    for view in rays:
        row = view["row"][:, None] + steps * view["down"][:, None]
        column = view["column"][:, None] + steps * view["right"][:, None]
        nearest = tuple(np.rint(v.clip(0, grid.size - 1)).astype(int) for v in (row, column))
        inside = np.maximum(abs(row - middle), abs(column - middle)) < middle + 0.01
        met = inside & region[nearest]
        view["first"] = met.argmax(axis=1)
        view["stop"] = np.where(met.any(axis=1), depths - met[:, ::-1].argmax(axis=1), 0)
    return rays


def _blurs(grid: Grid, camera: Camera, depths: int) -> tuple[int, Array]:
    """Depths in a slab; and the variance in bins² and rows² that each adds, (views, slabs, 2)."""
    if camera.collimator is None or camera.radii is None:
        return depths, np.zeros((camera.shape[0], 1, 2))
    slab = min(max(1, round(_SLAB / grid.pixel)), depths)
    centres = (depths - 1) / 2 - (np.arange(math.ceil(depths / slab)) * slab + (slab - 1) / 2)
    variance = camera.collimator.sigma(np.array(camera.radii)[:, None] - centres * grid.pixel) ** 2
    across = np.maximum(variance - _SAMPLING_VARIANCE * grid.pixel**2, 0)
    both = np.stack([across / camera.acquisition.bin_width**2, variance / camera.row_height**2], -1)
    # A blur wider than the detector is flat already, and would only cost time.
    return slab, np.diff(np.minimum(both, max(camera.shape[1:]) ** 2), axis=1, prepend=0)
