import math

import pytest
from checks import assert_agrees

import mcsim as mc
from mcsim.strategies import ConstantMix, EfficientEndowment, spending

MARKET = mc.BlackScholes(rate=0.015, drift=0.075, volatility=0.2)
FUND = EfficientEndowment(wealth=100, weights=0.6, amount=2.313)


def run(fund=FUND, market=MARKET, **settings):
    defaults = {"years": 60, "paths": 4096, "controls": False, "tracked_paths": 0}
    return mc.simulate(fund, market, **defaults | settings)


def test_it_pays_more_for_just_as_long():
    efficient, plain = run(), run(ConstantMix(100, 0.6, spending.Fixed(2.313)))
    raised = efficient.analytic["raised_amount"]
    assert raised == pytest.approx(2.604, abs=5e-4)
    assert efficient.analytic["benefit_value"] == pytest.approx(100)
    assert efficient["ruin"].mean == plain["ruin"].mean > 0.03
    assert efficient["years_funded"].mean == pytest.approx(plain["years_funded"].mean, rel=1e-5)
    assert_agrees(efficient["spent_pv"], plain["spent_pv"].mean * raised / 2.313, errors=0)


@pytest.mark.parametrize("rate", [-0.003, 0.015])
def test_hedging_error_falls_with_the_root_of_the_step(rate):
    market = mc.BlackScholes(rate, rate + 0.03, 0.2)
    errors = [run(market=market, steps_per_year=n)["hedging_error_pv"] for n in (2, 8, 32)]
    sizes = [math.hypot(error.mean, error.std) for error in errors]
    assert [sizes[0] / sizes[1], sizes[1] / sizes[2]] == pytest.approx([2, 2], rel=0.15)


def test_payments_and_what_is_left_are_worth_the_capital():
    result = run(measure="risk-neutral", paths=20_000)
    spent, left, discount = result["spent_pv"], result["terminal_wealth"], math.exp(-0.9)
    error = spent.stderr + discount * left.stderr
    assert spent.mean + discount * left.mean == pytest.approx(100, abs=4 * error)


@pytest.mark.parametrize(("rate", "raised"), [(0.04, 4), (0.01, 2.313), (0, 2.313)])
def test_without_risk_it_spends_at_least_the_interest(rate, raised):
    result = run(FUND.replace({"weights": 0}), mc.BlackScholes(rate, 0.05, 0.2), years=10, paths=16)
    assert result.analytic["raised_amount"] == pytest.approx(raised)
    annuity = sum(raised / 12 * math.exp(-rate * month / 12) for month in range(1, 121))
    assert_agrees(result["terminal_wealth"], (100 - annuity) * math.exp(10 * rate))


def test_no_spending_cannot_be_raised():
    with pytest.raises(mc.InputError, match=r"amount: .*above 0"):
        FUND.replace({"amount": 0})
