import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_agrees
from scipy.stats import norm
from scripted import CASH, DT, INFLATION, MARKET, RATE, follow, returns

import mcsim as mc
from mcsim.strategies import Portfolio, parts, spending

PLAIN = {"controls": False, "tracked_paths": 0}
STOCKS = {"stocks": 1}
FLAT = np.ones((6, 2))


TARGETS = {
    "endowment-board": {
        "terminal_wealth": (1367.9, 0.9),
        "half_lost": (0.16565, 0.00026),
        "spending_cut": (0.11699, 0.00023),
    },
    "household": {"pot": (583_110, 180), "ruin": (0.25190, 0.00031)},
    "protected-fund": {
        "terminal_wealth": (122.241, 0.022),
        "drawdown": (0.12941, 0.00001),
        "gap": (0.00989, 0.00007),
    },
}
"""Means and standard errors from 2 million paths of an independent NumPy program."""


@pytest.mark.parametrize("example", TARGETS)
def test_the_examples_agree_with_an_independent_simulation(example):
    result = mc.simulate(mc.load(example), paths=1_000_000, outputs=[*TARGETS[example]], **PLAIN)
    for name, (mean, error) in TARGETS[example].items():
        assert abs(result[name].mean - mean) < 4 * math.hypot(result[name].stderr, error), name


def test_a_new_value_recompiles_nothing():
    first = mc.Scenario.of(mc.load("portfolio"), None, PLAIN | {"paths": 256}).replace(
        {
            "strategy.flows": [{"amount": 1, "end": 10}, {"lump": -5, "at": 3}],
            "strategy.spending": {"type": "fixed", "amount": 4, "start": 1},
        }
    )
    changes = {
        "weights": [0.2, 0.7],
        "rebalancing.every": 2,
        "rebalancing.band": 0,
        "flows.0.amount": -1,
        "flows.0.start": 2,
        "flows.0.end": 20,
        "flows.1.at": 7,
        "spending.start": 5,
        "fees.bonds": 0,
        "trading_cost": 0,
    }
    before = mc.simulate(first)
    after = mc.simulate(first.replace({f"strategy.{k}": v for k, v in changes.items()}))
    assert after.run["compile_seconds"] == 0
    assert after["terminal_wealth"].mean != before["terminal_wealth"].mean


def test_continuous_trading_pays_fees_on_the_risky_holdings_only():
    fund = Portfolio(100, {"stocks": 0.5}, fees={"stocks": 0.04}, trading_cost=0)
    result = mc.simulate(fund, MARKET, years=10, steps_per_year=0.2, paths=200_000, **PLAIN)
    assert_agrees(result["terminal_wealth"].estimate, 100 * math.exp(10 * (0.01 + 0.5 * 0.03)))


def test_a_market_that_cannot_trade_within_a_step_charges_each_holding():
    market = mc.ScenarioSet(data=np.array([[0.5], [-0.5]]), cash=0, periods_per_year=1)
    found = mc.paths(Portfolio(100, 0.5, fees=0.1), market, years=1, steps_per_year=1, paths=2)
    np.testing.assert_allclose(found["wealth"][:, 1], 50 + np.array([75, 25]) / math.exp(0.1), 1e-6)


@pytest.mark.parametrize("timing", ["start", "end"])
def test_flows_that_exactly_empty_the_fund_are_no_ruin(timing):
    def ruin(wealth):
        fund = Portfolio(wealth, 0, flows=[parts.Regular(-10 / 3, timing=timing)])
        return mc.paths(fund, mc.BlackScholes(0, 0.05, 0.2), years=30, paths=1)["ruin"][0, -1]

    assert not ruin(100)
    assert ruin(99.9)


@pytest.mark.parametrize("ratchet", [False, True])
def test_floor(ratchet):
    gross = np.array([[1.3, 1], [0.95, 1], [0.9, 1], [0.5, 1], [1.2, 1]])
    found = follow(Portfolio(100, None, parts.Floor(4, 0.8, ratchet, weights=STOCKS)), gross)
    wealth = found["wealth"][:-1]
    floor = 0.8 * (np.maximum.accumulate(wealth) if ratchet else 100)
    np.testing.assert_allclose(found["risky_share"][1:], np.clip(4 * (1 - floor / wealth), 0, 1))
    assert found["risky_share"][-1] == 0


def test_volatility_target():
    gross, rule = returns(1), parts.VolatilityTarget(0.1, half_life=1, weights=STOCKS)
    variance, expected = 0.2**2, []
    for stocks in gross[:, 0]:
        expected.append(min(0.1 / math.sqrt(variance), 1))
        variance += (1 - 0.5**DT) * (math.log(stocks / CASH) ** 2 / DT - variance)
    np.testing.assert_allclose(follow(Portfolio(1, None, rule), gross)["risky_share"][1:], expected)


