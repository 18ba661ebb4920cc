"""The exact attenuated Radon transform on square pixels, without its matrix.

From the detector inwards, a pixel crossed over length l adds f·T·l·φ(a·l) to the ray, where
φ(z) = (1 − e^(−z))/z and T is the transmission so far. A ray that runs along a grid line spends
half its length in the pixels on either side. Arithmetic is single precision.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array, Image, ImagePair, Sinogram
from spectjoint.compiled import thread_map
from spectjoint.physics.geometry import Acquisition, Grid
from spectjoint.physics.projector import kernels
from spectjoint.physics.projector.bundles import group_rays

# Rays are summed in groups that depend on the problem alone, never on the thread count.
_GROUP_WORK = 300_000  # pixels × views
_THREADED_FROM = 2.5  # times that work; less does not repay waking a thread
_MOST_GROUPS = 16  # for each of the two walking directions


@dataclass(frozen=True)
class Target:
    """The measured data that a projection is compared with."""

    mode: int
    rays: Array  # (views, bins, 3): measured value, weight, additive background

    @staticmethod
    def of(
        measured: Array,
        *,
        poisson: bool = False,
        weight: Array | float = 1.0,
        background: Array | float = 0.0,
    ) -> "Target":
        """Compare by weighted squared error, or with `poisson` by the weighted deviance."""
        rays = np.stack(np.broadcast_arrays(measured, weight, background), -1)
        mode = kernels.POISSON if poisson else kernels.GAUSSIAN
        return Target(mode, np.ascontiguousarray(rays, dtype=np.float64))


class Operator(ABC):
    """The rays through one grid. A projector owns work buffers, so use one for each thread."""

    def __init__(self, grid: Grid, acquisition: Acquisition, groups: int) -> None:
        self.grid, self.acquisition = grid, acquisition
        packed = (grid.size + 1, 2, kernels.PAD + grid.size)
        self._pixels = np.zeros((2, *packed), np.float32)
        self._partial = np.zeros((2 * groups, *packed), np.float32)
        self._sinogram = np.zeros(acquisition.shape, np.float32)
        self._no_target = Target(kernels.FORWARD, np.zeros((*acquisition.shape, 3)))

    def forward(self, attenuation: Image, source: Image) -> Sinogram:
        """Return R[a]f, as (views, bins)."""
        self._trace(attenuation, source, self._no_target)
        return self._sinogram.copy()

    def adjoint(self, attenuation: Image, sinogram: Sinogram) -> Image:
        """Return R[a]ᵀ applied to a sinogram."""
        target = Target(kernels.ADJOINT, Target.of(sinogram).rays)
        _, (_, by_source) = self.misfit(attenuation, np.zeros_like(attenuation), target)
        return by_source

    def misfit(self, attenuation: Image, source: Image, target: Target) -> tuple[float, ImagePair]:
        """Return the misfit, and its gradients by a and by f as one (2, size, size) array."""
        value = self._trace(attenuation, source, target)
        gradient = np.empty((2, *self.grid.shape), np.float32)
        kernels.unpack(self._partial, gradient)
        return value, gradient

    def _trace(self, attenuation: Image, source: Image, target: Target) -> float:
        if target.rays.shape[:2] != self._sinogram.shape:
            raise ValueError(f"expected data of shape {self._sinogram.shape}")
        return self._walk(target, self._pack(attenuation, source))

    def _pack(self, attenuation: Image, source: Image) -> float:
        """Pack the images, and return the highest attenuation."""
        if not attenuation.shape == source.shape == self.grid.shape:
            raise ValueError(f"expected images of shape {self.grid.shape}")
        kernels.pack(np.ascontiguousarray(source, np.float32), 1, self._pixels)
        return kernels.pack(np.ascontiguousarray(attenuation, np.float32), 0, self._pixels)

    @abstractmethod
    def _walk(self, target: Target, highest: float) -> float:
        """Fill the sinogram and the gradients from the packed images, whose a is ≤ `highest`."""


class Projector(Operator):
    """The attenuated Radon transform of one slice, with the misfit's gradients."""

    def __init__(self, grid: Grid, acquisition: Acquisition) -> None:
        work = grid.size**2 * len(acquisition.angles) / _GROUP_WORK
        self._threaded = work >= _THREADED_FROM
        # Each group costs a gradient image, which only several views repay.
        most = min(_MOST_GROUPS, len(acquisition.angles) // 8)
        count = max(1, min(most, int(math.sqrt(work / 2))))
        super().__init__(grid, acquisition, count)
        self._bundles, self._starts = group_rays(grid, acquisition, count)

    def _walk(self, target: Target, highest: float) -> float:
        thickest = highest * self.grid.pixel * math.sqrt(2)
        halvings = max(0, math.frexp(thickest / kernels.SERIES_LIMIT)[1])
        misfits = np.empty(len(self._partial))

        def trace(groups: tuple[int, int]) -> None:
            kernels.trace(
                self._pixels,
                *self._bundles,
                self._starts,
                groups,
                target.mode,
                halvings,
                target.rays,
                self._sinogram,
                self._partial,
                misfits,
            )

        if self._threaded:
            thread_map(trace, [(group, group + 1) for group in range(len(misfits))])
        else:  # in one call, since each return waits for the GIL
            trace((0, len(misfits)))
        return float(sum(misfits.tolist()))
