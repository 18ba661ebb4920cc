import numpy as np
import pytest
import reference
from scipy import ndimage

from spectjoint.methods.slice import skin, support
from spectjoint.methods.slice.problem import Problem
from spectjoint.physics.geometry import Acquisition, Grid, spread_angles
from spectjoint.physics.projector import Projector

GRID, TISSUE = Grid(64, 40), 0.15
RAYS = Acquisition(spread_angles(40, 360, 0, 0), 64, GRID.pixel)


def trunk(size, hollow):
    x, y = Grid(size, 40).centres()
    return np.hypot(x / 15, (y - 1) / 11) < 1 - hollow * np.exp(-(((x - 3) / 3) ** 2)) * (y > 0)


def scan(hollow, blur=0.0):
    body = trunk(192, hollow)
    clean = Projector(Grid(192, 40), RAYS).forward(TISSUE * body, 1.0 * body)
    clean = ndimage.gaussian_filter(clean, (0, blur))
    counts = np.random.default_rng(0).poisson(clean * 1e6 / clean.sum())
    return Problem(GRID, RAYS, counts.astype(float), np.array([0, TISSUE]), poisson=True)


def test_the_fit_finds_a_hollow_that_the_first_outline_bridges():
    body = trunk(64, 0.2)
    all_air = ~trunk(192, 0.2).reshape(64, 3, 64, 3).any(axis=(1, 3))
    hollow = trunk(64, 0) & all_air
    first, fitted = (skin.choose_outline(scan(0.2), TISSUE, fit=fit) for fit in (False, True))
    assert fitted[hollow].sum() < 0.5 * first[hollow].sum()
    assert np.sum(fitted != body) < 0.04 * body.sum()


def test_a_collimators_blur_does_not_spoil_the_fit():
    body = trunk(64, 0)
    assert np.sum(skin.choose_outline(scan(0, blur=1), TISSUE) != body) < 0.03 * body.sum()


@pytest.mark.parametrize("plane", range(3), ids=["move", "source", "width"])
def test_gradient_of_the_fit(plane):
    rng, body = np.random.default_rng(0), trunk(64, 0)
    objective = skin.MovingSkin(support.bounded(scan(0.2), body, TISSUE), body)
    x = objective.start + rng.uniform(0.1, 0.5, objective.start.shape).astype("f4")
    direction = np.zeros_like(x)
    direction[plane] = rng.uniform(-0.5, 1, x[0].shape)
    expected = reference.slope(lambda x: objective(x)[0], x, direction, 1e-2)
    assert np.vdot(objective(x)[1], direction) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("lit", [slice(None), slice(31, 33)], ids=["full field", "point source"])
def test_odd_scans_still_give_an_outline(lit):
    counts = np.zeros(RAYS.shape)
    counts[:, lit] = np.random.default_rng(0).poisson(500, counts[:, lit].shape)
    problem = Problem(GRID, RAYS, counts, np.array([0, 0.04, TISSUE]), poisson=True)
    first, fitted = (skin.choose_outline(problem, TISSUE, fit=fit) for fit in (False, True))
    assert np.mean(first != fitted) < 0.1
