import math

import pytest
from checks import assert_agrees
from scipy import stats
from toys import MARKET, PLAIN, Glide, Walk

import mcsim as mc

RUIN, RARE_RUIN = 0.12628787, 1.3265e-5


def walk(level=-1.0, **settings):
    return mc.simulate(
        Walk(level), MARKET, **({"years": 4, "steps_per_year": 25, **PLAIN} | settings)
    )


def endowment(changes=(), **settings):
    scenario = mc.load("endowment").replace(dict(changes))
    return mc.simulate(
        scenario, **({"outputs": ["ruin"], "tracked_paths": 0, "paths": 2**16} | settings)
    )


def test_the_tabulated_hedge_sharpens_a_finite_horizon_ruin():
    ruin = endowment()["ruin"]
    assert ruin.variance_reduction > 300
    assert_agrees(ruin, RUIN)


def test_a_control_is_not_computed_where_it_gains_nothing():
    assert "hedge of ruin" in endowment().run["controls"]
    safe = endowment({"strategy.spending.amount": 0.1})
    assert "hedge of ruin" not in safe.run["controls"]
    assert safe["ruin"].ci == (0, pytest.approx(3 / 2**16, rel=0.01))


class Mix(mc.Strategy):
    def init(self, setup):
        return 1.0

    def step(self, state, move):
        return state * move.growth([0.5, -0.2, 0.4])

    def outputs(self, state):
        return {"wealth": state}


def test_a_users_strategy_is_hedged_in_several_assets():
    market = mc.BlackScholes(0.01, [0.05, 0.03, 0.08], [0.15, 0.1, 0.25], correlation=0.3)
    wealth = mc.simulate(Mix(), market, years=10, paths=50_000, tracked_paths=0)["wealth"]
    assert wealth.variance_reduction > 1000
    assert_agrees(wealth, math.exp(10 * (0.01 + 0.02 - 0.004 + 0.028)))


class Average(mc.Strategy):
    """Two numbers feed the rest of its state, so no value function is tabulated."""

    def init(self, setup):
        return 1.0, 1.0, 0.0

    def step(self, state, move):
        bold, timid = state[0] * move.growth(1.0), state[1] * move.growth(0.3)
        return bold, timid, state[2] + (bold + timid) * move.dt

    def outputs(self, state):
        return {"area": state[2]}


def test_any_other_strategy_gets_controls_from_the_market():
    result = mc.simulate(Average(), MARKET, years=3, steps_per_year=4, tracked_paths=0)
    assert result["area"].variance_reduction > 10
    assert all("market shocks" in name for name in result.run["controls"])
    truth = sum(math.exp(drift * k / 4) / 4 for k in range(1, 13) for drift in (0.075, 0.033))
    assert_agrees(result["area"], truth)


def test_antithetic_pairs_cancel_an_output_that_is_linear_in_the_shock():
    result = walk(antithetic=True)
    assert abs(result["end"].mean) < 1e-9
    assert result["end"].stderr < 1e-9
    assert_agrees(result["grown"], math.exp(0.5))


@pytest.mark.parametrize(
    "methods",
    [
        {"antithetic": True},
        {"sampler": "sobol"},
        {"importance": "low"},
        {"antithetic": True, "sampler": "sobol", "importance": "low", "controls": True},
    ],
    ids=["antithetic", "sobol", "importance", "all"],
)
def test_every_figure_stays_right(methods):
    result, law = walk(-5, paths=2**16, **methods), stats.norm(0, 2)
    assert_agrees(result["grown"], math.exp(0.5))
    assert_agrees(result["low"], law.cdf(-5))
    assert_agrees(result["end"].std, 2)
    for level in (0.001, 0.3, 0.95):
        assert_agrees(result["end"].quantile(level), law.ppf(level))
    assert_agrees(result["end"].expected_shortfall(0.05), -4 * law.pdf(law.ppf(0.05)) / 0.05)


def test_sobol_points_beat_plain_sampling():
    assert walk(sampler="sobol", paths=2**16)["grown"].variance_reduction > 50


def test_a_tilt_reaches_a_rare_ruin():
    result = endowment({"strategy.spending.amount": 1.2}, importance="ruin", controls=False)
    assert result["ruin"].stderr < 0.015 * RARE_RUIN
    assert_agrees(result["ruin"], RARE_RUIN)
    assert 0.2 < result.run["effective_paths"] / 2**16 < 0.35


def test_an_event_that_no_tilt_reaches_is_sampled_plainly():
    result = walk(-1000, importance="low")
    assert "No tilt" in result.warnings[0]
    assert result["low"].ci[1] == pytest.approx(3e-5, rel=0.01)


def test_a_tolerance_stops_the_run_once_it_is_met():
    absolute = walk(tolerance={"output": "end", "absolute": 0.004})
    assert absolute["end"].stderr <= 0.004
    assert 250_000 <= absolute.run["paths"] <= 330_000
    assert not absolute.run["partial"]
    relative = walk(tolerance={"output": "low", "relative": 0.003})
    assert 0.002 < relative["low"].stderr / relative["low"].mean <= 0.003


def test_a_missed_tolerance_reports_cap_error_and_target():
    (warning,) = walk(paths=10_000, tolerance={"output": "end", "absolute": 1e-3}).warnings
    assert "cap of 10,000" in warning
    assert "is 0.02" in warning or "is 0.019" in warning
    assert "target of 0.001" in warning


def test_no_events_do_not_pass_for_accuracy():
    result = walk(-1000, paths=200_000, tolerance={"output": "low", "relative": 0.1})
    assert result.run["paths"] == 200_000
    assert "missed" in result.warnings[0]


def test_a_tolerance_below_rounding_asks_for_float64():
    tolerance = {"output": "terminal_wealth", "relative": 1e-9}
    result = mc.simulate(Glide(0, 0), MARKET, years=30, tolerance=tolerance, **PLAIN)
    assert result.run["paths"] < 100_000
    assert "float64" in result.warnings[0]


class Tails(Walk):
    def outputs(self, state):
        far, loss = abs(state) > 9, (state < -1000) * state
        return {"far": far, "low": state < -9, "high": state > 7, "loss": loss}


def tails(**settings):
    return mc.simulate(Tails(), MARKET, **({"years": 4, "steps_per_year": 2, **PLAIN} | settings))


def test_an_event_with_two_ways_gets_a_tilt_for_each():
    far = tails(importance="far")["far"]
    assert far.stderr < 0.02 * far.mean
    assert_agrees(far, 2 * stats.norm.sf(4.5))


def test_an_event_on_the_other_side_of_a_tilt_keeps_an_honest_interval():
    intervals = [tails(importance="low", paths=16_384, seed=seed)["high"].ci for seed in range(40)]
    # 33 is 4 standard errors below 95% of 40. A normal interval holds about 24.
    assert sum(low <= stats.norm.sf(3.5) <= high for low, high in intervals) >= 33


def test_an_amount_that_no_path_has_shown_meets_no_tolerance():
    result = tails(paths=200_000, tolerance={"output": "loss", "absolute": 1})
    assert result.run["paths"] == 200_000
    assert "missed" in result.warnings[0]


class Misstated(Walk):
    def controls(self, state):
        return {"end": state}

    def control_means(self, setup):
        return {"end": 0.5}


def test_a_control_with_a_wrong_mean_is_left_out():
    result = mc.simulate(Misstated(), MARKET, years=1, tracked_paths=0)
    assert "control end is unused" in result.warnings[0]
    assert_agrees(result["end"], 0)
