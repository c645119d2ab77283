import json
import math

import numpy as np
import pytest
from checks import assert_agrees
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import norm

import mcsim as mc
from mcsim import examples
from mcsim.strategies import ConstantMix, Neural

MARKET = mc.BlackScholes(rate=0.02, drift=0.06, volatility=0.2)
QUICK = {"years": 5, "steps_per_year": 1, "paths": 20_000, "controls": False, "tracked_paths": 0}


def constant(*signals):
    return mc.Network([[[0, 0, 0, signal] for signal in signals]])


def test_a_constant_network_is_a_constant_mix():
    market = mc.BlackScholes(rate=0.02, drift=[0.06, 0.03], volatility=[0.2, 0.1])
    network = constant(math.log(2), 0)
    saver = Neural(10, 3, income=5, consume=False, max_leverage=1.2, network=network)
    fund = ConstantMix(wealth=10, weights=[0.6, 0.3], contributions=5)
    ours, theirs = (mc.simulate(s, market, **QUICK)["terminal_wealth"] for s in (saver, fund))
    assert (ours.mean, ours.std) == pytest.approx((theirs.mean, theirs.std), rel=1e-5)


@pytest.mark.parametrize("aversion", [0.5, 1, 6])
def test_even_spending_without_returns_is_its_own_certainty_equivalent(aversion):
    still = mc.BlackScholes(rate=0, drift=0, volatility=0)
    saver = Neural(150_000, aversion, impatience=0.1, network=constant(0, 0))
    result = mc.simulate(saver, still, **QUICK)
    years = (1 - math.exp(-0.5)) / 0.1 + math.exp(-0.5)
    each = math.log(25_000) if aversion == 1 else 25_000 ** (1 - aversion) / (1 - aversion)
    assert result["utility"].mean == pytest.approx(years * each, rel=1e-5, abs=0)
    assert result.derived["certainty_equivalent"] == pytest.approx(25_000, rel=1e-5)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 1000), st.floats(0.1, 100), st.integers(0, 100), st.sampled_from([0, 1]))
def test_no_network_borrows_or_makes_money(seed, wealth, income, terminal_weight):
    flat = mc.BlackScholes(rate=0.03, drift=0.03, volatility=0)
    random = np.random.default_rng(seed)
    network = mc.Network([random.normal(0, 2, (2, 4)), random.normal(0, 2, (2, 3))])
    saver = Neural(wealth, 2, income, terminal_weight=terminal_weight, network=network)
    result = mc.simulate(saver, flat, **QUICK)
    value = wealth + income * np.exp(-0.03 * np.arange(1, 6)).sum()
    left = result["terminal_wealth"].mean
    assert left >= income * (1 - 1e-5)
    assert result["spent_pv"].mean + math.exp(-0.15) * left == pytest.approx(value, rel=1e-5)
    assert math.isfinite(result["utility"].mean)


def test_decisions_are_tracked_from_the_first_step():
    saver = Neural(120, 2, network=constant(0, 0))
    paths = mc.paths(saver, mc.BlackScholes(0, 0, 0), years=2, steps_per_year=1, paths=1)
    assert paths["spending"][0] == pytest.approx([math.nan, 40, 40], nan_ok=True)
    assert paths["risky_share"][0] == pytest.approx([math.nan, 0.5, 0.5], nan_ok=True)


def test_without_consumption_the_terminal_weight_only_scales_utility():
    saver = Neural(1, 0.05, consume=False, network=constant(0))
    whole, part = (
        mc.simulate(saver.replace({"terminal_weight": weight}), MARKET, **QUICK)["utility"].mean
        for weight in (1, 0.001)
    )
    assert part == pytest.approx(whole / 1000, rel=1e-5)


def test_only_an_untrained_network_gets_a_warning():
    saver = Neural(wealth=100, risk_aversion=2, hidden=())
    assert "untrained" in mc.simulate(saver, MARKET, **QUICK).warnings[0]
    assert not mc.simulate(saver.replace({"network": constant(0, 0)}), MARKET, **QUICK).warnings


def best_certainty_equivalent(aversion, years):
    """Of yearly payments in advance from a wealth of 1, by backward recursion."""
    power = 1 - aversion
    growth = math.exp(power * (0.02 + 0.04**2 / (2 * aversion * 0.2**2)))
    factor = 1.0
    for _ in range(years):
        factor = (1 + (factor * growth) ** (1 / aversion)) ** aversion
    return (factor / (years + 1)) ** (1 / power)


def test_training_reaches_the_optimum_and_the_result_runs_again():
    saver = Neural(wealth=1, risk_aversion=5, hidden=(4,))
    found = mc.optimize(
        saver, MARKET, vary="strategy.network", maximize="utility", iterations=200, **QUICK
    )
    best = best_certainty_equivalent(5, 5)
    assert mc.simulate(saver, MARKET, **QUICK).derived["certainty_equivalent"] < 0.98 * best
    assert found.result.derived["certainty_equivalent"].stderr < 1e-3 * best
    assert_agrees(found.result.derived["certainty_equivalent"], best)
    assert not found.warnings
    assert "<network of 3 × 4 × 2 units>" in repr(found)

    again = mc.Scenario.from_value(json.loads(json.dumps(found.to_dict()))["scenario"])
    assert mc.simulate(again)["utility"].mean == found.objective


def test_training_keeps_to_a_constraint():
    saver = Neural(wealth=100, risk_aversion=2, consume=False, hidden=(4,))
    goal = {"maximize": "terminal_wealth", "subject_to": "terminal_wealth.shortfall_0.1 >= 90"}
    found = mc.optimize(saver, MARKET, vary="strategy.network", **goal, **QUICK)
    assert_agrees(found.constraints[goal["subject_to"]], 90)
    assert not found.warnings

    def mean(weight):
        return 100 * math.exp(5 * (0.02 + 0.04 * weight))

    def shortfall(weight):
        return mean(weight) * norm.cdf(norm.ppf(0.1) - 0.2 * math.sqrt(5) * weight) / 0.1

    best_constant_mix = mean(brentq(lambda weight: shortfall(weight) - 90, 0, 1))
    assert found.objective > best_constant_mix + 4 * found.objective.stderr


def test_a_scenario_file_finds_its_network_beside_it(tmp_path):
    constant(1, 2).save(tmp_path / "net.json")
    text = examples.files()["neural"].read_text()
    (tmp_path / "s.toml").write_text(text.replace('# network = "saver', 'network = "net'))
    assert mc.load(tmp_path / "s.toml").strategy.network == constant(1, 2)
    (tmp_path / "net.json").write_text("{")
    with pytest.raises(mc.InputError, match=r"strategy\.network: .*net\.json: this is not a saved"):
        mc.load(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"wealth": 0, "income": 1}, "wealth: the first step's spending"),
        ({"wealth": 0, "consume": False}, "wealth: there is nothing to invest"),
        ({"consume": False, "terminal_weight": 0}, "terminal_weight"),
        ({"risk_aversion": 0.01, "terminal_weight": 1e4}, "terminal_weight: .* Lower it"),
        ({"max_leverage": 60}, "write 0.60"),
        ({"network": constant(0)}, "network: this maps 3 inputs to 1 outputs, but 3 to 2"),
        ({"wealth": 1e6, "risk_aversion": 10}, "risk_aversion: .*float64"),
    ],
)
def test_bad_fields_are_refused(fields, message):
    with pytest.raises(mc.InputError, match=message):
        mc.simulate(Neural(**{"wealth": 1, "risk_aversion": 2} | fields), MARKET, **QUICK)
