"""A whole scan, as the methods for volumes see it."""

from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Grid
from spectjoint.physics.scatter.response import Limits


@dataclass(frozen=True)
class Window:
    counts: Array  # (views, rows, bins)
    limits: Limits | None = None


@dataclass(frozen=True)
class ScanProblem:
    """Volumes are (rows, size, size). Attenuation is in 1/cm, and the source in counts per cm.

    Scatter is modelled where the photopeak's limits are given, and is `background` otherwise.
    """

    grid: Grid
    camera: Camera
    peak: Window
    admissible: Array
    soft_tissue: float
    lower: Window | None = None
    upper: Window | None = None
    background: Array | None = None
    known_attenuation: Array | None = None
    support: Array | None = None  # a mask of the body

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.camera.rows, *self.grid.shape

    @property
    def densities(self) -> Array:
        """The admissible values, over soft tissue's."""
        return (self.admissible / self.soft_tissue).astype(np.float32)
