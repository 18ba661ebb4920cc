"""How well a deformed template agrees with what the last estimate shows, in nats.

The template's skin should lie on the estimate's. A tracer is about even within an organ, so the
organs should tell much about the source: that is their mutual information, which needs no knowledge
of the tracer. And while a start is sought, lungs that the counts have shown should lie in lung.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask, Volume, inner
from spectjoint.compiled import long_kernel
from spectjoint.methods.scan.anatomy.template import DEPTH, LUNG, ORGANS
from spectjoint.methods.scan.tuning import Agreement

f32 = np.float32
_NEARBY = 5  # voxels


class Seen(NamedTuple):
    depth: Volume  # under the skin
    source: Volume
    pixel: float
    row_height: float
    lungs: Volume | None = None  # each voxel's share


class Evidence:
    def __init__(self, seen: Seen, skin_error: float, rules: Agreement) -> None:
        voxel, self._skin_error = seen.pixel**2 * seen.row_height, f32(skin_error)
        self._skin = np.flatnonzero((abs(seen.depth) < seen.pixel) | (seen.depth < -rules.clear))
        depth = seen.depth.ravel()[self._skin]
        # Well clear of the skin, the template need only have no body.
        self._at_skin = depth > -seen.pixel
        self._depth, self._least = (
            np.where(self._at_skin, own, f32(0)) for own in (depth, -np.inf)
        )
        self._per_skin = f32(voxel / (2 * seen.pixel) / rules.skin_patch)
        self._deep = np.flatnonzero(deep := seen.depth > seen.pixel)
        self._levels = _levels(seen, deep, rules)
        self._totals = np.bincount(self._levels, minlength=rules.levels)
        self._per_organ = f32(voxel / rules.tracer_patch)
        self._lungs = np.zeros(len(self._deep), f32)
        if seen.lungs is not None and deep.any():
            self._lungs = (seen.lungs[deep] - seen.lungs[deep].mean()) * f32(
                voxel / rules.lung_patch
            )

    def __call__(self, fields: Array, by_fields: Array) -> dict[str, float]:
        """Return each part of its cost. Add their gradient to `by_fields`."""
        fields, by_fields = fields.reshape(len(fields), -1), by_fields.reshape(len(fields), -1)
        depth, lungs = fields[DEPTH].take(self._skin), fields[LUNG].take(self._deep)
        off = np.maximum(depth - self._depth, self._least) / self._skin_error
        # Cauchy's errors, since an arm or a breast may lie far from the template's skin.
        by_depth = self._per_skin * 2 * off / (1 + off * off) / self._skin_error
        by_fields[DEPTH][self._skin] += by_depth
        information, by_level = self._information(fields[ORGANS])
        _add_by_level(by_level * -self._per_organ, self._deep, self._levels, by_fields[ORGANS])
        by_fields[LUNG][self._deep] -= self._lungs
        return {
            "skin": float(self._per_skin * np.log1p(off * off).sum()),
            "tracer": -float(self._per_organ) * information,
            "lungs": -inner(lungs, self._lungs),
        }

    def noise(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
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
        totals, joint = self._totals, np.zeros((len(organs), len(self._totals)))
        _sum_by_level(organs, self._deep, self._levels, joint)
        joint = np.maximum([*joint, totals - joint.sum(axis=0)], 0)
        usual = (totals + 1e-9) / (totals.sum() + 1e-9)
        # Each gets one more patch, so that a sliver of an organ tells nothing.
        joint += usual / self._per_organ
        odds = np.log(joint / joint.sum(axis=1, keepdims=True) / usual)
        return inner(joint, odds), (odds[:-1] - odds[-1]).astype(f32)


@long_kernel
def _sum_by_level(organs: Array, voxels: Array, levels: Array, sums: Array) -> None:
    """Sum each organ's shares of these voxels by their levels. NumPy would hold the GIL."""
    for number in range(len(voxels)):
        for organ in range(len(organs)):
            sums[organ, levels[number]] += organs[organ, voxels[number]]


@long_kernel
def _add_by_level(values: Array, voxels: Array, levels: Array, organs: Array) -> None:
    """Apply the adjoint of `_sum_by_level`."""
    for number in range(len(voxels)):
        for organ in range(len(organs)):
            organs[organ, voxels[number]] += values[organ, levels[number]]


def too_hot_for_lung(seen: Seen, lungs: Mask, rules: Agreement) -> Volume:
    """Return each voxel's share that lies in a heart's wall, a liver or a tumour, by its source.

    It is whole from halfway, on a log scale, between the body or its lungs and the brightest source
    nearby. It is none at half of that.
    """
    if not (body := seen.depth > 0).any():
        return np.zeros_like(seen.source)
    usual = max(np.median(seen.source[part]) for part in (body, body & lungs) if part.any())
    brightest = ndimage.maximum_filter(seen.source, _NEARBY, mode="nearest")
    least = np.maximum(np.sqrt(usual * brightest), rules.hot * usual + f32(1e-20))
    return np.clip(2 * seen.source / least - 1, 0, 1)


def _levels(seen: Seen, deep: Mask, rules: Agreement) -> Array:
    """Return each deep voxel's source, in even steps of its logarithm."""
    if not deep.any():
        return np.zeros(0, int)
    values = np.log(seen.source[deep] + seen.source[deep].mean() * f32(rules.faint) + f32(1e-20))
    edges = np.linspace(values.min(), np.quantile(values, rules.brightest), rules.levels + 1)
    return np.digitize(values, edges[1:-1])
