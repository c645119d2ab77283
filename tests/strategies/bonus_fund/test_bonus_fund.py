import math

import jax
import numpy as np
import pytest
from checks import assert_agrees
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import mcsim as mc
from mcsim.strategies import BonusFund

MARKET = mc.BlackScholes(rate=0.03, drift=0.07, volatility=0.15)
MEMBER = {"contribution": {"amount": 2000, "raise_by": math.expm1(0.03)}}


def scenario(fund, market=MARKET, **settings):
    usual = {"years": 40, "steps_per_year": 1, "paths": 100_000, "controls": False}
    return mc.Scenario(market, fund, {"tracked_paths": 0} | usual | settings)


def run(*arguments, **settings):
    return mc.simulate(scenario(*arguments, **settings))


@pytest.mark.parametrize("start", ["threshold", "stationary", 1.1, 2.0])
@pytest.mark.parametrize("per_year", [4, 0.25])
def test_simulation_matches_closed_forms(start, per_year):
    # Ten years end between two of the four-yearly bonus dates.
    case = scenario(BonusFund(1.5, 1.5, start, per_year), years=10, steps_per_year=4)
    result = mc.simulate(case)
    assert_agrees(result["payout"].std, result.analytic["payout_std"])
    known = case.strategy.known_means(case.setup)
    assert len(known) == (3 if isinstance(start, str) else 1)
    for name, mean in known.items():
        assert_agrees(result[name], mean)


@pytest.mark.parametrize(("start", "mean"), [("threshold", 6.5997467), ("stationary", 6.1557366)])
def test_the_hedge_divides_the_variance(start, mean):
    payout = run(BonusFund(1.5, 1.5, start), controls=True)["payout"]
    assert payout.variance_reduction > 1000
    assert_agrees(payout, mean)


@pytest.mark.parametrize(("threshold", "multiplier"), [(1.25, 2.143), (5, 2.85), (10, 2.951)])
def test_heavy_tails_are_reported(threshold, multiplier):
    result = run(BonusFund(threshold, multiplier, "stationary"))
    warned = any(text.startswith("payout is heavy-tailed") for text in result.warnings)
    assert warned == (threshold >= 5)


def test_the_risk_neutral_value_is_what_was_paid_in():
    result = run(BonusFund(1.5, 1.5, "stationary"), measure="risk-neutral")
    assert result.analytic["payout_mean"] == pytest.approx(math.exp(1.2), rel=1e-9)
    assert_agrees(result["payout"], math.exp(1.2))


def test_a_gap_freezes_the_fund_in_cash():
    result = run(BonusFund(1.5, 5, "threshold"), rebalance="step")
    fall = ndtr((math.log(0.8) - 0.04 + 0.15**2 / 2) / 0.15)
    assert_agrees(result["breach"], 1 - (1 - fall) ** 40)
    assert result.analytic == {}


@pytest.mark.parametrize(("multiplier", "flagged"), [(10, False), (100, True)])
def test_a_mean_that_no_path_can_show_is_flagged(multiplier, flagged):
    case = scenario(BonusFund(1.5, multiplier))
    assert bool(case.strategy.warnings(case.setup)) == flagged


def test_a_stationary_start_for_other_dynamics_is_flagged():
    case = scenario(BonusFund(1.5, 1.5, "stationary"), rebalance="step")
    assert "long-run state" in case.strategy.warnings(case.setup)[0]


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    rate=st.sampled_from([-0.02, 0.0, 0.03]),
    volatility=st.sampled_from([0.0, 0.01, 0.15]),
    multiplier=st.sampled_from([0.0, 0.01, 1.0, 3.5]),
    threshold=st.sampled_from([1.001, 1.5, 4.0]),
    start=st.sampled_from(["threshold", "stationary", 1.0, 1.2]),
)
def test_the_guarantee_holds_at_the_edges(rate, volatility, multiplier, threshold, start):
    market = mc.BlackScholes(rate, rate + 0.04, volatility)
    fund = BonusFund(threshold, multiplier, start)
    result = run(fund, market, paths=2000)
    assert result["payout"].quantile(0.0005) >= result.analytic["guarantee"] * (1 - 1e-5)
    assert result["funding_ratio"].quantile(0.9995) <= threshold * (1 + 1e-6)
    assert result["breach"].mean == 0
    plan = fund.prepare(scenario(fund, market).setup)
    assert all(np.isfinite(np.float32(leaf)).all() for leaf in jax.tree.leaves(plan))
    if volatility * multiplier == 0 or start == 1:
        assert result.analytic["payout_std"] == 0
        assert result["payout"].mean == pytest.approx(result.analytic["payout_mean"], rel=2e-5)


