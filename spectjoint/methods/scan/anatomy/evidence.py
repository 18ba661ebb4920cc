"""How well a deformed template agrees with what the free map shows, in nats.

The template's skin should lie on the map's. A tracer is about even within an organ, so the
organs should tell much about the source: that is their mutual information, which needs no knowledge
of the tracer. And while a start is sought, lungs that the counts have shown should lie in lung.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask, Volume, inner
from spectjoint.methods.scan.anatomy.body import Shape
from spectjoint.methods.scan.anatomy.template import DEPTH, LUNG, ORGANS
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.tuning import Agreement
from spectjoint.physics.geometry import Grid

f32 = np.float32
_PROBES = 4
_NEARBY, _CAVITY = 5, 4  # voxels


class Seen(NamedTuple):
    """What the free map and its source show of the body."""

    density: Volume
    depth: Volume  # under the skin
    source: Volume
    lungs: Volume  # each voxel's share
    grid: Grid
    row_height: float

    def on(self, level: Level) -> "Seen":
        """Return the same on another level's voxels."""
        smooth, least = level.grid.pixel <= self.grid.pixel, self.depth.min()  # zeros pad a volume
        volumes = self.density, self.depth - least, self.source, self.lungs
        density, depth, source, lungs = (level.from_grid(v, self.grid, smooth) for v in volumes)
        return Seen(density, depth + least, source, lungs, level.grid, level.camera.row_height)


class Evidence:
    """`skin_error` is the standard deviation in cm between the two skins."""

    def __init__(self, seen: Seen, skin_error: float, rules: Agreement) -> None:
        pixel, self._skin_error = seen.grid.pixel, f32(skin_error)
        voxel = pixel**2 * seen.row_height
        self._skin = np.flatnonzero((abs(seen.depth) < pixel) | (seen.depth < -rules.clear))
        depth = seen.depth.ravel()[self._skin]
        # Well clear of the skin, the template need only have no body.
        self._at_skin = depth > -pixel
        self._depth = np.where(self._at_skin, depth, f32(0))
        self._least = np.where(self._at_skin, f32(-np.inf), f32(0))
        self._per_skin = f32(voxel / (2 * pixel) / rules.skin_patch)
        self._deep = np.flatnonzero(deep := seen.depth > pixel)
        self._levels = np.zeros((deep.size, rules.levels), f32)  # 1 at each deep voxel's own
        self._levels[self._deep, _levels(seen, deep, rules)] = 1
        self._totals = self._levels.sum(axis=0, dtype=float)
        self._per_organ = f32(voxel / rules.tracer_patch)
        lungs = seen.lungs[deep] * f32(voxel / rules.lung_patch)
        self._lungs = lungs - lungs.mean() if deep.any() else lungs

    def __call__(self, fields: Array, by_fields: Array) -> float:
        """Return the cost of a template's fields, and add its gradient to `by_fields`."""
        fields, by_fields = fields.reshape(len(fields), -1), by_fields.reshape(len(fields), -1)
        off, lungs = self._off_skin(fields), fields[LUNG].take(self._deep)
        # Cauchy's errors, since an arm or a breast may lie far from the template's skin.
        by_depth = self._per_skin * 2 * off / (1 + off * off) / self._skin_error
        by_fields[DEPTH][self._skin] += by_depth
        information, by_level = self._information(fields[ORGANS])
        by_fields[ORGANS] -= self._per_organ * by_level @ self._levels.T
        by_fields[LUNG][self._deep] -= self._lungs
        of_tracer = float(self._per_organ) * information
        return self.of_skin(fields) - of_tracer - inner(lungs, self._lungs)

    def of_skin(self, fields: Array) -> float:
        """Return the part of the cost that comes from the distance between the two skins."""
        return float(self._per_skin * np.log1p(self._off_skin(fields) ** 2).sum())

    def _off_skin(self, fields: Array) -> Array:
        off = np.maximum(fields[DEPTH].take(self._skin) - self._depth, self._least)
        return off / self._skin_error

    def curvature(self, at: Shape) -> Array:
        """Estimate the Hessian's diagonal by a body's coefficients, with their prior's 1."""
        random, nothing = np.random.default_rng(0), np.zeros_like(at.density)
        noises = (self._noise(at.fields.shape, random) for _ in range(_PROBES))
        return 1 + np.square([at.pull_back(nothing, nothing, own) for own in noises]).mean(axis=0)

    def _noise(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        """Return a gradient by the fields, whose variance is about this cost's curvature."""
        noise = np.zeros(shape, f32).reshape(shape[0], -1)
        skin = np.sqrt(self._per_skin) / self._skin_error
        noise[DEPTH][self._skin] = skin * self._at_skin * random.standard_normal(len(self._skin))
        draws = random.standard_normal((len(noise[ORGANS]), len(self._deep)))
        noise[ORGANS, self._deep] = np.sqrt(self._per_organ) * draws
        return noise.reshape(shape)

    def _information(self, organs: Array) -> tuple[float, Array]:
        """Return what the organs tell of the tracer, summed over the voxels, and its gradient.

        What no organ takes counts as one more. The gradient is by organ and level of the source.
        """
        totals, joint = self._totals, (organs @ self._levels).astype(float)
        joint = np.maximum([*joint, totals - joint.sum(axis=0)], 0)
        usual = (totals + 1e-9) / (totals.sum() + 1e-9)
        # Each gets one more patch, so that a sliver of an organ tells nothing.
        joint += usual / self._per_organ
        odds = np.log(joint / joint.sum(axis=1, keepdims=True) / usual)
        return inner(joint, odds), (odds[:-1] - odds[-1]).astype(f32)


def hot_share(seen: Seen, lungs: Mask, rules: Agreement) -> Volume:
    """Return each voxel's share that lies in a heart's wall, a liver or a tumour, by its source.

    A blurred organ's edge lies halfway between the background activity and the local maximum. The
    share is 1 from there, and falls to 0 at a quarter. It fades where the maximum is low.
    """
    if not (body := seen.depth > 0).any():
        return np.zeros_like(seen.source)
    usual = max(np.median(seen.source[part]) for part in (body, body & lungs) if part.any())
    brightest = ndimage.maximum_filter(seen.source, _NEARBY, mode="nearest")
    height = (seen.source - usual) / np.maximum(brightest - usual, f32(1e-20))
    contrast = brightest / (usual + f32(1e-20))
    hot = np.clip(4 * height - 1, 0, 1) * np.clip(contrast - rules.hot, 0, 1)
    return ndimage.grey_closing(hot, (1, _CAVITY, _CAVITY))  # a wall holds blood


def _levels(seen: Seen, deep: Mask, rules: Agreement) -> Array:
    """Return each deep voxel's source, in even steps of its logarithm."""
    if not deep.any():
        return np.zeros(0, int)
    values = np.log(seen.source[deep] + seen.source[deep].mean() * f32(rules.faint) + f32(1e-20))
    edges = np.linspace(values.min(), np.quantile(values, rules.brightest), rules.levels + 1)
    return np.digitize(values, edges[1:-1])
