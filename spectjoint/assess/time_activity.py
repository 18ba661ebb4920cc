"""One exponential through a volume's activities, and its integral from the injection onwards."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array

# Scans whose times differ by less than this share of the last one show noise, and not a decay.
_LEAST_SPAN = 0.1


@dataclass(frozen=True)
class Exponential:
    """The activity `initial` · 2^(−t / `half_life`), with t in hours since the injection."""

    initial: float
    half_life: float
    is_capped: bool  # the points fell more slowly than the isotope decays, or rose
    first: float  # the time of the first point
    last: float

    def at(self, hours: Array) -> Array:
        """Return the activity at these times."""
        return self.initial * 2 ** (-hours / self.half_life)

    @property
    def integral(self) -> float:
        """Return the time-integrated activity. Uptake is taken to be instant."""
        return self.initial * self.half_life / math.log(2)

    @property
    def extrapolated_share(self) -> float:
        """Return the share of the integral that lies before the first point or after the last."""
        return 1 - 2 ** (-self.first / self.half_life) + 2 ** (-self.last / self.half_life)


def fit_exponential(
    hours: Sequence[float], activities: Sequence[float], physical_half_life: float
) -> Exponential | None:
    """Fit positive activities, or return None where their times do not fix a half-life.

    The fit is by least squares on the logarithms, since the errors of the map, the outline and the
    calibration are all in proportion to the activity. The half-life is at most the physical one.
    """
    times, logs = np.array(hours, float), np.log2(activities)
    if len(times) < 2 or np.ptp(times) <= _LEAST_SPAN * abs(times).max():
        return None
    free_rate = -float(np.polyfit(times, logs, 1)[0])
    is_capped = free_rate < 1 / physical_half_life
    half_life = physical_half_life if is_capped else 1 / free_rate
    initial = 2 ** float(np.mean(logs + times / half_life))
    return Exponential(initial, half_life, is_capped, max(min(hours), 0), max(hours))
