import numpy as np
import pytest

from spectjoint.physics.resample import regrid

VALUES = np.random.default_rng(0).random((6, 10, 15))


@pytest.mark.parametrize("axis", [0, 1, 2, -1, -3])
@pytest.mark.parametrize(("count", "margin"), [(4, 0), (20, 0), (1, 0), (7, 6), (4, -3), (1, 60)])
def test_a_new_cell_is_the_mean_of_what_it_covers(axis, count, margin):
    """By brute force: on 30 · `count` parts, with `margin` · `count` more at each end."""
    old = np.moveaxis(VALUES, axis, 0)
    fine = old.repeat(30 * count // len(old), axis=0)
    extra = abs(margin) * count
    fine = np.pad(fine, ((extra, extra), (0, 0), (0, 0))) if margin >= 0 else fine[extra:-extra]
    expected = np.moveaxis(fine.reshape(count, -1, *old.shape[1:]).mean(axis=1), 0, axis)
    np.testing.assert_allclose(regrid(VALUES, axis, count, 1 + margin / 15), expected, atol=1e-6)


def test_smooth_cells_are_interpolated_and_are_zero_beyond_the_old_ones():
    line, centres = VALUES[0, 0], (np.arange(40) - 19.5) * 1.2 * 15 / 40 + 7
    expected = np.interp(centres, np.arange(15), line) * (abs(centres - 7) <= 7.5)
    np.testing.assert_allclose(regrid(line, 0, 40, 1.2, smooth=True), expected, rtol=1e-5)
