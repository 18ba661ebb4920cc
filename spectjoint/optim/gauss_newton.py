"""Levenberg–Marquardt with a Gaussian prior, and the evidence for the fitted model.

With N residuals r of unknown common variance, it minimises within a box

    N·log(‖r‖²/N) + Σ ((x − mean)/deviation)²

Laplace's approximation adds log det(posterior precision) − log det(prior precision), which charges
for each parameter as far as the data fixes it. The sum is −2·log evidence: lower is better.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spectjoint.arrays import Array, inner
from spectjoint.optim.dense import cholesky, cross_product, solve_factored, transposed_times

_LEAST_GAIN = 1.0  # of a step, in the objective
_FIRST_DAMPING, _RETRIES = 0.002, 4  # as a share of the Hessian's diagonal
_HELD = 1e6  # the damping of a parameter that presses on its bound
_STEPS_AHEAD, _MARGIN = 3, 8.0  # a fit may yet gain this many times its last step, and this much


class Prior(NamedTuple):
    """Each parameter's prior mean and standard deviation, and its bounds."""

    mean: Array
    deviation: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Posterior:
    """The most probable parameters, and the curvature about them."""

    x: Array
    cost: float  # −2·log evidence
    residual: Array
    variance: float  # of the residuals
    jacobian: Array  # of the model, blocked as in `dense.py`
    factor: Array  # Cholesky's, of the posterior precision


def fit(
    residual_at: Callable[[Array], Array],
    last_jacobian: Callable[[], Array],
    start: Array,
    prior: Prior,
    steps: int,
    to_beat: float = math.inf,
) -> Posterior:
    """`last_jacobian` is taken at the last x that `residual_at` saw. Residuals are data − model.

    The fit ends early once its cost is unlikely to get under `to_beat`.
    """
    precision = prior.deviation**-2.0

    def evaluate(x: Array) -> tuple[Array, Array, float, float]:
        x = x.clip(prior.lower, prior.upper)
        residual = residual_at(x)
        variance = max(inner(residual, residual) / len(residual), 1e-12)
        penalty = inner(precision, (x - prior.mean) ** 2)
        return x, residual, variance, len(residual) * math.log(variance) + penalty

    def complexity(factor: Array) -> float:
        return float(2 * np.log(factor.diagonal() * prior.deviation).sum())

    (x, residual, variance, value), damping, charge = evaluate(start), _FIRST_DAMPING, None
    for step in range(steps):
        jacobian, gain = last_jacobian(), 0.0
        gram, weight = cross_product(jacobian, jacobian, True), 1 / variance
        descent = weight * transposed_times(jacobian, residual) - precision * (x - prior.mean)
        held = _HELD * np.where(descent < 0, x <= prior.lower, x >= prior.upper)
        diagonal = weight * gram.diagonal() + precision
        for _ in range(_RETRIES):
            factor = cholesky(gram, weight, precision + (damping + held) * diagonal)
            trial = evaluate(x + solve_factored(factor, descent))
            if trial[3] < value:
                gain, damping = value - trial[3], damping / 5
                x, residual, variance, value = trial
                break
            damping = max(10 * damping, _FIRST_DAMPING)
        if gain < _LEAST_GAIN:
            break
        if step and to_beat < math.inf:
            charge = charge or complexity(cholesky(gram, weight, precision))
            if value + charge - _STEPS_AHEAD * gain - _MARGIN > to_beat:
                return Posterior(x, value + charge, residual, variance, jacobian, factor)
    factor = cholesky(gram, 1 / variance, precision)
    return Posterior(x, value + complexity(factor), residual, variance, jacobian, factor)
