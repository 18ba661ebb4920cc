import numpy as np
import pytest

from spectjoint.methods.result import Comparison
from spectjoint.methods.scan import outline
from spectjoint.methods.scan.level import Level, Survey
from spectjoint.methods.scan.misfit import Misfit
from spectjoint.methods.scan.model import Model, camera_terms
from spectjoint.methods.scan.penalties import (
    ConvexSourcePenalty,
    DensityPenalty,
    SourcePenalty,
    Strengths,
)
from spectjoint.methods.scan.problem import ScanProblem, Window
from spectjoint.methods.scan.state import Estimate, State
from spectjoint.physics.camera import Camera
from spectjoint.physics.collimator import Collimator
from spectjoint.physics.geometry import Acquisition, Grid

f32 = np.float32


@pytest.fixture(scope="module")
def level():
    rays, rng = Acquisition(tuple(range(5, 360, 30)), 16, 2.0), np.random.default_rng(0)
    camera = Camera(rays, 8, 2.0, Collimator(0.15, 3.0), (20.0,) * 12)
    limits = (187.6, 229.2), (166.8, 187.6), (229.2, 250.0)
    peak, *sides = (Window(rng.poisson(30, camera.shape).astype(f32), w) for w in limits)
    problem = ScanProblem(Grid(16, 32.0), camera, peak, np.array([0, 0.035, 0.135]), 0.135, *sides)
    return Level(problem, Survey(problem), 16)


def volumes(level, count):
    return (
        np.random.default_rng(1).uniform(0.2, 0.9, (count, *level.shape)).astype(f32) * level.region
    )


@pytest.mark.parametrize("which", range(3), ids=Estimate._fields)
def test_the_misfit_has_its_gradients(level, which):
    density, source, change = volumes(level, 3)
    at = Estimate(density, 5 * source, camera_terms(level.problem)[0] + f32(0.02))
    model, views, misfit = Model(level, at, 20_000, 0), np.arange(12), Misfit(level.counts)
    change = np.linspace(0.1, 0.3, len(at.terms), dtype=f32) if which == 2 else change

    def value(step):
        moved = [part + f32(step) * change if i == which else part for i, part in enumerate(at)]
        return misfit(model.expected(*moved, views).counts)[0]

    expected = model.expected(*at, views)
    slope = (expected.pull_back(misfit(expected.counts)[1])[which] * change).sum(dtype=float)
    assert slope == pytest.approx((value(0.01) - value(-0.01)) / 0.02, rel=0.01)


@pytest.mark.parametrize("kind", ["density", "source", "convex"])
def test_the_penalties_have_their_gradients(level, kind):
    volume, change = volumes(level, 2)
    plain = SourcePenalty(level.grid, level.camera, 2.0, 5000.0)
    depth = outline.depth(outline.filled(volume, 2.0), 2.0)
    penalty = {
        "density": DensityPenalty(level, volume, depth, Strengths(3, 2, 1), 0.8),
        "source": plain,
        "convex": ConvexSourcePenalty(plain, volume),
    }[kind]
    change, gradient = change * np.arange(level.shape[2], dtype=f32) / 10, np.zeros_like(volume)
    penalty(volume, gradient)
    up, down = (np.sum(penalty(volume + f32(h) * change, 0 * volume)) for h in (2e-3, -2e-3))
    assert (gradient * change).sum(dtype=float) == pytest.approx((up - down) / 4e-3, rel=0.02)


def test_a_lung_under_a_broken_wall_is_inside_the_body_and_a_couch_is_not():
    x, y = Grid(40, 40.0).centres()
    density = np.where(np.hypot(x - 6, y) < 5, 0.26, 1.0) * (np.hypot(x, y) < 12)
    density[(x > 9) & (abs(y) < 2.5) & (density > 0)] = 0.26
    density[(abs(y + 15) < 1) & (abs(x) < 15)] = 0.6
    (body,) = outline.filled(density[None], 1.0)
    assert body[np.hypot(x, y) < 10].all() and not body[y < -13].any()


def test_a_small_pocket_is_no_lung():
    density = np.ones((12, 20, 20))
    density[3:9, 2:8, 2:8] = density[5:8, 12:15, 12:15] = density[5:7, 2:4, 15:17] = 0.26
    source = np.ones_like(density)
    source[5:8, 12:15, 12:15] = 8
    lungs, pockets = outline.lungs(density, source, density > 0, 1.0)
    assert (lungs.sum(), pockets.sum()) == (6**3, 3**3)


def test_the_joint_map_must_win_clearly():
    joint, luck = np.random.default_rng(0).chisquare(1, (2, 10_000))
    assert Comparison.of(joint, joint + 0.1 * luck, 0.01).chosen == "joint"
    assert Comparison.of(joint, joint + 0.005 * luck, 0.01).chosen == "solid"
    assert Comparison.of(joint, joint + 0.02 + 3 * (luck - luck.mean()), 0.01).chosen == "solid"
    assert Comparison.of(joint, joint, 0).chosen == "solid"


def test_a_state_survives_saving(level):
    estimate = Estimate(*volumes(level, 2), np.arange(9, dtype=f32))
    verdict = Comparison("solid", 1.0, 0.1 + 0.2, -2.5)
    state = State(7, estimate, None, verdict, True, [{"misfit": 1 / 3}], {"peak": level.counts})
    again = State.from_bytes(state.to_bytes())
    assert (again.done, again.solid, again.comparison) == (7, None, verdict) and again.settled
    assert again.history == state.history and np.array_equal(again.arrays["peak"], level.counts)
    assert all(map(np.array_equal, again.estimate, estimate))
