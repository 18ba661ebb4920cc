"""The source at full resolution, under a fixed map and a fixed estimate of the scatter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Projections
from spectjoint.compiled import meanwhile
from spectjoint.methods.scan.misfit import Misfit
from spectjoint.methods.scan.tuning import Tuning
from spectjoint.optim.lbfgs import minimise
from spectjoint.optim.volume_variation import variation_curvature, volume_variation
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Grid
from spectjoint.physics.projector.volume import Scene, VolumeProjector

f32 = np.float32


class Line(NamedTuple):
    """A gamma line that a window counts."""

    attenuation_ratio: float = 1.0  # its attenuation, over the map's
    strength: float = 1.0


@dataclass(frozen=True)
class Channel:
    """One photopeak's window, which expects scatter + Σ over lines of strength · P(f)."""

    counts: Projections
    scatter: Projections
    lines: tuple[Line, ...] = (Line(),)


class Variation:
    """TV(√f / ū), with √f replaced by its tangent at a `smooth` source, whose mean is ū².

    TV(√f) itself charges a spike by the root of its height, so on fine voxels noise would gather in
    spikes. `weights` are each voxel's, and `axial` is a pixel over a row's height.
    """

    def __init__(
        self, smooth: Array, typical: float, weights: Array, axial: float, tuning: Tuning
    ) -> None:
        relative = smooth / f32(typical**2) + f32(tuning.final_fit.faint_source)
        self.typical, self._weights = typical, weights / (2 * np.sqrt(relative))
        self._smoothing = axial, (2 * tuning.penalties.rounded) ** 2

    def curvature(self, root: Array) -> Array:
        source = (root / f32(self.typical)) ** 2
        by_source = variation_curvature(source, self._weights, *self._smoothing)
        return by_source * source * f32(4 / self.typical**2)

    def __call__(self, root: Array, gradient: Array) -> float:
        relative, slope = root / f32(self.typical), np.zeros_like(root)
        variation = volume_variation(relative**2, self._weights, *self._smoothing, slope)
        gradient += slope * relative * f32(2 / self.typical)
        return variation


class SourceFit:
    """A fit that works on the smallest square about the axis that holds `region`.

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
        self.region, self._channels = region[self._kept], channels
        self.counts = np.stack([channel.counts for channel in channels])
        self.projector = VolumeProjector(self.grid, camera, self.region)
        packed = self.projector.pack(attenuation[self._kept])
        lines = [line for channel in channels for line in channel.lines]
        self._media = {
            line: self.projector.medium(packed, line.attenuation_ratio) for line in lines
        }
        measured = np.ones(camera.shape, f32) if live is None else live.astype(f32)
        self.live = np.broadcast_to(measured, self.counts.shape)
        self.views = np.arange(len(measured))

    def expected(self, source: Array) -> Array:
        return self.forward(self.projector.pack(source[self._kept]), self.views)

    def penalised(
        self, start: Array, weight: float, volume: float, steps: int, tuning: Tuning
    ) -> tuple[Array, dict[str, float]]:
        """Minimise the misfit and the penalty from `start`. Return the source, and their values.

        `weight` is in nats per cm² of an edge, and the source's mean is taken over `volume` cm³.
        A draft under a weak penalty shows the edges, at which the full one is then eased.
        """
        rules, pixel, height = tuning.final_fit, self.grid.pixel, self.projector.camera.row_height
        sensitivity = self.projector.unpack(self.back(self.live, self.views))
        # By √f, the rows of the misfit's Hessian add up to four times the sensitivity.
        of_misfit = f32(rules.misfit_share) * (4 * sensitivity + 1e-3 * sensitivity.max())
        source, spacing = start[self._kept], np.array([height, pixel, pixel])
        for is_draft, own_steps in ((True, steps // 2), (False, steps - steps // 2)):
            smooth = ndimage.gaussian_filter(source, rules.edge_blur / spacing)
            typical = math.sqrt(max(float(smooth.sum()) * spacing.prod() / volume, 1e-20))
            shares = np.full_like(smooth, rules.draft_weight)
            if not is_draft:
                relative = np.sqrt(smooth) / f32(typical * rules.source_slope)
                shares = (1 + np.square(np.gradient(relative, *spacing.tolist())).sum(0)) ** -0.5
            weights = shares * f32(weight * pixel * height)
            penalty = Variation(smooth, typical, weights, pixel / height, tuning)
            source, nats = self._minimised(source, penalty, of_misfit, own_steps)
        return self.padded(source), nats

    def smoothed(self, source: Array, sigma: float) -> Array:
        """An eased edge is ragged from voxel to voxel, which no camera resolves."""
        return self.padded(ndimage.gaussian_filter(source[self._kept], sigma) * self.region)

    def _minimised(
        self, start: Array, penalty: Variation, of_misfit: Array, steps: int
    ) -> tuple[Array, dict[str, float]]:
        """`of_misfit` is the misfit's curvature, which with the penalty's scales each voxel."""
        projector, nats = self.projector, dict[str, float]()
        misfit = Misfit(self.counts, trust=self.live)

        def evaluate(root: Array) -> tuple[float, Array]:
            gradient = np.zeros_like(root)
            with meanwhile(lambda: nats.update(source_tv=penalty(root, gradient))):
                packed = projector.pack(root * root)
                nats["misfit"], slope = misfit(self.forward(packed, self.views))
            gradient += 2 * root * projector.unpack(self.back(slope, self.views))
            return nats["misfit"] + nats["source_tv"], gradient

        root = np.sqrt(start, dtype=f32)
        inside = np.broadcast_to(self.region, root.shape)
        bounds = inside * f32(1e-3 * penalty.typical), np.where(inside, f32(np.inf), f32(0))
        curvature = of_misfit + penalty.curvature(root)
        root = minimise(evaluate, root, bounds, (curvature + 1e-30) ** -0.5, steps, 0).x
        return root * root, nats

    def forward(self, packed: Array, views: Array) -> Array:
        expected = []
        for channel in self._channels:
            counts = channel.scatter[views]
            for line in channel.lines:
                scene = Scene(self._media[line], packed)
                counts = counts + f32(line.strength) * self.projector.project(scene, views)
            expected.append(counts)
        return np.stack(expected)

    def back(self, weights: Array, views: Array) -> Array:
        parts = []
        for channel, own in zip(self._channels, weights, strict=True):
            for line in channel.lines:
                scaled = f32(line.strength) * own
                parts.append(self.projector.back_project(self._media[line], scaled, views))
        first, *others = parts
        return sum(others, first)

    def padded(self, volume: Array) -> Array:
        return np.pad(volume, ((0, 0), (self._edge, self._edge), (self._edge, self._edge)))
