"""What a body's outline says about its attenuation."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array
from spectjoint.methods import mlem
from spectjoint.methods.problem import Problem
from spectjoint.physics.outline import find_body

_RIM_DEPTH = 0.15  # in mean free paths of soft tissue: 1 cm for Tc-99m
_FEWEST_COUNTS = 1000
_CLEARLY_BETTER = 0.85  # ratio of deviances


def soft_tissue_of(admissible: Array) -> float:
    """The lowest value above 45% of the highest: lung is less, even beside dense bone."""
    return float(admissible[admissible >= 0.45 * admissible[-1]][0])


def choose_outline(problem: Problem, soft_tissue: float, all_rows: Array | None = None) -> Array:
    """The slice's own outline, or that of the whole scan where it explains the counts far better.

    That rescues slices in which only a few organs hold activity. Too few counts give no outline.
    """
    if problem.poisson and problem.primary.sum() < _FEWEST_COUNTS * problem.variance:
        return np.zeros(problem.grid.shape, bool)
    own = find_body(problem.grid, problem.acquisition, problem.primary)
    if all_rows is None:
        return own
    whole = find_body(problem.grid, problem.acquisition, all_rows)
    if np.count_nonzero(whole & ~own) < 0.05 * np.count_nonzero(own):
        return own
    own_misfit, whole_misfit = (
        mlem.solve(uniform(problem, body, soft_tissue), mlem.Settings()).history[-1]["misfit"]
        for body in (own, whole)
    )
    return whole if whole_misfit < _CLEARLY_BETTER * own_misfit else own


def uniform(problem: Problem, body: Array, soft_tissue: float) -> Problem:
    return replace(problem, known_attenuation=np.where(body, soft_tissue, problem.admissible[0]))


def bounded(problem: Problem, body: Array, soft_tissue: float) -> Problem:
    """Air outside, soft tissue in a rim, and lung or more within."""
    values = problem.admissible
    depth = ndimage.distance_transform_edt(np.pad(body, 1))[1:-1, 1:-1]
    rim = depth <= max(1, _RIM_DEPTH / soft_tissue / problem.grid.pixel)
    lower = np.where(rim, soft_tissue, values[values > 0][0])
    upper = np.where(rim, soft_tissue, values[-1])
    return replace(problem, body=np.where(body, np.stack([lower, upper]), values[0]))
