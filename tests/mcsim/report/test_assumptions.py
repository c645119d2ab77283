"""A scenario in tables, and warnings in plain words. Little of this needs a run."""

import ast
import dataclasses
import importlib.metadata
import re
from pathlib import Path

import pytest

import mcsim as mc
from mcsim import examples
from mcsim.report.pages import page_of
from mcsim.report.retitle import retitled
from mcsim.report.sections import assumptions, cautions, glossary

KEYS = {"strategies": "strategy", "markets": "market"}
ASSUMPTIONS = "Asset,Return,Volatility\nstocks,7%,16%\nbonds,3%,5%\n"


def lists(scenario, **more):
    section = assumptions.section(scenario, **more)
    return {block.title: dict(block.pairs) or block.rows for block in section.blocks}


def tables(name, changes=None):
    return mc.load(name).replace({"report": {"currency": "GBP"}, **(changes or {})}).to_dict()


@pytest.mark.parametrize("group", KEYS)
def test_every_field_of_a_bundled_strategy_or_market_is_described(group):
    for point in importlib.metadata.entry_points(group=f"mcsim.{group}"):
        part = glossary.known(KEYS[group], {"type": point.name})
        fields = {field.name for field in dataclasses.fields(point.load()) if field.init}
        missing = fields - {*part, *part["unlisted"]}
        assert [name for name in missing if not glossary.known(name, {})] == [], point.name


@pytest.mark.parametrize("name", examples.files())
def test_no_example_shows_a_key_or_a_folder(name):
    section = assumptions.section(mc.load(name).to_dict())
    text = repr([(block.title, block.rows, block.pairs) for block in section.blocks])
    assert "as they were entered" not in section.text
    assert not re.search(r"\w_\w|\w/\w|None|\{", text)


def test_flows_and_a_glide_path_read_in_money_and_ages():
    shown = lists(tables("household", {"report.start_age": 40}))
    glide = shown["Investment: shares that change gradually"]
    assert glide == {"Share in risky assets": "90% at age 40\n40% at age 65"}
    lump = {
        "Paid out of the fund": "£60,000 in today's prices",
        "When": "at age 55",
        "Rises with inflation": "yes",
    }
    assert shown["Payment 2: a lump sum"] == lump


@pytest.mark.parametrize(("of", "level"), [("wealth", "£1.1"), ("funding_ratio", "110%")])
def test_a_triggers_unit_follows_what_it_watches(of, level):
    rule = {"type": "triggers", "levels": [1.1], "weights": [0.5, 0.2], "of": of}
    shown = lists(tables("pension-plan", {"strategy.allocation": rule, "strategy.weights": None}))
    shares = shown["Investment: shares that switch at set levels"]["Share in risky assets"]
    assert shares == f"50% below {level}\n20% from {level}"


def test_a_rule_that_spends_nothing_is_left_out():
    assert "Spending: a fixed amount" in lists(tables("endowment"))
    assert "Spending: a fixed amount" not in lists(tables("fees"))


def test_an_amount_per_unit_names_the_unit():
    result = mc.load(Path(__file__).parents[2] / "stored/5c8277b/bonus-fund.json")
    millions = retitled(result, {"currency": "EUR", "amounts_in": "millions"})
    first = page_of(millions).sections[1].answers[0]
    assert (first.title, first.value) == ("Payout per €1 million paid in", "€5.28 million")
    assert first.text.startswith("In 1 of 20 futures it is €2.97 million or less.")


def test_no_unit_is_guessed_for_a_users_own_fields():
    own = {"type": "mine:Fund", "wealth": 2.5, "fees": 0.03, "recovery": {"target": 0.9}}
    own["spending"] = {"type": "rate", "rate": 0.04}
    scenario = tables("merton") | {"strategy": own}
    shown = lists(scenario)
    assert shown["The strategy: Fund"] == {"Wealth": "2.5", "Fees": "0.03"}
    assert shown["Recovery"] == {"Target": "0.9"}
    assert shown["Spending: a share of wealth"] == {"Share of wealth spent": "4% a year"}
    assert "“Fund” are shown as they were entered" in assumptions.section(scenario).text
    described = {"strategy.fees": mc.Quantity("Charge", "share")}
    assert lists(scenario, described=described)["The strategy: Fund"]["Charge"] == "3%"


