"""The attenuation of tissue at a photopeak, in 1/cm: typical values, and from a CT's numbers."""

import numpy as np

from spectjoint.arrays import Array

# Narrow-beam values of water, and of cortical bone at 1.85 g/cm³, from NIST's tables.
_KEV = (40, 50, 60, 80, 100, 150, 200, 300, 400, 500, 600)
_WATER = (0.2683, 0.2269, 0.2059, 0.1837, 0.1707, 0.1505, 0.1370, 0.1186, 0.1061, 0.09687, 0.08956)
_BONE = 1.85 * np.array(
    [0.6655, 0.4242, 0.3148, 0.2229, 0.1855, 0.1480, 0.1309, 0.1113, 0.09908, 0.09022, 0.08332]
)
USUAL_ENERGY = 140.5  # keV, for rough work on a scan that states none
_LIGHTEST_FAT = 0.8  # of a fitted template, over water
_LUNG_RANGE = 0.4  # the share of the usual lung's density by which people's differ from it
LUNG = 0.26  # g/cm³, at mid breath
AIR, DENSEST_ORGAN = -1000.0, 70.0  # Hounsfield units; an organ's with no contrast agent
USUAL_KILOVOLTS = 120.0
_CT_KEV = 70.0  # the effective energy of such a beam
# That energy grows as this power of the voltage. From 80 to 140 kV, bone's slope then changes as in
# the table of the reconstruction library OMEGA, to within 4%.
_HARDENING = 0.62


def _at(table: Array | tuple[float, ...], energy: float) -> float:
    return float(np.exp(np.interp(np.log(energy), np.log(_KEV), np.log(table))))


def soft_tissue(energy: float) -> float:
    """Return the attenuation of soft tissue, which is taken as water's, at an energy in keV."""
    return _at(_WATER, energy)


def soft_tissue_of(admissible: Array) -> float:
    """Return the lowest value above 45% of the highest: lung is less, even beside dense bone."""
    return float(admissible[admissible >= 0.45 * admissible[-1]][0])


def usual_values(energy: float) -> tuple[float, float, float]:
    """Return air, lung and soft tissue."""
    return 0.0, round(LUNG * soft_tissue(energy), 3), round(soft_tissue(energy), 3)


def without_fitted_tissues(attenuation: Array, admissible: Array) -> Array:
    """Put a template's fat, lean tissue, bone and lung back to their admissible values."""
    highest = admissible[-1]
    plain = np.where(attenuation > _LIGHTEST_FAT * highest, highest, attenuation)
    for lung in admissible[(admissible > 0) & (admissible < highest / 2)]:
        plain = np.where(abs(attenuation - lung) < _LUNG_RANGE * lung, lung, plain)
    return plain


def from_hounsfield(numbers: Array, energy: float) -> Array:
    """Convert CT numbers as mixtures of air and water below 0, and of water and bone above."""
    water = soft_tissue(energy)
    slope = np.where(numbers > 0, np.float32(_bone_slope(energy)), np.float32(water / 1000))
    return np.maximum(np.float32(water) + numbers * slope, 0)


def to_hounsfield(attenuation: Array, energy: float) -> Array:
    """Return the CT numbers that would give this attenuation at an energy in keV."""
    excess = attenuation - (water := soft_tissue(energy))
    return excess / np.where(excess > 0, _bone_slope(energy), water / 1000)


def effective_energy(kilovolts: float) -> float:
    """Return the energy in keV at which bone has the CT number that a tube voltage gives it."""
    return float(_CT_KEV * (kilovolts / USUAL_KILOVOLTS) ** _HARDENING)


def at_usual_voltage(numbers: Array, beam_energy: float) -> Array:
    """Return the CT numbers that 120 kV would give. Soft tissue's hardly depend on the beam."""
    change = np.float32(_bone_number(_CT_KEV) / _bone_number(beam_energy) - 1)
    return numbers + change * np.maximum(numbers - DENSEST_ORGAN, 0) if change else numbers


def _bone_number(energy: float) -> float:
    return 1000 * (_at(_BONE, energy) / soft_tissue(energy) - 1)


def _bone_slope(energy: float) -> float:
    """Return bone's attenuation for each Hounsfield unit, in 1/cm."""
    return (_at(_BONE, energy) - soft_tissue(energy)) / _bone_number(_CT_KEV)
