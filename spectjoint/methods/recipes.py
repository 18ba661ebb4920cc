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


@dataclass(frozen=True)
class Edges:
    """One image's steered TV. Slopes are relative to the admissible range, or the mean source."""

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
    curvature: Ramp = Ramp(0, 0, 0)  # weight of the source's Hessian, per unit of η
    curvature_rounding: float = 6.0
    sharpen: float = 0.1  # richer data is blurred less, by this power
    polish: float = 1.0  # share of the source's penalty in the last refit
    lift: float = 0.0  # early reward for attenuation under the source, per unit of λ
    lungs: float = 0.0  # early reward for low attenuation deep in a body, per unit of λ
    density: float = 0.0  # how far the source is expected to follow a body's density
    intricacy: float = 0.0
    contrast: float = 0.0
    contrast_width: float = 0.04
    handicap: float = 0.0  # added to the objective when recipes are compared


_FREE = Strength(multibang=16_000, attenuation=450, source=650, temper=0.28)

SMOOTH = Recipe(
    "smooth",
    _FREE,
    multibang=Ramp(0, 0.05, 1),
    attenuation=Edges(
        Ramp(0.21, 0.5, 1),
        Ramp(1.1, 0.7, 0.6),
        Ramp(0, 0.35, 0.6),
        Ramp(0, 0.032, 0.025),
        0.54,
        0.03,
        0.02,
    ),
    source=Edges(
        Ramp(0.25, 0.28, 1),
        Ramp(1, 0.46, 0.45),
        Ramp(0, 0.21, 0.17),
        Ramp(0, 0.035, 0.07),
        0.52,
        0.07,
    ),
    curvature=Ramp(0.0047, 0.0032, 0.0039),
    curvature_rounding=8,
    lift=0.08,
    intricacy=1,
    contrast=1.5,
)
SHARP = Recipe(
    "relative-tv",
    _FREE,
    multibang=Ramp(0, 0.025, 1),
    attenuation=Edges(
        Ramp(0.37, 0.8, 1),
        Ramp(0.68, 0.28, 0.4),
        Ramp(0, 0.53, 1.6),
        Ramp(0, 0.032, 0.025),
        0.6,
        0.04,
        0.02,
    ),
    source=Edges(
        Ramp(0.27, 0.5, 1),
        Ramp(0.8, 0.1, 0.3),
        Ramp(0, 0.67, 1.2),
        Ramp(0, 0.054, 0.031),
        0.66,
        0.12,
    ),
    curvature=Ramp(0.0016, 0, 0),
    curvature_rounding=5,
    lift=0.03,
    intricacy=1,
    contrast=1.5,
)
BODY = Recipe(
    "relative-tv",
    Strength(multibang=8000, attenuation=300, source=200, temper=0.3),
    multibang=Ramp(0, 0.04, 1),
    attenuation=Edges(
        Ramp(0.13, 0.5, 1), Ramp(4, 3, 0.5), Ramp(0, 1, 0.5), Ramp(0, 0.04, 0.04), 0.5, 0.05
    ),
    source=Edges(Ramp(0.5, 1, 1), Ramp(1, 0.5, 0.5), Ramp(0, 1, 1), Ramp(0, 0.03, 0.02), 0.6, 0.05),
    lungs=0.6,
    density=0.7,
)
KNOWN_SOURCE = replace(
    SMOOTH,
    strength=Strength(multibang=16_000, attenuation=700, source=650, temper=0.28),
    lift=0,
    contrast=6,
    intricacy=0,
    attenuation=Edges(
        Ramp(0.2, 0.5, 1),
        Ramp(0.5, 0.3, 0.3),
        Ramp(0, 0.35, 0.6),
        Ramp(0, 0.022, 0.016),
        1.0,
        0.02,
        0.05,
    ),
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
