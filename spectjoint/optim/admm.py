"""ADMM for a smooth term, a term with a proximal map, and smoothed total variation."""

from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array, inner, norm
from spectjoint.optim.fista import Prox, proximal_gradient
from spectjoint.optim.lbfgs import Objective
from spectjoint.optim.variation import differences, differences_adjoint, variation_prox


@dataclass(frozen=True)
class Options:
    """The penalty parameter's rule, and the caps and tolerances of one ADMM solve."""

    beta: float
    tau_up: float
    tau_down: float
    nu: float
    iterations: int
    inner_iterations: int
    accelerate: bool
    x_tolerance: float
    primal_tolerance: float
    dual_tolerance: float


@dataclass(frozen=True)
class State:
    """Where an ADMM solve stands, with its last residuals."""

    x: Array
    multiplier: Array
    step: float
    beta: float = 0.0
    primal: float = 0.0
    dual: float = 0.0
    iterations: int = 0


def update_multiplier(multiplier: Array, beta: float, residual: Array) -> Array:
    """Return μ − β(y − Dx). The paper prints a plus sign, which does not fit its Lagrangian."""
    return multiplier - beta * residual


def adapt_beta(beta: float, primal: float, dual: float, options: Options) -> float:
    """Raise or lower β where one residual exceeds ν times the other."""
    if primal > options.nu * dual:
        return beta * options.tau_up
    return beta / options.tau_down if dual > options.nu * primal else beta


def solve(
    smooth: Objective, prox: Prox, weight: float, smoothing: float, start: State, options: Options
) -> State:
    """Minimise smooth(x) + g(x) + weight · Σ√(|y|² + c) subject to y = Dx.

    The augmented Lagrangian adds −μᵀ(y − Dx) + (β/2)‖y − Dx‖². Each iteration updates x by
    proximal gradient steps, y by its proximal map, then μ and β. It stops when the primal
    residual ‖y − Dx‖ and the dual residual ‖βDᵀ(y − y_old)‖ are both within tolerance.
    """
    state, beta, y = start, options.beta, differences(start.x)
    for iteration in range(1, options.iterations + 1):
        scaled = state.multiplier / beta

        def augmented(x: Array, aim: Array = y - scaled, beta: float = beta) -> tuple[float, Array]:
            value, gradient = smooth(x)
            gap = differences(x) - aim
            return value + beta / 2 * inner(gap, gap), gradient + beta * differences_adjoint(gap)

        x, step = proximal_gradient(
            augmented,
            prox,
            state.x,
            state.step,
            options.x_tolerance,
            options.inner_iterations,
            options.accelerate,
        )
        slopes = differences(x)
        last_y, y = y, variation_prox(slopes + scaled, weight / beta, smoothing)
        multiplier = update_multiplier(state.multiplier, beta, y - slopes)
        primal, dual = norm(y - slopes), beta * norm(differences_adjoint(y - last_y))
        state = State(x, multiplier, step, beta, primal, dual, iteration)
        solved = primal < options.primal_tolerance and dual < options.dual_tolerance
        if solved or not np.isfinite(primal + dual):
            break
        beta = adapt_beta(beta, primal, dual, options)
    return state
