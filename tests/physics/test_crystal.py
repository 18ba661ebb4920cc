import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from spectjoint.physics.crystal import live_pixels

ROWS, BINS = 48, 64


def seen(rows=slice(None), bins=slice(14, 46), level=200.0, background=0.0):
    """What two heads would count of a lopsided body, on crystals without an end."""
    body = np.zeros((ROWS, BINS))
    body[rows, bins] = level
    body *= np.linspace(0.7, 1.4, ROWS)[:, None] * np.linspace(1.2, 0.8, BINS)
    return np.stack([ndimage.gaussian_filter(body, 1.2, mode="nearest") + background] * 2)


def found(expected, cover, seed=0):
    return live_pixels(np.random.default_rng(seed).poisson(expected * cover), sides=True)


@given(
    st.integers(1, 12), st.integers(1, 12), st.sampled_from([0.05, 0.3, 0.6, 1]), st.integers(0, 99)
)
def test_blank_rows_and_a_partly_covered_one(first, last, share, seed):
    cover = np.zeros((2, ROWS, BINS))
    cover[0, first:-last] = cover[1, first + 1 : -last] = 1
    cover[:, -last - 1] = share
    assert np.array_equal(found(seen(), cover, seed), cover == 1)


@pytest.mark.parametrize("seed", range(10))
def test_a_scan_in_which_most_live_pixels_are_zero(seed):
    cover = np.zeros((2, ROWS, BINS))
    cover[:, 6:-6] = 1
    assert np.array_equal(found(seen(level=1.0), cover, seed)[:, 7:-7], np.ones((2, 34, BINS)))
    assert not found(seen(level=1.5), cover, seed)[cover == 0].any()


@pytest.mark.parametrize("level", [1, 30, 3000, 1e6])
@pytest.mark.parametrize("seed", range(5))
def test_a_short_phantom_ends_inside_the_field(level, seed):
    assert found(seen(rows=slice(15, 30), level=level), 1, seed).all()


def test_a_body_that_ends_at_one_end_has_the_other_ends_margin():
    cover = np.zeros((2, ROWS, BINS))
    cover[:, 5:-5] = 1
    assert np.array_equal(found(seen(rows=slice(20, None)), cover), cover == 1)


def test_blank_sides_and_cut_corners():
    row, column = abs(np.indices((ROWS, BINS)) - [[[23.5]], [[31.5]]])
    cover = np.stack([(row < 20) & (column < 28) & (row + column < 41)] * 2)
    live = found(seen(background=15), cover)
    assert not live[~cover].any() and live[cover & (row + column < 38)].all()
    assert live_pixels(seen(background=15) * cover, sides=False)[:, 4:-4].all()
