"""The steps that a scan's reconstruction takes, in order.

`benchmarks/scans.py` measures them, on random bodies other than those that they were chosen on.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

from spectjoint.methods.scan.problem import ScanProblem, ScanSettings


@dataclass(frozen=True)
class Resolution:
    across: int  # voxels across the body
    model_error: float  # a ray is trusted to this share of its counts, however many they are
    photons: int
    steps: int  # of L-BFGS, in each round
    most_steps: int
    skin_share: float = 1.0  # of α, in the voxels at the skin, which are truly part full

    def steps_on(self, diameter: float) -> int:
        """A wide body's faint outer layer is slow to form, and its larger voxels are cheap."""
        return min(round(self.steps * max(diameter / _USUAL_WIDTH, 1) ** 3), self.most_steps)

    def photons_on(self, diameter: float, widest_gap: float) -> int:
        """Their noise moves the lungs of a body that few cross, or that is seen from one side."""
        for_width = math.exp(_WATER * min(max(diameter - _USUAL_WIDTH, 0), _USUAL_WIDTH))
        for_arc = _ONE_SIDED_PHOTONS if widest_gap > _ONE_SIDED else 1
        return round(self.photons * min(for_width * for_arc, _MOST_PHOTONS))


DRAFT = Resolution(across=16, model_error=0.03, photons=100_000, steps=30, most_steps=30)
MAIN = Resolution(
    across=34, model_error=0.015, photons=300_000, steps=25, most_steps=75, skin_share=0.2
)
ROUGH = Resolution(across=22, model_error=0.02, photons=150_000, steps=20, most_steps=20)
_USUAL_WIDTH = 34.0  # cm across the first outline
_WATER, _ONE_SIDED = 0.15, 120.0  # 1/cm; and degrees with no view
_ONE_SIDED_PHOTONS, _MOST_PHOTONS = 3, 4  # times the usual number
_DRAFT_ROUNDS, _MAIN_ROUNDS, _ROUGH_ROUNDS = 6, 7, 4
_SOLID_ROUNDS = 3
_LOOSE = 0.4, 0.6, 0.8  # their progress
_CLOSING_ROUNDS, _SPARE_ROUNDS = 3, 6
_FEWEST_VIEWS = 12  # for any to be held out
RESAMPLED_RUNS = 4


class Map(Enum):
    """What a round may do with the map."""

    FREE = auto()  # lungs may form
    SOLID = auto()  # the outline may move, and all within it is tissue
    SKIN = auto()  # the outline may move, and all within it stays
    KNOWN = auto()  # nothing


@dataclass(frozen=True)
class Round:
    """One Monte Carlo run, and L-BFGS steps in all the unknowns."""

    resolution: Resolution
    progress: float  # of the ramp of α, from 0 to 1
    map: Map = Map.FREE
    holds_out_views: bool = False


@dataclass(frozen=True)
class SolidRound(Round):
    """On a solid body of the same outline, which is kept apart to be weighed against the map."""


@dataclass(frozen=True)
class ClosingRound(Round):
    """On whichever of the two won, in half steps, until it settles."""

    optional: bool = False  # left out once it has


@dataclass(frozen=True)
class LooseRound(ClosingRound):
    """With a lower α, so that a scatter window can move the borders of assumed lungs."""


class Action(Enum):
    GLANCE = auto()  # an early comparison, which stands if the map is far ahead
    COMPARE = auto()  # the map and the solid body, on held-out views; and what part of a body it is
    FIT_SOURCE = auto()  # at full resolution
    FIT_GATE = auto()  # the next gate's source
    VARY = auto()  # what is unsure of the map, for the intervals
    RESAMPLE = auto()  # one quick run for the uncertainty


Step = Round | Action


def steps_for(problem: ScanProblem, settings: ScanSettings) -> list[Step]:
    if problem.known_attenuation is None and not settings.em:
        return _joint(problem, settings)
    steps: list[Step] = []
    needs_outline = problem.known_attenuation is None and problem.support is None
    if needs_outline and settings.has_skin:
        steps += [replace(step, map=Map.SOLID) for step in quick_ramp()]
    if steps or problem.models_scatter or not settings.em:
        # An outline is drawn anew on each grid, and would swell on one more.
        third = MAIN if problem.known_attenuation is None else ROUGH
        steps += [Round(level, 1, Map.KNOWN) for level in (DRAFT, DRAFT, third, MAIN)]
    return [*steps, *_sources(problem)]


def _sources(problem: ScanProblem) -> list[Step]:
    return [Action.FIT_SOURCE, *(Action.FIT_GATE for _ in problem.peak.gates)]


def _joint(problem: ScanProblem, settings: ScanSettings) -> list[Step]:
    cap, views = settings.iterations, len(problem.camera.acquisition.angles)
    ramp = _ramp([DRAFT] * _DRAFT_ROUNDS + [MAIN] * _MAIN_ROUNDS)[:cap]
    resolution, progress = ramp[-1].resolution, ramp[-1].progress
    steps: list[Step] = []
    if settings.has_skin and views >= _FEWEST_VIEWS:
        steps += [replace(step, holds_out_views=True) for step in ramp]
        solid = SolidRound(resolution, progress, Map.SOLID, holds_out_views=True)
        steps += [solid, Action.GLANCE, *[solid] * (_SOLID_ROUNDS - 1), Action.COMPARE]
    else:
        steps += ramp

    closing_rounds = cap - len(ramp) if cap else _CLOSING_ROUNDS + _SPARE_ROUNDS
    has_room = not cap or closing_rounds >= len(_LOOSE) + _CLOSING_ROUNDS
    if Action.COMPARE in steps and problem.has_scatter_window and has_room:
        steps += [LooseRound(resolution, looser) for looser in _LOOSE]
        if cap:
            closing_rounds -= len(_LOOSE)
    for number in range(closing_rounds):
        steps.append(ClosingRound(resolution, progress, optional=number >= _CLOSING_ROUNDS))
    steps += _sources(problem)
    if settings.uncertainty:
        steps += [Action.VARY, *[Action.RESAMPLE] * RESAMPLED_RUNS]
    return steps


def quick_ramp() -> list[Round]:
    return _ramp([DRAFT] * _DRAFT_ROUNDS + [ROUGH] * _ROUGH_ROUNDS)


def _ramp(levels: list[Resolution]) -> list[Round]:
    return [Round(level, number / (len(levels) - 1)) for number, level in enumerate(levels)]
