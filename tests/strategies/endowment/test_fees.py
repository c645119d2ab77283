import math

import numpy as np
import pytest
from checks import assert_agrees
from hypothesis import given, settings
from hypothesis import strategies as st

import mcsim as mc
from mcsim.strategies import ConstantMix, spending
from mcsim.strategies.endowment import cost_of_fees

MARKET = mc.BlackScholes(rate=0.03, drift=0.07, volatility=0.2)


def cost(market=MARKET, **changes):
    base = {"fee": 0.014, "lower_fee": 0.006, "years": 40, "risk_aversion": 13 / 12}
    return cost_of_fees(market, **base | changes)


def test_the_base_case():
    found = cost()
    dear, cheap = found.current, found.best_utility
    for value, expected in [
        ((dear.weight, cheap.weight), (0.6, 0.784615)),
        ((dear.certainty_equivalent, cheap.certainty_equivalent), (4.535793, 5.660648)),
        ((dear.compensation_ratio, cheap.compensation_ratio), (0, 0.247995)),
        ((dear.expected_fees, cheap.expected_fees), (0.466512, 0.336506)),
        (found.better_weights, (0.279025, 1.290205)),
        ((found.same_quantile.weight, found.same_quantile.quantile), (0.743711, 1.756584)),
    ]:
        assert value == pytest.approx(expected, abs=1e-6)
    assert "10% quantile" in repr(found)


@pytest.mark.parametrize("aversion", [0.5, 1, 4])
def test_certainty_equivalent_against_quadrature(aversion):
    shocks, weights = np.polynomial.hermite_e.hermegauss(60)
    logs = (0.03 + 0.5 * 0.026 - 0.1**2 / 2) * 40 + 0.1 * math.sqrt(40) * shocks
    weights /= weights.sum()
    power = 1 - aversion
    sure = (weights @ np.exp(power * logs)) ** (1 / power) if power else np.exp(weights @ logs)
    found = cost(risk_aversion=aversion, weight=0.5, wealth=3).current
    assert found.certainty_equivalent == pytest.approx(3 * sure)


def test_simulation_agrees():
    current = cost().current
    run = {"years": 40, "paths": 50_000, "controls": False, "tracked_paths": 0}
    result = mc.simulate(ConstantMix(1, 0.6, fee=0.014), MARKET, **run)
    assert_agrees(result["terminal_wealth"].quantile(0.1), current.quantile)
    assert_agrees(result["terminal_wealth"].quantile(0.5), current.median)
    assert result.analytic["expected_fees"] == pytest.approx(current.expected_fees)
    # A fee is a spending rate that someone else receives.
    paying = mc.simulate(ConstantMix(1, 0.6, spending.Rate(0.6 * 0.014)), MARKET, **run)
    assert_agrees(paying["spent_pv"], current.expected_fees)


@settings(derandomize=True, deadline=None)
@given(st.floats(0, 0.1), st.floats(0, 1), st.floats(0.5, 10), st.none() | st.floats(0, 2))
def test_a_lower_fee_never_hurts(fee, share, aversion, weight):
    found = cost(fee=fee, lower_fee=share * fee, risk_aversion=aversion, weight=weight)
    same, best = found.same_weight, found.best_utility
    assert 0 <= same.compensation_ratio <= best.compensation_ratio * (1 + 1e-9) + 1e-12
    assert found.same_quantile.quantile == pytest.approx(found.current.quantile)
    low, high = found.better_weights
    assert low - 1e-6 <= found.current.weight <= high + 1e-6


def test_a_fee_that_takes_the_whole_premium():
    assert cost(fee=0.05).current.weight == 0
    assert cost(fee=0.04, weight=0.5).current.expected_fees == pytest.approx(0.04 * 0.5 * 40)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"fee": 1.4}, "fee"),
        ({"lower_fee": 0.02}, "lower_fee"),
        ({"level": 10}, "level"),
        ({"risk_aversion": 1e-6}, "risk_aversion"),
        ({"market": mc.BlackScholes(0.03, 0.07, 0)}, "market.volatility"),
        ({"market": mc.BlackScholes(0.03, 0.07, 1e-160)}, "market.volatility"),
        ({"market": mc.BlackScholes(0.03, [0.07, 0.05], [0.2, 0.1])}, "market"),
    ],
)
def test_bad_input_names_the_field(changes, field):
    with pytest.raises(mc.InputError) as error:
        cost(**changes)
    assert error.value.field == field
