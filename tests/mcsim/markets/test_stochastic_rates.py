import numpy as np
import pytest
import QuantLib as ql
from checks import assert_agrees
from market_probe import assert_expected_growth_is_the_mean, measure
from scipy.integrate import quad

import mcsim as mc
from mcsim.markets.stochastic_rates import Deviation
from mcsim.strategies import ConstantMix

RISK = {"reversion": 0.2, "volatility": 0.025, "price_of_risk": 0.3}
MARKET = mc.StochasticRates(
    short_rate={"type": "vasicek", "start": 0.01, "mean": 0.04, **RISK},
    premium=0.05,
    volatility=0.18,
    rate_correlation=-0.4,
    bond_maturity=7,
    inflation={"start": 0.06, "mean": 0.02, "reversion": 0.7, "volatility": 0.03}
    | {"rate_correlation": 0.6, "stock_correlation": -0.3},
)
CURVE = {"type": "hull-white", "years": [1, 4, 8], "yields": [-0.005, 0.02, 0.03], **RISK}


def four_steps(years, world="real-world"):
    """Runs with as many steps share their compiled code."""
    return {"years": years, "steps_per_year": 4 / years, "measure": world}


def lognormal_mean(years, *, cash=0, stock=0, bond=0, prices=0):
    """The real-world mean of a product of powers, from the integrals in its logarithm."""

    def b(reversion, t):
        return (1 - np.exp(-reversion * t)) / reversion

    bond_risk = 0.025 * b(0.2, 7)
    matrix = np.array([[1, -0.4, -0.3], [-0.4, 1, 0.6], [-0.3, 0.6, 1]])
    own = np.array([0.18 * stock, -bond_risk * bond, 0])

    def exponent(t):
        rate = 0.04 + (0.01 - 0.04) * np.exp(-0.2 * t)
        rise = np.log(1.02) + np.log(1.06 / 1.02) * np.exp(-0.7 * t)
        trend = cash * rate + 0.05 * stock + 0.3 * bond_risk * bond + prices * rise
        risk = own + np.array([0, cash * 0.025 * b(0.2, t), prices * 0.03 * b(0.7, t)])
        return trend + (risk @ matrix @ risk - own @ matrix @ own) / 2

    return np.exp(quad(exponent, 0, years)[0])


@pytest.mark.parametrize("years", [0.25, 4, 20])
def test_vasicek_bond_prices_at_any_step(years):
    result = measure(MARKET, [0.6, 0.8], **four_steps(years, "risk-neutral"))
    price = ql.Vasicek(0.01, 0.2, 0.04, 0.025, 0.3).discountBond(0, years, 0.01)
    assert_agrees(result["discount"], price)
    assert_agrees(result["value"], 1)


@pytest.mark.parametrize("years", [1, 12])
def test_the_joint_law_of_cash_stocks_bonds_and_prices(years):
    for stock, bond in [(0, 0), (0, 1), (0.6, 0.4)]:
        result = measure(MARKET, [stock, bond], **four_steps(years))
        mix = {"cash": 1, "stock": stock, "bond": bond}
        assert_agrees(result["wealth"], lognormal_mean(years, **mix))
        assert_agrees(result["real_wealth"], lognormal_mean(years, **mix, prices=-1))
        assert_agrees(result["hedge"], 0)
    indexed, square = (lognormal_mean(years, cash=-k, prices=k) for k in (1, 2))
    assert_agrees(result["indexed_bond"], indexed)
    assert_agrees(result["indexed_bond"].std, np.sqrt(square - indexed**2))
    assert_agrees(result["prices"], lognormal_mean(years, prices=1))
    assert result["chained_prices"].mean == pytest.approx(result["prices"].mean, 1e-5)


@pytest.mark.parametrize("reversion", [0, 0.2, 10])
def test_hull_white_reproduces_the_curve(reversion):
    market = MARKET.replace({"short_rate": CURVE | {"reversion": reversion}, "inflation": 0.02})
    for years, exponent in [(4, 0.08), (6, 0.16), (10, 0.32)]:
        result = measure(market, [0.6, 0.8], rebalance="step", **four_steps(years, "risk-neutral"))
        assert_agrees(result["discount"], np.exp(-exponent))
        assert_agrees(result["value"], 1)
        assert_agrees(result["hedge"], 0)
        assert any("curve ends at 8" in note for note in result.warnings) == (years > 8)


def test_hull_white_on_vasiceks_curve_is_vasicek_in_the_real_world():
    model, years = ql.Vasicek(0.01, 0.2, 0.04, 0.025, 0.3), np.arange(1.0, 11)
    yields = [-np.log(model.discountBond(0, term, 0.01)) / term for term in years]
    fitted = MARKET.replace({"short_rate": CURVE | {"years": years, "yields": yields}})
    times = np.arange(11.0)
    accrued = MARKET.short_rate.accrued(times, risk_neutral=False)
    assert fitted.short_rate.accrued(times, risk_neutral=False) == pytest.approx(accrued, 1e-10)


def test_expected_growth_is_the_mean_although_cash_is_random():
    state = [Deviation(0.03, 0.1), Deviation(-0.01, 0.0)]
    run = {"years": 1, "steps_per_year": 1}
    assert_expected_growth_is_the_mean(MARKET, [0.6, 0.9], state=state, nodes=6, **run)


def test_controls_are_unbiased_although_discounting_is_random():
    """A gain discounted to its step's end, and not its start, would have a mean other than 0."""
    fund = ConstantMix(wealth=1, weights=[0, 1])
    result = mc.simulate(fund, MARKET, years=10, steps_per_year=0.5, tracked_paths=0)
    assert result["terminal_wealth"].variance_reduction > 1
    assert_agrees(result["terminal_wealth"], lognormal_mean(10, cash=1, bond=1))


def test_without_volatility_the_rates_are_constants():
    still = {"short_rate.volatility": 0, "short_rate.start": 0.04}
    still |= {"inflation.volatility": 0, "inflation.start": 0.02}
    result = measure(MARKET.replace(still), [0, 1], paths=1000, **four_steps(10))
    assert result["wealth"].mean == pytest.approx(np.exp(0.4), 1e-6)
    assert result["prices"].mean == pytest.approx(1.02**10, 1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"short_rate.volatility": 1}, r"short_rate\.volatility: .*write 0\.01"),
        ({"short_rate": 0.02}, "short_rate: .*hull-white, vasicek"),
        ({"short_rate": CURVE | {"yields": [0.01]}}, r"short_rate\.yields: 1 given"),
        ({"short_rate": CURVE | {"years": [4, 1, 8]}}, r"short_rate\.years: these do not rise"),
        ({"rate_correlation": [0.1, 0.2]}, "rate_correlation: 2 given"),
        ({"inflation.stock_correlation": 0.9}, "inflation: these correlations are impossible"),
        ({"inflation": 3}, r"inflation: .*write 0\.03"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(mc.InputError, match=message):
        MARKET.replace(changes)
