import math

import numpy as np
import pytest
from checks import assert_agrees

import mcsim as mc
from mcsim.strategies import ConstantMix, spending
from mcsim.strategies.endowment import efficiency

MARKET = mc.BlackScholes(rate=0.015, drift=0.075, volatility=0.2)
FUND = ConstantMix(wealth=100, weights=0.6, spending=spending.Fixed(4))


def run(fund, market=MARKET, **settings):
    defaults = {"years": 30, "paths": 50_000, "controls": False, "tracked_paths": 0}
    return mc.simulate(fund, market, **defaults | settings)


def ask(method, fund, market=MARKET, **settings):
    setup = mc.Scenario.of(fund, market, {"years": 30} | settings).setup
    return getattr(fund.prepared(setup), method)(setup)


def assert_known_means(result, count):
    scenario = mc.Scenario.from_value(result.scenario)
    known = scenario.strategy.known_means(scenario.setup)
    assert len(known) == count
    for name, mean in known.items():
        assert_agrees(result[name], mean)


@pytest.mark.parametrize(("per_year", "ruin"), [(12, 0.12628787), (1, 0.12137305)])
def test_reference_job(per_year, ruin):
    result = run(FUND, steps_per_year=per_year, paths=2_400_000 // per_year)
    assert list(result.outputs) == ["terminal_wealth", "ruin", "years_funded", "spent_pv"]
    assert_agrees(result["ruin"], ruin)
    assert_known_means(result, 2)
    assert result.analytic["ruin_ever"] == pytest.approx(0.46657531, abs=1e-8)


@pytest.mark.parametrize("rate", [-0.02, 0, 0.02])
@pytest.mark.parametrize(("weights", "volatility"), [(0, 0.2), (0.6, 0)])
def test_without_risk_the_fund_is_an_annuity(rate, weights, volatility):
    fund = FUND.replace({"weights": weights, "spending.amount": 2})
    result = run(fund, mc.BlackScholes(rate, rate, volatility), paths=16, dtype="float64")
    annuity = sum(2 / 12 * math.exp(-rate * month / 12) for month in range(1, 361))
    assert_agrees(result["spent_pv"], annuity)
    left = (100 - annuity) * math.exp(30 * rate)
    assert result["terminal_wealth"].mean == pytest.approx(left, rel=1e-11)
    assert result["ruin"].mean == 0
    assert result.analytic["benefit_value"] == pytest.approx(100)


@pytest.mark.parametrize(("amount", "ruin", "years"), [(100 / 30, 0, 30), (7, 1, 171 / 12)])
def test_a_short_payment_is_ruin_and_an_exact_one_is_not(amount, ruin, years):
    result = run(FUND.replace({"spending.amount": amount}), mc.BlackScholes(0, 0, 0), paths=16)
    assert result["ruin"].mean == ruin
    assert_agrees(result["years_funded"], years)
    assert_agrees(result["spent_pv"], 100)


def test_an_empty_fund_is_ruined_only_if_it_owes():
    for amount in 0, 4:
        result = run(FUND.replace({"wealth": 0, "spending.amount": amount}), paths=16)
        assert result["ruin"].mean == (amount > 0)
        assert result["spent_pv"].mean == result["terminal_wealth"].mean == 0


def test_fees_are_charged_on_long_and_short_holdings():
    for weight in 0.6, -0.5:
        result = run(ConstantMix(1, weight, fee=0.02), steps_per_year=1)
        drift = 0.015 + 0.06 * weight - 0.02 * abs(weight)
        assert_agrees(result["terminal_wealth"], math.exp(30 * drift))
        assert_known_means(result, 4)


def test_contributions_arrive_at_each_end_and_count_in_the_budget():
    fund = ConstantMix(10, 0.6, contributions=3)
    saved = 10 * math.exp(0.051 * 30) + sum(3 * math.exp(0.051 * year) for year in range(30))
    assert_agrees(run(fund, steps_per_year=1)["terminal_wealth"], saved)
    weights, value = ask("self_financing", fund, steps_per_year=1)
    assert weights == pytest.approx({"terminal_wealth": math.exp(-0.45), "spent_pv": 1})
    assert value == pytest.approx(10 + sum(3 * math.exp(-0.015 * t) for t in range(1, 31)))


@pytest.mark.parametrize(("timing", "rebalance"), [("start", "step"), ("end", "continuous")])
def test_several_assets_with_fees_contributions_and_a_rate(timing, rebalance):
    market = mc.BlackScholes(0.01, [0.07, 0.03], [0.2, 0.07], correlation=0.3)
    raises = {"amount": 2, "raise_by": 0.03}
    fund = ConstantMix(100, [0.5, 0.3], spending.Rate(0.05, timing=timing), raises, fee=0.005)
    assert_known_means(run(fund, market, steps_per_year=1, rebalance=rebalance), 4)


def test_several_assets_act_as_one_with_the_same_drift_and_volatility():
    market = mc.BlackScholes(0.015, [0.075, 0.075], [0.24, 0.24], correlation=7 / 18)
    result = run(FUND.replace({"weights": [0.3, 0.3]}), market, steps_per_year=1, paths=200_000)
    assert_agrees(result["ruin"], 0.12137305)
    assert result.analytic["ruin_ever"] == pytest.approx(0.46657531, abs=1e-8)


def test_indexed_spending_is_level_spending_at_real_returns():
    rise = math.log(1.03)
    market = mc.BlackScholes(0.015 + rise, 0.075 + rise, 0.2, inflation=0.03)
    result = run(FUND.replace({"spending.indexed": True}), market, steps_per_year=1)
    level = run(FUND, steps_per_year=1)
    for name in "ruin", "spent_pv":
        assert result[name].mean == pytest.approx(level[name].mean, rel=3e-4)
    assert result.analytic == pytest.approx(level.analytic)
    assert_known_means(result, 2)


def test_inflation_erodes_what_is_left():
    market = mc.BlackScholes(0, 0, 0, inflation=0.03)
    result = run(ConstantMix(100, 0), market, years=10, terms="real", paths=16)
    assert result["terminal_wealth"].mean == pytest.approx(74.41, abs=0.005)


def test_lifetime_ruin_that_no_path_meets_has_the_rule_of_three():
    fund = ConstantMix(100, 0.6, spending.Fixed(0.01), age=65, mortality=mc.Gompertz())
    never = run(fund, steps_per_year=1, paths=10_000)["lifetime_ruin"]
    assert never.ci == (0, pytest.approx(3 / 10_000, rel=0.01))


def test_lifetime_ruin_weights_each_ruin_by_survival():
    fund = ConstantMix(100, 0.6, spending.Fixed(6, timing="start"), age=65, mortality=mc.Gompertz())
    certain = run(fund, mc.BlackScholes(0, 0, 0), steps_per_year=1, paths=16)
    # The 17th payment, at age 81, is the first that falls short.
    alive = math.exp(math.exp((65 - 88.18) / 10.5) - math.exp((81 - 88.18) / 10.5))
    assert_agrees(certain["lifetime_ruin"], alive)
    assert any("after the horizon" in warning for warning in certain.warnings)

    result = run(fund, years=50, steps_per_year=1)
    assert_known_means(result, 3)
    assert not any("after the horizon" in warning for warning in result.warnings)


def test_a_yearly_raise_given_for_each_day_is_refused():
    daily = {"amount": 1, "raise_by": 0.03, "raises_per_year": 365}
    with pytest.raises(mc.InputError, match=r"raise_by = 0\.03, 365 times a year"):
        run(FUND.replace({"contributions": daily}))


def test_closed_forms_are_withheld_where_they_do_not_hold():
    assert ask("analytic", FUND, rebalance="step") == {}
    assert ask("analytic", FUND.replace({"contributions": 1})) == {}
    assert list(ask("analytic", FUND.replace({"fee": 0.01}))) == ["ruin_ever"]
    assert ask("self_financing", FUND.replace({"fee": 0.01})) is None
    assert ask("self_financing", FUND.replace({"weights": 2}), rebalance="step") is None
    capped = FUND.replace({"spending": FUND.spending.then(spending.Cap(rate=0.1))})
    assert ask("analytic", capped) == ask("known_means", capped) == {}


def test_efficiency_of_fixed_spending_shows_its_tail():
    fund = FUND.replace({"spending.amount": 2.31})
    settings = {"years": 300, "steps_per_year": 4, "paths": 8192}
    hedged = efficiency(fund, MARKET, **settings)
    plain = run(fund, **settings, measure="risk-neutral")["spent_pv"]
    assert (plain.stderr / hedged.paid.stderr) ** 2 > 100
    assert_agrees(plain, hedged.paid)
    assert hedged.unused_capital == pytest.approx(1 - 0.8879575766)
    # No fund can pay more after the horizon than a safe perpetuity does.
    assert 4 * hedged.tail_value.stderr < hedged.tail_value < 2.31 / 0.015 * math.exp(-4.5)
    assert "11.20%" in repr(hedged)


def test_efficiency_without_a_closed_form_is_bounded():
    fund = FUND.replace({"weights": 0, "spending": spending.RatchetDown(0.01)})
    found = efficiency(fund, MARKET, years=100, steps_per_year=1, paths=16, controls=False)
    paid = np.exp(-0.015 * np.arange(1, 101)).sum()
    assert found.paid == pytest.approx(paid, rel=1e-5)
    assert found.unspent_capital == pytest.approx(1 - paid / 100, rel=1e-5)
    assert found.benefit_value is found.tail_value is found.unused_capital is None
    assert f"0 to {100 - paid:.2f}%" in repr(found)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"fee": 1.4}, "fee"),
        ({"wealth": 0}, "strategy.wealth"),
        ({"weights": [0.3, 0.3]}, "strategy.weights"),
        ({"contributions": 1}, "strategy.contributions"),
        ({"age": 65}, "mortality"),
        ({"mortality": mc.Gompertz()}, "age"),
    ],
)
def test_bad_input_names_the_field(changes, field):
    with pytest.raises(mc.InputError) as error:
        efficiency(FUND.replace(changes), MARKET, years=1)
    assert error.value.field == field
