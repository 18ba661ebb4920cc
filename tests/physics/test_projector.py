import os
import subprocess
import sys

import numpy as np
import pytest
import reference
import yaml
from hypothesis import given
from hypothesis import strategies as st

from spectjoint.physics.geometry import Acquisition, Grid
from spectjoint.physics.projector import Projector, ShearProjector, Target

ANGLES = (0.0, 17.0, 45.0, 90.0, 133.0, 180.0, 200.0, 270.0, 315.0, 359.5)


def images(size, highest=1.0, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(0, highest, (size, size)), rng.uniform(0, 2, (size, size))


def test_rays_summed_by_hand():
    a, f = np.array([[1.0, 2.0], [0.0, 0.5]]), np.array([[3.0, 5.0], [7.0, 11.0]])
    found = Projector(Grid(2, 2), Acquisition((0.0, 90.0, 180.0), 2, 1)).forward(a, f)

    def through(first, second):
        own = [f[p] * ((1 - np.exp(-a[p])) / a[p] if a[p] else 1) for p in (first, second)]
        return own[0] + np.exp(-a[first]) * own[1]

    top_left, top_right, low_left, low_right = (0, 0), (0, 1), (1, 0), (1, 1)
    expected = [
        [through(low_right, low_left), through(top_right, top_left)],  # detector on the right
        [through(top_right, low_right), through(top_left, low_left)],  # detector above
        [through(top_left, top_right), through(low_left, low_right)],  # detector on the left
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("size", [600, 601])
def test_uniform_disc_off_centre(size):
    grid, rays = Grid(size, 4), Acquisition(ANGLES, 60, 0.05, offset=0.11)
    x, y = grid.centres()
    disc = (np.hypot(x - 0.3, y + 0.2) < 1.2).astype(float)
    omega = np.radians(ANGLES)[:, None]
    distance = rays.positions() + 0.3 * np.sin(omega) + 0.2 * np.cos(omega)
    chord = 2 * np.sqrt(np.maximum(1.2**2 - distance**2, 0))
    expected = 3 * (1 - np.exp(-0.7 * chord)) / 0.7
    found = Projector(grid, rays).forward(0.7 * disc, 3 * disc)
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)


@given(
    size=st.integers(1, 40),
    bins=st.integers(1, 40),
    spacing=st.sampled_from([0.13, 0.5, 1.0, 1.3, 7.0]),
    offset=st.integers(-12, 12),
    angle=st.sampled_from(ANGLES) | st.integers(-7200, 7200).map(lambda tenths: tenths / 10),
    thickness=st.sampled_from([0.0, 1e-4, 0.1, 0.3, 3.0, 40.0]),
)
def test_matches_brute_force(size, bins, spacing, offset, angle, thickness):
    a, f = images(size, thickness, size)
    rays = Acquisition((angle,), bins, spacing, offset + 0.0371)  # never along a grid line
    expected = reference.sinogram(a, f, size, rays.angles, rays.positions())
    found = Projector(Grid(size, size), rays).forward(a, f)
    np.testing.assert_allclose(found, expected, rtol=2e-4, atol=2e-5)


@pytest.mark.parametrize("angle", [0.0, 90.0, 180.0, 270.0])
def test_ray_on_a_grid_line_is_shared_evenly(angle):
    _, f = images(6)
    rays = Acquisition((angle,), 7, 1.0)
    found = Projector(Grid(6, 6), rays).forward(np.zeros((6, 6)), f)
    sides = [reference.sinogram(0 * f, f, 6, [angle], rays.positions() + e) for e in (-0.1, 0.1)]
    np.testing.assert_allclose(found, np.mean(sides, axis=0), rtol=1e-3)


@pytest.mark.parametrize(("size", "spacing"), [(33, 1.0), (48, 0.4), (20, 2.5)])
def test_adjoint_identity(size, spacing):
    a, f = images(size, 0.1)
    projector = Projector(Grid(size, size), Acquisition(ANGLES, 51, spacing, 1.7))
    y = np.random.default_rng(1).uniform(size=(len(ANGLES), 51))
    assert np.vdot(projector.forward(a, f), y) == pytest.approx(
        np.vdot(f, projector.adjoint(a, y)), rel=1e-5
    )


@pytest.mark.parametrize("poisson", [False, True])
@pytest.mark.parametrize("thickness", [0.05, 4.0])
def test_misfit_and_gradients_match_finite_differences(poisson, thickness):
    x, rays = np.stack(images(9, thickness)), Acquisition(ANGLES, 11, 0.9, 0.23)
    rng = np.random.default_rng(2)
    data = rng.poisson(2, rays.shape) * 0.6  # zeros and fractions
    weight, background = rng.uniform(size=rays.shape), 0.3

    def misfit(x):
        model = reference.sinogram(*x, 9, ANGLES, rays.positions()) + background
        deviance = 2 * (model - data + data * np.log(np.maximum(data, 1e-300) / model))
        return np.sum(weight * (deviance if poisson else (model - data) ** 2))

    target = Target.of(data, poisson=poisson, weight=weight, background=background)
    value, gradient = Projector(Grid(9, 9), rays).misfit(*x, target)
    assert value == pytest.approx(misfit(x), rel=1e-5)
    for which in (0, 1, 0, 1):
        direction = np.zeros_like(x)
        direction[which] = rng.normal(size=(9, 9))
        expected = reference.slope(misfit, x, direction, 1e-6)
        assert np.vdot(gradient, direction) == pytest.approx(expected, rel=1e-3)


def test_poisson_misfit_is_finite_where_the_model_is_zero():
    empty, rays = np.zeros((8, 8)), Acquisition(ANGLES, 9, 1.0)
    data = np.resize([0, 0.4, 3], rays.shape)
    value, gradient = Projector(Grid(8, 8), rays).misfit(
        empty, empty, Target.of(data, poisson=True)
    )
    assert np.isfinite(value) and np.isfinite(gradient).all()


@pytest.mark.slow
def test_bits_do_not_depend_on_the_thread_count():
    script = """
import hashlib, numpy as np
from spectjoint.physics.projector.slice import *
a, f = np.random.default_rng(0).uniform(size=(2, 160, 160))
rays = Acquisition(tuple(range(0, 360, 3)), 200, 0.03)
value, gradient = Projector(Grid(160, 4), rays).misfit(a, f, Target.of(np.ones(rays.shape)))
print(value.hex(), hashlib.sha256(gradient).hexdigest())
"""
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"NUMBA_NUM_THREADS": n}
        )
        for n in ("1", "2", "5")
    }
    assert len(outputs) == 1


