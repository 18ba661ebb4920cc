"""Expectation maximisation with ordered subsets (OSEM).

With d the counts, w their weights, P the projection and s a background, each subset in turn takes

    f ← f · Pᵀ(w·d / (Pf + s)) / Pᵀw.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import kernel

f32 = np.float32
_LEAST_FACTOR = 0.01  # at low counts a subset can be empty, which would zero a voxel for good
_LEAST_EXPECTED = 1e-12  # counts; a ray that expects fewer is left out


@dataclass
class Subset:
    """The counts of some views, with the projection into them and its adjoint."""

    counts: Array
    weights: Array
    forward: Callable[[Array], Array]  # Pf + s
    back: Callable[[Array], Array]  # Pᵀ
    keeps_sensitivity: bool = True  # which takes the memory of one more source
    _sensitivity: Array | None = field(default=None, init=False)

    def sensitivity(self) -> Array:
        """Return Pᵀw, with zeros where these views see next to nothing."""
        if self._sensitivity is not None:
            return self._sensitivity
        whole = self.back(self.weights).astype(f32, copy=False)
        seen = np.where(whole > 1e-6 * whole.max(), whole, f32(0))
        if self.keeps_sensitivity:
            self._sensitivity = seen
        return seen

    def update(self, source: Array, least: float) -> Array:
        """Update a contiguous float32 source in place, and return the counts that it expected.

        A source under `least` becomes zero, since subnormal numbers are slow.
        """
        expected, ratio = self.forward(source), np.zeros_like(self.counts)
        np.divide(self.counts, expected, out=ratio, where=expected > _LEAST_EXPECTED)
        gathered = self.back(self.weights * ratio).astype(f32, copy=False)
        _multiply(source.reshape(-1), gathered.ravel(), self.sensitivity().ravel(), least)
        return expected


@kernel
def _multiply(source: Array, gathered: Array, sensitivity: Array, least: float) -> None:
    for i in range(len(source)):
        factor = gathered[i] / sensitivity[i] if sensitivity[i] > 0 else f32(1)
        value = source[i] * max(factor, f32(_LEAST_FACTOR))
        source[i] = f32(0) if value < f32(least) else value
