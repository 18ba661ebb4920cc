"""Maximum-likelihood expectation maximisation with ordered subsets: the source alone.

On each subset of the views, f ← f · Rᵀ(d / (Rf + s)) / Rᵀ1, with R the attenuated Radon transform
and s the scatter. That lowers the Poisson deviance; it is stopped early, and the result smoothed.
"""

from dataclasses import replace

import numpy as np

from spectjoint.arrays import Image
from spectjoint.methods.result import HistoryRow, Result, Stop, Watch, unwatched
from spectjoint.methods.settings import EmSettings
from spectjoint.methods.slice.osem import OrderedSubsets
from spectjoint.methods.slice.problem import Level, Problem
from spectjoint.optim.multibang import multibang_fraction


def solve(problem: Problem, settings: EmSettings, watch: Watch = unwatched) -> Result:
    """Correct with the known attenuation where there is one, and otherwise not at all."""
    from scipy import ndimage

    known = problem.known_attenuation
    attenuation = np.zeros(problem.grid.shape) if known is None else known
    subsets, passes = settings.counts(len(problem.acquisition.angles))
    em, level = _start(problem, attenuation, subsets)
    fraction = multibang_fraction(attenuation, problem.admissible)
    history: list[HistoryRow] = []

    def current(stop: Stop = Stop.INTERRUPTED) -> Result:
        source = ndimage.gaussian_filter(em.source, min(settings.post_filter, problem.grid.size))
        return Result(
            attenuation, source, stop, history, {"subsets": subsets, "iterations": passes}
        )

    for iteration in range(1, passes + 1):
        em.sweep()
        deviance = level.misfit(attenuation, em.source)[0]
        history.append(
            HistoryRow(
                iteration=iteration,
                size=problem.grid.size,
                objective=deviance,
                misfit=deviance,
                multibang_fraction=fraction,
            )
        )
        watch(iteration / passes, current)
    return current(Stop.PASSES_DONE)


def least_misfit(problem: Problem, attenuation: Image) -> float:
    """Return the deviance at which `solve` would end under this map, and keep no history."""
    subsets, passes = EmSettings().counts(len(problem.acquisition.angles))
    em, level = _start(problem, attenuation, subsets)
    for _ in range(passes):
        em.sweep()
    return level.misfit(attenuation, em.source)[0]


def _start(problem: Problem, attenuation: Image, subsets: int) -> tuple[OrderedSubsets, Level]:
    counts = replace(problem, sinogram=np.maximum(problem.sinogram, 0), poisson=True)
    em = OrderedSubsets(
        problem.grid,
        problem.acquisition,
        attenuation,
        counts.sinogram,
        counts.background,
        subsets,
        counts.ray_weights,
    )
    return em, Level(counts, problem.grid.size)
