import csv
import dataclasses
import html
import json
import pickle
import re
import shlex
import tomllib

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcsim as mc
from mcsim.estimators.fan import Fan
from mcsim.io.export import save
from mcsim.report.pages import page_of
from mcsim.report.toml import as_toml


def section(result, title):
    page = page_of(result)
    return next(s for s in (*page.sections, *page.appendix) if s.title.startswith(title))


def headlines(result, title="Main results"):
    found = section(result, title)
    return {headline.title: headline for headline in found.answers}


def test_a_chance_is_in_words_and_its_interval_in_the_appendix(endowment):
    ruin = endowment["ruin"]
    assert headlines(endowment)["Ruin"].value == f"About 1 in 8 ({ruin.mean:.0%})"
    row = ["Ruin", f"{ruin.mean:.2%}", f"{100 * ruin.ci[0]:.2f} to {ruin.ci[1]:.2%}"]
    assert row in section(endowment, "Sampling errors").blocks[0].rows


def test_a_margin_is_one_standard_error_as_in_the_terminal(endowment, sweep):
    header, *rows = section(endowment, "Sampling errors").blocks[1].rows
    wealth = endowment["terminal_wealth"]
    assert rows[0][header.index("Median")] == str(wealth.quantile(0.5))
    header, *rows = section(sweep, "Averages and their").table
    value, margin = rows[-1][header.index("Ruin")].removesuffix("%").split(" ± ")
    assert float(margin) == pytest.approx(100 * sweep["ruin"][-1].stderr, rel=0.05)
    assert float(value) == pytest.approx(100 * sweep["ruin"][-1], abs=0.01)


def test_a_chance_that_no_path_met_keeps_its_interval(comparison):
    header, *rows = section(comparison, "Sampling errors").blocks[-1].rows
    low, high = re.fullmatch(r"0% \((.*) to (.*)%\)", rows[0][header.index("again")]).groups()
    assert float(low) == 0
    assert 2 < float(high) / 100 * 20_000 < 5


def test_lifetime_ruin_is_a_chance():
    life = {"strategy.age": 65, "strategy.mortality": {"type": "gompertz"}}
    scenario = mc.load("endowment").replace(life | {"run.paths": 20_000, "run.controls": False})
    comparison = mc.compare(
        {"four": scenario, "five": scenario.replace({"strategy.spending.amount": 5})}
    )
    result = comparison["four"]
    shown = headlines(result)["Lifetime ruin"]
    assert shown.text.startswith("The chance that the money runs out")
    mean = result["lifetime_ruin"].mean
    assert float(re.search(r"\((.*)%", shown.value)[1]) == pytest.approx(100 * mean, abs=0.05)
    assert "lifetime_ruin" not in [chart.name for chart in page_of(result).charts]
    verdict = dict(section(comparison, "Against four").table)["Lifetime ruin"]
    assert re.fullmatch(r"Worse\n[\d.]+ percentage points higher", verdict)
    never = mc.simulate(scenario.replace({"strategy.spending.amount": 0.01}))
    assert "in any future: ruin; lifetime ruin." in section(never, "Main results").footnote


@pytest.mark.parametrize("unknown", [0, 1])
def test_a_level_flow_has_no_chart_unless_it_fails_after_the_start(endowment, unknown):
    values = np.full((3, 10), 4.0)
    values[unknown] = np.nan
    tracked = {"flow": Fan.of(values, np.arange(3.0), [0.5])}
    shown = section(dataclasses.replace(endowment, tracked=tracked), "Through time")
    assert len(shown.charts) == unknown


def test_only_a_sweep_takes_a_risk(endowment):
    with pytest.raises(mc.InputError, match="risk: only a sweep"):
        endowment.plot(risk="ruin")


def test_only_the_same_quantity_stands_beside_the_simulation(endowment):
    checks = {row[0]: row[1:] for row in section(endowment, "Checked").table}
    assert checks["Ruin"][0] == "12.63%"
    assert checks["Ruin"][-1] == "agrees"
    assert ["ruin_ever", "0.466575"] in section(endowment, "Other values").table


def test_a_wrong_closed_form_is_called_wrong(own):
    verdicts = {row[0]: row[-1] for row in section(own, "Checked").table[1:]}
    assert verdicts == {"Fixed": "agrees", "Count": "DISAGREES"}
    assert "“Count” failed a check" in page_of(own).warnings[0]


def test_nominal_closed_forms_are_not_set_against_real_amounts(own_scenario):
    assert mc.simulate(own_scenario, terms="real", tracked_paths=0).known_means == {}


def test_exact_means_wait_until_they_are_needed(own_scenario, monkeypatch):
    calls = []
    strategy = type(own_scenario.strategy)
    monkeypatch.setattr(strategy, "known_means", lambda *_: calls.append(1) or {"fixed": 3})
    result = mc.simulate(own_scenario)
    repr(result)
    mc.sweep(own_scenario, vary={"strategy.weight": [0.5]}).to_dict()
    assert not calls
    assert result.to_dict()["known_means"] == result.known_means == {"fixed": 3}
    assert len(calls) == 1
    assert pickle.loads(pickle.dumps(result)).known_means == {"fixed": 3}


