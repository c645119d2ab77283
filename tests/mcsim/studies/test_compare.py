import json
import math
from statistics import NormalDist

import jax.numpy as jnp
import pytest
from checks import assert_agrees
from simple_strategies import MARKET, RUN, Hold

import mcsim as mc


def compare(strategies, **settings):
    return mc.compare(strategies, MARKET, **RUN | settings)


@pytest.mark.parametrize("controls", [False, True])
def test_a_strategy_differs_from_itself_by_exactly_zero(controls):
    comparison = compare([Hold(weight=0.6)] * 2, controls=controls)
    assert list(comparison.results) == ["Hold #1", "Hold #2"]
    for gap in comparison.differences["Hold #2"].values():
        assert (gap.mean, gap.stderr, gap.ci, gap.better, gap.worse) == (0, 0, (0, 0), 0, 0)
    assert set(comparison.wins["terminal_wealth"].values()) == {0}


def test_a_default_that_is_spelled_out_is_no_difference():
    plain = mc.Scenario.of(Hold(weight=0.6), MARKET, RUN | {"paths": None, "sampler": "auto"})
    saved = plain.replace({"run.paths": 100_000, "run.sampler": "pseudo"})
    assert not any("differ in" in warning for warning in mc.compare([plain, saved]).warnings)


@pytest.mark.parametrize("settings", [{}, {"controls": True}, {"sampler": "sobol"}])
def test_differences_and_wins_match_their_closed_forms(settings):
    comparison = compare({"low": Hold(weight=0.5), "high": Hold(weight=0.6)}, **settings)
    gap = comparison.differences["high"]["terminal_wealth"]
    assert_agrees(gap, Hold(weight=0.6).mean() - Hold(weight=0.5).mean())
    # More risk wins when the Brownian motion ends above a level.
    share = NormalDist().cdf((0.06 - 0.55 * 0.2**2) / 0.2 * math.sqrt(RUN["years"]))
    assert_agrees(comparison.wins["terminal_wealth"]["high"], share)
    assert gap.better == comparison.wins["terminal_wealth"]["high"]
    assert gap.better + gap.worse == pytest.approx(1, abs=1e-4)


def test_pairing_is_sharper_than_either_mean():
    comparison = compare({"low": Hold(weight=0.5), "high": Hold(weight=0.52)})
    gap = comparison.differences["high"]["terminal_wealth"]
    assert gap.stderr < comparison["low"]["terminal_wealth"].stderr / 10


def test_each_result_is_that_of_a_run_by_itself_even_with_other_batch_sizes():
    short = mc.Scenario.of(Hold(weight=0.5), MARKET, RUN | {"paths": 70_001})
    long = short.replace({"run.steps_per_year": 30})
    comparison = mc.compare({"short": short, "long": long.replace({"run.seed": 5})})
    for name, scenario in (("short", short), ("long", long)):
        alone, output = (
            mc.simulate(scenario)["terminal_wealth"],
            comparison[name]["terminal_wealth"],
        )
        assert (output.mean, output.stderr) == pytest.approx((alone.mean, alone.stderr), rel=1e-9)
    assert [warning.split()[4] for warning in comparison.warnings] == [
        "run.seed.",
        "run.steps_per_year.",
    ]


def test_the_lowest_ruin_wins_unless_told_otherwise():
    funds = {"strict": Hold(weight=0.6, level=1.2), "lax": Hold(weight=0.6, level=1.0)}
    comparison = compare(funds)
    fewer = comparison["strict"]["ruin"].mean - comparison["lax"]["ruin"].mean
    assert comparison.wins["ruin"] == {"strict": 0, "lax": pytest.approx(fewer)}
    assert compare(funds, highest_wins=["ruin"]).wins["ruin"]["strict"] == pytest.approx(fewer)


def test_events_that_no_path_tells_apart_may_still_differ():
    comparison = compare({"a": Hold(weight=0.1, level=0.1), "b": Hold(weight=0.1, level=0.2)})
    assert comparison.differences["b"]["ruin"].ci[1] == pytest.approx(3 / RUN["paths"], rel=0.01)