def annuities():
    """The paper's a_i for the ages 25 to 64, and the chance of reaching each age from 25 on."""
    ages = np.arange(25, 151)
    alive = np.exp(math.exp((25 - 88.18) / 10.5) - np.exp((ages - 88.18) / 10.5))
    value = alive * np.exp(-0.03 * ages)
    return value[40:].sum() / value[:40], alive


@pytest.mark.parametrize("multiplier", [0, 1.5])
def test_the_papers_member_when_the_mean_return_is_earned(multiplier):
    market = MARKET.replace({"volatility": 0})
    result = run(BonusFund(1.5, multiplier, member=MEMBER), market, paths=16)
    years, raised = np.arange(40), (1 + 0.5 * math.exp(0.04 * multiplier)) / 1.5
    bought = 2000 * np.exp(0.03 * years) / 1.5 / annuities()[0]
    guaranteed = bought @ raised ** (40 - years)
    assert result["guaranteed_pension"].mean == pytest.approx(guaranteed, rel=1e-5)
    assert result["pension"].mean == pytest.approx(1.5 * guaranteed, rel=1e-5)


def test_a_pension_is_the_sum_of_its_contributions_payouts():
    fund = BonusFund(1.5, 1.5, "stationary")
    cases = [scenario(fund, years=40 - year) for year in range(40)]
    payouts = np.array([fund.analytic(case.setup)["payout_mean"] for case in cases])
    pension = 2000 * math.exp(-1.2) * (np.exp(0.06 * np.arange(40)) / annuities()[0]) @ payouts
    assert_agrees(run(fund.replace({"member": MEMBER}))["pension"], pension)


def test_a_members_benefits_are_worth_the_contributions():
    fund = BonusFund(1.5, 1, member=MEMBER)
    case = scenario(fund, years=100, steps_per_year=2, measure="risk-neutral", paths=50_000)
    result, paid_in = mc.simulate(case), 2000 * annuities()[1][:40].sum()
    assert fund.self_financing(case.setup)[1] == pytest.approx(paid_in)
    assert_agrees(result["benefits_pv"], paid_in)
    assert result["account_pv"].mean < 1e-6


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"start": "stationary", "multiplier": 3.6}, r"strategy.multiplier: .* = 3.55556"),
        ({"start": "stationary", "multiplier": 0.08 / 0.0225}, "strategy.multiplier"),
        ({"threshold": 1}, "threshold: .* above 1"),
        ({"start": 0.9}, "start: .* at least 1"),
        ({"start": "stationery"}, "Did you mean 'stationary'"),
        ({"bonuses_per_year": 4}, "strategy.bonuses_per_year: .* such as 4"),
        ({"member": MEMBER | {"payments_per_year": 12}}, "strategy.member.payments_per_year"),
        ({"member": MEMBER | {"entry_age": 70}}, "member.retirement_age: .* entry_age"),
        ({"member": MEMBER | {"retirement_age": 64.5}}, "member.retirement_age: .* Use 65"),
    ],
)
def test_bad_input_is_refused(fields, message):
    with pytest.raises(mc.InputError, match=message):
        run(BonusFund(1.5, 1.5).replace(fields))


def test_a_stationary_start_needs_a_risk_premium():
    with pytest.raises(mc.InputError, match=r"strategy\.start"):
        run(BonusFund(1.5, 1.5, "stationary"), MARKET.replace({"drift": 0.03}))
