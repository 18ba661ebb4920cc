"""A volume's recovered activity, its interval and its highest level, from its own outline alone."""

import numpy as np
import pytest
from balls import SHAPE, SPACING, imaged, painted, sphere
from scipy import fft

from spectjoint.assess.intervals import counting_noise, recovered_interval
from spectjoint.assess.peak import highest_level
from spectjoint.assess.spill import exchanged_sum, recovered_sum

SIGMA = 0.7 / SPACING


@pytest.mark.parametrize("blur", [0.3, 0.7])
@pytest.mark.parametrize(("radius", "level"), [(1.25, 20), (3, 8), (2, 0.5)])
def test_a_volume_beside_a_hot_neighbour_gets_its_own_activity(radius, level, blur):
    own, other = sphere(radius), sphere(3, (0, 0, radius + 3.3))
    source = imaged((own, level), (other, 12), blur=blur)
    found = recovered_sum(source, own, SIGMA) / own.sum()
    assert abs(found - level) < min(
        0.04 * max(level, 4), abs(np.average(source, weights=own) - level)
    )


def test_a_neighbour_and_a_lesion_within_change_little():
    organ, lesion, stranger = sphere(4), sphere(1.2, (1, 1, 0)), sphere(2.5, (0, 8, 0))
    source = imaged((organ, 5), (lesion, 30), (stranger, 20))
    whole = 5 * organ.sum() + 25 * lesion.sum()
    assert recovered_sum(source, organ, SIGMA) == pytest.approx(whole, rel=0.05)


@pytest.mark.parametrize("radius", [1.1, 1.25, 1.4, 2.25, 3.5])
def test_a_tight_outline_and_a_margin_both_hold_the_lesion(radius):
    lesion, outline = sphere(1.25), sphere(radius)
    found = recovered_sum(imaged((lesion, 30), blur=0.4), outline, SIGMA)
    assert found == pytest.approx(29 * lesion.sum() + outline.sum(), rel=0.05)


def test_an_empty_image_holds_nothing():
    nothing = np.zeros(SHAPE, "f4")
    assert recovered_sum(nothing, sphere(2), SIGMA) == 0
    assert highest_level(nothing, sphere(2), SIGMA) == 0
    assert counting_noise(nothing, nothing, sphere(2), 0.5, 60) == 0


def test_the_interval_holds_the_truth_and_is_wider_for_a_smaller_volume():
    widths = []
    for radius in (3.5, 1.1):
        own = sphere(radius)
        source = imaged((own, 10))
        found = recovered_sum(source, own, SIGMA)
        exchanged = exchanged_sum(source, own, SIGMA, found)
        low, high = recovered_interval(found, exchanged, 0, (0.98, 1.02))
        assert low < 10 * own.sum() < high
        widths.append((high - low) / found)
    assert 0.04 < widths[0] < 0.15 < widths[1] < 0.4


def test_the_noise_of_a_point_is_twice_that_of_its_counts():
    source, attenuation = np.zeros((2, 1, 21, 21))
    source[0, 10, 10], attenuation[:] = 500, 0.1
    counts = 60 * 500 * 0.5 * np.exp(-0.1 * 0.5 * 10.5)
    noise = counting_noise(source, attenuation, (source > 0) * 1.0, 0.5, 60)
    assert noise / 500 == pytest.approx(2 / np.sqrt(counts))


@pytest.mark.parametrize("radius", [1.25, 1.8, 2.5])
def test_the_highest_level_leaves_out_the_ringing_however_loose_the_outline(radius):
    # Undoing a blur raises the frequencies up to some limit, and restores none beyond.
    own, axes = sphere(radius), map(fft.fftfreq, SHAPE, SPACING)
    per_cm = np.linalg.norm(np.meshgrid(*axes, indexing="ij"), axis=0)
    passed = (per_cm < 0.65) * (1 + (per_cm / 0.5) ** 4)
    source = fft.ifftn(fft.fftn(painted((own, 6))) * passed).real
    assert source.max() > 1.25 * 6
    for outline in (own, sphere(radius + 1.5)):
        assert highest_level(source, outline, 0.37 / SPACING) == pytest.approx(6, rel=0.2)
    assert highest_level(source, own, np.zeros(3)) == pytest.approx(source.max())
