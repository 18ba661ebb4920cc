"""A parallel-hole collimator, and the blur that it gives."""

import math
import re
from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
USUAL_INTRINSIC_RESOLUTION = 0.38  # FWHM in cm, of a 9.5 mm NaI crystal
# Hole diameter and length in cm. Makers differ, but a class's ratio of the two varies little.
TYPICAL = {
    "LEHR": (0.111, 2.405),
    "LEGP": (0.145, 2.405),
    "MEGP": (0.294, 4.064),
    "HEGP": (0.4, 5.97),
}
# What makers call each class, in capitals and without spaces.
_NAMES = {
    "LEHR": r"LEHR|VXHR|LOWENERGYHIGHRES",
    "LEGP": r"LEGP|LEAP|VXGP|LOWENERGY(GENERAL|ALL)",
    "MEGP": r"MEGP|MEAP|MELP|^ME$|MEDIUMENERGY",
    "HEGP": r"HEGP|HEAP|^HE$|HIGHENERGY",
}
# NIST's mass attenuation of lead in cm²/g, by keV, on either side of its K edge; and its g/cm³.
_LEAD = {50: 8.04, 88: 1.91, 88.01: 7.68, 100: 5.55, 150: 2.01, 200: 0.999, 300: 0.403}
_LEAD |= {400: 0.232, 600: 0.125}
_LEAD_DENSITY = 11.35
_LOW_ENERGY_HOLE = 0.2  # cm; a collimator with narrower holes has thin septa
_OVER_TECHNETIUM, _OVER_IODINE_123, _HIGH_ENERGY = 150.0, 166.0, 300.0  # keV


@dataclass(frozen=True)
class Collimator:
    """The holes' dimensions, with the detector's own resolution."""

    hole_diameter: float  # cm
    hole_length: float
    intrinsic_resolution: float = USUAL_INTRINSIC_RESOLUTION
    septal_path: float = 0.0  # cm that photons go through lead, on average, at each end of a hole

    @property
    def effective_length(self) -> float:
        return max(self.hole_length - 2 * self.septal_path, self.hole_length / 2)

    def sigma(self, distance: Array) -> Array:
        """Return σ in cm of the image of a point `distance` cm from the collimator's face."""
        geometric = self.hole_diameter * (1 + np.maximum(distance, 0) / self.effective_length)
        return np.hypot(geometric, self.intrinsic_resolution) / FWHM_PER_SIGMA


def path_in_lead(energy: float) -> float:
    """Return the mean free path in cm, at this many keV."""
    per_gram = np.exp(np.interp(np.log(energy), np.log(list(_LEAD)), np.log(list(_LEAD.values()))))
    return float(1 / (per_gram * _LEAD_DENSITY))


def collimator_class(name: str) -> str | None:
    """Return the key of TYPICAL that a maker's name stands for."""
    squashed = re.sub(r"[^A-Z]", "", name.upper())
    return next((kind for kind, pattern in _NAMES.items() if re.search(pattern, squashed)), None)


def usual_class(energy: float) -> str:
    """Return the sharpest class that stops photons of this many keV."""
    return "LEHR" if energy < 170 else "MEGP" if energy < _HIGH_ENERGY else "HEGP"


def most_penetration(energy: float, collimator: Collimator | None) -> float:
    """Return the photons that may come through or off the septa, for each through the holes.

    `energy` is the photopeak's, in keV. docs/method.md sets these against published figures.
    """
    has_thin_septa = collimator is None or collimator.hole_diameter < _LOW_ENERGY_HOLE
    if energy >= _HIGH_ENERGY:
        return 3.0
    if energy >= _OVER_TECHNETIUM and has_thin_septa:
        return 1.5
    return 0.3 if _OVER_TECHNETIUM <= energy < _OVER_IODINE_123 else 0.15
