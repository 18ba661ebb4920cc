"""A whole scan, as the methods for volumes see it."""

from dataclasses import dataclass, field, replace

import numpy as np

from spectjoint.arrays import Array, Mask, Projections, Volume
from spectjoint.methods.result import Result
from spectjoint.methods.settings import USUAL_TOLERANCE, EmSettings
from spectjoint.methods.weights import GivenWeights
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Grid
from spectjoint.physics.noise import count_unit
from spectjoint.physics.scatter.response import Limits


@dataclass(frozen=True)
class Window:
    counts: Projections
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
    background: Projections | None = None
    known_attenuation: Volume | None = None
    support: Mask | None = None  # of the body
    # The measured pixels, if not all are. The others hold a neighbour's counts, and get no weight.
    live: Mask | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.camera.rows, *self.grid.shape

    def in_photons(self) -> tuple["ScanProblem", float]:
        """With data whose noise is Poisson's, and the unit that it was divided by."""
        unit = count_unit(self.peak.counts)

        def divided(window: Window) -> Window:
            return Window(window.counts / np.float32(unit), window.limits)

        if unit == 1:
            return self, unit
        return replace(
            self,
            peak=divided(self.peak),
            lower=self.lower and divided(self.lower),
            upper=self.upper and divided(self.upper),
            background=None if self.background is None else self.background / np.float32(unit),
        ), unit

    @property
    def densities(self) -> Array:
        """The admissible values, over soft tissue's."""
        return (self.admissible / self.soft_tissue).astype(np.float32)


@dataclass(frozen=True)
class ScanSettings:
    weights: GivenWeights = field(default_factory=GivenWeights)
    tolerance: float = USUAL_TOLERANCE
    iterations: int | None = None
    anatomy: bool = True  # the object is a body, with a skin
    uncertainty: bool = False
    em: EmSettings | None = None  # the source alone, under a known or a uniform map


@dataclass(frozen=True)
class ScanResult:
    result: Result
    expected: list[Projections]  # the photopeak's counts, and the lower window's where it was used
    terms: dict[str, float]
    stuck: list[str]  # those that ended at a bound which a camera should not reach
    uncertainty: Volume | None
