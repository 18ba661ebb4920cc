"""A whole scan, as the methods see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from spectjoint.arrays import Array, Mask, Projections, Volume
from spectjoint.methods.result import Result
from spectjoint.methods.scan.anatomy.assumed import Assumed, Registration, Rejection, Stated
from spectjoint.methods.scan.anatomy.template import Template
from spectjoint.methods.scan.tuning import USUAL, Tuning
from spectjoint.methods.settings import USUAL_TOLERANCE, EmSettings
from spectjoint.methods.weights import GivenWeights
from spectjoint.physics import tissue
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Grid
from spectjoint.physics.noise import count_unit
from spectjoint.physics.scatter.response import Limits, photopeak_energy, range_shares

_AS_WATER = 0.02


@dataclass(frozen=True)
class Window:
    """One energy window's counts, and its limits in keV."""

    counts: Projections
    limits: Limits | None = None
    further_ranges: tuple[Limits, ...] = ()  # on other lines, whose counts it sums with its own
    gates: tuple[Projections, ...] = ()  # that add up to its counts, if each is to get a source

    def with_counts(self, change: Callable[[Projections], Projections]) -> "Window":
        return replace(self, counts=change(self.counts), gates=tuple(map(change, self.gates)))

    @property
    def gate_times(self) -> list[float]:
        """Return each gate's share of the counts, which is that of the time too."""
        totals = np.array([gate.sum(dtype=float) for gate in self.gates])
        return (totals / totals.sum()).tolist() if self.gates else []


@dataclass(frozen=True)
class ForeignLine:
    """A second isotope's photopeak, which has a source of its own."""

    window: Window
    energy: float


@dataclass(frozen=True)
class Photopeak:
    """One line's window, with those beside it.

    Its scatter is modelled where its limits are given, and is `background` otherwise.
    """

    peak: Window
    lower: Window | None = None
    upper: Window | None = None
    background: Projections | None = None
    is_wanted: bool = True  # or else it only shows what its line scatters into lower windows

    def with_counts(self, change: Callable[[Projections], Projections]) -> "Photopeak":
        return Photopeak(
            self.peak.with_counts(change),
            self.lower.with_counts(change) if self.lower else None,
            self.upper.with_counts(change) if self.upper else None,
            None if self.background is None else change(self.background),
            self.is_wanted,
        )


@dataclass(frozen=True)
class FittedWindow:
    """A photopeak or a lower window. An upper one is not fitted: it shows the down-scatter."""

    name: str
    counts: Projections
    limits: Limits | None
    photopeak: str  # the name of its own, or of the one above it
    line: float  # keV of that photopeak; 0 where it is not known
    attenuation_ratio: float  # the attenuation at that line, over that at the first
    is_wanted: bool = True
    share: float = 1.0  # of the unscattered counts in air, where a window sums several ranges

    def strength(self, terms: Mapping[str, np.float32]) -> float:
        """Return this photopeak's unscattered counts in air, over the first photopeak's."""
        return self.share * float(terms.get(f"{self.photopeak}_yield", 1))

    @property
    def is_photopeak(self) -> bool:
        return self.name == self.photopeak


def window_names(number: int) -> tuple[str, str, str]:
    """Return the names of this photopeak and of its lower window, and their terms' prefix."""
    prefix = f"line_{number + 1}_" if number else ""
    return f"{prefix}peak", f"{prefix}lower", prefix