@pytest.mark.filterwarnings("ignore:not finite on some paths")
def test_nobody_wins_in_an_output_that_is_not_finite(tmp_path):
    class Gappy(Hold):
        def outputs(self, state):
            return super().outputs(state) | {"terminal_wealth": jnp.log(state["wealth"] - 1)}

    comparison = compare({"a": Hold(weight=0.6), "b": Gappy(weight=0.5)}, paths=4096)
    assert all(map(math.isnan, comparison.wins["terminal_wealth"].values()))
    assert comparison.wins["ruin"]["b"] > 0
    comparison.report(tmp_path / "report.html")
    assert "nan%" not in (tmp_path / "report.html").read_text("utf-8") + str(comparison)


def test_a_tolerance_sets_the_paths_and_a_tilt_is_dropped(tmp_path):
    tolerance = {"output": "terminal_wealth", "absolute": 0.002}
    unused = {"importance": "ruin", "checkpoint": tmp_path / "saved"}
    funds = {"a": Hold(weight=0.6), "b": Hold(weight=0.5)}
    comparison = compare(funds, paths=None, tolerance=tolerance, **unused)
    assert 0.001 < comparison["a"]["terminal_wealth"].stderr <= 0.002
    assert comparison["a"].run["paths"] == comparison["b"].run["paths"]
    assert "run.importance is not used" in comparison.warnings[0]
    assert not list(tmp_path.iterdir())


def test_a_saved_comparison_opens_again(tmp_path):
    comparison = compare({"<b>": Hold(weight=0.5), "a": Hold(weight=0.6), "c": Hold(weight=0)})
    path = tmp_path / "saved.json"
    path.write_text(json.dumps(comparison.to_dict(), allow_nan=False))
    again = mc.load(path)
    assert (again.to_dict(), again.text()) == (comparison.to_dict(), comparison.text())
    assert again.to_pandas().loc["ruin", "a"]["difference"] == again.differences["a"]["ruin"].mean
    assert "<b>" not in again._repr_html_()


@pytest.mark.parametrize("kind", ["simulate", "table", "nothing", 3])
def test_an_unknown_kind_of_result_is_refused(tmp_path, kind):
    (path := tmp_path / "saved.json").write_text(json.dumps({"kind": kind, "scenario": {}}))
    with pytest.raises(mc.InputError, match="cannot be opened"):
        mc.load(path)


def test_bad_input_is_refused():
    fund = Hold(weight=0.5)
    for entries in ([fund], fund, "ab"):
        with pytest.raises(mc.InputError, match="strategies: give two or more"):
            compare(entries)
    with pytest.raises(mc.InputError, match="Did you mean 'ruin'"):
        compare([fund, fund], lowest_wins=["riun"])
    with pytest.raises(mc.InputError, match="highest_wins: expected text"):
        compare([fund, fund], highest_wins=[1])
    with pytest.raises(mc.InputError, match="in second, "):
        compare({"first": fund, "second": mc.strategies.ConstantMix(wealth=1, weights=[0.5, 0.5])})


@pytest.mark.parametrize(("change", "warned"), [({"real": True}, True), ({"label": "X"}, False)])
def test_measures_of_one_name_that_ask_other_questions_draw_a_warning(change, warned):
    measures = {"left": {"of": "terminal_wealth"}}
    first = mc.Scenario.of(Hold(weight=0.6), MARKET, RUN | {"measures": measures})
    second = first.replace({f"run.measures.left.{key}": x for key, x in change.items()})
    assert ("run.measures.left" in "".join(mc.compare([first, second]).warnings)) == warned


def test_a_tolerance_is_met_although_one_run_would_choose_a_faster_method(monkeypatch):
    monkeypatch.setattr("mcsim.engine.method._fewest", lambda job: 1)  # every run counts as large
    tolerance = {"output": "ruin", "absolute": 3e-4}
    run = RUN | {"paths": None, "controls": True, "tolerance": tolerance}
    baseline, _ = mc.compare([Hold(weight=1.0), Hold(weight=0.5)], MARKET, **run).results.values()
    assert baseline["ruin"].stderr <= 3e-4
