from dataclasses import replace

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from spectjoint.optim import admm, filters
from spectjoint.optim.curvature import curvature
from spectjoint.optim.fista import proximal_gradient
from spectjoint.optim.lbfgs import minimise
from spectjoint.optim.least_squares import least_squares
from spectjoint.optim.multibang import close_seams, multibang, multibang_prox
from spectjoint.optim.steering import steer, steered_variation, unsteered
from spectjoint.optim.variation import differences, differences_adjoint, variation_prox
from spectjoint.optim.volume_variation import variation_curvature

f32 = np.float32
UNEVEN = np.array([0, 0.2, 0.3, 0.4, 1])
IMAGE = np.random.default_rng(0).uniform(size=(12, 12)).astype(f32)


def pointwise_multibang(x, values):
    above = np.clip(np.searchsorted(values, x), 1, len(values) - 1)
    return (values[above] - x) * (x - values[above - 1])


@given(
    values=st.lists(st.integers(0, 40), min_size=2, max_size=6, unique=True),
    point=st.floats(-1, 5),
    strength=st.floats(0, 0.49),
)
def test_multibang_prox_matches_brute_force(values, point, strength):
    values = np.sort(values) / 10
    tried = np.union1d(np.linspace(values[0], values[-1], 20001), values)
    cost = (tried - point) ** 2 / 2 + strength * pointwise_multibang(tried, values)
    found = multibang_prox(np.full((1, 1), point, f32), values, strength)
    assert found[0, 0] == pytest.approx(tried[cost.argmin()], abs=3e-4)


@given(
    x=st.floats(-3, 3),
    y=st.floats(-3, 3),
    strength=st.floats(0, 5),
    smoothing=st.sampled_from([1e-10, 1e-4, 1.0]),
)
def test_variation_prox_matches_brute_force(x, y, strength, smoothing):
    shares = np.linspace(0, 1, 20001)
    size = np.hypot(x, y)
    cost = (size * (1 - shares)) ** 2 / 2 + strength * np.sqrt((size * shares) ** 2 + smoothing)
    found = variation_prox(np.array([x, y], f32).reshape(2, 1, 1), strength, smoothing)
    np.testing.assert_allclose(found.ravel(), shares[cost.argmin()] * np.array([x, y]), atol=5e-4)


def test_differences_and_their_adjoint():
    slopes = differences(np.array([[1.0, 4.0], [9.0, 16.0]]))
    assert slopes.tolist() == [[[-3, 0], [-7, 0]], [[-8, -12], [0, 0]]]
    field = np.random.default_rng(1).normal(size=(2, 12, 12))
    assert np.vdot(differences(IMAGE), field) == pytest.approx(
        np.vdot(IMAGE, differences_adjoint(field)), rel=1e-5
    )


PENALTIES = {
    "steered": lambda x, g: steered_variation(x, steer(IMAGE.T, 1, 1, 0.05, 0.6, 0.05), 2, 0.01, g),
    "curvature": lambda x, g: curvature(x, 2, 0.01, g),
    "multibang": lambda x, g: multibang(x, UNEVEN, 2, g),
}


@pytest.mark.parametrize("name", PENALTIES)
def test_penalty_gradients_match_finite_differences(name):
    def value(x):
        return PENALTIES[name](x.astype(f32), np.zeros_like(IMAGE))

    gradient = np.zeros_like(IMAGE)
    PENALTIES[name](IMAGE, gradient)
    smooth_here = np.abs(IMAGE[..., None] - UNEVEN).min(axis=-1) > 0.01
    for seed in range(3):
        direction = np.random.default_rng(seed).uniform(-1, 1, IMAGE.shape) * smooth_here
        expected = reference.slope(value, IMAGE, direction, 3e-3)
        assert np.vdot(gradient, direction) == pytest.approx(expected, rel=0.01, abs=0.02)