@dataclass(frozen=True)
class ScanProblem:
    """Volumes are (rows, size, size).

    Attenuation is in 1/cm and the source in unscattered counts per cm, both of the first photopeak.
    """

    grid: Grid
    camera: Camera
    photopeaks: tuple[Photopeak, ...]
    admissible: Array
    soft_tissue: float
    known_attenuation: Volume | None = None
    support: Mask | None = None  # of the body
    # The measured pixels, if not all are. The others hold a neighbour's counts, and get no weight.
    live: Mask | None = None
    steps: Array | None = None  # each view's place in time, from 0, where heads work together
    heads: Array | None = None  # each view's, from 0, where there are several
    feet_first: bool = False  # the rows run from the feet to the head
    foreign_lines: tuple[ForeignLine, ...] = ()
    truncated: bool = False  # the body goes on beside the detector
    earlier_ct: Template | None = None

    @property
    def steps_in_time(self) -> Array:
        return np.arange(len(self.peak.counts)) if self.steps is None else self.steps

    @property
    def head_of_view(self) -> Array:
        return np.zeros(len(self.peak.counts), int) if self.heads is None else self.heads

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.camera.rows, *self.grid.shape

    @property
    def peak(self) -> Window:
        """Return the first photopeak's window."""
        return self.photopeaks[0].peak

    @property
    def outline_window(self) -> Window:
        """Return the window that shows the body's outline best."""
        return self.photopeaks[0].lower or self.peak

    @property
    def models_scatter(self) -> bool:
        return self.peak.limits is not None

    @property
    def has_scatter_window(self) -> bool:
        return any(photopeak.lower for photopeak in self.photopeaks)

    @property
    def windows(self) -> list[FittedWindow]:
        windows = []
        for number, photopeak in enumerate(self.photopeaks):
            (peak, lower, _), limits = window_names(number), photopeak.peak.limits
            line = photopeak_energy(limits) if limits else 0.0
            common = peak, line, self.attenuation_ratio(line), photopeak.is_wanted
            for name, window in ((peak, photopeak.peak), (lower, photopeak.lower)):
                if window:
                    windows.append(FittedWindow(name, window.counts, window.limits, *common))
        return windows

    @property
    def bands(self) -> list[FittedWindow]:
        """Return the windows, and the further ranges that the first sums as windows too."""
        first, *others = self.windows
        if first.limits is None or not self.peak.further_ranges:
            return [first, *others]
        own, *shares = range_shares((first.limits, *self.peak.further_ranges))
        bands = [replace(window, share=own) for window in (first, *others)]
        for number, limits in enumerate(self.peak.further_ranges):
            name, line = f"range_{number + 2}", photopeak_energy(limits)
            ratio, share = self.attenuation_ratio(line), shares[number]
            bands.append(FittedWindow(name, first.counts, limits, name, line, ratio, share=share))
        return bands

    def attenuation_ratio(self, line: float) -> float:
        """Return the attenuation at this energy, over that at the first photopeak's."""
        if not line or self.peak.limits is None:
            return 1.0
        return tissue.soft_tissue(line) / tissue.soft_tissue(photopeak_energy(self.peak.limits))

    @property
    def densities(self) -> Array:
        """Return the admissible values, over soft tissue's."""
        return (self.admissible / self.soft_tissue).astype(np.float32)

    @property
    def lung_density(self) -> float | None:
        return next((float(value) for value in self.densities if 0 < value < 1), None)

    @property
    def tissue_is_water(self) -> bool:
        """Tell whether the highest value is water's, and so stands for every tissue but lung."""
        limits = self.peak.limits
        water = tissue.soft_tissue(photopeak_energy(limits)) if limits else 0.0
        return bool(abs(self.admissible[-1] - water) < _AS_WATER * water)

    def with_counts(self, change: Callable[[Projections], Projections]) -> "ScanProblem":
        photopeaks = (photopeak.with_counts(change) for photopeak in self.photopeaks)
        foreign = (replace(f, window=f.window.with_counts(change)) for f in self.foreign_lines)
        return replace(self, photopeaks=tuple(photopeaks), foreign_lines=tuple(foreign))

    def in_photons(self) -> tuple["ScanProblem", float]:
        """Return the problem scaled so that its noise is Poisson's, and the unit divided out."""
        unit = count_unit(self.peak.counts)
        if unit == 1:
            return self, unit
        return self.with_counts(lambda counts: counts / np.float32(unit)), unit


@dataclass(frozen=True)
class ScanSettings:
    """The settings of a scan's method, in which None stands for auto."""

    weights: GivenWeights = field(default_factory=GivenWeights)
    tolerance: float = USUAL_TOLERANCE
    iterations: int | None = None
    has_skin: bool = True  # the object is a body, with no air inside it
    uncertainty: bool = False
    corrects_motion: bool = True
    assumes_anatomy: bool = True  # where it is clear which part of a body this is
    part: Stated | None = None
    em: EmSettings | None = None  # the source alone, under a known or a uniform map
    wants_pair: bool = False
    tuning: Tuning = USUAL

    @property
    def most_rounds(self) -> int:
        return self.iterations or self.tuning.schedule.most_rounds


@dataclass(frozen=True)
class Widened:
    """A truncated body's measured rows, on the grid that they were solved on."""

    grid: Grid
    attenuation: Volume
    source: Volume


@dataclass(frozen=True)
class ScanResult:
    """A scan's images, with all that was fitted or assumed on the way."""

    result: Result
    expected: dict[str, Projections]  # by the name of each fitted window; none if it is unfinished
    terms: dict[str, float]
    stuck: list[str]  # those that ended at a bound which a camera should not reach
    uncertainty: Volume | None = None  # the share of the draws that give a voxel another label
    swing: float = 0.0  # the mean correction error of the draws, against this map
    movements: Array | None = None  # (steps, 3): cm to the left, the front and the feet
    widened: Widened | None = None
    anatomy: Assumed | None = None
    registration: Registration | None = None  # of an earlier CT
    rejection: Rejection | None = None  # or why it was not used
    gates: tuple[Volume, ...] = ()  # each one's source, in its own counts
    variants: tuple[Volume, ...] = ()  # as in `uncertainty.py`
    pair: tuple[Volume, ...] = ()  # the corrected and the uncorrected source
