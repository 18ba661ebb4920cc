"""A paralysable head, which counts n·exp(−n·τ) of n photons a second. Times are in seconds."""

import math

import numpy as np

from spectjoint.arrays import Array

MICROSECOND = 1e-6


def counted_share(true_rates: Array, dead_time: float) -> Array:
    """Return the share of the photons that a head counts at these rates."""
    return np.exp(-true_rates * dead_time)


def highest_rate(dead_time: float) -> float:
    """Return the most that such a head can count."""
    return 1 / (math.e * dead_time)


def loss_factors(counted_rates: Array, dead_time: float) -> Array:
    """Return the true rates over these, for a head that is below its peak.

    Higher ones get the peak's.
    """
    from scipy import special

    load = np.clip(counted_rates * dead_time, 0, np.nextafter(1 / math.e, 0))
    return np.asarray(np.exp(-special.lambertw(-load).real))