def test_penalty_values():
    unused = np.zeros((40, 40), f32)
    rows, columns = np.indices((40, 40), f32)
    assert multibang(IMAGE, UNEVEN, 1, unused) == pytest.approx(
        pointwise_multibang(IMAGE, UNEVEN).sum(), rel=1e-5
    )
    assert curvature(3 * rows - columns, 1, 1e-6, unused) == pytest.approx(0, abs=1e-4)
    assert curvature(rows**2, 1, 1e-12, unused) == pytest.approx(2 * 38**2, rel=1e-4)
    box = f32(1) * ((abs(rows - 19.5) < 10) & (abs(columns - 17.5) < 12))
    plain = steered_variation(box, unsteered(40), 1, 1e-12, unused)
    assert plain == pytest.approx(2 * (20 + 24), rel=0.02)
    # Steered by itself, a clean edge is cheap, but a lone pixel is not.
    metric, speck = steer(box, 1.5, 1, 0.02, 0.6, 0.05), box.copy()
    speck[2, 2] = 1
    costs = [steered_variation(image, metric, 1, 1e-12, unused) for image in (box, speck)]
    assert costs[0] < plain / 3 and costs[1] - costs[0] > 2


def test_seams_are_closed_and_thin_layers_kept():
    values = np.array([0, 0.3, 1])
    profile = [0, 0, 0.35, 1, 1, 0.55, 0, 0, 0.3, 0, 0, 0.3, 0.3, 0.3, 1]
    closed = close_seams(np.tile(np.array(profile, f32), (15, 1)), values)
    np.testing.assert_allclose(closed[7], [0, 0, 0, 1, 1, 1, 0, 0, 0.3, 0, 0, 0.3, 0.3, 0.3, 1])


def linear_problem():
    rng = np.random.default_rng(3)
    matrix, data = rng.normal(size=(60, 30)), rng.normal(size=60)

    def objective(x):
        residual = matrix @ x - data
        return float(residual @ residual), (2 * matrix.T @ residual).astype(f32)

    return matrix, data, objective


def test_lbfgs_matches_bounded_least_squares():
    matrix, data, objective = linear_problem()
    start, bounds = np.zeros(30, f32), (np.full(30, -0.05), np.full(30, 0.1))
    found = minimise(objective, start, bounds, np.ones(30), 300, 1e-9)
    np.testing.assert_allclose(found.x, optimize.lsq_linear(matrix, data, bounds).x, atol=1e-3)
    assert found.steps < 300 and not start.any()


def test_fista_and_ista_reach_the_same_minimum_from_too_long_a_step():
    matrix, data, objective = linear_problem()
    expected, errors = optimize.nnls(matrix, data)[0], {}
    for accelerate, steps in [(True, 15), (False, 15), (True, 2000), (False, 2000)]:
        x, step = proximal_gradient(
            objective, lambda x, _: np.maximum(x, 0), np.zeros(30), 10, 1e-9, steps, accelerate
        )
        errors[accelerate, steps] = np.abs(x - expected).max()
        assert step < 0.1
    assert errors[True, 15] < errors[False, 15]
    assert max(errors[True, 2000], errors[False, 2000]) < 1e-3


def test_least_squares_finds_the_least_norm_solution():
    wide, data = linear_problem()[0].T, np.arange(30.0)
    found = least_squares(lambda x: wide @ x, lambda r: wide.T @ r, data, 60)
    np.testing.assert_allclose(found, np.linalg.pinv(wide) @ data, atol=1e-6)


def test_least_squares_keeps_an_images_shape_and_bits_on_any_number_of_threads():
    from threadpoolctl import threadpool_limits

    gains, data = np.random.default_rng(0).uniform(1, 2, (2, 150, 200))

    def solved(data, threads):
        with threadpool_limits(threads, "blas"):
            return least_squares(lambda x: gains * x, lambda r: gains * r, data, 10)

    np.testing.assert_allclose(solved(data, 1), data / gains, rtol=1e-3)
    np.testing.assert_array_equal(solved(data, 1), solved(data, 2))
    assert not solved(0 * data, 1).any()


