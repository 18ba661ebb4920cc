"""One recipe's rounds on a slice, from coarse grids to the full one."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, field, replace

import numpy as np

from spectjoint.arrays import Image, ImagePair, norm
from spectjoint.methods.result import HistoryRow, Result, Stop
from spectjoint.methods.settings import USUAL_TOLERANCE
from spectjoint.methods.slice.fast import recipes
from spectjoint.methods.slice.fast.objective import Round, SliceModel
from spectjoint.methods.slice.fast.recipes import Recipe
from spectjoint.methods.slice.problem import Level, Problem, Units
from spectjoint.methods.slice.strength import in_units
from spectjoint.methods.weights import GivenWeights
from spectjoint.optim.lbfgs import minimise
from spectjoint.optim.multibang import (
    close_seams,
    multibang_fraction,
    multibang_prox,
    nearest_labels,
)
from spectjoint.physics.geometry import Grid
from spectjoint.physics.resample import interpolate_to

_DRAFT_LEVELS = ((0.04, 8), (0.02, 14))  # pixel size in natural units, and the last round on it
SCHEDULED_ROUNDS = 17  # the weights are at full strength in the last of them
_MOST_ROUNDS = 60
_STEPS, _OPENING_STEPS, _SOURCE_STEPS = 40, 200, 30  # of L-BFGS
_GUIDED_STEPS = 15  # in place of those, from regions that leave little to do
_ATTENUATION_SCALE = 1.25  # its typical step against the source's, per unit of its range
_SLACK = 10  # tolerances by which the source may change in a round, and χ² in a step


@dataclass(frozen=True)
class Settings:
    """The settings of `fast` on a slice, in which None stands for auto."""

    weights: GivenWeights = field(default_factory=GivenWeights)
    prior: str | None = None
    tolerance: float = USUAL_TOLERANCE
    iterations: int | None = None
    regions: bool | None = None  # whether to try a draft in regions; None: with automatic weights


class Run:
    """The current attenuation and source of one run. They and `problem` are in natural units."""

    def __init__(self, problem: Problem, recipe: Recipe, settings: Settings) -> None:
        self.recipe, self.value = recipe, math.inf
        self._units, self._tolerance = Units.natural(problem), settings.tolerance
        self.problem, self._cap = self._units.apply(problem), settings.iterations or _MOST_ROUNDS
        self._auto = auto = recipe.strength.weights(problem)
        self._given = settings.weights.or_else(auto)
        self.automatic = bool(np.allclose(astuple(self._given), astuple(auto), rtol=0.01, atol=0))
        self._alpha_share = self._given.alpha / auto.alpha
        self._misfit_unit = recipe.strength.misfit_unit(problem)
        self._weight = self._units.misfit(problem) / self._misfit_unit
        self._weights = in_units(self._given, self._units, problem).times(self._weight)
        self.history: list[HistoryRow] = []
        self._guide: ImagePair | None = None  # steers every round, in place of the last iterate
        # One attribute, so that an interrupt never finds an iterate beside the wrong level.
        self._state = self._start()

    @property
    def progress(self) -> float:
        if self._guide is not None:
            return 1.0
        return min(max(len(self.history) - 1, 0) / (SCHEDULED_ROUNDS - 2), 1.0)

    @property
    def attenuation(self) -> Image:
        _, (attenuation, _) = self._state
        return attenuation

    def open(self) -> None:
        """Take the first round, with weak and plain TV, and no α."""
        if not self.history:
            if self.problem.known_source is None:
                self._descend(None, _SOURCE_STEPS, source_only=True)
            self._record(self._descend(None, _OPENING_STEPS))

    def draft(self, after_round: Callable[[], None] = lambda: None) -> None:
        """Take the rounds on the coarse grids."""
        self.open()
        for pixel, last in _DRAFT_LEVELS:
            self._move_to(self.problem.size_for(pixel))
            while len(self.history) < min(last, self._cap):
                self._round()
                after_round()

    def follow(self, paint: Callable[[Grid], ImagePair], size: int) -> None:
        """Start again from another draft, whose edges steer all further rounds."""
        edges = recipes.ALONG_REGIONS
        self.recipe = replace(self.recipe, attenuation=edges, source=edges)
        model = self._model(size)
        self._guide = np.clip(paint(model.level.grid), model.level.lower, model.level.upper)
        self._state = model, self._guide

    def refine(self, after_round: Callable[[], None]) -> Stop:
        """Take rounds on the full grid, until both the labels and the source have settled."""
        size, values = self.problem.grid.size, self.problem.admissible
        while 3 * len(self.attenuation) < size:  # a very fine grid is reached in stages
            self._move_to(2 * len(self.attenuation))
            self._descend(self.progress, _STEPS)
        self._move_to(size)
        while len(self.history) < self._cap:
            at_full_weights, (_, (last_attenuation, last_uptake)) = self.progress == 1, self._state
            self._round()
            after_round()
            _, (attenuation, uptake) = self._state
            differ = nearest_labels(attenuation, values) != nearest_labels(last_attenuation, values)
            moved = norm(uptake - last_uptake) / max(norm(uptake), 1e-30)
            if at_full_weights and max(differ.mean(), moved / _SLACK) < self._tolerance:
                return Stop.TOLERANCE
        return Stop.ITERATION_CAP

    def finish(self) -> None:
        """Apply the multi-bang proximal map, the harder the greater α, and refit the source."""
        model, (attenuation, uptake) = self._state
        if model.free_attenuation:
            softness = math.exp(-min(20 * self._alpha_share, 9))  # 1 leaves a as it is
            if softness < 0.5:
                attenuation = close_seams(close_seams(attenuation, model.values), model.values)
            attenuation = multibang_prox(attenuation, model.values, (1 - softness) / 2)
            images = np.stack([attenuation, uptake])
            self._state = model, np.clip(images, model.level.lower, model.level.upper)
        steps = _SOURCE_STEPS if self._guide is None else _GUIDED_STEPS
        self._record(self._descend(1.0, steps if model.free_source else 0, source_only=True))

    def result(self, stop: Stop = Stop.INTERRUPTED) -> Result:
        model, (attenuation, uptake) = self._state
        images = np.stack([attenuation, model.source(attenuation, uptake)])
        chosen = self._given.as_fields()
        chosen["source_prior"] = self.recipe.prior if model.free_source else None
        chosen["regions"] = self._guide is not None
        restored = self._units.restore(interpolate_to(images, self.problem.grid.size))
        return Result(*restored, stop, list(self.history), chosen, automatic=self._auto.as_fields())

    def _model(self, size: int) -> SliceModel:
        level = Level(self.problem, size, self._weight, exact=size == self.problem.grid.size)
        return SliceModel(self.problem, self.recipe, level)

    def _start(self) -> tuple[SliceModel, ImagePair]:
        model = self._model(self.problem.size_for(_DRAFT_LEVELS[0][0]))
        level = model.level
        disc = np.hypot(*level.grid.centres()) < 0.7
        attenuation = model.values[0] + np.where(disc, 0.3 * model.span, 0)
        if self.problem.body is not None:
            attenuation[:] = self.problem.soft_tissue
        images = np.stack([attenuation, np.full_like(attenuation, 0.3)], dtype=np.float32)
        return model, np.clip(images, level.lower, level.upper)

    def _move_to(self, size: int) -> None:
        model, images = self._state
        if size != model.level.grid.size:
            model, images = self._model(size), interpolate_to(images, size).astype(np.float32)
            self._state = model, np.clip(images, model.level.lower, model.level.upper)

    def _objective(self, progress: float | None) -> Round:
        model, images = self._state
        weights = self._weights.on_level(model.level.coarseness)
        return Round(model, weights, progress, images if self._guide is None else self._guide)

    def _descend(self, progress: float | None, steps: int, source_only: bool = False) -> int:
        model, images = self._state
        lower, upper = model.level.lower, model.level.upper
        scale = np.ones_like(images) * np.array(
            [[[_ATTENUATION_SCALE * model.span]], [[1]]], np.float32
        )
        if source_only:
            lower, upper = (np.stack([self.attenuation, bound]) for _, bound in (lower, upper))
        objective, least_gain = self._objective(progress), _SLACK * self._tolerance
        found = minimise(objective, images, (lower, upper), scale, steps, least_gain)
        self._state, self.value = (model, found.x), found.value
        return found.steps

    def _round(self) -> None:
        self._record(self._descend(self.progress, _STEPS if self._guide is None else _GUIDED_STEPS))

    def _record(self, steps: int) -> None:
        """The objective is taken at the final weights, so that rounds can be compared."""
        model, images = self._state
        terms = self._objective(1.0).terms(images)[0].times(self._misfit_unit)
        fraction = multibang_fraction(self.attenuation, model.values)
        row = terms.as_row(len(self.history) + 1, model.level.grid.size, fraction)
        row["steps"] = steps
        self.history.append(row)
