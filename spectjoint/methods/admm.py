"""Algorithm 1 of Holman and Richardson. docs/method.md lists each departure from it.

It minimises  misfit(a, f) + α·M(a) + λ·TV(a) + η·TV(f),  with TV = Σ√(|∇|² + c), by

    a ← argmin over a of the objective + ‖a − last a‖²/2ξ,  and then the same for f,

each by ADMM on y = Dx (`optim/admm.py`). The sinogram is (views, bins), and images are
(size, size), in the problem's own units.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from spectjoint.arrays import Array, inner, norm
from spectjoint.methods.problem import Level, Problem, Units
from spectjoint.methods.result import Result, Stop, Watch, unwatched
from spectjoint.methods.weights import GivenWeights, Strength, Weights
from spectjoint.optim import admm
from spectjoint.optim.fista import Prox
from spectjoint.optim.least_squares import least_squares
from spectjoint.optim.multibang import multibang, multibang_fraction, multibang_prox
from spectjoint.optim.variation import total_variation
from spectjoint.physics.noise import root_mean_square
from spectjoint.physics.resample import average_to, interpolate_to

_PAPER_WIDTH, _PAPER_DATA = 4.0, 6.0
_LARGEST_ALPHA_T = 0.49
_FIRST_SOURCE_STEPS = 10
_EXTRAPOLATION = 0.85
_OUTER_ITERATIONS = 500
_SMOOTHING = 1e-4
_AUTO = Strength(multibang=50_000, attenuation=200, source=205, temper=0.3)
# Coarsest first: pixels per side, share of the outer iterations, and α's share at start and end.
# The remaining iterations are on the full grid, at the full weights.
_STAGES = ((50, 0.3, 0, 0), (50, 0.35, 0.01, 0.1), (100, 0.27, 0.1, 0.5))
_FIRST_LAMBDA, _RAMPED_BY = 0.45, 0.25  # λ's first share, and the share of α at which it is whole
_DIVERGED_AT = 1e4  # times the objective of an empty image


@dataclass(frozen=True)
class Settings:
    options: admm.Options
    source_options: admm.Options
    weights: GivenWeights = field(default_factory=GivenWeights)
    t: float | None = None
    xi: float = 50.0
    smoothing: float | None = None
    iterations: int | None = None
    tolerance: float = 1e-3
    initial_attenuation: Array | float | None = None
    stop_at_fraction: float | None = None
    aids: bool = True


def solve(problem: Problem, settings: Settings, watch: Watch = unwatched) -> Result:
    """Alternate between a and f, each with a proximal term ‖· − last‖²/2ξ, each by ADMM."""
    units = _paper_units(problem) if settings.aids else Units(1, 1)
    strength = _AUTO if problem.known_source is None else replace(_AUTO, attenuation=70)
    weights = settings.weights.or_else(strength.weights(problem))
    scaled = units.apply(problem)
    schedule = _schedule(problem.grid.size, settings)
    first = settings.initial_attenuation
    start = np.broadcast_to(problem.admissible[0] if first is None else first, problem.grid.shape)
    step_unit = units.attenuation**2 / units.misfit(problem)  # leaves α·t as it is
    settings = replace(settings, t=settings.t and settings.t / step_unit)
    run = _Alternation(scaled, settings, Level(scaled, schedule[0][0]), start / units.attenuation)
    inner_weights = weights.in_units(units, problem)
    history: list[dict[str, float]] = []

    def current(stop: Stop = Stop.INTERRUPTED) -> Result:
        images = interpolate_to(np.stack([run.a.x, run.f.x]), problem.grid.size)
        chosen = weights.as_fields() | {"smoothing": run.smoothing}
        return Result(
            *units.restore(np.nan_to_num(images, posinf=0, neginf=0)), stop, history, chosen
        )

    empty = np.zeros_like(run.a.x)
    ceiling = _DIVERGED_AT * (
        run.level.misfit(empty, empty)[0] + sum(run.terms(inner_weights).values())
    )
    for iteration, (size, share) in enumerate(schedule, 1):
        run.move_to(size)
        now = inner_weights.on_level(run.level.coarseness)
        lighter = _FIRST_LAMBDA + (1 - _FIRST_LAMBDA) * min(1, share / _RAMPED_BY)
        ramped = Weights(share * now.alpha, lighter * now.lambda_, now.eta)
        with np.errstate(all="ignore"):  # divergence is reported below
            change = run.advance(ramped)
            terms = run.terms(now)
        objective = sum(terms.values())
        fraction = multibang_fraction(run.a.x, scaled.admissible)
        terms = {name: value * units.misfit(problem) for name, value in terms.items()}
        history.append(
            {"iteration": iteration, "size": size, "objective": sum(terms.values()), **terms}
            | {"alpha": share * weights.alpha, "beta": run.a.beta, "step": run.a.step * step_unit}
            | {"primal_residual": run.a.primal, "dual_residual": run.a.dual}
            | {"source_primal_residual": run.f.primal, "source_dual_residual": run.f.dual}
            | {"admm_iterations": run.a.iterations, "change": change}
            | {"multibang_fraction": fraction}
        )
        if not objective <= ceiling:
            return current(Stop.DIVERGED)
        watch(iteration / len(schedule), current)
        if (size, share) == schedule[-1]:
            if change < settings.tolerance:
                return current(Stop.TOLERANCE)
            # A constant first guess is all admissible, so the fraction must have stopped falling.
            rising = len(history) > 1 and fraction >= history[-2]["multibang_fraction"]
            if rising and fraction >= (settings.stop_at_fraction or math.inf):
                return current(Stop.MULTIBANG_FRACTION)
    return current(Stop.ITERATION_CAP)


def _paper_units(problem: Problem) -> Units:
    """Powers of 4 that bring a problem near the paper's scale, and leave one there as it is."""
    ratios = problem.grid.width / _PAPER_WIDTH, root_mean_square(problem.sinogram) / _PAPER_DATA
    return Units(*(4.0 ** round(math.log(ratio, 4)) for ratio in ratios))