def test_a_faulty_closed_form_does_not_cost_the_result(own_scenario, monkeypatch):
    monkeypatch.setattr(type(own_scenario.strategy), "known_means", lambda *_: 1 / 0)
    result = mc.simulate(own_scenario)
    assert result.to_dict()["known_means"] == {}
    assert "ZeroDivisionError" in result.warnings[-1]


@pytest.mark.parametrize("name", ["endowment", "history", "comparison", "sweep"])
def test_a_saved_result_gives_the_same_report(name, request, tmp_path):
    result = request.getfixturevalue(name)
    save(result, tmp_path / "result.json")
    assert page_of(mc.load(tmp_path / "result.json")).html() == page_of(result).html()


@pytest.mark.parametrize("name", ["endowment", "history"])
def test_the_scenario_on_the_page_repeats_the_run(name, request, tmp_path):
    result = request.getfixturevalue(name)
    text = re.search("<pre>(.*)</pre>", page_of(result).html(), re.S)[1]
    (tmp_path / "scenario.toml").write_text(html.unescape(text), encoding="utf-8")
    assert mc.simulate(mc.load(tmp_path / "scenario.toml")).outputs == result.outputs


def test_toml_keeps_any_text_and_leaves_out_the_authors_machines():
    strategy = {"a.b": 'x"\n\\', "rules": [{"k": [[1.5, 2]], "none": None}], "empty": {}}
    run = {"years": 1, "scheduler": "local", "checkpoint": "run.ckpt", "assume": None}
    strategy_read = strategy | {"rules": [{"k": [[1.5, 2]]}]}
    read = tomllib.loads(as_toml({"strategy": strategy, "run": run}))
    assert read == {"strategy": strategy_read, "run": {"years": 1}}


@settings(derandomize=True, deadline=None)
@given(st.text(' a"\\\n\x01é', max_size=200), st.lists(st.floats(-1, 1), max_size=30))
def test_toml_fits_a_page_and_reads_back(text, numbers):
    scenario = {"run": {"title": text * 3, "row": numbers, "rows": [numbers, numbers]}}
    assert tomllib.loads(written := as_toml(scenario)) == scenario
    assert max(map(len, written.replace("  ", "").splitlines())) <= 92


def test_the_command_of_a_sweep_repeats_its_grid(own_sweep, own_scenario):
    *_, option = shlex.split(page_of(own_sweep).command)
    field, _, values = option.partition("=")
    assert mc.sweep(own_scenario, vary={field: values}).points == own_sweep.points


def test_history_lists_its_worst_windows_and_every_warning(history):
    rows = section(history, "The worst").table[1:]
    assert [row[0] for row in rows] == [window["label"] for window in history.worst]
    many = dataclasses.replace(history, warnings=[f"<warning {i}>" for i in range(9)])
    text = page_of(many).html()
    assert all(text.count(f"&lt;warning {i}&gt;") == 2 for i in range(9))


def test_a_partial_or_risk_neutral_run_says_so_first(endowment):
    table = json.loads(json.dumps(endowment.to_dict()))
    table["run"].update(partial=True, paths=8192)
    table["scenario"]["run"]["measure"] = "risk-neutral"
    stopped, priced = page_of(mc.Result.from_dict(table)).warnings[:2]
    assert "after 8,192 of its 20,000 futures" in stopped
    assert "not forecasts" in priced


def test_users_text_stays_text(own, awkward, tmp_path):
    text = page_of(own).html()
    assert 'id="made"' not in text
    assert awkward in html.unescape(text)
    save(own, tmp_path / "result.csv")
    with open(tmp_path / "result.csv", encoding="utf-8", newline="") as file:
        assert f"'{awkward}" in [row["output"] for row in csv.DictReader(file)]


class Broken(mc.Strategy):
    def init(self, setup):
        return 1.0

    def step(self, state, move):
        return state * move.growth(1.0)

    def outputs(self, state):
        return {"log": jnp.log(-state), "never": state < 0, "tiny": 1e-30 * state}


@pytest.mark.filterwarnings("ignore:not finite on some paths")
@pytest.mark.parametrize("quantiles", [[], [0.1, 0.3], [0.01, 0.99]])
def test_two_paths_odd_levels_and_a_nan_still_give_a_report(own_scenario, quantiles):
    run = {"years": 4, "paths": 2, "controls": False, "quantiles": quantiles}
    result = mc.simulate(Broken(), own_scenario.market, **run)
    assert headlines(result)["Log"].value == "No figure"
    assert "Not seen in any future: never." in section(result, "Main results").footnote
    assert page_of(result).warnings[0].startswith("There is no figure for “Log”")
    assert not re.search(r"\b(nan|inf)\b", page_of(result).html())
