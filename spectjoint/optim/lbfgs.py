"""Projected L-BFGS in single precision.

Written here because the overhead of SciPy's L-BFGS-B is many times the cost of one evaluation
at these sizes (`benchmarks/kernels.py` measures it), and its BLAS sums vary with the threads.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import kernel

Objective = Callable[[Array], tuple[float, Array]]
f32 = np.float32

_WINDOW = 10  # steps over which the decrease is judged
_BACKTRACKS = 12


@dataclass(frozen=True)
class Minimum:
    """Where a run of L-BFGS ended, and the value that it started from."""

    x: Array
    value: float
    steps: int
    first_value: float


def minimise(
    objective: Objective,
    start: Array,
    bounds: tuple[Array, Array],
    scale: Array,
    steps: int,
    least_gain: float,
    memory: int = 5,
) -> Minimum:
    """Minimise a smooth objective over a box.

    Each step follows the L-BFGS direction in the variables that no bound holds, projects onto
    the box, and backtracks until the Armijo condition holds. It settles once the objective falls
    by less than `least_gain` per step. `scale` is each variable's typical size; it and the
    bounds have the shape of `start`. The direction draws on the last `memory` steps.
    """
    shape = start.shape
    lower, upper, metric = (np.ascontiguousarray(v, f32).ravel() for v in (*bounds, scale**2))
    x = np.clip(start.astype(f32).ravel(), lower, upper)
    value, gradient = objective(x.reshape(shape))
    moves, changes = np.empty((2, memory, x.size), f32)
    curvatures, direction = np.empty(memory), np.empty_like(x)
    stored, stretch, values = 0, 0.0, [value]
    for step in range(1, steps + 1):
        slopes = gradient.ravel()
        _free_gradient(x, slopes, lower, upper, direction)
        if not stored:
            stretch = 0.02 / max(float(np.abs(direction * np.sqrt(metric)).max()), 1e-30)
        _two_loops(moves, changes, curvatures, stored, metric, stretch, direction)
        length, trial = 1.0, np.empty_like(x)
        for _ in range(_BACKTRACKS):
            slope = _advance(x, slopes, direction, length, lower, upper, trial)
            if slope < 0:
                trial_value, trial_gradient = objective(trial.reshape(shape))
                if trial_value <= value + 1e-4 * slope:
                    break
            length *= 0.3
        else:
            if not stored:
                return Minimum(x.reshape(shape), value, step, values[0])
            stored = 0
            continue
        slot = stored % memory
        curvature, norm = _remember(
            x, trial, slopes, trial_gradient.ravel(), metric, moves[slot], changes[slot]
        )
        if curvature > 0 and norm > 0:
            curvatures[slot], stretch, stored = curvature, curvature / norm, stored + 1
        else:
            stored = 0
        x, value, gradient = trial, trial_value, trial_gradient
        values.append(value)
        if len(values) > 2 * _WINDOW and values[-1 - _WINDOW] - value < _WINDOW * least_gain:
            return Minimum(x.reshape(shape), value, step, values[0])
    return Minimum(x.reshape(shape), value, steps, values[0])


@kernel
def _free_gradient(x: Array, gradient: Array, lower: Array, upper: Array, out: Array) -> None:
    for i in range(len(x)):
        held = ((x[i] <= lower[i]) & (gradient[i] > 0)) | ((x[i] >= upper[i]) & (gradient[i] < 0))
        out[i] = f32(0) if held else gradient[i]


@kernel
def _add_and_dot(vector: Array, factor: float, added: Array, other: Array) -> float:
    """Take both halves of a step of the two-loop recursion, in one pass over memory."""
    total, times = f32(0), f32(factor)
    for i in range(len(vector)):
        value = vector[i] + times * added[i]
        vector[i] = value
        total += value * other[i]
    return float(total)


@kernel
def _two_loops(
    moves: Array,
    changes: Array,
    curvatures: Array,
    stored: int,
    metric: Array,
    stretch: float,
    vector: Array,
) -> None:
    """Multiply `vector` by the inverse Hessian that the stored pairs imply."""
    count = min(stored, len(moves))
    shares = np.empty(count)
    factor, added = 0.0, metric
    for age in range(count):
        slot = (stored - 1 - age) % len(moves)
        shares[age] = _add_and_dot(vector, factor, added, moves[slot]) / curvatures[slot]
        factor, added = -shares[age], changes[slot]
    for i in range(len(vector)):
        vector[i] = (vector[i] + f32(factor) * added[i]) * metric[i] * f32(stretch)
    factor = 0.0
    for age in range(count - 1, -1, -1):
        slot = (stored - 1 - age) % len(moves)
        back = _add_and_dot(vector, factor, added, changes[slot]) / curvatures[slot]
        factor, added = shares[age] - back, moves[slot]
    _add_and_dot(vector, factor, added, added)


@kernel
def _advance(
    x: Array, gradient: Array, away: Array, length: float, lower: Array, upper: Array, out: Array
) -> float:
    """Step against `away` within the box, and return the change that the gradient predicts."""
    slope = f32(0)
    for i in range(len(x)):
        here, pull, low, high = x[i], gradient[i], lower[i], upper[i]
        held = ((here <= low) & (pull > 0)) | ((here >= high) & (pull < 0))
        moved = min(max(here - f32(length) * away[i], low), high)
        out[i] = here if held else moved
        slope += f32(0) if held else pull * (moved - here)
    return float(slope)


@kernel
def _remember(
    x: Array, new_x: Array, slopes: Array, new_slopes: Array, metric: Array, s: Array, y: Array
) -> tuple[float, float]:
    """Store the move s and the gradient's change y along it. Return s·y and y·metric·y."""
    curvature = norm = f32(0)
    for i in range(len(x)):
        move, change = new_x[i] - x[i], new_slopes[i] - slopes[i]
        change = change if move != 0 else f32(0)
        s[i], y[i] = move, change
        curvature += move * change
        norm += change * change * metric[i]
    return float(curvature), float(norm)