OPTIONS = admm.Options(0.1, 2, 2, 10, 400, 30, True, 1e-6, 1e-4, 1e-4)


def denoising_error(options=OPTIONS):
    """ADMM against a general-purpose minimiser, on ‖x − image‖² + 0.3·TV(x)."""

    def objective(flat):
        x = flat.reshape(12, 12)
        right, down = np.diff(x, axis=1, append=x[:, -1:]), np.diff(x, axis=0, append=x[-1:])
        return np.sum((x - IMAGE) ** 2) + 0.3 * np.sqrt(right**2 + down**2 + 1e-2).sum()

    expected = optimize.minimize(objective, IMAGE.ravel().astype(float), method="L-BFGS-B").x
    state = admm.solve(
        lambda x: (float(np.sum((x - IMAGE) ** 2)), 2 * (x - IMAGE)),
        lambda x, _: x,
        0.3,
        1e-2,
        admm.State(IMAGE, np.zeros((2, 12, 12), f32), 1.0),
        options,
    )
    return np.abs(state.x.ravel() - expected).max(), state


def test_admm_finds_the_minimiser():
    error, state = denoising_error()
    assert error < 2e-3 and state.primal < 1e-4 and state.iterations < 400
    assert state.beta > OPTIONS.beta


def test_admm_fails_with_the_printed_sign_of_the_multiplier(monkeypatch):
    monkeypatch.setattr(admm, "update_multiplier", lambda mu, beta, residual: mu + beta * residual)
    with np.errstate(all="ignore"):
        error, _ = denoising_error(replace(OPTIONS, iterations=30))
    assert not error < 0.1


def test_beta_follows_the_residuals():
    options = replace(OPTIONS, tau_up=3, tau_down=5, nu=4)
    found = [admm.adapt_beta(1, *residuals, options) for residuals in [(5, 1), (1, 5), (3, 1)]]
    assert found == [3, 0.2, 1]


@pytest.mark.parametrize("sigma", [0, 0.1, 0.8, 2.5])
def test_a_blurred_point_is_a_gaussian_and_a_level_image_stays_level(sigma):
    point = np.zeros((21, 25), int)
    point[9, 13] = 1
    blurred = filters.blur(point, sigma)
    variance = blurred.sum(axis=0) @ (np.arange(25) - 13) ** 2
    assert blurred.dtype == np.float32 and blurred.sum() == pytest.approx(1)
    assert variance == pytest.approx(sigma**2, rel=0.03, abs=0.02)
    assert filters.blur(np.full((4, 5), 3.0), sigma) == pytest.approx(3)


def test_neighbourhood_filters_reach_one_pixel_and_repeat_the_edge():
    image = np.random.default_rng(0).integers(1, 50, (13, 21))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(image, 1, "edge"), (3, 3))
    assert np.array_equal(filters.least_nearby(image), windows.min(axis=(2, 3)))
    assert np.array_equal(filters.most_nearby(image), windows.max(axis=(2, 3)))


def test_a_volumes_variation_has_the_curvature_of_its_touching_quadratic():
    volume, weights = np.random.default_rng(0).uniform(0.1, 1, (2, 3, 4, 5)).astype(f32)

    def squares(x):
        z, y, across = (np.diff(x, axis=a, append=x.take([-1], a)) for a in range(3))
        return (0.6 * z) ** 2 + y**2 + across**2

    rates, units = weights / np.sqrt(squares(volume) + 0.01), np.eye(volume.size)
    expected = [(rates * squares(unit.reshape(volume.shape))).sum() for unit in units]
    found = variation_curvature(volume, weights, 0.6, 0.01)
    assert found.ravel() == pytest.approx(expected, rel=1e-5)
