"""The schedules of the fast method, in natural units (see `Units.natural`).

`benchmarks/tune.py` fits these numbers, on random problems that no reported figure uses.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from spectjoint.methods.problem import Problem
from spectjoint.methods.weights import Strength


class Ramp(NamedTuple):
    """A value for the opening round, then a geometric path over the other rounds."""

    opening: float
    start: float
    end: float

    def at(self, progress: float | None) -> float:
        if progress is None:
            return self.opening
        return float(self.start ** (1 - progress) * self.end**progress)


_NEVER = Ramp(0, 0, 0)


@dataclass(frozen=True)
class Edges:
    """One image's steered TV. Slopes are relative to the admissible range, or the mean source.

    The opening round is not steered.
    """

    share: Ramp  # of λ or η
    rounding: Ramp  # slopes below this cost as their square
    knee: Ramp  # slopes above this count as edges
    blur: Ramp
    power: float
    floor: float
    spread: float = 0.0


@dataclass(frozen=True)
class Recipe:
    prior: str
    strength: Strength
    multibang: Ramp  # share of α
    attenuation: Edges
    source: Edges
    curvature: Ramp = _NEVER  # weight of the source's Hessian, per unit of η
    curvature_rounding: float = 8.0
    polish: float = 1.0  # share of η in the last refit of the source
    intricacy: float = 0.0  # λ falls with this power of the length of the boundaries
    contrast: float = 0.0  # reward for keeping thin layers thin and dense, per unit of λ
    lift: float = 0.0  # early reward for attenuation under the source, per unit of λ
    lungs: float = 0.0  # early reward for low attenuation deep in a body, per unit of λ
    density: float = 0.0  # how far the source is expected to follow a body's density
    handicap: float = 0.0  # added to the objective when recipes are compared


_FREE = Strength(multibang=16_000, attenuation=450, source=650, temper=0.28)

SMOOTH = Recipe(
    "smooth",
    _FREE,
    multibang=Ramp(0, 0.05, 1),
    attenuation=Edges(
        Ramp(0.21, 0.48, 1),
        Ramp(1.3, 0.65, 0.56),
        Ramp(0, 0.37, 0.7),
        Ramp(0, 0.035, 0.024),
        0.52,
        0.025,
        0.02,
    ),
    source=Edges(
        Ramp(0.28, 0.28, 1),
        Ramp(0.9, 0.42, 0.43),
        Ramp(0, 0.24, 0.16),
        Ramp(0, 0.037, 0.07),
        0.53,
        0.07,
    ),
    curvature=Ramp(0.0045, 0.0037, 0.005),
    polish=1.2,
    intricacy=1,
    contrast=1.2,
    lift=0.08,
    handicap=140,
)
SHARP = Recipe(
    "relative-tv",
    _FREE,
    multibang=Ramp(0, 0.022, 1),
    attenuation=Edges(
        Ramp(0.4, 0.6, 1),
        Ramp(0.77, 0.25, 0.34),
        Ramp(0, 0.45, 1.9),
        Ramp(0, 0.029, 0.025),
        0.69,
        0.036,
        0.022,
    ),
    source=Edges(
        Ramp(0.25, 0.46, 1),
        Ramp(0.95, 0.1, 0.37),
        Ramp(0, 0.56, 1.1),
        Ramp(0, 0.056, 0.027),
        0.72,
        0.09,
    ),
    curvature=Ramp(0.0018, 0, 0),
    curvature_rounding=4,
    intricacy=1,
    contrast=1.2,
    lift=0.03,
)
BODY = Recipe(
    "relative-tv",
    Strength(multibang=9100, attenuation=370, source=260, temper=0.26),
    multibang=Ramp(0, 0.04, 1),
    attenuation=Edges(
        Ramp(0.18, 0.47, 1),
        Ramp(2.7, 2.8, 0.44),
        Ramp(0, 1.1, 0.55),
        Ramp(0, 0.04, 0.037),
        0.46,
        0.053,
    ),
    source=Edges(
        Ramp(0.55, 0.93, 1),
        Ramp(0.95, 0.56, 0.5),
        Ramp(0, 1, 1.5),
        Ramp(0, 0.031, 0.019),
        0.64,
        0.061,
    ),
    polish=1.7,
    lungs=1.8,
    density=0.64,
)
KNOWN_SOURCE = Recipe(
    "known",
    replace(_FREE, attenuation=1000),
    multibang=Ramp(0, 0.045, 1),
    attenuation=Edges(
        Ramp(0.2, 0.49, 1),
        Ramp(0.46, 0.26, 0.29),
        Ramp(0, 0.33, 0.66),
        Ramp(0, 0.022, 0.017),
        0.98,
        0.023,
        0.045,
    ),
    source=SMOOTH.source,  # not used
    contrast=6,
)


def candidates(problem: Problem, prior: str | None) -> list[Recipe]:
    """The recipes to try. They share one Strength, so that one set of weights serves them all."""
    if problem.known_source is not None:
        return [KNOWN_SOURCE]
    if problem.body is not None or (problem.poisson and problem.known_attenuation is not None):
        tried = [BODY]
        smooth = replace(BODY, prior=SMOOTH.prior, curvature=SMOOTH.curvature)
    else:
        tried, smooth = [SHARP, SMOOTH], SMOOTH
    named = {"smooth": smooth, "relative-tv": tried[0], "tv": replace(tried[0], prior="tv")}
    return tried if prior is None else [named[prior]]