@pytest.mark.parametrize(("ratchet", "last"), [(False, 1), (True, 0.5)])
def test_triggers(ratchet, last):
    rule = parts.Triggers([110, 150], [STOCKS, {"stocks": 0.5}, {"bonds": 1}], ratchet=ratchet)
    found = follow(Portfolio(100, None, rule), np.array([[1.2, 1], [0.5, 1], [1, 1]]))
    assert found["stocks_weight"][1:].tolist() == [1, 0.5, last]


def test_a_bought_call_pays_the_floor_or_a_share_of_the_index():
    fund, years = Portfolio(100, None, parts.Option(0.9, weights=STOCKS)), 3
    setup = mc.Scenario.of(fund, MARKET, {"years": years}).setup
    share = fund.prepared(setup).analytic(setup)["participation"]
    strike, bond, spread = 0.9 / share, math.exp(-RATE * years), 0.2 * math.sqrt(years)
    d1 = -math.log(strike * bond) / spread + spread / 2
    call = norm.cdf(d1) - strike * bond * norm.cdf(d1 - spread)
    assert 0.9 * bond + share * call == pytest.approx(1)
    for gross in (returns(0) * 1.1, returns(0) * 0.7):
        payoff = 100 * max(0.9, share * gross[:, 0].prod())
        assert follow(fund, gross)["wealth"][-1] == pytest.approx(payoff)


def test_rounding_does_not_take_a_bought_call_below_its_floor():
    fund, market = Portfolio(100, None, parts.Option(0.9)), mc.BlackScholes(0.02, 0.05, 0.25)
    missed = {"missed": {"of": "wealth", "below": 90}}
    ends = mc.outcomes(fund, market, years=30, paths=4096, measures=missed)
    assert np.mean(ends["terminal_wealth"] < 90.001) > 0.3
    assert not ends["missed"].any()


def test_a_replicated_call_comes_close_to_the_bought_one():
    def wealth(replicate):
        fund = Portfolio(100, None, parts.Option(0.9, replicate=replicate))
        market = mc.BlackScholes(0.02, 0.07, 0.2)
        return mc.paths(fund, market, years=1, steps_per_year=1000, paths=64)["wealth"][:, -1]

    bought = wealth(False)
    assert bought.min() == pytest.approx(90, rel=1e-4)
    assert 0 < np.std(wealth(True) - bought) < 0.03 * np.std(bought)


def test_an_illiquid_asset_moves_no_faster_than_its_limit():
    fund = Portfolio(
        100,
        allocation=parts.Glide([0, DT], [{"stocks": 0.5, "bonds": 0.4}, STOCKS]),
        spending=spending.Fixed(10, timing="start"),
        illiquid=[{"asset": "bonds", "max_trade": 0.1}],
    )
    found = follow(fund, FLAT[:4])
    invested = found["wealth"][:-1] - 10 * DT
    bonds = found["bonds_weight"][1:] * invested
    np.testing.assert_allclose(np.diff(bonds), -0.1 * DT * invested[1:])
    np.testing.assert_allclose(found["risky_share"][2:], 1)


def test_an_annuity_is_priced_on_the_payment_dates_and_then_pays_for_good():
    law, terms = mc.Gompertz(), np.arange(0, 80, DT)
    price = np.exp(-0.02 * terms) @ law.survival(66, 66 + terms)
    annuity = parts.Annuity(0.4, at=1, age=65, mortality=law, interest=0.02, loading=0.1)
    wealth = follow(Portfolio(100, STOCKS, flows=[annuity]), FLAT)["wealth"]
    np.testing.assert_allclose(wealth, [100, 100, 100, *(60 + 36 / price * np.arange(1, 5))])


def test_taxes():
    gains = follow(Portfolio(100, STOCKS, costs=[parts.ReturnsTax(0.25)]), returns(2))
    assert gains["wealth"][-1] == pytest.approx(100 * np.prod(0.25 + 0.75 * returns(2)[:, 0]))

    # Of 20 a step, a pension meets 5, and the other 15 cost the fund 20.
    rule, tax = spending.Fixed(40), parts.WithdrawalTax(0.25)
    found = follow(Portfolio(70, STOCKS, flows=[{"amount": 10}], spending=rule, costs=[tax]), FLAT)
    np.testing.assert_allclose(found["wealth"], [70, 50, 30, 10, 0, 0, 0], atol=1e-12)
    np.testing.assert_allclose(found["spending"][1:] * DT, [20, 20, 20, 12.5, 5, 5])
    assert found["ruin"].argmax() == 4
    emptied = follow(Portfolio(70, STOCKS, spending=spending.Amortising(), costs=[tax]), FLAT)
    assert emptied["wealth"][-1] == emptied["ruin"][-1] == 0


