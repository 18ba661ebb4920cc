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
# Round figures for the share of a line's photons that 9.5 mm of NaI counts in its photopeak.
_EFFICIENCY = {100: 0.97, 140: 0.87, 170: 0.72, 210: 0.54, 245: 0.42, 300: 0.3, 365: 0.2, 511: 0.1}
_erf = np.vectorize(math.erf, otypes=[float])


def photopeak_energy(window: Limits) -> float:
    """Return a known isotope's line near the window's middle, or else the middle itself."""
    middle, width = sum(window) / 2, window[1] - window[0]
    lines = [line for isotope in ISOTOPES for line in isotope.lines]
    nearest = min(lines, key=lambda line: abs(line - middle))
    return nearest if abs(nearest - middle) < width / 6 else middle


def range_shares(ranges: tuple[Limits, ...]) -> list[float]:
    """Return each range's share of a window's unscattered counts in air. Each is on a line."""
    yields = {line: share for isotope in ISOTOPES for line, share in isotope.lines.items()}
    lines = [photopeak_energy(limits) for limits in ranges]
    efficiencies = np.interp(lines, list(_EFFICIENCY), list(_EFFICIENCY.values()))
    counted = efficiencies * [yields[line] for line in lines]
    return (counted / counted.sum()).tolist()


@dataclass(frozen=True)
class Response:
    """The response of a NaI camera. The defaults are typical, since no file states them."""

    resolution: float = 0.095  # FWHM over the energy at 140 keV; it goes with 1/√energy
    shift: float = 0.0  # keV, the error of the calibration
    escape: float = 0.0  # the share of the photons that lose an iodine X-ray

    def acceptance(self, window: Limits, energy: Array | float) -> Array:
        """Return the chance that a photon is counted in the window."""
        width = self.resolution * np.sqrt(140 * energy) / FWHM_PER_SIGMA * math.sqrt(2)

        def within(read: Array | float) -> Array:
            low, high = (_erf((limit - read - self.shift) / width) for limit in window)
            return (high - low) / 2

        return (1 - self.escape) * within(energy) + self.escape * within(energy - _IODINE_X_RAY)

    def attenuation_ratio(self, window: Limits, line: float) -> float:
        """Return the attenuation of the window's scattered photons, over the line's."""
        energies = np.linspace(min(window[0], line) * 0.8, line, 64)
        weights = self.acceptance(window, energies) + 1e-30
        mean = np.average(water.attenuation(energies), weights=weights)
        return float(mean / water.attenuation(line))
