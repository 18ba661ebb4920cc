"""`spectjoint.misfit`, against a closed form, `project` and finite differences."""

import numpy as np
import pytest

import spectjoint

RAYS = {"angles": [0, 31, 100, 215, 290], "width": 3.0}


def images(*shape):
    random = np.random.default_rng(3)
    return random.uniform(0.2, 1.5, shape), random.uniform(1, 4, shape)


def test_the_value_on_a_uniform_square():
    a, f, ray = np.full((8, 8), 0.5), np.full((8, 8), 3.0), 3 * (1 - np.exp(-2)) / 0.5
    value, *_ = spectjoint.misfit(a, f, np.ones((2, 8)), angles=[0, 90], width=4)
    assert value == pytest.approx(16 * (ray - 1) ** 2, rel=1e-5)


@pytest.mark.parametrize(
    ("shape", "more"),
    [
        ((9, 9), {}),
        ((12, 12), {"angles": {"count": 7}, "bins": 11, "bin_width": 0.3, "offset": 0.2}),
        ((12, 12), {"convention": "scikit-image"}),
        ((3, 10, 10), {"convention": "matlab"}),
    ],
)
def test_the_value_is_projects_and_both_gradients_match_finite_differences(shape, more):
    (a, f), rays = images(*shape), RAYS | more
    data = spectjoint.project(a[..., ::-1], 1.3 * f, **rays)
    rays.pop("bins", None)  # which the sinogram gives
    a[..., :2, :] = 0  # so that the differences step below zero
    value, *gradients = spectjoint.misfit(a, f, data, **rays)
    model = spectjoint.project(a, f, **RAYS | more)
    assert value == pytest.approx(((model - data) ** 2).sum(), rel=1e-5)
    random = np.random.default_rng(0)
    for which, gradient in enumerate(gradients):
        assert gradient.shape == shape and gradient.dtype == np.float64
        for _ in range(4):
            step = np.zeros((2, *shape))
            step[which] = random.choice([-0.01, 0.01], shape)
            up, down = (spectjoint.misfit(*(s * step + (a, f)), data, **rays)[0] for s in (1, -1))
            error = (up - down) / 2 - (gradient * step[which]).sum()
            assert abs(error) < 2e-3 * 0.01 * np.linalg.norm(gradient)


def test_a_count_of_views_means_the_same_even_steps_in_every_function():
    (a, f), rays = images(8, 8), {"angles": {"count": 4}, "width": 3}
    data = spectjoint.project(a, f, **rays)
    assert np.array_equal(data, spectjoint.project(a, f, angles=[0, 90, 180, 270], width=3))
    assert spectjoint.misfit(a, f, data, **rays)[0] < 1e-9
    found = spectjoint.recover(data, size=8, method="mlem", **rays)
    assert found.report["geometry"]["acquisition"]["angles"] == [0, 90, 180, 270]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"attenuation": np.full((8, 8), np.nan)}, "attenuation: holds 64 values that are NaN"),
        ({"attenuation": np.full((8, 8), -0.5)}, "attenuation: holds values down to -0.5"),
        ({"attenuation": np.ones(64)}, r"attenuation: holds an array of shape \(64,\)"),
        ({"source": None}, "source: .* real numbers"),
        ({"source": np.ones((9, 9))}, r"source \(9, 9\)"),
        ({"attenuation": np.ones((2, 2)), "source": np.ones((2, 2))}, "size of attenuation"),
        ({"sinogram": np.ones((12, 5))}, r"sinogram: has shape \(12, 5\), expected \(views, bins"),
        ({"sinogram": np.ones((2, 5, 12))}, "sinogram: has shape"),
        ({"sinogram": np.ones((5, 2))}, "sinogram: has shape"),
        ({"sinogram": np.full((5, 12), np.inf)}, "sinogram: holds 60 values"),
        ({"bins": 13}, "sinogram: has shape"),
        ({"angles": "all"}, "angles"),
        ({"angles": None}, "angles"),
        ({"width": 0}, "width"),
        ({"bin_width": -1}, "bin_width"),
        ({"offset": "auto"}, "offset"),
        ({"convention": "astra"}, "convention"),
    ],
)
def test_a_bad_argument_is_named(changes, words):
    a, f = images(8, 8)
    arguments = {"attenuation": a, "source": f, "sinogram": np.ones((5, 12))} | RAYS
    with pytest.raises(spectjoint.InputError, match=words):
        spectjoint.misfit(**arguments | changes)
