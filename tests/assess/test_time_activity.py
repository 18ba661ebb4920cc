"""One exponential against closed forms."""

import numpy as np
import pytest
from scipy import integrate

from spectjoint.assess.time_activity import fit_exponential

LUTETIUM = 159.5


@pytest.mark.parametrize("hours", [[4, 24, 96], [168, 24], [1, 4, 24, 48, 170]])
def test_an_exponential_is_found_with_its_integral_and_the_share_outside_the_scans(hours):
    def true(t):
        return 230 * np.exp(-0.0137 * t)

    fit = fit_exponential(hours, true(np.array(hours)), LUTETIUM)
    assert fit.half_life == pytest.approx(np.log(2) / 0.0137) and not fit.is_capped
    assert fit.integral == pytest.approx(230 / 0.0137)
    between, _ = integrate.quad(true, min(hours), max(hours))
    assert fit.extrapolated_share == pytest.approx(1 - between * 0.0137 / 230)


def test_each_point_counts_by_its_relative_error():
    """Errors of +10%, −17.4% and +10% at even steps cancel in the logarithms."""
    fit = fit_exponential([10, 50, 90], [400 * 1.1, 100 / 1.21, 25 * 1.1], LUTETIUM)
    assert (fit.half_life, fit.initial) == pytest.approx((20, 400 * 2**0.5))


@pytest.mark.parametrize("later", [90.0, 100.0, 130.0])
def test_no_half_life_exceeds_the_isotopes(later):
    fit = fit_exponential([24, 96], [100, later], LUTETIUM)
    assert fit.half_life == LUTETIUM and fit.is_capped
    assert fit.at(np.array(60.0)) == pytest.approx(np.sqrt(100 * later))


@pytest.mark.parametrize("hours", [[], [24], [24, 24], [24, 24.5]])
def test_one_time_fixes_no_half_life(hours):
    assert fit_exponential(hours, [100, 1][: len(hours)], LUTETIUM) is None