def test_figures_from_a_file_and_described_fields_are_stored(own_scenario, tmp_path, monkeypatch):
    (tmp_path / "ours.csv").write_text(ASSUMPTIONS)
    market = mc.Assumptions("geometric", ("bonds",), file=tmp_path / "ours.csv")
    described = {"strategy.weight": mc.Quantity("Held", "share")}
    monkeypatch.setattr(type(own_scenario.strategy), "described", described)
    result = mc.Result.from_dict(mc.simulate(own_scenario, market).to_dict())
    shown = lists(result.scenario, described=result.described, read=result.run["read"])
    assert shown["The assets"][1:] == [["bonds", "3%", "5%"]]
    assert shown["The market: expected returns and risks"]["Data file"] == "ours.csv"
    assert shown["The strategy: Own"]["Held"] == "80%"


def test_a_curve_and_benefits_from_files_are_tabulated(tmp_path):
    (tmp_path / "curve.csv").write_text("Term,Zero yield\n1,2%\n5,3%\n12,4%\n")
    (tmp_path / "due.csv").write_text("Year,Amount\n1,10\n3,20\n7,5\n")
    rate = {"type": "hull-white", "reversion": 0.1, "volatility": 0.01}
    rate["curve"] = {"file": str(tmp_path / "curve.csv"), "compounding": "annual"}
    plan = mc.load("pension-plan").to_dict()
    plan["market"]["short_rate"], plan["strategy"]["benefits"] = rate, str(tmp_path / "due.csv")
    run = {"years": 2, "paths": 64, "controls": False, "tracked_paths": 0}
    result = mc.Result.from_dict(mc.simulate(mc.Scenario.from_value(plan), **run).to_dict())
    shown = lists(result.scenario, read=result.run["read"])
    *_, yields = shown["Interest rates: Hull and White's model"].values()
    assert yields.startswith("1.98% for 1 year\n")
    assert yields.endswith("\n3.92% for 12 years")
    totals = "€10 million by 2028\n€30 million by 2032\n€35 million by 2034"
    assert list(shown["Benefits"].values()) == ["due.csv", totals]


def test_fields_are_listed_as_they_act():
    assert (
        "Aversion to risk"
        not in lists(tables("defined-benefit"))["The strategy: Defined-benefit plan"]
    )
    shown = lists(tables("regime-switching", {"market.start": 1}))
    assert shown["The market: returns that switch between regimes"]["First regime"] == "2"
    assert shown["Regime 2"]["Volatility"] == "33% a year"


def test_every_wording_is_of_a_warning_in_the_source():
    texts = []
    package = Path(mc.__file__).parent
    for file in (*package.rglob("*.py"), *(package / "strategies").rglob("*.py")):
        nodes = ast.walk(ast.parse(file.read_text("utf-8")))
        texts += [x.value for x in nodes if isinstance(x, ast.Constant) and type(x.value) is str]
    source = "\n".join(texts)
    for wording in cautions.wordings():
        longest = max(re.split(r"\{\w+\}", wording["reads"]), key=len)
        assert longest in source, wording["reads"]


def test_warnings_use_labels_and_leave_out_options(endowment):
    warnings = [
        "years_funded is heavy-tailed for this many paths: its variance rests on about 6 of them.",
        "The control stock is unused: 3 paths are not finite.",
        "spent_pv ignores tax. It is too high. Set strategy.tax = 0.2.",
    ]
    heavy, other = cautions.plain(endowment, warnings)
    assert heavy.startswith("The average of “Years funded” rests on a few extreme futures")
    assert other == "“Spending, present value” ignores tax. It is too high."
    assert cautions.technical(warnings).notes == warnings
