"""Ordered-subsets expectation maximisation, under a fixed map and a fixed scatter s.

On each subset of the views in turn,  f ← f · Pᵀ(d / (Pf + s)) / Pᵀ1.
"""

from functools import lru_cache

import numpy as np

from spectjoint.arrays import Array, Volume
from spectjoint.compiled import kernel
from spectjoint.methods.scan.misfit import Misfit
from spectjoint.methods.scan.source import SourceFit

f32 = np.float32
_LEAST_FACTOR = 0.01  # at low counts a subset can be empty, which would zero a voxel for good
_KEPT_BYTES = 64 * 2**20


def ordered_subsets(fit: SourceFit, subsets: int, passes: int) -> tuple[Volume, list[float]]:
    """The source, and the misfit in each pass."""
    level, projector = fit.counts.mean(dtype=float) / fit.grid.width, fit.projector
    source = projector.pack(np.broadcast_to(level * fit.region, projector.shape))
    groups = [fit.views[first::subsets] for first in range(subsets)]

    # Keeping them takes a volume for each subset.
    @lru_cache(subsets if subsets * source.nbytes <= _KEPT_BYTES else 0)
    def sensitivity(subset: int) -> Array:
        whole = fit.back(fit.live[:, groups[subset]], groups[subset])
        return np.where(whole > 1e-6 * whole.max(), whole, f32(0))

    misfits = []
    for _ in range(passes):
        misfit = 0.0
        for subset, views in enumerate(groups):
            counts, live = fit.counts[:, views], fit.live[:, views]
            expected = fit.forward(source, views)
            misfit += Misfit(counts, trust=live)(expected)[0]
            ratio = np.divide(counts, expected, out=np.zeros_like(counts), where=expected > 1e-20)
            gathered = fit.back(live * ratio, views).ravel()
            _update(source.ravel(), gathered, sensitivity(subset).ravel(), 1e-12 * level)
        misfits.append(misfit)
    return fit.padded(projector.unpack(source)), misfits


@kernel
def _update(source: Array, gathered: Array, sensitivity: Array, least: float) -> None:
    """One EM step. A source under `least` becomes zero, since subnormal numbers are slow."""
    for i in range(len(source)):
        factor = gathered[i] / sensitivity[i] if sensitivity[i] > 0 else f32(1)
        value = source[i] * max(factor, f32(_LEAST_FACTOR))
        source[i] = f32(0) if value < f32(least) else value
