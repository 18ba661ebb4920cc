"""The default method on a slice: both unknowns at once, by projected L-BFGS, from the best draft.

With a the attenuation and u the source over its mean, each round minimises

    misfit(a, f) + α·M(a) + λ′·TVₛ(a) + η·TVₛ(u) + η·c·‖∇²u‖ + λ·Σ p·a

within the admissible range and f ≥ 0. TVₛ is cheap across the edges of a guide, and whole along
them; λ′ is λ, lowered for an object with much boundary; c weighs the source's curvature; and p,
inside a body only, is an early reward for lungs (`objective.py`, `recipes.py`).

Where a few regions explain the data (`regions/`), they are the start and the guide.
Otherwise the guide is the last round's result, and the rounds go from coarse grids to fine while
α grows from 0 (`run.py`). The run ends with M's proximal map and a refit of f.

The sinogram is (views, bins), and images are (size, size), in the problem's own units.
docs/slice-method.md gives the reasons.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from spectjoint.arrays import Image
from spectjoint.compiled import thread_map
from spectjoint.methods.result import Result, Watch, unwatched
from spectjoint.methods.slice.fast import recipes, regions
from spectjoint.methods.slice.fast.run import SCHEDULED_ROUNDS, Run, Settings
from spectjoint.methods.slice.problem import Problem
from spectjoint.physics.geometry import Acquisition, Grid
from spectjoint.physics.projector import Projector


def solve(problem: Problem, settings: Settings, watch: Watch = unwatched) -> Result:
    """Choose the best draft, and refine it until it converges."""
    run = draft(problem, settings, watch)
    stop = run.refine(lambda: watch(0.95 * run.progress**3, run.result))
    run.finish()
    return run.result(stop)


def draft(problem: Problem, settings: Settings, watch: Watch = unwatched) -> Run:
    """Return regions if they are accepted, and otherwise the better of the priors' pixel drafts."""
    runs = [Run(problem, r, settings) for r in recipes.candidates(problem, settings.prior)]
    first, found = runs[-1], None

    def in_pixels(run: Run) -> None:
        run.draft(lambda: watch(0.95 * run.progress**3, run.result))

    def in_regions(rough: Image | None) -> regions.Draft | None:
        found = regions.draft(first.problem, rough, lambda: watch(0, first.result))
        return found if found and found.accepted else None

    jobs: list[Callable[[], regions.Draft | None]] = [partial(in_pixels, run) for run in runs]
    # Regions leave the weights little to do, so other weights are taken as a wish for pixels.
    wanted = first.automatic if settings.regions is None else settings.regions
    if wanted and _suits_regions(problem, settings):
        usual, other = region_starts(first)
        found = in_regions(usual)
        jobs.insert(0, partial(in_regions, other))  # beside the pixel drafts, if it comes to that
    found = found or thread_map(lambda job: job(), jobs)[0]
    if found is None:
        return min(runs, key=lambda run: run.value - run.recipe.allowance)
    run = first if found.smooth else runs[0]
    run.history = first.history[:1]
    run.follow(found.images, problem.grid.size)
    return run


def region_starts(run: Run) -> tuple[Image, None]:
    """Return the run's rough map, and None for a plain disc, which seldom fails alike."""
    run.open()
    return run.attenuation, None


def _suits_regions(problem: Problem, settings: Settings) -> bool:
    """Organs are no simple shapes; and a low cap on the rounds asks for a quick look."""
    given = problem.body, problem.known_source, problem.known_attenuation
    whole = (settings.iterations or SCHEDULED_ROUNDS) >= SCHEDULED_ROUNDS
    return whole and all(image is None for image in given)


def warm_up() -> None:
    """Compile the kernels once, before worker processes would each do so."""
    grid, rays = Grid(32, 2.0), Acquisition((0.0, 100.0, 230.0), 32, 1 / 16)
    disc = np.where(np.hypot(*grid.centres()) < 0.8, 1.0, 0.0)
    problem = Problem(grid, rays, Projector(grid, rays).forward(disc, disc), np.array([0.0, 1.0]))
    solve(problem, Settings(prior="smooth", iterations=2))
    regions.warm_up(problem)
