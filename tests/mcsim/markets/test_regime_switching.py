import numpy as np
import pytest
from checks import assert_agrees
from market_probe import assert_expected_growth_is_the_mean, measure
from numpy.linalg import matrix_power
from scipy.stats import norm

import mcsim as mc

MARKET = mc.RegimeSwitching(
    rate=0.03,
    regimes=[{"drift": 0.15, "volatility": 0.1}, {"drift": -0.25, "volatility": 0.35}],
    transitions=[[0.9, 0.1], [0.3, 0.7]],
    periods_per_year=4,
)
THREE = mc.RegimeSwitching(
    rate=0.03,
    regimes=[
        {"drift": [0.15, 0.02], "volatility": [0.1, 0.05], "correlation": 0.5},
        {"drift": [-0.25, 0.1], "volatility": [0.3, 0.15], "correlation": -0.6},
        {"drift": [0.0, -0.05], "volatility": [0.2, 0.2]},
    ],
    transitions=[[0.8, 0.2, 0], [0.1, 0.6, 0.3], [0.4, 0.1, 0.5]],
    periods_per_year=4,
    start=1,
)


def variances(market, weights):
    risks = [np.atleast_1d(regime.volatility) * weights for regime in market.regimes]
    shared = [regime.correlation for regime in market.regimes]
    return np.array(
        [(1 - c) * r @ r + c * r.sum() ** 2 for r, c in zip(risks, shared, strict=True)]
    )


def over_periods(market, start, factors, periods):
    """The mean of a product that has a factor for each period's regime."""
    return start @ matrix_power(np.diag(factors) @ market.transitions, periods).sum(axis=1)


@pytest.mark.parametrize(
    ("market", "weights", "start", "steps_per_year"),
    [
        (MARKET, [1.2], [0.75, 0.25], 4),
        (MARKET, [0.6], [0.75, 0.25], 12),
        (THREE, [0.8, 0.7], [0, 1, 0], 2),
    ],
)
def test_moments_do_not_depend_on_the_step(market, weights, start, steps_per_year):
    result = measure(market, weights, years=2, steps_per_year=steps_per_year)
    drifts = np.array([0.03 + (np.atleast_1d(r.drift) - 0.03) @ weights for r in market.regimes])
    variance = variances(market, weights)
    assert_agrees(result["wealth"], over_periods(market, start, np.exp(drifts / 4), 8))
    square = over_periods(market, start, np.exp((2 * drifts + variance) / 4), 8)
    assert_agrees(result["square"], square)
    shares = sum(start @ matrix_power(market.transitions, k) for k in range(8))
    assert_agrees(result["variance"], shares @ variance / 4)
    assert_agrees(result["hedge"], 0)


@pytest.mark.parametrize(("steps_per_year", "rebalance"), [(4, "continuous"), (2, "step")])
def test_an_option_is_worth_a_mixture_of_black_scholes_prices(steps_per_year, rebalance):
    chances = np.outer([0.75, 0.25], np.eye(9)[0])  # by regime, and periods spent in the second
    for _ in range(8):
        chances = MARKET.transitions.T @ [chances[0], np.roll(chances[1], 1)]
    spread = np.sqrt((0.35**2 * np.arange(9) + 0.1**2 * np.arange(8, -1, -1)) / 4)
    strike = 0.9 * np.exp(-0.06)
    d = np.log(strike) / spread + spread / 2
    price = chances.sum(axis=0) @ (strike * norm.cdf(d) - norm.cdf(d - spread))

    run = {"years": 2, "steps_per_year": steps_per_year, "rebalance": rebalance}
    assert_agrees(measure(MARKET, 1, strike=0.9, measure="risk-neutral", **run)["put"], price)
    assert_agrees(measure(MARKET, 1.7, measure="risk-neutral", **run)["value"], 1)


def test_expected_growth_is_the_mean_over_the_switches_within_a_step():
    cuts = THREE.transitions.cumsum(axis=1).round(12).ravel()
    run = {"years": 1, "steps_per_year": 2}
    assert_expected_growth_is_the_mean(THREE, [0.8, 0.7], state=1, cuts=cuts, nodes=5, **run)


def test_a_regime_that_is_never_left_is_black_scholes():
    stuck = MARKET.replace({"transitions": np.eye(2), "start": 1})
    run = {"years": 2, "paths": 1000}
    plain = measure(mc.BlackScholes(0.03, [-0.25], [0.35], [[1]]), 1, **run)
    assert measure(stuck, 1, **run)["square"].mean == pytest.approx(plain["square"].mean, 1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": [[0.9, 0.3], [0.1, 0.7]]}, r"transitions\.0: this row adds up to 1\.2"),
        ({"transitions": [[90, 10], [30, 70]]}, r"transitions: .*write 0\.90"),
        ({"transitions": 0.5}, "transitions: .*2 rows of 2"),
        ({"transitions": np.eye(2)}, "start: some regimes never lead to each other"),
        ({"start": 2}, "start: there is no regime 2"),
        ({"regimes": MARKET.regimes[:1]}, "regimes: 1 given"),
        ({"regimes": [MARKET.regimes[0], THREE.regimes[0]]}, r"regimes\.1\.drift: 2 given"),
        ({"periods_per_year": 52}, "run.steps_per_year: regimes switch 52 times"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(mc.InputError, match=message):
        measure(MARKET.replace(changes), 1, years=1)
