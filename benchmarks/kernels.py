"""The fused misfit beside its peers, and its growth with views and pixels. One thread each.

pip install corrct scikit-image torch==2.13.0 pytomography    # optional
python benchmarks/kernels.py
"""

import functools
import tracemalloc

import numpy as np
import peers
from harness import milliseconds
from scipy import optimize

from spectjoint.compiled import limited_to
from spectjoint.methods.slice.fast import recipes
from spectjoint.methods.slice.fast.objective import Round, SliceModel
from spectjoint.methods.slice.problem import Level, Problem
from spectjoint.methods.weights import Weights
from spectjoint.optim.lbfgs import minimise
from spectjoint.physics.geometry import Acquisition, Grid, covering_bins, spread_angles
from spectjoint.physics.projector import Projector, Target

STEPS = 20


def scene(size, views):
    grid = Grid(size, 2.0)
    x, y = grid.centres()
    images = np.stack([2.0 * (np.hypot(x - 0.1, y) < 0.6), np.hypot(x, y) < 0.9]).astype("f4")
    rays = Acquisition(
        spread_angles(views, 360, 0, 0.1), covering_bins(grid, grid.pixel), grid.pixel
    )
    return grid, rays, images


def against_peers(size, views):
    grid, rays, (a, f) = scene(size, views)
    target = Target.of(np.ones(rays.shape))
    fused = functools.partial(Projector(grid, rays).misfit, a, f, target)
    others = {
        "corrct": (peers.corrct_pair, 1),
        "corrct, set up again": (functools.partial(peers.corrct_pair, set_up_again=True), 1),
        "PyTomography, per slice": (peers.pytomography_pair, peers.TORCH_SLICES),
    }
    print(f"{size}² × {views}")
    for name, (make, slices) in others.items():
        try:
            pair = make(a * np.float32(grid.pixel), f, rays.angles)
        except ImportError:
            print(f"  {name}: not installed")
            continue
        theirs, ours = milliseconds(pair) / slices, milliseconds(fused)
        print(f"  {name}: {theirs:.1f} ms against {ours:.2f} ms, {theirs / ours:.1f} times")


def iteration(size, views):
    """One round's objective, with its start and bounds."""
    grid, rays, images = scene(size, views)
    problem = Problem(grid, rays, Projector(grid, rays).forward(*images), np.array([0, 2.0]))
    level, start = Level(problem, size), 0.5 * images + np.float32(0.1)
    objective = Round(
        SliceModel(problem, recipes.SMOOTH, level), Weights(1e-4, 1e-3, 1e-3), 0.9, start
    )
    return objective, start, (level.lower, level.upper)


def step_cost(size, views):
    """Milliseconds for each L-BFGS step, and peak MB."""
    tracemalloc.start()
    objective, start, bounds = iteration(size, views)
    steps = functools.partial(minimise, objective, start, bounds, np.ones_like(start), STEPS, 0)
    steps()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return milliseconds(steps) / STEPS, peak


def scipy_step_cost(size, views):
    objective, start, bounds = iteration(size, views)

    def flat(x):
        value, gradient = objective(x.reshape(start.shape).astype("f4"))
        return value, gradient.ravel().astype(float)

    box = optimize.Bounds(*(bound.ravel() for bound in bounds))
    options = {"jac": True, "bounds": box, "options": {"maxiter": 5 * STEPS, "maxcor": 5}}
    solve = functools.partial(optimize.minimize, flat, start.ravel(), method="L-BFGS-B", **options)
    return milliseconds(solve) / solve().nit


if __name__ == "__main__":
    with limited_to(1):
        against_peers(200, 12)
        against_peers(128, 60)
        step_cost(16, 4)
        usual = step_cost(200, 12)
        print(f"one step at 200² × 12: {usual[0]:.2f} ms, {usual[1]:.1f} MB")
        for name, shape in {"10 × the views": (200, 120), "10 × the pixels": (632, 12)}.items():
            time, memory = np.divide(step_cost(*shape), usual)
            print(f"  {name}: {time:.1f} times the time, {memory:.1f} times the memory")
        print(f"  with SciPy's L-BFGS-B: {scipy_step_cost(200, 12) / usual[0]:.1f} times the time")
