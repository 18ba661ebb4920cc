"""One outer iteration of Algorithm 1: the attenuation's update, and then the source's."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from spectjoint.arrays import Image, ImagePair, inner, norm
from spectjoint.methods.result import Terms
from spectjoint.methods.slice.problem import Level, Problem
from spectjoint.methods.weights import GivenWeights, Weights
from spectjoint.optim import admm
from spectjoint.optim.fista import Prox
from spectjoint.optim.lbfgs import Objective
from spectjoint.optim.least_squares import least_squares
from spectjoint.optim.multibang import multibang, multibang_prox
from spectjoint.optim.variation import total_variation, variation_growth
from spectjoint.physics.resample import average_to, interpolate_to

_LARGEST_ALPHA_T = 0.49  # the multi-bang proximal map needs under ½
_FIRST_SOURCE_STEPS = 10
_EXTRAPOLATION = 0.85  # of the source's last change
_LEAST_BETA = 2.0  # times α: M is concave, and with a lower β pixels flip to and fro
_STEP_GROWTH = 1.25  # from one update to the next, since backtracking only shortens steps


@dataclass(frozen=True)
class Settings:
    """The settings of `admm`, in which None stands for auto."""

    options: admm.Options
    source_options: admm.Options
    weights: GivenWeights = field(default_factory=GivenWeights)
    t: float | None = None
    xi: float = 50.0
    smoothing: float | None = None
    iterations: int | None = None
    tolerance: float | None = None
    initial_attenuation: Image | float | None = None
    stop_at_fraction: float | None = None
    aids: bool = True


@dataclass(frozen=True)
class Smoothing:
    """The smoothing constant c in each image's total variation, on the full grid."""

    attenuation: float
    source: float


class Alternation:
    """The attenuation and the source, each with the multiplier and step of its last ADMM solve."""

    _last_source: Image

    def __init__(
        self, problem: Problem, settings: Settings, smoothing: Smoothing, size: int, start: Image
    ) -> None:
        self._problem, self._settings, self._smoothing = problem, settings, smoothing
        self.level = level = self._level(size)
        (lowest, source), (highest, _) = level.lower, level.upper
        attenuation = np.clip(average_to(start, size), lowest, highest)
        if problem.known_source is None:
            source = self._least_squares_source(attenuation)
        self._set(attenuation, source)

    @property
    def images(self) -> ImagePair:
        return np.stack([self.attenuation.x, self.source.x])

    def restart(self, images: ImagePair, size: int) -> None:
        """Restart from these images, on a grid of this size, with no multipliers."""
        self.level = level = self._level(size)
        resample = interpolate_to if images.shape[-1] < size else average_to
        self._set(*np.clip(resample(images, size), level.lower, level.upper))

    def advance(self, weights: Weights) -> float:
        """Take a step, and return the larger of the changes in a and in f."""
        attenuation, source = self.attenuation.x, self.source.x
        if self._problem.attenuation_is_free:
            ahead = _EXTRAPOLATION * (source - self._last_source) if self._settings.aids else 0
            self._update_attenuation(self._allowed_source(source + ahead), weights)
        if self._problem.known_source is None:
            self._update_source(weights.eta)
        self._last_source = source
        return max(norm(self.attenuation.x - attenuation), norm(self.source.x - source))

    def terms(self, weights: Weights) -> Terms:
        a, f, area = self.attenuation.x, self.source.x, self.level.coarseness**2
        return Terms(
            self.level.misfit(a, f)[0],
            multibang(a, self._problem.admissible, weights.alpha, np.zeros_like(a)),
            weights.lambda_ * total_variation(a, self._smoothing.attenuation * area),
            weights.eta * total_variation(f, self._smoothing.source * area),
        )

    def _level(self, size: int) -> Level:
        return Level(self._problem, size, exact=size == self._problem.grid.size)

    def _set(self, attenuation: Image, source: Image) -> None:
        step = self._settings.t or 1.0
        self.attenuation, self.source = (
            admm.State(x.astype(np.float32), np.zeros((2, *x.shape), np.float32), step)
            for x in (attenuation, source)
        )
        self._last_source = self.source.x

    def _least_squares_source(self, attenuation: Image) -> Image:
        projector = self.level.projector
        measured, _, background = np.moveaxis(self.level.target.rays, -1, 0)
        source = least_squares(
            lambda source: projector.forward(attenuation, source),
            lambda residual: projector.adjoint(attenuation, residual),
            measured - background,
            _FIRST_SOURCE_STEPS,
        )
        return self._allowed_source(source)

    def _allowed_source(self, source: Image) -> Image:
        return np.maximum(source, 0) if self._settings.aids or self._problem.poisson else source

    def _update_attenuation(self, source: Image, weights: Weights) -> None:
        level, settings = self.level, self._settings
        (lowest, _), (highest, _) = level.lower, level.upper

        def misfit(attenuation: Image) -> tuple[float, Image]:
            value, (by_attenuation, _) = level.misfit(attenuation, source)
            return value, by_attenuation

        def prox(attenuation: Image, step: float) -> Image:
            moved = multibang_prox(attenuation, self._problem.admissible, weights.alpha * step)
            return np.clip(moved, lowest, highest, out=moved)

        longest = min(settings.t or math.inf, _LARGEST_ALPHA_T / max(weights.alpha, 1e-30))
        variation = weights.lambda_, self._smoothing.attenuation * level.coarseness**2
        options = settings.options
        if settings.aids:
            options = replace(options, beta=max(options.beta, _LEAST_BETA * weights.alpha))
        self.attenuation = self._solve(misfit, prox, variation, self.attenuation, longest, options)

    def _update_source(self, eta: float) -> None:
        level, last = self.level, self.source.x
        smoothing, reward = self._smoothing.source * level.coarseness**2, 0.0
        if self._settings.aids and self._problem.attenuation_is_free and last.any():
            # TV alone pays for a dim source. This cancels what a change of scale would gain.
            reward = eta * variation_growth(last, smoothing) / float(last.sum(dtype=float))

        def misfit(source: Image) -> tuple[float, Image]:
            value, (_, by_source) = level.misfit(self.attenuation.x, source)
            return value, by_source

        def prox(source: Image, step: float) -> Image:
            return self._allowed_source(source + step * reward)

        options = self._settings.source_options
        self.source = self._solve(misfit, prox, (eta, smoothing), self.source, 1e30, options)

    def _solve(
        self,
        misfit: Objective,
        prox: Prox,
        variation: tuple[float, float],
        last: admm.State,
        longest_step: float,
        options: admm.Options,
    ) -> admm.State:
        """Run ADMM on one image, with the proximal term ‖x − last‖²/2ξ.

        `variation` is TV's weight and smoothing.
        """
        stiffness = self.level.coarseness**2 / self._settings.xi

        def smooth(x: Image) -> tuple[float, Image]:
            (value, gradient), away = misfit(x), x - last.x
            return value + stiffness / 2 * inner(away, away), gradient + stiffness * away

        start = replace(last, step=min(_STEP_GROWTH * last.step, longest_step))
        return admm.solve(smooth, prox, *variation, start, options)
