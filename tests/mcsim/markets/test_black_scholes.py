import json

import numpy as np
import pytest
from checks import assert_agrees
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from market_probe import assert_expected_growth_is_the_mean, measure

import mcsim as mc
from mcsim.markets import correlation

RUN = {"years": 2, "steps_per_year": 2}


def random_market(count):
    rng = np.random.default_rng(count)
    factors = rng.normal(size=(count, count + 1))
    matrix = np.corrcoef(factors).reshape(count, count)
    return mc.BlackScholes(0.02, rng.uniform(0, 0.1, count), rng.uniform(0.1, 0.3, count), matrix)


def moments(market, weights, measure, rebalance):
    """The first two moments of wealth, from the market's fields alone."""
    drift = market.drift if measure == "real-world" else np.full(len(weights), market.rate)
    covariance = np.outer(market.volatility, market.volatility) * market.correlation
    if rebalance == "continuous":
        mean = np.exp(2 * (market.rate + weights @ (drift - market.rate)))
        return mean, mean**2 * np.exp(2 * weights @ covariance @ weights)
    holdings = np.append(weights, 1 - weights.sum()) * np.exp(np.append(drift, market.rate) / 2)
    return holdings.sum() ** 4, (holdings @ np.exp(np.pad(covariance, (0, 1)) / 2) @ holdings) ** 4


@pytest.mark.parametrize(
    ("count", "world", "rebalance"),
    [
        (1, "real-world", "continuous"),
        (1, "risk-neutral", "step"),
        (3, "real-world", "step"),
        (3, "risk-neutral", "continuous"),
        (20, "real-world", "continuous"),
        (20, "risk-neutral", "step"),
    ],
)
def test_moments_of_portfolios(count, world, rebalance):
    market, unit = random_market(count), np.eye(count)
    # The spreads of a long and a short position are what a wrong correlation would change.
    for weights in (unit[-1], unit[0] - 0.8 * unit[-1], np.full(count, 1.5 / count)):
        result = measure(market, weights, measure=world, rebalance=rebalance, **RUN)
        mean, square = moments(market, weights, world, rebalance)
        assert_agrees(result["wealth"], mean)
        assert_agrees(result["wealth"].std, np.sqrt(square - mean**2))
        assert_agrees(result["hedge"], 0)
        if world == "risk-neutral":
            assert_agrees(result["value"], 1)


def test_expected_growth_is_the_mean():
    assert_expected_growth_is_the_mean(random_market(3), [0.9, -0.4, 1.1], state=(), **RUN)


@pytest.mark.parametrize(
    ("rate", "volatility", "weight"), [(0.02, 0, 0.6), (0.02, 0.2, 0), (0, 0, 1), (-0.01, 0.2, 0)]
)
def test_a_riskless_portfolio_is_exact(rate, volatility, weight):
    market = mc.BlackScholes(rate, [0.07], [volatility], [[1]])
    result = measure(market, weight, **RUN)
    assert result["wealth"].mean == pytest.approx(np.exp(2 * (rate + weight * (0.07 - rate))), 1e-6)
    assert result["wealth"].stderr == 0
    assert result["discount"].mean == pytest.approx(np.exp(-2 * rate), 1e-6)


def test_a_singular_matrix_works():
    matrix = [[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]]
    market = mc.BlackScholes(0.02, [0.05] * 3, [0.2] * 3, matrix)
    result = measure(market, [1, -1, 0], rebalance="step", **RUN)
    assert result["wealth"].mean == pytest.approx(np.exp(0.04), 1e-6)
    assert result["wealth"].std < 1e-6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"volatility": [20, 0.2]}, r"volatility: .*write 0\.20"),
        ({"rate": 3}, r"rate: .*write 0\.03"),
        ({"volatility": 0.2}, "volatility: 1 given, but drift has 2"),
        ({"correlation": [[1, 0.5], [0.4, 1]]}, "correlation: .*not symmetric"),
        ({"correlation": [[0.04, 0.01], [0.01, 0.04]]}, "correlation: .*not covariances"),
        ({"correlation": np.eye(3)}, "correlation: .*Give 2 by 2"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(mc.InputError, match=message):
        mc.BlackScholes(**{"rate": 0.02, "drift": [0.05] * 2, "volatility": [0.2] * 2} | changes)


def test_impossible_correlations_get_the_nearest_valid_ones():
    fields = 0.02, [0.05] * 3, [0.2] * 3
    with pytest.raises(mc.InputError, match=r"correlation: .*impossible") as error:
        mc.BlackScholes(*fields, [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    suggested = json.loads(str(error.value).partition("matrix is ")[2].rstrip("."))
    accepted = mc.BlackScholes(*fields, suggested).correlation
    assert accepted[np.triu_indices(3, 1)] == pytest.approx([0.5, 0.5, -0.5], abs=1e-3)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(arrays(int, (5, 3), elements=st.integers(-4, 4)))
def test_the_factor_of_a_singular_matrix_reproduces_it(loadings):
    rows = loadings + 0.5
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    lower = correlation.factor(rows @ rows.T)
    assert lower @ lower.T == pytest.approx(rows @ rows.T, abs=1e-7)
