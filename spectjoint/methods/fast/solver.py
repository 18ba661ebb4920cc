"""The default method on a slice: both unknowns at once, coarse to fine, by projected L-BFGS.

With a the attenuation and u the source over its mean, each round minimises

    misfit(a, f) + α·M(a) + λ′·TVₛ(a) + η·TVₛ(u) + η·c·‖∇²u‖ + λ·Σ p·a

within the admissible range and f ≥ 0. TVₛ is steered by the last round's edges; λ′ is λ, lowered
for an object with much boundary; c weighs the source's curvature; and p is a linear cost that the
last round fixes for each pixel (`objective.py`). α grows from 0 over the rounds (`recipes.py`).
The run ends with M's proximal map and a refit of f. docs/method.md gives the reasons.

The sinogram is (views, bins), and images are (size, size), in the problem's own units.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from spectjoint.arrays import Array, norm
from spectjoint.compiled import thread_map
from spectjoint.methods.fast import recipes
from spectjoint.methods.fast.objective import Round, Setting
from spectjoint.methods.fast.recipes import Recipe
from spectjoint.methods.problem import Level, Problem, Units
from spectjoint.methods.result import Result, Stop, Watch, unwatched
from spectjoint.methods.weights import GivenWeights, richness
from spectjoint.optim.lbfgs import minimise
from spectjoint.optim.multibang import (
    close_seams,
    multibang_fraction,
    multibang_prox,
    nearest_labels,
)
from spectjoint.physics.geometry import Acquisition, Grid
from spectjoint.physics.resample import interpolate_to

_DRAFT_LEVELS = ((0.04, 8), (0.02, 6))  # pixel size in natural units, and rounds
_SCHEDULED_ROUNDS = 17  # the weights are at full strength in the last of them
_MOST_ROUNDS = 60
_STEPS, _OPENING_STEPS, _SOURCE_STEPS = 40, 200, 30
_ATTENUATION_SCALE = 1.25  # its typical step against the source's, per unit of its range
_SLACK = 10  # tolerances by which the source may change in a round, and χ² in a step
# Data richer than this starts with greater weights, by a power of the excess, until this progress.
_RICH, _RICH_POWER, _RICH_UNTIL = 4.0, 0.7, 0.8


@dataclass(frozen=True)
class Settings:
    weights: GivenWeights = field(default_factory=GivenWeights)
    prior: str | None = None
    tolerance: float = 1e-3
    iterations: int | None = None


def solve(problem: Problem, settings: Settings, watch: Watch = unwatched) -> Result:
    """Draft each prior on the coarse grids, and finish the better draft."""
    runs = [Run(problem, r, settings) for r in recipes.candidates(problem, settings.prior)]
    thread_map(lambda run: run.draft(lambda: watch(run.progress**3, run.result)), runs)
    best = min(runs, key=lambda run: run.value + run.recipe.handicap)
    stop = best.refine(lambda: watch(best.progress**3, best.result))
    best.finish()
    return best.result(stop)


def warm_up() -> None:
    """Compile the kernels once, before worker processes would each do so."""
    rays = Acquisition((0.0, 100.0), 8, 0.25)
    problem = Problem(Grid(8, 2.0), rays, np.ones(rays.shape), np.array([0.0, 1.0]))
    solve(problem, Settings(prior="smooth", iterations=2))


class Run:
    """One recipe's iterate, in natural units."""

    def __init__(self, problem: Problem, recipe: Recipe, settings: Settings) -> None:
        self.recipe, self.value = recipe, math.inf
        self._units, self._tolerance = Units.natural(problem), settings.tolerance
        self._problem, self._cap = self._units.apply(problem), settings.iterations or _MOST_ROUNDS
        auto = recipe.strength.weights(problem)
        self._given = settings.weights.or_else(auto)
        self._alpha_share = self._given.alpha / auto.alpha
        self._misfit_unit = recipe.strength.misfit_unit(problem)
        self._weight = self._units.misfit(problem) / self._misfit_unit
        self._weights = self._given.in_units(self._units, problem).times(self._weight)
        self._early_factor = max(richness(problem) / _RICH, 1) ** _RICH_POWER
        self.history: list[dict[str, float]] = []
        # One attribute, so that an interrupt never finds an iterate beside the wrong level.
        self._state = self._start()

    @property
    def progress(self) -> float:
        return min(max(len(self.history) - 1, 0) / (_SCHEDULED_ROUNDS - 2), 1.0)

    def draft(self, after_round: Callable[[], None] = lambda: None) -> None:
        """The rounds on the coarse grids."""
        if self._state[0].free_source:
            self._descend(self._objective(None), _SOURCE_STEPS, source_only=True)
        for pixel, rounds in _DRAFT_LEVELS:
            self._move_to(self._size(pixel))
            for _ in range(min(rounds, self._cap - len(self.history))):
                self._round()
                after_round()

    def refine(self, after_round: Callable[[], None]) -> Stop:
        """Rounds on the full grid, until both the labels and the source have settled."""
        size = self._problem.grid.size
        while 3 * len(self._state[1][0]) < size:  # a very fine grid is reached in stages
            self._move_to(2 * len(self._state[1][0]))
            self._descend(self._objective(self.progress), _STEPS)
        self._move_to(size)
        while len(self.history) < self._cap:
            setting, before = self._state
            self._round()
            after_round()
            after = self._state[1]
            labels = [nearest_labels(x[0], setting.values) for x in (before, after)]
            relabelled = np.count_nonzero(labels[0] != labels[1]) / size**2
            moved = norm(after[1] - before[1]) / max(norm(after[1]), 1e-30)
            settled = max(relabelled, moved / _SLACK) < self._tolerance
            if settled and len(self.history) >= _SCHEDULED_ROUNDS:
                return Stop.TOLERANCE
        return Stop.ITERATION_CAP

    def finish(self) -> None:
        """Apply the multi-bang proximal map, the harder the greater α, and refit the source."""
        setting, x = self._state
        if setting.free_attenuation:
            a, values, level = x[0], setting.values, setting.level
            softness = math.exp(-min(20 * self._alpha_share, 9))  # 1 leaves a as it is
            if softness < 0.5:
                a = close_seams(close_seams(a, values), values)
            a = multibang_prox(a, values, (1 - softness) / 2)
            self._state = setting, np.stack([np.clip(a, level.lower[0], level.upper[0]), x[1]])
        steps = _SOURCE_STEPS if setting.free_source else 0
        objective = self._objective(1.0, self.recipe.polish)
        self._record(self._descend(objective, steps, source_only=True))

    def result(self, stop: Stop = Stop.INTERRUPTED) -> Result:
        setting, x = self._state
        images = interpolate_to(np.stack([x[0], setting.source(x)]), self._problem.grid.size)
        prior = self.recipe.prior if setting.free_source else None
        chosen = self._given.as_fields() | {"source_prior": prior}
        return Result(*self._units.restore(images), stop, list(self.history), chosen)

    def _size(self, pixel: float) -> int:
        return min(round(self._problem.grid.width / pixel), self._problem.grid.size)

    def _setting(self, size: int) -> Setting:
        return Setting(self._problem, self.recipe, Level(self._problem, size, self._weight))

    def _start(self) -> tuple[Setting, Array]:
        setting = self._setting(self._size(_DRAFT_LEVELS[0][0]))
        level, problem = setting.level, self._problem
        x = np.full(level.lower.shape, 0.3, np.float32)
        inner_disc = np.hypot(*level.grid.centres()) < 0.7
        x[0] = setting.values[0] + 0.3 * setting.span * inner_disc
        if problem.body is not None:
            x[0] = problem.soft_tissue
        return setting, np.clip(x, level.lower, level.upper)

    def _move_to(self, size: int) -> None:
        setting, x = self._state
        if size != setting.level.grid.size:
            setting = self._setting(size)
            x = interpolate_to(x, size).astype(np.float32)
            self._state = setting, np.clip(x, setting.level.lower, setting.level.upper)

    def _objective(self, progress: float | None, eta_share: float = 1.0) -> Round:
        setting, x = self._state
        factor = self._early_factor ** max(1 - (progress or 0) / _RICH_UNTIL, 0)
        weights = self._weights.on_level(setting.level.coarseness).times(factor)
        return Round(setting, replace(weights, eta=eta_share * weights.eta), progress, x)

    def _descend(self, objective: Round, steps: int, source_only: bool = False) -> int:
        setting, x = self._state
        lower, upper, scale = setting.level.lower, setting.level.upper, np.ones_like(x)
        scale[0] = _ATTENUATION_SCALE * setting.span
        if source_only:
            lower, upper = np.stack([x[0], lower[1]]), np.stack([x[0], upper[1]])
        found = minimise(objective, x, (lower, upper), scale, steps, _SLACK * self._tolerance)
        self._state, self.value = (setting, found.x), found.value
        return found.steps

    def _round(self) -> None:
        progress, steps = (self.progress, _STEPS) if self.history else (None, _OPENING_STEPS)
        self._record(self._descend(self._objective(progress), steps))

    def _record(self, steps: int) -> None:
        """The objective is taken at the final weights, so that rounds can be compared."""
        setting, x = self._state
        objective = self._objective(1.0)
        objective(x)
        terms = {name: value * self._misfit_unit for name, value in objective.terms.items()}
        self.history.append(
            {"iteration": len(self.history) + 1, "size": len(x[0]), "steps": steps}
            | {"objective": sum(terms.values()), **terms}
            | {"multibang_fraction": multibang_fraction(x[0], setting.values)}
        )
