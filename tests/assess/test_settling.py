"""A volume finds its own uptake within 3 cm, and no other."""

import numpy as np
import pytest
from balls import SPACING, imaged, sphere

from spectjoint.assess.settling import uptakes, without_neighbours


@pytest.mark.parametrize(
    ("radius", "shift"),
    [(1.25, (0.7, -1.1, 0.4)), (3, (2.2, 0, 1.5)), (1, (-1.9, 1.7, 1.2)), (1.5, (0, 2.8, 0.5))],
)
def test_a_volume_settles_on_its_own_uptake_even_if_it_starts_clear_of_it(radius, shift):
    source = imaged((sphere(radius, shift), 10), (sphere(3, (0, 0, -radius - 3.5)), 25))
    best, *_ = uptakes(source, sphere(radius), SPACING)
    np.testing.assert_allclose(best.shift, shift, atol=0.2)


def test_of_two_like_uptakes_the_nearer_comes_first():
    near, far = (0, 1, 0.5), (0, -2.7, 0)
    source = imaged((sphere(1, near), 10), (sphere(1, far), 20))
    shifts = [uptake.shift for uptake in uptakes(source, sphere(1), SPACING)]
    np.testing.assert_allclose(shifts, [near, far], atol=0.25)


@pytest.mark.parametrize(("neighbour", "apart"), [(5, 6.3), (5, 5.5), (2.5, 3.9), (1.25, 4.5)])
def test_a_cold_volume_is_not_drawn_to_a_hot_neighbour(neighbour, apart):
    source = imaged((sphere(neighbour, (0, apart, 0)), 15))
    assert not uptakes(source, sphere(1.25), SPACING)


@pytest.mark.parametrize("noise", [0.3, 1.5, 3])
def test_noise_is_no_uptake(noise):
    for seed in range(3):
        assert not uptakes(imaged(noise=noise, seed=seed), sphere(1), SPACING)


def test_no_volume_moves_over_three_centimetres():
    (best,) = uptakes(imaged((sphere(5, (0, 3.6, 0)), 10)), sphere(5), SPACING)
    assert 2.5 < np.linalg.norm(best.shift) <= 3


def test_an_organ_gives_up_a_neighbour_that_reaches_into_it_and_keeps_its_lesion():
    organ, lesion, kidney = sphere(6), sphere(1, (0, -4.8, 0)), sphere(2.2, (0, 6.8, 0))
    source = imaged((organ, 4), (lesion, 30), (kidney, 25), blur=0.3)
    kept = without_neighbours(source, organ, SPACING)
    assert (kept * kidney).sum() < 0.1 * (organ * kidney).sum()
    assert (kept * lesion).sum() == (organ * lesion).sum()
    assert kept.sum() > 0.97 * organ.sum()


def test_a_margin_keeps_a_lesion_that_touches_a_hot_organ():
    lesion, margin = sphere(1.2), sphere(2.2)
    source = imaged((lesion, 20), (sphere(5, (0, 6.2, 0)), 20))
    np.testing.assert_array_equal(without_neighbours(source, margin, SPACING), margin)