@pytest.mark.parametrize("share", [0.8, 1])
def test_an_annuity_that_the_tax_puts_out_of_reach_draws_a_warning(share):
    flows, costs = [parts.Annuity(share, payout=0.05)], [parts.WithdrawalTax(0.2)]
    fund = Portfolio(100, STOCKS, flows=flows, costs=costs)
    setup = mc.Scenario.of(fund, MARKET, {"years": 3}).setup
    warned = "flows.0.share to 0.8 or less" in "".join(fund.prepared(setup).warnings(setup))
    assert warned == follow(fund, FLAT)["ruin"][-1] == (share == 1)


def test_a_couple_and_its_need():
    his, hers = mc.Gompertz(mode=84), mc.Scaled(mc.Gompertz(), 0.8)
    fund = Portfolio(
        25,
        STOCKS,
        spending=spending.Fixed(20, start=DT),
        need={"amount": 15, "indexed": True},
        age=85,
        mortality=his,
        spouse={"age": 80, "mortality": hers},
    )
    found, times = follow(fund, FLAT), np.array([2, 2.5, 3])
    alive = 1 - (1 - his.survival(85, 85 + times)) * (1 - hers.survival(80, 80 + times))
    gaps = (15 * (1 + INFLATION) ** times - [10, 0, 0]) * DT * np.exp(-RATE * times)
    assert found["lifetime_ruin"][-1] == pytest.approx(alive[0])
    assert found["years_short"][-1] == 1.5
    assert found["shortfall_pv"][-1] == pytest.approx(gaps.sum())
    assert found["lifetime_shortfall_pv"][-1] == pytest.approx(gaps @ alive)


def test_ruin_by_a_flow_counts_on_the_date_of_that_flow():
    rule, law = spending.Fixed(1, timing="start"), mc.Gompertz()
    fund = Portfolio(9, STOCKS, flows=[parts.Lump(-20, 1)], spending=rule, age=90, mortality=law)
    assert follow(fund, FLAT)["lifetime_ruin"][-1] == pytest.approx(law.survival(90, 91))


def test_moving_average():
    rule = spending.MovingAverage(0.1, periods=3, periods_per_year=2)
    found = follow(Portfolio(100, STOCKS, spending=rule), returns(3))
    seen = np.append([100, 100], found["wealth"][1:] + found["spending"][1:] * DT)
    yearly = [0.1 * seen[step : step + 3].mean() for step in (0, 2, 4)]
    np.testing.assert_allclose(found["spending"][1:], np.repeat(yearly, 2))


def test_a_lag_in_the_hybrid_rule():
    rule = spending.Hybrid(0.05, 0.8, lag=2, timing="start")
    found = follow(Portfolio(100, STOCKS, spending=rule), returns(4, steps=10))
    amounts = [5.0]
    for wealth in [100, 100, *found["wealth"][:6:2]]:
        amounts.append(0.8 * amounts[-1] + 0.2 * 0.05 * wealth)
    np.testing.assert_allclose(found["spending"][1::2], amounts[1:])


class AgeInBonds(parts.Allocation):
    type_name: ClassVar[str] = "age-in-bonds"
    age: float

    def target(self, memory, fund):
        bonds = (self.age + fund.time) / 100
        return [1 - bonds, bonds]


class Halfway(parts.Rebalancing):
    type_name: ClassVar[str] = "halfway"

    def trade(self, held, target, fund):
        return [(now + aim) / 2 for now, aim in zip(held, target, strict=True)]


class TopUp(parts.Flow):
    type_name: ClassVar[str] = "top-up"
    level: float

    def pay(self, memory, fund):
        return memory, jnp.maximum(self.level - fund.wealth, 0)


class Custody(parts.Cost):
    type_name: ClassVar[str] = "custody"
    amount: float

    def on_returns(self, gain, fund):
        return self.amount * fund.dt


def test_each_kind_of_part_can_be_ones_own_in_a_scenario():
    table = {
        "type": "portfolio",
        "wealth": 100,
        "allocation": {"type": "age-in-bonds", "age": 40},
        "rebalancing": {"type": "halfway"},
        "flows": [{"type": "top-up", "level": 95}],
        "costs": [{"type": "custody", "amount": 4}],
    }
    fund = mc.Strategy.from_value(mc.Strategy.from_value(table).to_dict())
    found = follow(fund, FLAT[:3])
    np.testing.assert_allclose(found["wealth"], [100, 98, 96, 95])
    np.testing.assert_allclose(found["bonds_weight"][1:], [0.4, 0.4025, 0.40625])


