"""The source at full resolution, under a fixed map and a fixed estimate of the scatter."""

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array
from spectjoint.methods.scan.misfit import Misfit
from spectjoint.methods.scan.penalties import ConvexSourcePenalty, SourcePenalty
from spectjoint.optim.lbfgs import minimise
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Grid
from spectjoint.physics.projector.volume import Scene, VolumeProjector

f32 = np.float32
_SMOOTH = 0.5  # σ in cm
_LEAST_FACTOR = 0.01  # at low counts a subset can be empty, which would zero a voxel for good


class SourceFit:
    """Works on the smallest square about the axis that holds `region`, and pads its results."""

    def __init__(
        self,
        grid: Grid,
        camera: Camera,
        region: Array,
        attenuation: Array,
        counts: Array,
        scatter: Array,
        live: Array | None = None,
    ) -> None:
        region = region | attenuation.any(axis=0)
        used = np.logical_or(region.any(axis=0), region.any(axis=1))
        unused = min(used.argmax(), used[::-1].argmax())
        edge = int(np.clip(unused - 1, 0, (grid.size - 4) // 2))
        self._edge, self._kept = edge, np.s_[..., edge : grid.size - edge, edge : grid.size - edge]
        self.grid = Grid(grid.size - 2 * edge, grid.pixel * (grid.size - 2 * edge))
        self._region, self._counts, self._scatter = region[self._kept], counts, scatter
        self._projector = VolumeProjector(self.grid, camera, self._region)
        self._attenuation = self._projector.pack(attenuation[self._kept])
        self._live = np.ones_like(counts) if live is None else live.astype(f32)
        self._views = np.arange(len(counts))

    def expected(self, source: Array) -> Array:
        return self._forward(self._projector.pack(source[self._kept]), self._views)

    def ordered_subsets(self, subsets: int, passes: int) -> tuple[Array, list[float]]:
        """f ← f · Pᵀ(d / (Pf + s)) / Pᵀ1 on each subset. With each pass's misfit."""
        level = self._counts.mean(dtype=float) / self.grid.width
        source = self._projector.pack(np.broadcast_to(level * self._region, self._projector.shape))
        groups = [self._views[first::subsets] for first in range(subsets)]
        misfits = []
        for _ in range(passes):
            misfit = 0.0
            for views in groups:
                counts, expected = self._counts[views], self._forward(source, views)
                live = self._live[views]
                misfit += Misfit(counts, trust=live)(expected)[0]
                ratio = np.divide(
                    counts, expected, out=np.zeros_like(counts), where=expected > 1e-20
                )
                # Worked out each time, since keeping them would take a volume for each subset.
                sensitivity = self._back(live, views)
                seen = sensitivity > 1e-6 * sensitivity.max()
                factor = np.divide(
                    self._back(live * ratio, views),
                    sensitivity,
                    out=np.ones_like(sensitivity),
                    where=seen,
                )
                source *= np.maximum(factor, _LEAST_FACTOR)
                source[source < 1e-12 * level] = 0  # subnormal numbers are slow
            misfits.append(misfit)
        return self._padded(self._projector.unpack(source)), misfits

    def penalised(
        self, start: Array, plain: SourcePenalty, steps: int
    ) -> tuple[Array, float, float]:
        """Minimise the misfit and the penalty, from `start`. Returns their values too."""
        projector, nats = self._projector, dict[str, float]()
        misfit = Misfit(self._counts, trust=self._live)
        sigma = _SMOOTH / np.array([projector.camera.row_height, self.grid.pixel, self.grid.pixel])
        penalty = ConvexSourcePenalty(plain, ndimage.gaussian_filter(start[self._kept], sigma))

        def evaluate(root: Array) -> tuple[float, Array]:
            nats["misfit"], slope = misfit(self._forward(projector.pack(root * root), self._views))
            gradient = np.multiply(
                2 * root, projector.unpack(self._back(slope, self._views)), order="C"
            )
            nats["penalty"] = penalty(root, gradient)
            return sum(nats.values()), gradient

        root = np.sqrt(start[self._kept], dtype=f32)
        inside = np.broadcast_to(self._region, root.shape)
        bounds = inside * f32(1e-3 * penalty.typical), np.where(inside, f32(np.inf), f32(0))
        sensitivity = projector.unpack(self._back(self._live, self._views))
        curvature = 4 * sensitivity + penalty.curvature + 1e-3 * sensitivity.max()
        root = minimise(evaluate, root, bounds, (curvature + 1e-30) ** -0.5, steps, 0).x
        return self._padded(root * root), nats["misfit"], nats["penalty"]

    def _forward(self, packed: Array, views: Array) -> Array:
        scene = Scene(self._attenuation, packed)
        return self._projector.project(scene, views) + self._scatter[views]

    def _back(self, weights: Array, views: Array) -> Array:
        scene = Scene(self._attenuation, self._attenuation)
        (by_source,) = self._projector.gradients(scene, weights, views, source_only=True)
        return by_source

    def _padded(self, volume: Array) -> Array:
        return np.pad(volume, ((0, 0), (self._edge, self._edge), (self._edge, self._edge)))
