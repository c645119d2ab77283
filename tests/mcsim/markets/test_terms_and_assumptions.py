"""The settings that stand between any market and a strategy: `terms` and `assume`."""

import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_agrees

import mcsim as mc
from mcsim.strategies import ConstantMix, spending

ASSUMED = {"rate": 0.015, "drift": 0.075, "volatility": 0.2}
QUICK = {"years": 10, "steps_per_year": 1, "tracked_paths": 0}
FUND = ConstantMix(wealth=100, weights=0.6, spending=spending.Fixed(amount=4))


class Kelly(mc.Strategy):
    """Holds the weight that is best in the model it believes, and trusts that model's mean."""

    def prepare(self, setup):
        return setup.model.growth_optimal()

    def init(self, setup):
        return 1.0

    def step(self, state, move):
        return state * move.growth(self.plan)

    def outputs(self, state):
        return {"terminal_wealth": state}

    def controls(self, state):
        return {"log": jnp.log(state)}

    def control_means(self, setup):
        drift, volatility = setup.model.portfolio(self.plan)
        return {"log": (drift - volatility**2 / 2) * setup.years} if setup.continuous else {}


def test_idle_money_loses_to_inflation():
    market = mc.BlackScholes(rate=0, drift=0, volatility=0, inflation=0.03)
    idle = ConstantMix(wealth=100, weights=0)
    for steps_per_year in (1, 12):
        run = QUICK | {"steps_per_year": steps_per_year, "paths": 100, "terms": "real"}
        result = mc.simulate(idle, market, controls=False, **run)
        assert result["terminal_wealth"].mean == pytest.approx(74.41, abs=0.005)
        assert result["years_funded"].mean == pytest.approx(10)
    trajectory = mc.paths(idle, market, years=10, steps_per_year=1, paths=1, terms="real")
    assert trajectory["wealth"][0] == pytest.approx(100 / 1.03 ** np.arange(11), 1e-6)


def test_real_terms_use_each_paths_own_prices():
    """Cash that earns inflation exactly is risky in nominal terms, and riskless in real ones."""
    risk = {"start": 0, "mean": 0, "reversion": 0.3, "volatility": 0.02}
    market = mc.StochasticRates(
        {"type": "vasicek", **risk}, 0.04, 0.2, inflation=risk | {"rate_correlation": 1}
    )
    cash = ConstantMix(wealth=100, weights=0)
    result = mc.simulate(cash, market, paths=1000, terms="real", controls=False, **QUICK)
    real = result["terminal_wealth"]
    assert real.std < 1e-3
    assert real.mean == pytest.approx(100, 1e-5)


def test_a_rule_follows_what_it_assumes_and_a_false_control_is_dropped():
    market = mc.BlackScholes(rate=0.015, drift=0.035, volatility=0.1)
    result = mc.simulate(Kelly(), market, assume=ASSUMED, **QUICK)
    assert_agrees(result["terminal_wealth"], np.exp(10 * (0.015 + 1.5 * 0.02)))
    assert "log" not in result.run["controls"]

    informed = mc.Scenario(market, Kelly(), QUICK).setup
    assert Kelly().prepared(informed).control_means(informed) == {"log": pytest.approx(0.35)}


@pytest.mark.parametrize(
    ("market", "holds"),
    [
        (mc.BlackScholes(**ASSUMED, inflation=0.02), True),
        (mc.BlackScholes(**ASSUMED | {"volatility": 0.25}), False),
        (mc.JumpDiffusion(**ASSUMED, jump_rate=0.5, jump_mean=-0.1), False),
    ],
)
def test_closed_forms_need_the_market_to_be_the_one_assumed(market, holds):
    setup = mc.Scenario(market, FUND, QUICK | {"assume": ASSUMED}).setup
    assert bool(FUND.prepared(setup).analytic(setup)) == holds


def test_a_missing_or_unfitting_assumption_is_explained():
    market = mc.JumpDiffusion(**ASSUMED, jump_rate=0.5, jump_mean=-0.1)
    with pytest.raises(mc.InputError, match=r"run\.assume: .*assume = \{"):
        mc.simulate(Kelly(), market, **QUICK)
    two = {"rate": 0.01, "drift": [0.05, 0.05], "volatility": [0.2, 0.2]}
    with pytest.raises(mc.InputError, match=r"run\.assume: this has 2 assets"):
        mc.simulate(Kelly(), market, assume=two, **QUICK)
