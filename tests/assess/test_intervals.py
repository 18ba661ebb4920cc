import numpy as np
import pytest

from spectjoint.assess.intervals import interval


def test_changes_add_in_squares_on_their_own_side_and_count_where_the_activity_is():
    activity = np.array([3.0, 1.0, 0.0])
    everywhere, in_the_first = np.full(3, 0.03), np.log([1 + 4 / 3 * np.expm1(-0.04), 1, 9])
    low, high = interval(activity, [everywhere, -everywhere, in_the_first])
    assert (low, high) == pytest.approx(4 * np.exp([-1.645 * 0.05, 1.645 * 0.03]))
    assert interval(0 * activity, [everywhere]) == (0, 0)
