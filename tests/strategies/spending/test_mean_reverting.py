import math

import pytest
from checks import assert_agrees

import mcsim as mc
from mcsim.strategies import ConstantMix
from mcsim.strategies.spending import MeanReverting

MARKET = mc.BlackScholes(rate=0.015, drift=0.075, volatility=0.2)
TWO_ASSETS = mc.BlackScholes(0.015, [0.075, 0.03], [0.2, 0.1], correlation=0.5)
RULE = MeanReverting(rate=0.03, speed=0.5, volatility=0.01, correlation=-0.5)


def analytic(rule, market=MARKET):
    fund = ConstantMix(1, 0.6, rule)
    return fund.analytic(mc.Scenario.of(fund, market, {"years": 30}).setup)


def test_value_within_a_horizon():
    assert analytic(RULE) == pytest.approx(
        {"horizon_value": 0.61132043, "benefit_value": 1, "unused_capital": 0}, abs=1e-8
    )
    steady = analytic(RULE.replace({"volatility": 0}))
    assert steady["horizon_value"] == pytest.approx(1 - math.exp(-0.9))


def test_the_three_cases_of_proposition_4_2():
    boundary = MeanReverting(0.02, 0.1, 0.02, initial_rate=0.05)
    value = 1 - math.exp(-(0.05 + 0.02**2 / (4 * 0.1**2)) / 0.1)
    assert analytic(boundary)["benefit_value"] == pytest.approx(value)
    assert analytic(boundary.replace({"rate": 0.021}))["benefit_value"] == 1
    assert "benefit_value" not in analytic(boundary.replace({"rate": 0.019}))


@pytest.mark.parametrize(
    ("rule", "weights", "market"),
    [
        (RULE, 0.6, MARKET),
        (MeanReverting(0.03, 0.3, 0.02, 0.9), 0.3, MARKET),
        (MeanReverting(0.03, 0.3, 0.02, [-0.6, 0.2], initial_rate=0.06), [0.3, 0.4], TWO_ASSETS),
    ],
)
def test_simulation_agrees_with_the_closed_form(rule, weights, market):
    # Paying in steps adds about rate^2 dt T / 2 of what is left, well within the error.
    run = {"years": 30, "steps_per_year": 52, "paths": 10_000, "measure": "risk-neutral"}
    fund = ConstantMix(1, weights, rule)
    result = mc.simulate(fund, market, **run, controls=False, tracked_paths=0)
    assert_agrees(result["spent_pv"], result.analytic["horizon_value"])


@pytest.mark.parametrize("correlation", [[0.9, -0.9], [0.1, 0.1, 0.1]])
def test_correlations_must_fit_the_market(correlation):
    fund = ConstantMix(1, [0.3, 0.3], RULE.replace({"correlation": correlation}))
    with pytest.raises(mc.InputError, match=r"strategy\.spending\.correlation"):
        mc.simulate(fund, TWO_ASSETS, years=1)
