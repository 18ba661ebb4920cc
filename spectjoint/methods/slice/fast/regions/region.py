"""One region of the attenuation or of the source, and what is expected of it, in natural units."""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np

from spectjoint.arrays import Array
from spectjoint.lanes import LANES
from spectjoint.optim.gauss_newton import Prior

# A region's parameters. An attenuation region has a sharp edge, and so lacks the last three. The
# rest of its array holds pairs of Fourier coefficients of its log radius, from three lobes up.
VALUE, X, Y, LOG_RADIUS, STRETCH, SHEAR, SOFTNESS, BULGE, LEAN = range(9)
SHARP_LOBES, SOFT_LOBES = SOFTNESS, LEAN + 1  # where those pairs start
FEWEST_LOBES = 3  # one lobe is a shift, and two are the ellipse

_OUTER_RADIUS, _INNER_RADIUS = 0.7, 0.22  # the object's is 0.9
_RADII = 0.06, 1.65  # the least is about a pixel of the search
_PLACE_DEVIATION, _LOG_RADIUS_DEVIATION, _STRETCH_DEVIATION = 0.45, 0.6, 0.17
_SOFTNESS, _SOFTEST = 0.4, 1.1  # the squared half-width of an edge, over the radius
_OUTER_PROFILE, _INNER_PROFILE = 0.1, 0.03  # standard deviations of bulge and lean
# The standard deviation of k lobes is these over k², as for corners:
# a regular polygon has about 2/k².
_CORNERED, _ROUND, _SOURCE_ROUGHNESS = 0.5, 0.15, 0.05
_ANCHORED = 0.05  # share of the usual standard deviations
_OVERSHOOT = 0.1  # of the admissible range, so that a fitted value can scatter about its ends


class Role(IntEnum):
    """The image that a region belongs to."""

    ATTENUATION = 0
    SOURCE = 1

    @property
    def other(self) -> "Role":
        return Role(1 - self)


@dataclass(frozen=True)
class Region:
    """A smooth outline with the value inside it."""

    image: Role
    parameters: Array
    outer: bool = False  # the first of its image, which is never taken away
    cornered: bool = False  # whether an attenuation region's outline is free to have corners
    anchor: Array | None = None  # parameters that it is to stay near

    @staticmethod
    def disc(
        image: Role,
        value: float,
        centre: tuple[float, float],
        radius: float,
        softness: float = 0.0,
        outer: bool = False,
    ) -> "Region":
        parameters = np.zeros(LANES * (2 if outer and image == Role.ATTENUATION else 1))
        parameters[: LOG_RADIUS + 1] = value, *centre, math.log(radius)
        parameters[SOFTNESS] = softness
        return Region(image, parameters, outer)

    @property
    def centre(self) -> Array:
        return self.parameters[X : Y + 1]

    @property
    def large(self) -> bool:
        return self.outer or self.parameters[LOG_RADIUS] > math.log(0.5)

    @property
    def axes(self) -> Array:
        """Return the matrix that takes the unit circle to its ellipse."""
        stretch, shear = self.parameters[STRETCH : SHEAR + 1]
        even = math.sqrt(1 + stretch**2 + shear**2)
        unit = np.array([[even + stretch, shear], [shear, even - stretch]])
        return math.exp(self.parameters[LOG_RADIUS]) * unit

    def holds(self, point: Array) -> bool:
        return math.hypot(*np.linalg.solve(self.axes, point - self.centre)) < 1

    def halves(self) -> list["Region"]:
        """Return two discs along its long axis."""
        (short, long), directions = np.linalg.eigh(self.axes)
        softness = self.parameters[SOFTNESS] if self.image == Role.SOURCE else 0.0
        radius, away = math.sqrt(short * long / 2), 0.55 * long * directions[:, 1]
        places = self.centre + away, self.centre - away
        return [
            Region.disc(self.image, self.parameters[VALUE], (x, y), radius, softness)
            for x, y in places
        ]

    def prior(self, centre: tuple[float, float], values: tuple[float, float]) -> Array:
        """Return the region's rows of a `Prior`, given the object's centre and admissible range."""
        rows = _prior(self.image, len(self.parameters), self.cornered, self.large, centre, values)
        if self.anchor is not None:
            rows = rows.copy()
            rows[0], rows[1, :SHARP_LOBES] = self.anchor, _ANCHORED * rows[1, :SHARP_LOBES]
        return rows


@cache
def _prior(
    image: Role,
    length: int,
    cornered: bool,
    large: bool,
    centre: tuple[float, float],
    values: tuple[float, float],
) -> Array:
    rows = np.repeat([[0], [1], [-np.inf], [np.inf]], length, axis=1)
    prior = Prior(*rows)
    prior.mean[X : Y + 1], prior.deviation[X : Y + 1] = centre, _PLACE_DEVIATION
    radius = _OUTER_RADIUS if large else _INNER_RADIUS
    rows[:, LOG_RADIUS] = math.log(radius), _LOG_RADIUS_DEVIATION, *np.log(_RADII)
    prior.deviation[STRETCH : SHEAR + 1] = _STRETCH_DEVIATION
    if image == Role.ATTENUATION:
        (low, high), span = values, values[1] - values[0]
        bounds = low - _OVERSHOOT * span, high + _OVERSHOOT * span
        rows[:, VALUE] = low + span / 2, 0.4 * span, *bounds
        first, roughness = SHARP_LOBES, _CORNERED if cornered else _ROUND
    else:
        rows[:, VALUE] = 1, 1, 0, np.inf
        rows[:, SOFTNESS] = _SOFTNESS, _SOFTNESS, 0, _SOFTEST
        prior.deviation[BULGE : LEAN + 1] = _OUTER_PROFILE if large else _INNER_PROFILE
        first, roughness = SOFT_LOBES, _SOURCE_ROUGHNESS
    prior.deviation[first:] = roughness / (FEWEST_LOBES + np.arange(length - first) // 2) ** 2
    return rows
