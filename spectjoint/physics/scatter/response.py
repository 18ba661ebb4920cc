"""Which photons a camera's energy windows count."""

import math
from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array
from spectjoint.physics.collimator import FWHM_PER_SIGMA
from spectjoint.physics.isotopes import ISOTOPES
from spectjoint.physics.scatter import water

Limits = tuple[float, float]  # keV
_IODINE_X_RAY = 28.6  # keV
_erf = np.vectorize(math.erf, otypes=[float])


def photopeak_energy(window: Limits) -> float:
    """The line of a known isotope that is near the window's middle, or else the middle itself."""
    middle, width = sum(window) / 2, window[1] - window[0]
    lines = [line for isotope in ISOTOPES for line in isotope.lines]
    nearest = min(lines, key=lambda line: abs(line - middle))
    return nearest if abs(nearest - middle) < width / 6 else middle


@dataclass(frozen=True)
class Response:
    """A NaI camera. No file states these figures, so the defaults are typical ones."""

    resolution: float = 0.095  # FWHM over the energy at 140 keV; it goes with 1/√energy
    shift: float = 0.0  # keV, the error of the calibration
    escape: float = 0.0  # the share of the photons that lose an iodine X-ray

    def acceptance(self, window: Limits, energy: Array | float) -> Array:
        """The chance that a photon is counted in the window."""
        width = self.resolution * np.sqrt(140 * energy) / FWHM_PER_SIGMA * math.sqrt(2)

        def within(read: Array | float) -> Array:
            low, high = (_erf((limit - read - self.shift) / width) for limit in window)
            return (high - low) / 2

        return (1 - self.escape) * within(energy) + self.escape * within(energy - _IODINE_X_RAY)

    def hardness(self, window: Limits, line: float) -> float:
        """The attenuation of the scattered photons that the window counts, over the line's."""
        energies = np.linspace(min(window[0], line) * 0.8, line, 64)
        weights = self.acceptance(window, energies) + 1e-30
        mean = np.average(water.attenuation(energies), weights=weights)
        return float(mean / water.attenuation(line))