def test_reference_cases_project_to_their_clean_data(shared):
    cases = sorted((shared / "cases").iterdir())
    assert cases
    for case in cases:
        config = yaml.safe_load((case / "config.yaml").read_text())
        projector = Projector(Grid(**config["grid"]), Acquisition(**config["acquisition"]))
        a, f, clean = (
            np.load(case / f"{n}.npy") for n in ("attenuation", "source", "sinogram_clean")
        )
        assert np.linalg.norm(projector.forward(a, f) - clean) < 0.03 * np.linalg.norm(clean)


def bumps(grid):
    x, y = grid.centres()
    a = 1.5 * np.exp(-((x - 0.3) ** 2 + (y + 0.2) ** 2) / 0.2)
    return a, 2 * np.exp(-((x + 0.25) ** 2 / 0.3 + (y - 0.1) ** 2 / 0.1))


@pytest.mark.parametrize("size", [61, 80])
def test_the_quick_projector_matches_brute_force_on_smooth_images(size):
    grid, rays = Grid(size, 3), Acquisition(ANGLES, 50, 0.09, offset=0.113)
    a, f = bumps(grid)
    expected = reference.sinogram(a, f, 3, rays.angles, rays.positions())
    found = ShearProjector(grid, rays).forward(a, f)
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)


@given(
    size=st.integers(1, 40),
    angle=st.sampled_from(ANGLES) | st.integers(0, 3600).map(lambda tenths: tenths / 10),
    pivot=st.sampled_from([(0.0, 0.0), (0.5, -1.5)]),
)
def test_the_quick_projector_loses_no_pixel_and_has_an_exact_adjoint(size, angle, pivot):
    (a, f), rays = images(size, 0.2, size), Acquisition((angle,), 8 * size + 60, 0.2, 0, pivot)
    projector = ShearProjector(Grid(size, size), rays)
    assert 0.2 * projector.forward(0 * a, f).sum() == pytest.approx(f.sum(), rel=0.03)
    weights = np.random.default_rng(0).uniform(0, 1, rays.shape)
    assert np.vdot(projector.adjoint(a, weights), f) == pytest.approx(
        np.vdot(projector.forward(a, f), weights), rel=1e-4
    )


def test_the_quick_projectors_gradient_by_the_attenuation():
    (a, f), rays = images(21, 3), Acquisition(ANGLES, 30, 0.1)
    projector, target = ShearProjector(Grid(21, 2), rays), Target.of(np.ones(rays.shape))
    direction = np.random.default_rng(1).uniform(-0.5, 1, a.shape)
    expected = reference.slope(lambda a: projector.misfit(a, f, target)[0], a, direction, 1e-2)
    by_attenuation, _ = projector.misfit(a, f, target)[1]
    assert np.vdot(by_attenuation, direction) == pytest.approx(expected, rel=0.005)
