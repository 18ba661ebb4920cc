"""Estimates a slice's admissible values, given how many there are and that the lowest is 0.

They minimise the objective of a finished pixel draft of `fast`. A draft whose edges are still soft
would not do: it favours values about a tenth too high. Where a few regions then explain the data,
the values are those that the regions share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import thread_map
from spectjoint.methods.slice import fast
from spectjoint.methods.slice.fast import recipes, regions
from spectjoint.methods.slice.fast.recipes import Recipe
from spectjoint.methods.slice.problem import Problem

_DEPTHS = (1.0, 1.6, 2.5, 4.0, 6.3, 10.0)  # first guesses: mean free paths across the object
_STEPS = np.linspace(-1, 1, 6)  # of one search along a line
_SCALE_REACH, _GAP_REACH = 0.25, 0.7  # of those searches, in the logarithm of a ratio
_HEADROOM = 1.25  # regions may be this much denser than the first estimate
_DEVIATIONS = 2  # standard deviations in the spread that regions give
_LEAST_ROUGHNESS = 10.0  # of the objective, in units of χ²


@dataclass(frozen=True)
class Estimated:
    """The estimated values, and how sure they are."""

    values: Array
    spread: Array  # how far each could be off
    bracketed: bool  # the objective rose on both sides in every last search


def estimate(problem: Problem, count: int, settings: fast.Settings) -> Estimated:
    """`problem.admissible` is ignored."""
    problem = problem.rounded()
    width = 2 * (problem.radius or problem.grid.width / 2)
    guesses = [
        (recipe, np.full(count - 1, depth / width / (count - 1)))
        for recipe in recipes.candidates(problem, settings.prior)
        for depth in _DEPTHS
    ]
    recipe, gaps = guesses[int(_objectives(problem, guesses).argmin())]
    scale = np.full(count - 1, _SCALE_REACH)
    # Each inner value moves between its neighbours; then all grow or shrink together.
    inner = [_GAP_REACH / 2 * (row - np.roll(row, 1)) for row in np.eye(count - 1)[:-1]]
    searches = [scale, *inner, scale]
    variance, bracketed = np.zeros(count - 1), True
    for number, direction in enumerate(searches):

        def moved(step: float, gaps: Array = gaps, direction: Array = direction) -> Array:
            new = gaps * np.exp(step * direction)
            return new if direction is scale else new * gaps.sum() / new.sum()

        objectives = _objectives(problem, [(recipe, moved(step)) for step in _STEPS])
        step, reach = _vertex(objectives)
        gaps = moved(step)
        if number:
            variance += (np.cumsum(moved(step + reach)) - np.cumsum(gaps)) ** 2
            bracketed &= abs(step) < 1
    found = Estimated(np.cumsum([0, *gaps]), np.sqrt(np.append(0, variance)), bracketed)
    if settings.regions is not False and problem.known_source is None:
        found = _by_regions(replace(problem, admissible=found.values), recipe) or found
    return replace(found, values=np.array([float(f"{value:.4g}") for value in found.values]))


def _by_regions(problem: Problem, recipe: Recipe) -> Estimated | None:
    run = fast.Run(problem, recipe, fast.Settings())
    rough = run.problem.admissible
    widened = replace(run.problem, admissible=_HEADROOM * rough)
    for start in fast.region_starts(run):
        found = regions.draft(widened, start)
        if shared := found and found.shared_values(rough):
            unit = problem.admissible[-1] / rough[-1]
            return Estimated(unit * shared[0], unit * _DEVIATIONS * shared[1], True)
    return None


def _objectives(problem: Problem, trials: Sequence[tuple[Recipe, Array]]) -> Array:
    def finished(trial: tuple[Recipe, Array]) -> float:
        recipe, gaps = trial
        run = fast.Run(replace(problem, admissible=np.cumsum([0, *gaps])), recipe, fast.Settings())
        run.draft()
        run.finish()
        return run.value - recipe.allowance

    return np.array(thread_map(finished, trials))


def _vertex(objectives: Array) -> tuple[float, float]:
    """Return where a parabola through these is lowest, and how far it stays in their noise."""
    parabola = np.polyfit(_STEPS, objectives, 2)
    if parabola[0] <= 0:
        return float(_STEPS[objectives.argmin()]), 1.0
    roughness = max(2 * (objectives - np.polyval(parabola, _STEPS)).std(), _LEAST_ROUGHNESS)
    step = np.clip(-parabola[1] / 2 / parabola[0], -1, 1)
    return float(step), min(float(np.sqrt(roughness / parabola[0])), 2.0)
