"""Weighs a slice's joint map against a solid body of the same outline.

One slice has too few views to spare any for good, so each quarter of them is left out in turn, and
predicted by a draft of either kind from the rest.
"""

from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import thread_map
from spectjoint.methods.result import Comparison, Result, Watch, part_of
from spectjoint.methods.slice import fast
from spectjoint.methods.slice.problem import Problem
from spectjoint.physics.projector import Projector

_FOLDS = (0, 2), (1, 3)  # the second pair is needed only where the first leaves a doubt
_DECISIVE = 4.0  # standard errors
_FEWEST_VIEWS = 8


def solve(problem: Problem, settings: fast.Settings, watch: Watch) -> Result:
    """Compare both maps on views that are held out, and solve for the better one."""
    assert problem.body is not None
    lower, upper = problem.body
    solid = replace(problem, body=np.stack([np.minimum(upper, problem.soft_tissue), upper]))
    assert solid.body is not None
    if np.array_equal(solid.body[0], lower) or len(problem.sinogram) < _FEWEST_VIEWS:
        return fast.solve(problem, settings, watch)
    joint, plain = np.empty(0), np.empty(0)
    for folds in _FOLDS:
        work = [(candidate, fold) for fold in folds for candidate in (problem, solid)]
        misfits = thread_map(lambda task: _predicted(task[0], task[1], settings), work)
        joint, plain = (
            np.concatenate([joint, *misfits[::2]]),
            np.concatenate([plain, *misfits[1::2]]),
        )
        verdict = Comparison.of(joint, plain, 0)
        if not -1 < (verdict.standard_errors or 0) < _DECISIVE:
            break
    chosen = problem if verdict.chosen == "joint" else solid
    return replace(fast.solve(chosen, settings, part_of(watch, 0.5, 1)), comparison=verdict)


def _predicted(problem: Problem, fold: int, settings: fast.Settings) -> Array:
    """Return each left-out ray's squared residual over its variance."""
    out = problem.acquisition.ranks() % 4 == fold
    found, held = fast.draft(problem.at_views(~out), settings).result(), problem.at_views(out)
    model = Projector(held.grid, held.acquisition).forward(found.attenuation, found.source)
    expected = model + held.background
    variance = problem.variance * (
        np.maximum((expected + held.sinogram) / 2, problem.variance) if problem.poisson else 1
    )
    return ((held.sinogram - expected) ** 2 / variance).ravel()
