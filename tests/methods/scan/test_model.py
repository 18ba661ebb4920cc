"""Each part of the model has its gradient, by finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, special
from small_scan import small_level

from spectjoint.methods.scan.misfit import Misfit
from spectjoint.methods.scan.model import ModelMaker
from spectjoint.methods.scan.model.body import Scatter, Unscattered
from spectjoint.methods.scan.model.detector import Gain, Leak, Pattern, Term, end_reaches
from spectjoint.methods.scan.model.flood import Flood, with_floods
from spectjoint.methods.scan.model.septa import Septa
from spectjoint.methods.scan.problem import Window
from spectjoint.methods.scan.state import Estimate, Iterate

f32 = np.float32
VIEWS = np.arange(0, 12, 2)
FIRST_TERMS = [
    *("peak_halo", "peak_halo_far_share", "gain", "head_end", "foot_end", "leak"),
    *("peak_background", "lower_background", "lower_near_halo", "lower_far_halo"),
    *("peak_down_scatter", "lower_down_scatter"),
]
TERMS = [
    *FIRST_TERMS,
    "line_2_peak_yield",
    *(f"line_2_{name}" for name in FIRST_TERMS if "down" not in name),
]


def model_at(maker, at):
    iterate = Iterate(16, at.density, at.source, at.source, at.terms)
    return maker.at(at, maker.averaged_scatter(iterate, 20_000, 0))


@pytest.fixture(scope="module")
def point():
    """A model of two photopeaks, an estimate near its own, and weights on its counts."""
    maker, rng = ModelMaker(small_level(lines=2)), np.random.default_rng(1)
    level = maker.level
    density, source, other = rng.uniform(0.2, 0.9, (3, *level.shape)).astype(f32) * level.region
    terms = {term.name: f32(term.usual + 0.02) for term in maker.terms}
    model = model_at(maker, Estimate(density, 5 * source, terms))
    at = Estimate(0.8 * density + 0.2 * other, 5 * source, terms)
    return model, at, rng.uniform(0.5, 1.5, level.counts[:, VIEWS].shape).astype(f32)


def slope(model, weights, moved):
    up, down = (model.expected(moved(f32(step)), VIEWS).counts for step in (0.01, -0.01))
    return ((up - down) * weights).sum(dtype=float) / 0.02


def test_a_further_photopeak_brings_its_own_windows_and_terms(point):
    model, at, _ = point
    assert model.windows == ["peak", "lower", "line_2_peak", "line_2_lower"]
    assert sorted(at.terms) == sorted(TERMS)


@pytest.mark.parametrize("volume", ["density", "source"])
@pytest.mark.parametrize(
    "left_out",
    [(Scatter, Gain, Leak), (Unscattered, Gain, Leak), (Unscattered, Leak), (Scatter, Gain), ()],
    ids=["unscattered", "scatter", "gain and ends", "leak", "all"],
)
def test_gradients_by_the_volumes(point, volume, left_out):
    model, at, weights = point
    model, values = model.without(Pattern, Septa, *left_out), getattr(at, volume)
    change = values * np.linspace(0, 1, values.shape[2], dtype=f32)
    expected = slope(model, weights, lambda step: at._replace(**{volume: values + step * change}))
    gradient = getattr(model.expected(at, VIEWS).pull_back(weights), volume)
    assert (gradient * change).sum(dtype=float) == pytest.approx(expected, rel=0.005)


def test_gradients_of_a_summed_window():
    maker = ModelMaker(small_level(further_ranges=((102, 124),)))
    level, rng = maker.level, np.random.default_rng(2)
    density, source = rng.uniform(0.4, 0.9, (2, *level.shape)).astype(f32) * level.region
    terms = {term.name: f32(term.usual + 0.02) for term in maker.terms}
    at = Estimate(density, 5 * source, terms)
    model = model_at(maker, at)
    weights = rng.uniform(0.5, 1.5, level.counts[:, VIEWS].shape).astype(f32)
    gradient = model.expected(at, VIEWS).pull_back(weights)
    for name in ("density", "source"):
        values = getattr(at, name)
        change = values * np.linspace(0, 1, values.shape[2], dtype=f32)
        up, down = (at._replace(**{name: values + f32(h) * change}) for h in (0.01, -0.01))
        expected = slope(model, weights, lambda step, up=up, down=down: up if step > 0 else down)
        found = (getattr(gradient, name) * change).sum(dtype=float)
        assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("name", [name for name in TERMS if "far_share" not in name])
def test_gradients_by_the_cameras_terms(point, name):
    model, at, weights = point

    def moved(step):
        return at._replace(terms=at.terms | {name: at.terms[name] + step})

    expected = slope(model, weights, moved)
    assert expected > 0
    assert model.expected(at, VIEWS).pull_back(weights).terms[name] == pytest.approx(
        expected, rel=0.005
    )


def unfolded_septa(penetration, far_share):
    """The part for counts that are made by its definition, and the halo within them."""
    level = small_level()
    through = ndimage.gaussian_filter(np.random.default_rng(3).random(level.camera.shape) ** 9, 1)
    near, far = (level.blurred(1e3 * through, sigma) for sigma in (2.5, 7))
    halo = penetration * ((1 - far_share) * near + far_share * far)
    counts = (1e3 * through + halo).astype(f32)
    septa = Septa.of(level, "peak", Window(level.problem.peak.counts), penetration)
    septa = replace(
        septa, counts=counts, near=level.blurred(counts, 2.5), far=level.blurred(counts, 7)
    )
    return septa.at({"peak_halo": f32(penetration), "peak_halo_far_share": f32(far_share)}), halo


@pytest.mark.parametrize("penetration", [0.06, 0.8, 2.7])
def test_the_septas_halo_is_that_of_the_light_through_the_holes(penetration):
    septa, halo = unfolded_septa(penetration, 0.4)
    found = septa.halo(f32(penetration), f32(0.4))
    assert np.linalg.norm(found - halo) < 0.01 * np.linalg.norm(halo)


def test_gradient_by_the_shape_of_the_septas_halo(point):
    model, at, weights = point
    septa, _ = unfolded_septa(0.8, 0.4)
    model = replace(model, on_views=[*model.without(Septa).on_views, septa])
    at = at._replace(source=0 * at.source, terms=at.terms | {"peak_halo": f32(0.8)})
    weights, name = weights * np.sign(septa.far - septa.near)[VIEWS], "peak_halo_far_share"
    expected = slope(
        model, weights, lambda step: at._replace(terms=at.terms | {name: at.terms[name] + step})
    )
    found = model.expected(at, VIEWS).pull_back(weights).terms[name]
    assert expected > 0 and found == pytest.approx(expected, rel=0.01)


def test_gradient_through_a_flood(point):
    model, at, weights = point
    gains = np.random.default_rng(4).uniform(0.2, 3, (2, *weights.shape[2:])).astype(f32)
    floods = [Flood(window, gains, np.arange(12) // 6) for window in model.windows]
    model = replace(model, on_views=[*model.on_views, *floods])
    change = at.density * np.linspace(0, 1, at.density.shape[2], dtype=f32)
    expected = slope(model, weights, lambda step: at._replace(density=at.density + step * change))
    gradient = model.expected(at, VIEWS).pull_back(weights).density
    assert (gradient * change).sum(dtype=float) == pytest.approx(expected, rel=0.005)


def test_a_flood_is_found_for_its_own_head_and_window(point):
    model, at, _ = point
    level, views = small_level(lines=2), np.arange(12)
    level.problem = replace(level.problem, heads=views // 6)
    level.counts = model.expected(at, views).counts
    level.counts[1, 6:] *= 1.04
    peak, lower, *_ = with_floods(model, level, at).on_views[-4:]
    assert abs(peak.gains - 1).max() < 1e-4 and abs(lower.gains[0] - 1).max() < 1e-4
    assert 1.02 < lower.gains[1].max() < 1.04


def test_which_bounds_a_term_is_stuck_at():
    halo, gain = Term("halo", 0, 0, 0.1), Term("gain", 1, 0.8, 1.35, least_is_normal=False)
    assert [halo.is_stuck(value) for value in (0, 0.05, 0.1)] == [False, False, True]
    assert [gain.is_stuck(value) for value in (0.8, 1, 1.35)] == [True, False, True]


def test_a_cost_taken_in_one_pass_is_that_of_the_counts(point):
    model, at, weights = point
    expected = model.expected(at, VIEWS)
    misfit = Misfit(expected.counts * weights, trust=weights)
    value, slopes = misfit(expected.counts)
    found, gradient = model.cost(at, VIEWS, misfit.of_views)
    assert found == pytest.approx(value, rel=1e-6)
    np.testing.assert_equal(gradient, expected.pull_back(slopes))


@pytest.mark.parametrize("ratio", [1e-9, 0.5, 0.707, 0.708, 0.99, 1.414, 1.415, 3, 1e9])
def test_the_misfit_is_the_poisson_deviance(ratio):
    counts, trust = np.random.default_rng(0).uniform(0, 50, (2, 2, 3, 4, 37)).astype(f32)
    expected = ((counts + 0.3) * ratio - 0.3).astype(f32)
    measured, mean = counts.astype(float) + 0.3, expected.astype(float).clip(0) + 0.3
    value, slopes = Misfit(counts, trust=trust)(expected)
    assert value == pytest.approx((trust * special.kl_div(measured, mean)).sum(), rel=1e-3)
    np.testing.assert_allclose(slopes, trust * (1 - measured / mean), rtol=1e-3, atol=1e-4)


def test_the_head_end_is_at_the_first_row():
    head, foot = end_reaches(small_level())
    assert head.argmax() == 0 and foot.argmax() == len(head) - 1


def test_the_monte_carlos_runs_are_averaged_with_more_weight_on_the_later():
    maker = ModelMaker(small_level())
    density = np.broadcast_to(maker.level.region, maker.level.shape).astype(f32)
    terms = {term.name: f32(term.usual) for term in maker.terms}
    first = at = Iterate(16, density, 5 * density, 5 * density, terms)
    for seed in range(3):
        at = replace(at, scatter=maker.averaged_scatter(at, 5000, seed), runs=seed + 1)
    runs = [maker.averaged_scatter(first, 5000, seed)["lower"] for seed in range(3)]
    expected = np.average(runs, axis=0, weights=[1, 2, 3])
    assert abs(runs[0] - runs[1]).max() > 0.01 * expected.max()
    np.testing.assert_allclose(at.scatter["lower"], expected, atol=1e-5 * expected.max())
