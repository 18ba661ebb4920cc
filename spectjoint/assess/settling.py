"""Finds a volume of interest's own uptake, which need not lie where a CT's organ did.

Every shift of up to 3 cm is scored by the correlation between the volume and the source around it.
The source is first cut off at the volume's own level, so that a hotter neighbour counts for no
more. Each peak of that score is an uptake that the volume may own, if it stands out from noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from spectjoint.arrays import Array, Volume

FARTHEST = 3.0  # cm
AROUND = 1.5  # cm: the surroundings that are compared
_BLUR = 0.4  # cm: σ of both images' smoothing
_STEP = 0.6  # cm between the shifts that are tried; the narrowest peak is about 2 cm wide
_MOST_POINTS = 5000  # at which a large volume is compared in that search
_OWN_LEVEL = 0.75  # the quantile within the volume
_LEAST_CORRELATION = 0.6  # that a hot organ's edge alone does not reach
_COST_OF_FARTHEST = 0.2  # in correlation: a far uptake must match better than a near one
_LEAST_CONTRAST, _LEAST_DEVIATIONS = 0.3, 3.0  # above the background: of its level; of its noise
_QUARTILE = 0.6745  # standard deviations from the median of a normal distribution
_HOTTER = 2.0  # times a volume's median: another organ's uptake, or a lesion's
_MOST_GIVEN_UP = 0.25  # of the activity within an outline; more is the volume's own uptake


@dataclass(frozen=True)
class Uptake:
    """An uptake that has a volume's shape."""

    shift: Array  # cm along each axis, from the volume
    score: float  # the correlation, less the cost of the shift


def uptakes(source: Volume, shares: Volume, spacing: Array) -> list[Uptake]:
    """Return the uptakes that may be the volume's own, with the likeliest first.

    `shares` has the source's shape, and `spacing` is the voxel's sides in cm.
    """
    if (shares >= shares.max() / 2).all():
        return []
    match, found = _Match(source, shares, spacing), []
    for start in match.peaks():
        simplex = start + np.vstack([np.zeros(3), _STEP / 3 * np.eye(3)])
        options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": 1}
        shift = optimize.minimize(
            lambda s: -match.correlation(s), start, method="Nelder-Mead", options=options
        ).x
        cost = _COST_OF_FARTHEST * float(np.linalg.norm(shift) / FARTHEST) ** 2
        score = match.correlation(shift) - cost
        if score >= _LEAST_CORRELATION and match.stands_out(shift):
            found.append(Uptake(shift, score))
    return sorted(found, key=lambda uptake: -uptake.score)


def without_neighbours(source: Volume, shares: Volume, spacing: Array) -> Volume:
    """Return a settled volume, less the rim of it that a much hotter neighbour reaches into.

    Organs slide past each other, which neither a smooth deformation nor one shift can follow. A
    neighbour is a hot region that lies mostly outside the volume.
    """
    inside = shares >= shares.max() / 2
    regions, _ = ndimage.label(source > _HOTTER * np.median(source[inside]))
    whole, within = (np.bincount(regions.ravel(), v.ravel()) for v in (source, source * shares))
    is_neighbour = (within < whole / 2) & (within < _MOST_GIVEN_UP * within.sum())
    is_neighbour[0] = False
    is_rim = ndimage.distance_transform_edt(inside, spacing) <= AROUND
    return np.where(is_neighbour[regions] & is_rim, np.float32(0), shares)


class _Match:
    """The likeness of a volume to the source, after a shift in cm."""

    def __init__(self, source: Volume, shares: Volume, spacing: Array) -> None:
        inside = shares >= shares.max() / 2
        distance = ndimage.distance_transform_edt(~inside, spacing)
        window = distance <= max(AROUND, spacing.max())
        self._spacing, self._places, self._own = spacing, np.argwhere(window).T, inside[window]
        self._pattern = ndimage.gaussian_filter(shares, _BLUR / spacing)[window]
        self._source = ndimage.gaussian_filter(source, _BLUR / spacing)
        self._is_background = distance[window] >= distance[window].max() / 2

    def _seen(self, shift: Array, stride: int = 1) -> Array:
        moved = self._places[:, ::stride] + (shift / self._spacing)[:, None]
        return ndimage.map_coordinates(self._source, moved, float, order=1, mode="nearest")

    def correlation(self, shift: Array, stride: int = 1) -> float:
        """Return the correlation at every `stride`-th point, or -1 for a shift that is too far."""
        if np.linalg.norm(shift) > FARTHEST:
            return -1.0
        values, pattern = self._seen(shift, stride), self._pattern[::stride]
        values = np.minimum(values, np.quantile(values[self._own[::stride]], _OWN_LEVEL))
        values, pattern = values - values.mean(), pattern - pattern.mean()
        size = np.sqrt(np.square(values).sum() * np.square(pattern).sum())
        return float((values * pattern).sum() / size) if size else -1.0

    def stands_out(self, shift: Array) -> bool:
        """Tell whether the volume is hotter than its surroundings, by more than their noise."""
        values = self._seen(shift)
        lower, median, upper = np.quantile(values[self._is_background], [0.25, 0.5, 0.75])
        # Hot neighbours widen the upper quartile, and lungs or air the lower.
        noise = min(median - lower, upper - median) / _QUARTILE
        contrast = values[self._own].mean() - median
        return bool(contrast > max(_LEAST_CONTRAST * median, _LEAST_DEVIATIONS * noise))

    def peaks(self) -> Array:
        """Return the shifts on a lattice that are better than their neighbours, and promising."""
        steps, stride = round(FARTHEST / _STEP), 1 + int(self._own.sum()) // _MOST_POINTS
        shifts = _STEP * (np.moveaxis(np.indices((2 * steps + 1,) * 3), 0, -1) - steps)
        scores = np.apply_along_axis(self.correlation, -1, shifts, stride)
        is_peak = scores == ndimage.maximum_filter(scores, 3)
        return shifts[is_peak & (scores > 0.75 * _LEAST_CORRELATION)]
