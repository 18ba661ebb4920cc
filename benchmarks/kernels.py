"""The fused misfit beside its peers, and its growth with views and pixels. One thread each.

pip install corrct scikit-image torch==2.13.0 pytomography    # optional
python benchmarks/kernels.py
"""

import contextlib
import functools
import tracemalloc

import numpy as np
import peers
from harness import milliseconds
from scipy import optimize
from tables import heading, row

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
    """By name: our time, and each installed peer's over it."""
    grid, rays, (a, f) = scene(size, views)
    target = Target.of(np.ones(rays.shape))
    fused = functools.partial(Projector(grid, rays).misfit, a, f, target)
    others = {
        "corrct (scikit-image back end)": (peers.corrct_pair, 1),
        "corrct, set up again for a new attenuation": (
            functools.partial(peers.corrct_pair, set_up_again=True),
            1,
        ),
        f"PyTomography, per slice of {peers.TORCH_SLICES}": (
            peers.pytomography_pair,
            peers.TORCH_SLICES,
        ),
    }
    cells = {"spectjoint": f"{milliseconds(fused):.1f} ms"}
    for name, (make, slices) in others.items():
        with contextlib.suppress(ImportError):
            pair = make(a * np.float32(grid.pixel), f, rays.angles)
            cells[name] = f"{milliseconds(pair) / slices / milliseconds(fused):.0f} times"
    return cells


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
        sparse, dense = against_peers(200, 12), against_peers(128, 60)
        heading("", "200² × 12 views", "128² × 60 views")
        for name in sparse:
            row(name, sparse[name], dense[name])
        step_cost(16, 4)
        usual = step_cost(200, 12)
        print()
        heading("Step", "Time", "Memory")
        row("At 200² × 12 views", f"{usual[0]:.1f} ms", f"{usual[1]:.0f} MB")
        for name, shape in {"views": (200, 120), "pixels": (632, 12)}.items():
            ratios = np.divide(step_cost(*shape), usual)
            row(f"With 10 times the {name}", *(f"{ratio:.1f} times" for ratio in ratios))
        row("With SciPy's L-BFGS-B", f"{scipy_step_cost(200, 12) / usual[0]:.1f} times", "")
