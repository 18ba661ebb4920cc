"""The penalties on a volume, in nats, and how each round reweights them."""

import math

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, inner
from spectjoint.methods.scan.anatomy.term import AnatomyTerm
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.schedule import Round
from spectjoint.methods.scan.tuning import Penalties, Strengths
from spectjoint.optim.multibang import nearest_labels
from spectjoint.optim.volume_variation import variation_curvature, volume_variation
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Grid

f32 = np.float32
_FACES = ndimage.generate_binary_structure(3, 1)


def skin_values(values: Array) -> Array:
    """Return air, and all from soft tissue up."""
    return values[(values == 0) | (values >= 1)]


class DensityPenalty:
    """This is α·M(ρ) + λ·TV(ρ), both smoothed, with M replaced by its tangent at the last map.

    `depth` is each voxel's under the skin: near it the values are air and tissue, and deeper
    down all but air. Without it any value may be anywhere. With a template T, M draws the voxels
    that follow it to T, and TV is that of ρ − T.
    """

    def __init__(
        self,
        level: Level,
        last: Array,
        depth: Array | None,
        strengths: Strengths,
        step: Round,
        anatomy: AnatomyTerm | None = None,
    ) -> None:
        pixel, height, values = level.grid.pixel, level.camera.row_height, level.problem.densities
        tuning, rim = level.tuning.penalties, level.tuning.outline.rim
        self.rounded, share = tuning.rounded, tuning.first_share ** (1 - step.progress)
        self._axial, self._template = pixel / height, anatomy.first.density if anatomy else f32(0)
        smooth = ndimage.gaussian_filter(last, tuning.steering_blur, mode="nearest")
        self._edges = np.full_like(last, strengths.attenuation * pixel * height)
        zones = [(np.ones(last.shape, bool), values)]
        if depth is not None:
            zones = [(depth > rim, values[values > 0]), (depth <= rim, skin_values(values))]
        self._nearest, self._pull = np.zeros_like(last), np.zeros_like(last)
        for where, allowed in zones:
            here, middles = smooth[where], np.append(allowed[1:] + allowed[:-1], np.inf) / 2
            self._nearest[where] = allowed[nearest_labels(here, allowed)]
            self._pull[where] = share * np.minimum(2 * abs(here - middles[:, None]).min(axis=0), 1)
        couch = np.zeros_like(last)
        if depth is not None:  # a couch is the same in every slice
            outside = depth < -pixel / 2
            profile = np.ma.median(np.ma.array(last, mask=~outside), axis=0).filled(0)
            couch = np.where(outside.mean(axis=0) > tuning.couch_length, profile, 0)
            self._nearest = np.where(outside, couch, self._nearest).astype(f32)
        if depth is not None and pixel > tuning.coarse_voxel:
            # The skin would lock onto the voxels' faces.
            heights = ndimage.morphological_gradient(self._nearest, footprint=_FACES)
            self._pull[(heights > tuning.border) & (depth <= rim)] *= step.resolution.skin_share
        if anatomy:
            expected = self._template + couch * (1 - anatomy.first.inside)
            self._nearest[anatomy.follows] = expected[anatomy.follows]
            pull = min(level.tuning.anatomy.pull, share) * anatomy.agrees + anatomy.solid
            self._pull[anatomy.follows] = pull[anatomy.follows]
        self._pull *= f32(strengths.multibang * pixel**2 * height)
        # ρ₀: under it, activity is charged for.
        self.least_for_activity = np.full_like(last, tuning.least_for_activity)
        if depth is not None:
            self.least_for_activity[depth <= rim] = 1
        self.curvature = (2 * self._edges + 0.3 * self._pull) / self.rounded

    def __call__(self, density: Array, gradient: Array) -> tuple[float, float]:
        """Return the multi-bang term and the TV term. Add their gradient to `gradient`."""
        off = density - self._nearest
        size = np.sqrt(off * off + f32(self.rounded**2))
        gradient += self._pull * off / size
        departure = density - self._template
        variation = volume_variation(departure, self._edges, self._axial, self.rounded**2, gradient)
        return inner(self._pull, size - f32(self.rounded)), variation


class SourcePenalty:
    """This is η·TV(u / ū), with u = √f and ū² f's mean, so that a dim source earns nothing.

    The mean is taken over `volume` cm³.
    """

    def __init__(
        self, grid: Grid, camera: Camera, strength: float, volume: float, tuning: Penalties
    ) -> None:
        self.tuning, self.rounded = tuning, tuning.rounded
        self.axial = grid.pixel / camera.row_height
        self.weight = strength * grid.pixel * camera.row_height
        self._voxels = volume / (grid.pixel**2 * camera.row_height)
        self._ones = np.ones((camera.rows, *grid.shape), f32)

    def typical(self, root: Array) -> float:
        return math.sqrt(max(inner(root, root) / self._voxels, 1e-20))

    def curvature(self, root: Array) -> float:
        return 2 * self.weight / self.rounded / self.typical(root) ** 2

    def __call__(self, root: Array, gradient: Array) -> float:
        typical = self.typical(root)
        relative, slope = root / f32(typical), np.zeros_like(root)
        variation = volume_variation(relative, self._ones, self.axial, self.rounded**2, slope)
        slope -= relative * f32(inner(slope, relative) / self._voxels)
        gradient += slope * f32(self.weight / typical)
        return self.weight * variation


class ConvexSourcePenalty:
    """This is the source's penalty with √f replaced by its tangent at a smooth source.

    TV(√f) charges a spike by the root of its height, and on fine voxels noise would gather in them.
    """

    def __init__(self, plain: SourcePenalty, smooth: Array, share: Array | float = 1) -> None:
        """`share` scales the weight, in each voxel."""
        self._plain, self.typical = plain, plain.typical(np.sqrt(smooth))
        self._weights = (
            0.5 * share / np.sqrt(smooth / f32(self.typical**2) + f32(plain.tuning.faint_source))
        )
        self._smoothing = (2 * plain.rounded) ** 2

    def curvature(self, root: Array) -> Array:
        source, plain = (root / f32(self.typical)) ** 2, self._plain
        by_source = variation_curvature(source, self._weights, plain.axial, self._smoothing)
        return by_source * source * f32(4 * plain.weight / self.typical**2)

    def __call__(self, root: Array, gradient: Array) -> float:
        relative, slope, plain = root / f32(self.typical), np.zeros_like(root), self._plain
        variation = volume_variation(
            relative**2, self._weights, plain.axial, self._smoothing, slope
        )
        gradient += slope * relative * f32(2 * plain.weight / self.typical)
        return plain.weight * variation


def eased_at_edges(plain: SourcePenalty, smooth: Array, spacing: Array) -> Array:
    """Return each voxel's share of the weight, which is less where a smooth source is steep."""
    root = np.sqrt(smooth)
    slopes = np.gradient(
        root / f32(plain.typical(root) * plain.tuning.source_slope), *spacing.tolist()
    )
    return (1 + np.square(slopes).sum(axis=0)) ** f32(-0.5)


def activity_in_air(
    density: Array, root: Array, least: Array, weight: float, by_density: Array, by_root: Array
) -> float:
    """Return weight · Σ √f·(1 − ρ/least)₊²: a tracer needs matter to hold it.

    Add its gradients.
    """
    lack = np.maximum(1 - density / least, 0)
    by_root += f32(weight) * lack * lack
    by_density -= f32(2 * weight) * root * lack / least
    return weight * inner(root, lack * lack)
