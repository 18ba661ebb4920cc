"""The source at full resolution, under a fixed map and a fixed estimate of the scatter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Projections
from spectjoint.compiled import kernel
from spectjoint.methods.scan.misfit import Misfit
from spectjoint.methods.scan.penalties import ConvexSourcePenalty, SourcePenalty, eased_at_edges
from spectjoint.optim.lbfgs import minimise
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Grid
from spectjoint.physics.projector.volume import Scene, VolumeProjector

f32 = np.float32
_SMOOTH, _RAGGED = 0.5, 0.4  # σ, in cm and in voxels
_DRAFT_STEPS, _DRAFT_WEIGHT = 0.4, 0.4  # as shares of the steps, and of the penalty
_LEAST_FACTOR = 0.01  # at low counts a subset can be empty, which would zero a voxel for good
_KEPT_BYTES = 64 * 2**20


class Line(NamedTuple):
    hardness: float = 1.0  # its attenuation, over the map's
    strength: float = 1.0


@dataclass(frozen=True)
class Channel:
    """One photopeak's window, which expects  Σ over its lines of strength · P(f), + scatter."""

    counts: Projections
    scatter: Projections
    lines: tuple[Line, ...] = (Line(),)


class SourceFit:
    """Works on the smallest square about the axis that holds `region`, and pads its results.

    Within it, counts are (channels, views, rows, bins).
    """

    def __init__(
        self,
        grid: Grid,
        camera: Camera,
        region: Array,
        attenuation: Array,
        channels: Sequence[Channel],
        live: Array | None = None,
    ) -> None:
        region = region | attenuation.any(axis=0)
        used = np.logical_or(region.any(axis=0), region.any(axis=1))
        unused = min(used.argmax(), used[::-1].argmax())
        edge = int(np.clip(unused - 1, 0, (grid.size - 4) // 2))
        self._edge, self._kept = edge, np.s_[..., edge : grid.size - edge, edge : grid.size - edge]
        self.grid = Grid(grid.size - 2 * edge, grid.pixel * (grid.size - 2 * edge))
        self._region, self._channels = region[self._kept], channels
        self._counts = np.stack([channel.counts for channel in channels])
        self._projector = VolumeProjector(self.grid, camera, self._region)
        packed = self._projector.pack(attenuation[self._kept])
        lines = [line for channel in channels for line in channel.lines]
        self._media = {line: self._projector.medium(packed, line.hardness) for line in lines}
        measured = np.ones(camera.shape, f32) if live is None else live.astype(f32)
        self._live = np.broadcast_to(measured, self._counts.shape)
        self._views = np.arange(len(measured))

    def expected(self, source: Array) -> Array:
        return self._forward(self._projector.pack(source[self._kept]), self._views)

    def ordered_subsets(self, subsets: int, passes: int) -> tuple[Array, list[float]]:
        """f ← f · Pᵀ(d / (Pf + s)) / Pᵀ1 on each subset. With each pass's misfit."""
        level = self._counts.mean(dtype=float) / self.grid.width
        source = self._projector.pack(np.broadcast_to(level * self._region, self._projector.shape))
        groups = [self._views[first::subsets] for first in range(subsets)]

        # Keeping them takes a volume for each subset.
        @lru_cache(subsets if subsets * source.nbytes <= _KEPT_BYTES else 0)
        def sensitivity(subset: int) -> Array:
            whole = self._back(self._live[:, groups[subset]], groups[subset])
            return np.where(whole > 1e-6 * whole.max(), whole, f32(0))

        misfits = []
        for _ in range(passes):
            misfit = 0.0
            for subset, views in enumerate(groups):
                counts, live = self._counts[:, views], self._live[:, views]
                expected = self._forward(source, views)
                misfit += Misfit(counts, trust=live)(expected)[0]
                ratio = np.divide(
                    counts, expected, out=np.zeros_like(counts), where=expected > 1e-20
                )
                gathered = self._back(live * ratio, views).ravel()
                _update(source.ravel(), gathered, sensitivity(subset).ravel(), 1e-12 * level)
            misfits.append(misfit)
        return self._padded(self._projector.unpack(source)), misfits

    def penalised(
        self, start: Array, plain: SourcePenalty, steps: int
    ) -> tuple[Array, float, float]:
        """Minimise the misfit and the penalty, from `start`. Returns their values too.

        A draft under a light penalty shows the edges, at which the full one is then eased.
        """
        spacing = np.array([self._projector.camera.row_height, self.grid.pixel, self.grid.pixel])
        sensitivity = self._projector.unpack(self._back(self._live, self._views))
        draft_steps, start = round(_DRAFT_STEPS * steps), start[self._kept]
        smooth = ndimage.gaussian_filter(start, _SMOOTH / spacing)
        light = ConvexSourcePenalty(plain, smooth, _DRAFT_WEIGHT)
        draft, _ = self._minimised(start, light, sensitivity, draft_steps)
        smooth = ndimage.gaussian_filter(draft, _SMOOTH / spacing)
        eased = ConvexSourcePenalty(plain, smooth, eased_at_edges(plain, smooth, spacing))
        source, nats = self._minimised(draft, eased, sensitivity, steps - draft_steps)
        return self._padded(source), nats["misfit"], nats["penalty"]

    def smoothed(self, source: Array) -> Array:
        """An eased edge is ragged from voxel to voxel, which no camera resolves."""
        return self._padded(ndimage.gaussian_filter(source[self._kept], _RAGGED) * self._region)

    def _minimised(
        self, start: Array, penalty: ConvexSourcePenalty, sensitivity: Array, steps: int
    ) -> tuple[Array, dict[str, float]]:
        projector, nats = self._projector, dict[str, float]()
        misfit = Misfit(self._counts, trust=self._live)

        def evaluate(root: Array) -> tuple[float, Array]:
            nats["misfit"], slope = misfit(self._forward(projector.pack(root * root), self._views))
            by_source = projector.unpack(self._back(slope, self._views))
            gradient = np.multiply(2 * root, by_source, order="C")
            nats["penalty"] = penalty(root, gradient)
            return sum(nats.values()), gradient

        root = np.sqrt(start, dtype=f32)
        inside = np.broadcast_to(self._region, root.shape)
        bounds = inside * f32(1e-3 * penalty.typical), np.where(inside, f32(np.inf), f32(0))
        curvature = 4 * sensitivity + penalty.curvature + 1e-3 * sensitivity.max()
        root = minimise(evaluate, root, bounds, (curvature + 1e-30) ** -0.5, steps, 0).x
        return root * root, nats

    def _forward(self, packed: Array, views: Array) -> Array:
        expected = []
        for channel in self._channels:
            counts = channel.scatter[views]
            for line in channel.lines:
                scene = Scene(self._media[line], packed)
                counts = counts + f32(line.strength) * self._projector.project(scene, views)
            expected.append(counts)
        return np.stack(expected)

    def _back(self, weights: Array, views: Array) -> Array:
        parts = []
        for channel, own in zip(self._channels, weights, strict=True):
            for line in channel.lines:
                scaled = f32(line.strength) * own
                parts.append(self._projector.back_project(self._media[line], scaled, views))
        first, *others = parts
        return sum(others, first)

    def _padded(self, volume: Array) -> Array:
        return np.pad(volume, ((0, 0), (self._edge, self._edge), (self._edge, self._edge)))


@kernel
def _update(source: Array, gathered: Array, sensitivity: Array, least: float) -> None:
    """One EM step. A source under `least` becomes zero, since subnormal numbers are slow."""
    for i in range(len(source)):
        factor = gathered[i] / sensitivity[i] if sensitivity[i] > 0 else f32(1)
        value = source[i] * max(factor, f32(_LEAST_FACTOR))
        source[i] = f32(0) if value < f32(least) else value