def _schedule(size: int, settings: Settings) -> list[tuple[int, float]]:
    """The grid size and the share of α in each outer iteration."""
    total = settings.iterations or _OUTER_ITERATIONS
    schedule = []
    for pixels, portion, first, last in _STAGES if settings.aids else ():
        count = int(portion * total)
        shares = np.geomspace(first, last, count) if first else np.zeros(count)
        schedule += [(min(pixels, size), share) for share in shares.tolist()]
    return schedule + [(size, 1.0)] * (total - len(schedule))


class _Alternation:
    """The two iterates, each with the multiplier and step that its ADMM solve left."""

    def __init__(self, problem: Problem, settings: Settings, level: Level, start: Array) -> None:
        self.problem, self.settings, self.level = problem, settings, level
        self.smoothing = settings.smoothing or _SMOOTHING
        a = np.clip(average_to(start, level.grid.size), level.lower[0], level.upper[0])
        self._restart(a, level.lower[1] if problem.known_source is not None else self._fit(a))

    def _fit(self, a: Array) -> Array:
        projector, rays = self.level.projector, self.level.target.rays
        source = least_squares(
            lambda f: projector.forward(a, f),
            lambda residual: projector.adjoint(a, residual),
            rays[..., 0] - rays[..., 2],
            _FIRST_SOURCE_STEPS,
        )
        return self._allowed_source(source)

    def _allowed_source(self, source: Array) -> Array:
        return np.maximum(source, 0) if self.settings.aids or self.problem.poisson else source

    def _restart(self, a: Array, f: Array) -> None:
        step = self.settings.t or 1.0
        self.a, self.f = (
            admm.State(x.astype(np.float32), np.zeros((2, *x.shape), np.float32), step)
            for x in (a, f)
        )
        self._last_source = self.f.x

    def move_to(self, size: int) -> None:
        if size != self.level.grid.size:
            self.level = level = Level(self.problem, size)
            images = interpolate_to(np.stack([self.a.x, self.f.x]), size)
            self._restart(*np.clip(images, level.lower, level.upper))

    def advance(self, weights: Weights) -> float:
        """One outer iteration. Returns the larger of the changes in a and in f."""
        a, f, level, settings = self.a.x, self.f.x, self.level, self.settings
        values = self.problem.admissible

        def prox(x: Array, step: float) -> Array:
            moved = multibang_prox(x, values, weights.alpha * step)
            return np.clip(moved, level.lower[0], level.upper[0], out=moved)

        if self.problem.attenuation_is_free:
            ahead = f + _EXTRAPOLATION * (f - self._last_source) if settings.aids else f
            longest = min(settings.t or math.inf, _LARGEST_ALPHA_T / max(weights.alpha, 1e-30))
            images = a, self._allowed_source(ahead)
            self.a = self._update(0, images, prox, weights.lambda_, longest)
        if self.problem.known_source is None:
            images = self.a.x, f
            self.f = self._update(
                1, images, lambda x, _: self._allowed_source(x), weights.eta, 1e30
            )
        self._last_source = f
        return max(norm(self.a.x - a), norm(self.f.x - f))

    def _update(
        self, which: int, images: tuple[Array, Array], prox: Prox, weight: float, longest: float
    ) -> admm.State:
        """Update a (0) or f (1) with the other held."""
        settings, state = self.settings, (self.a, self.f)[which]
        stiffness = self.level.coarseness**2 / settings.xi

        def smooth(x: Array) -> tuple[float, Array]:
            value, gradients = self.level.misfit(*((x, images[1]), (images[0], x))[which])
            away = x - images[which]
            return value + stiffness / 2 * inner(away, away), gradients[which] + stiffness * away

        start = replace(state, step=min(1.25 * state.step, longest))
        options = (settings.options, settings.source_options)[which]
        smoothing = self.smoothing * self.level.coarseness**2
        return admm.solve(smooth, prox, weight, smoothing, start, options)

    def terms(self, weights: Weights) -> dict[str, float]:
        a, f, smoothing = self.a.x, self.f.x, self.smoothing * self.level.coarseness**2
        return {
            "misfit": self.level.misfit(a, f)[0],
            "multibang": multibang(a, self.problem.admissible, weights.alpha, np.zeros_like(a)),
            "attenuation_tv": weights.lambda_ * total_variation(a, smoothing),
            "source_tv": weights.eta * total_variation(f, smoothing),
        }
