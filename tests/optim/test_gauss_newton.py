import numpy as np
import pytest
from scipy import stats

from spectjoint.lanes import LANES
from spectjoint.optim import dense, gauss_newton
from spectjoint.optim.gauss_newton import Prior


def blocked(matrix):
    return np.ascontiguousarray(matrix.reshape(len(matrix), -1, LANES).swapaxes(0, 1), np.float32)


@pytest.mark.parametrize("blocks", [1, 3])
def test_dense_algebra_against_numpy(blocks):
    rng, size = np.random.default_rng(blocks), blocks * LANES
    tall = rng.normal(size=(71, size)) * (rng.random((71, 1)) < 0.7)
    other, diagonal = rng.normal(size=(71, 2 * LANES)), rng.uniform(0.1, 1, size)
    product = dense.cross_product(blocked(tall), blocked(other), False)
    np.testing.assert_allclose(product, tall.T @ other, atol=1e-4)
    found = dense.transposed_times(blocked(tall), other[:, 0].astype("f4"))
    np.testing.assert_allclose(found, tall.T @ other[:, 0], atol=1e-4)

    matrix = 0.5 * tall.T @ tall + np.diag(diagonal)
    upper = dense.cholesky(dense.cross_product(blocked(tall), blocked(tall), True), 0.5, diagonal)
    np.testing.assert_allclose(upper, np.linalg.cholesky(matrix).T, atol=1e-4)
    found = dense.solve_factored(upper, diagonal)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, diagonal), atol=1e-3)
    expected = np.linalg.solve(upper.T, product)
    np.testing.assert_allclose(dense.whiten(upper, product), expected, atol=1e-3)


def linear_fit(lower=-np.inf):
    rng = np.random.default_rng(0)
    design, deviation = rng.normal(size=(200, LANES)), rng.uniform(0.5, 2, LANES)
    data = design @ rng.normal(size=LANES) + 0.3 * rng.normal(size=200)
    prior = Prior(np.full(LANES, 0.2), deviation, np.full(LANES, lower), np.full(LANES, np.inf))
    found = gauss_newton.fit(
        lambda x: (data - design @ x).astype("f4"), lambda: blocked(design), prior.mean, prior, 30
    )
    return design, data, prior, found


def test_the_cost_of_a_linear_model_is_its_evidence():
    design, data, prior, found = linear_fit()
    covariance = design * prior.deviation**2 @ design.T + found.variance * np.eye(len(data))
    evidence = stats.multivariate_normal(design @ prior.mean, covariance).logpdf(data)
    constant = len(data) * (1 + np.log(2 * np.pi))
    assert found.cost + constant == pytest.approx(-2 * evidence, abs=0.1)


def test_bounds_hold():
    assert linear_fit()[3].x.min() < -0.5
    assert linear_fit(lower=0)[3].x.min() == 0
