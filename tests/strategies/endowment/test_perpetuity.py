import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcsim.strategies.endowment.finite_ruin import ruin_by_step
from mcsim.strategies.endowment.perpetuity import Curve, benefit_value, ruin_ever


def precise_value(x, c, r, s):
    a, b = 2 * mpmath.mpf(r) / s**2, 2 * mpmath.mpf(c) / s**2
    upper = mpmath.gammainc
    return x - (x * upper(a + 1, b / x) - b * upper(a, b / x)) / mpmath.gamma(a + 1)


@pytest.mark.parametrize(
    ("rate", "value"), [(-0.03, 50), (-0.01, 47.16049381), (0, 42.57522466), (0.015, 34.31982431)]
)
def test_value_at_any_sign_of_the_rate(rate, value):
    assert benefit_value(50, 1, rate, 0.2) == pytest.approx(value, abs=1e-8)


def test_the_fund_of_table_2():
    assert benefit_value(100, 2.31, 0.015, 0.12) == pytest.approx(88.79575766, abs=1e-8)
    assert ruin_ever(100, 2.31, 0.051, 0.12) == pytest.approx(0.09949008, abs=1e-8)
    assert ruin_ever(100, 4, 0.051, 0.12) == pytest.approx(0.46657531, abs=1e-8)


@pytest.mark.parametrize("rate", [-0.0199, -1e-3, -3e-7, -1e-7, -1e-12, 0, 1e-12, 1e-7, 0.05])
@pytest.mark.parametrize("wealth", [0.5, 50, 1e5])
def test_value_against_mpmath(wealth, rate):
    with mpmath.workdps(40):
        precise = float(precise_value(wealth, 1, rate, 0.2))
    assert benefit_value(wealth, 1, rate, 0.2) == pytest.approx(precise, rel=1e-8)


def test_ruin_against_mpmath():
    precise = mpmath.gammainc(2 * 0.04 / 0.15**2 - 1, 0, 2 * 3 / 0.15**2 / 80, regularized=True)
    assert ruin_ever(80, 3, 0.04, 0.15) == pytest.approx(float(precise), rel=1e-12)
    assert ruin_ever(80, 3, 0.01, 0.15) == 1


@pytest.mark.parametrize("volatility", [0, 1e-5])
@pytest.mark.parametrize(("rate", "value"), [(0.04, 50), (0.01, 100), (0, 100), (-0.01, 100)])
def test_without_risk(rate, value, volatility):
    assert benefit_value(100, 2, rate, volatility) == pytest.approx(value)
    assert ruin_ever(100, 2, rate, volatility) == pytest.approx(float(rate < 0.02))


@settings(derandomize=True, deadline=None)
@given(st.floats(0.01, 1e4), st.floats(-0.1, 0.1), st.floats(0, 0.5))
def test_value_rises_with_wealth_and_never_exceeds_it(wealth, rate, volatility):
    less, more = benefit_value(np.array([wealth, 2 * wealth]), 1, rate, volatility)
    assert 0 < less <= wealth * (1 + 1e-9)
    assert less * (1 - 1e-9) <= more <= 2 * less * (1 + 1e-9)


@pytest.mark.parametrize("rate", [-0.01, 0.015])
def test_curve_reads_the_value_and_its_slope(rate):
    curve = Curve.tabulate(2.0, rate, 0.2)
    assert curve.value(0.0) == curve.exposure(0.0) == 0
    for wealth in 0.001, 7.0, 100.0, 1e4:
        slope = mpmath.diff(lambda x: precise_value(x, 2, rate, 0.2), wealth)
        value = benefit_value(wealth, 2, rate, 0.2)
        assert float(curve.value(wealth)) == pytest.approx(value, rel=5e-5)
        assert float(curve.exposure(wealth)) == pytest.approx(wealth * float(slope), rel=5e-5)


def ruin_in_30_years(amount, per_year=12):
    trend, spread = (0.051 - 0.12**2 / 2) / per_year, 0.12 / per_year**0.5
    return ruin_by_step(100 * per_year / amount, trend, spread, 30 * per_year)[-1]


def test_ruin_within_a_horizon():
    assert ruin_in_30_years(4) == pytest.approx(0.12628787, abs=1e-8)
    assert ruin_in_30_years(4, per_year=1) == pytest.approx(0.12137305, abs=1e-8)
    assert ruin_in_30_years(3.810167) == pytest.approx(0.1, abs=1e-7)
    assert ruin_in_30_years(1.2) == pytest.approx(1.3265e-5, abs=1e-9)
    slope = (ruin_in_30_years(4.001) - ruin_in_30_years(3.999)) / 0.002
    assert slope == pytest.approx(0.1473, abs=1e-4)


def test_the_gap_to_continuous_payment_is_of_the_order_of_a_step():
    gaps = [
        ruin_ever(100, 4, 0.08, 0.2) - ruin_by_step(25 * n, 0.06 / n, 0.2 / n**0.5, 250 * n)[-1]
        for n in (1, 2)
    ]
    assert gaps[0] > 0.005
    assert gaps[0] / gaps[1] == pytest.approx(2, rel=0.05)