def test_optimize_trains_a_network_that_is_the_allocation():
    fund = Portfolio(100, allocation=parts.Neural(hidden=[2]), rebalancing={})
    run = PLAIN | {"years": 2, "steps_per_year": 1, "paths": 4096}
    scenario = mc.Scenario.of(fund, mc.BlackScholes(0, 0.1, 0.05), run)
    vary = ["strategy.allocation.network"]
    found = mc.optimize(scenario, vary=vary, maximize="terminal_wealth", iterations=150)
    assert found.objective == pytest.approx(100 * math.exp(0.2), rel=0.02)  # all in the stock


def test_prepare_can_be_differentiated():
    setup = mc.Scenario.of(Portfolio(1, STOCKS), MARKET, {"years": 1}).setup

    def numbers(x):
        fund = Portfolio(x, {"stocks": x}, flows=[parts.Regular(x)], fees={"bonds": x})
        ready = fund.prepared(setup)
        return ready.weights[0] + ready.plan.fees.per_step[1] + ready.flows[0].plan.amounts[0]

    assert jax.grad(numbers)(0.05) == pytest.approx(1 + 2 / 12)


GLIDE = {"type": "glide", "years": [0, 5], "weights": [STOCKS, {"bond": 1}]}
CALL = {"type": "option", "protect": 0.9, "weights": STOCKS}
FUNDED = {"type": "triggers", "of": "funding_ratio", "levels": [1], "weights": [STOCKS, STOCKS]}


@pytest.mark.parametrize(
    ("fields", "field", "fix"),
    [
        ({"weights": None}, "weights", "or an allocation"),
        ({"allocation": GLIDE, "weights": STOCKS}, "weights", "one of the two"),
        ({"weights": 0.5}, "weights", "one weight for each"),
        ({"allocation": GLIDE}, "allocation.weights.1.bond", "Did you mean 'bonds'"),
        ({"allocation": GLIDE | {"years": [0]}}, "allocation.weights", "of each year"),
        ({"allocation": CALL | {"protect": 1.3}}, "allocation.protect", "below 1.2214"),
        ({"allocation": CALL, "trading_cost": 0.01}, "allocation.replicate", "to true"),
        ({"allocation": FUNDED}, "allocation.of", "no liabilities"),
        ({"fees": [0.01] * 3}, "fees", "a list of 2"),
        ({"fees": {"bonds": 0.5}}, "fees.bonds", "write 0.005"),
        ({"flows": [{"amount": 1}, {"lump": 1, "at": 2.4}]}, "flows.1.at", "Use 2"),
        ({"flows": [{"lump": 1, "at": 11}]}, "flows.0.at", "raise run.years"),
        ({"flows": [{"lump": 1, "at": 0}]}, "flows.0.at", 'timing = "start"'),
        ({"flows": [{"lump": 1}]}, "flows.0.at", "Add it"),
        ({"flows": [{"amount": 1, "end": 11}]}, "flows.0.end", "raise run.years"),
        ({"flows": [{"amount": 1, "start": 5, "end": 2}]}, "flows.0.end", "Raise it"),
        ({"flows": [{"type": "annuity", "share": 0.5}]}, "flows.0.payout", "age and mortality"),
        ({"rebalancing": {"every": 0.25}}, "rebalancing.every", "Use 1"),
        ({"illiquid": [{"asset": "gold", "max_trade": 0}]}, "illiquid.0.asset", "stocks, bonds"),
        ({"spending": spending.Fixed(1, start=11)}, "spending.start", "raise run.years"),
        ({"spending": spending.MovingAverage(0.05)}, "spending.periods_per_year", "per_year = 4"),
        ({"spending": spending.Hybrid(0.05, 0.8, lag=1.2)}, "spending.lag", "Use 1"),
        ({"need": 3}, "need", "Add a spending rule"),
        ({"spouse": {"age": 60}}, "age", "Add age and mortality"),
    ],
)
def test_bad_input_names_the_field_and_the_fix(fields, field, fix):
    table = {
        "type": "portfolio",
        "wealth": 1,
        "weights": None if "allocation" in fields else STOCKS,
    }
    with pytest.raises(mc.InputError) as error:
        mc.simulate(table | fields, MARKET, years=10, steps_per_year=1)
    assert error.value.field == f"strategy.{field}"
    assert fix in error.value.problem
