"""Intervals for the activity in a region, from the variants of `methods/scan/uncertainty.py`."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from spectjoint.arrays import Array

_DEVIATIONS = 1.645  # hold 90% of a normal error
# Standard deviations: of what the blur carries across an outline, the share that is misjudged; and
# the map's share of the activity where there are no variants, as on the scans of docs/accuracy.md.
_SPILL_ERROR, _USUAL_MAP_ERROR = 0.12, 0.05
_AMPLIFICATION = 2.0  # of the noise, since the surroundings and the blur are unknown too


def interval(activity: Array, variants: Iterable[Array]) -> tuple[float, float]:
    """Return the interval around the sum of `activity`.

    The variants' errors are taken to be independent.
    """
    total = float(activity.sum(dtype=float))
    if total <= 0:
        return 0.0, 0.0
    changes = [math.log((activity * np.exp(v)).sum(dtype=float) / total) for v in variants]
    fall = math.hypot(*(change for change in changes if change < 0))
    rise = math.hypot(*(change for change in changes if change > 0))
    return total * math.exp(-_DEVIATIONS * fall), total * math.exp(_DEVIATIONS * rise)


def recovered_interval(
    recovered: float, exchanged: float, noise: float, of_map: tuple[float, float] | None
) -> tuple[float, float]:
    """Return the interval around a recovered activity, whose three errors are independent.

    `exchanged` is the activity that blur carries across the outline, and `noise` is the standard
    deviation from the counts. `of_map` is the map's interval, over the activity, if that is known.
    """
    low, high = of_map or np.exp(_DEVIATIONS * _USUAL_MAP_ERROR * np.array([-1, 1]))
    others = _DEVIATIONS * math.hypot(_SPILL_ERROR * exchanged, noise)
    fall, rise = (math.hypot(recovered * (end - 1), others) for end in (low, high))
    return max(recovered - fall, 0.0), recovered + rise


def counting_noise(
    source: Array, attenuation: Array, shares: Array, pixel: float, views: int
) -> float:
    """Return the standard deviation that the counts leave in the source's sum over a volume.

    The arrays hold the volume's slices, whole. Every count on a ray through the volume adds noise,
    wherever it came from. Four views, along the rows and the columns, stand for them all.
    """
    information = 0.0
    for axis, way in itertools.product((1, 2), (1, -1)):
        f, a, own = (np.moveaxis(v, axis, 0)[::way] for v in (source, attenuation, shares))
        seen = pixel * np.exp(-pixel * (a.cumsum(axis=0, dtype=float) - a / 2))
        counts, signal = (f * seen).sum(axis=0), (own * seen).sum(axis=0) / own.sum(dtype=float)
        if variance := (counts * signal**2).sum():
            information += views / 4 * np.square(signal).sum() ** 2 / variance
    return _AMPLIFICATION / math.sqrt(information) if information else 0.0
