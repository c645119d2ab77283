"""The `[report]` table, and the digits and words that it leads to."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mcsim as mc
from mcsim.engine.execution.checkpoint_identity import describe
from mcsim.estimators.estimate import Estimate
from mcsim.io.load import load_scenario
from mcsim.report.canvas import svg
from mcsim.report.notation import MONEY, PLAIN, SHARE, Notation, odds
from mcsim.report.pages import page_of
from mcsim.report.retitle import assigned, retitled


def notation(**keys):
    return Notation.of({"report": keys})


def test_the_table_is_carried_and_is_no_part_of_a_runs_identity(own_scenario):
    titled = mc.Scenario.of(own_scenario, None, {"report": {"title": "Ours", "start_age": 40}})
    later = mc.Scenario.of(titled, None, {"paths": 64, "report": {"start_year": 2030}})
    assert later.to_dict()["report"] == {"title": "Ours", "start_year": 2030, "start_age": 40}
    assert later.replace({"report.title": "Theirs"}).report.title == "Theirs"
    assert load_scenario("merton", ["report.title=Our fund"]).report.title == "Our fund"
    assert "report" not in own_scenario.to_dict()
    assert describe(titled) == describe(own_scenario)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("amounts_in", "million"),
        ("start_year", 2026.5),
        ("start_age", -1),
        ("title", " "),
        ("currency", 3),
        ("currency", "x" * 13),
        ("titel", "x"),
    ],
)
def test_a_bad_key_is_named(own_scenario, key, value):
    with pytest.raises(mc.InputError, match=f"report.{key}"):
        mc.simulate(own_scenario, report={key: value})


def test_a_finished_result_is_retitled_and_left_as_it_was(own, tmp_path):
    own.report(tmp_path / "r.html", title="Ours & theirs")
    assert "<h1>Ours &amp; theirs</h1>" in (tmp_path / "r.html").read_text()
    assert "report" not in own.scenario


def test_a_saved_result_takes_only_report_keys_at_the_command_line():
    assert assigned(["report.title=A = B", "report.start_age=40"]) == {
        "title": "A = B",
        "start_age": 40,
    }
    with pytest.raises(mc.InputError, match="run it again"):
        assigned(["run.paths=100"])


def test_a_currency_is_text_in_a_chart(endowment):
    chart = page_of(retitled(endowment, {"currency": "$\\b$"})).charts[0]
    assert ">$\\b$200<" in svg(chart, 0)


def test_money_and_shares():
    euros = notation(currency="EUR", amounts_in="millions")
    assert euros.number(983.4, MONEY) == "€983 million"
    assert euros.number(999.7, MONEY) == "€1 billion"
    assert euros.number(-0.25, MONEY) == "\N{MINUS SIGN}€250,000"
    assert euros.number(Estimate.around(983.4, 4), MONEY) == "€980 million"
    assert euros.span(312.3, 3412, MONEY) == ("€310 million", "€3.4 billion")
    assert euros.span(0.99812, 1.00234, SHARE) == ("99.81%", "100.23%")
    assert euros.number(983.4) == "983"
    assert notation(currency="CHF").number(583_110, MONEY) == "CHF\u00a0583,000"


def test_a_table_has_one_unit_and_one_number_of_decimals():
    euros = notation(currency="EUR", amounts_in="millions")
    assert euros.table([[1004, 990.2, 0]], MONEY) == [["€1,000 million", "€990 million", "€0"]]
    assert euros.table([[0.94], [0.924]], SHARE) == [["94.0%"], ["92.4%"]]
    assert euros.table([[Estimate.around(0.94, 0.01), 0.924]], SHARE) == [["94%", "92%"]]
    assert euros.typed(1 / 3, SHARE) == "33.3%"
    assert euros.typed(0.11798, SHARE) == "11.798%"
    assert euros.percent(Estimate.around(0.16, 0.037)) == "16%"
    assert euros.bound(0.00146) == "0.2%"


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.floats(1e-3, 1e5), st.floats(0, 0.5)), min_size=1, max_size=5))
@example([(1.0, 0.0), (126.0, 0.5), (126.0, 0.0)])
@example([(1.0, 5e-324)])
def test_a_row_keeps_its_order_and_stays_close(cells):
    values = sorted(Estimate.around(x, x * error) for x, error in cells)
    shown = [float(x.replace(",", "")) for x in notation().table([values], PLAIN)[0]]
    assert shown == sorted(shown)
    assert shown == pytest.approx([float(x) for x in values], rel=0.0501)


def test_chances():
    chances = [notation().chance(p) for p in (0, 0.16565, 0.00989, 0.748, 0.9996)]
    assert chances == [
        "0%",
        "about 1 in 6 (17%)",
        "about 1 in 100 (0.99%)",
        "about 3 in 4 (75%)",
        "about 2,499 in 2,500 (99.96%)",
    ]


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-6, 1 - 1e-6))
def test_odds_are_close_to_the_chance(chance):
    few, among = (int(part.replace(",", "")) for part in odds(chance).split(" in "))
    assert abs(few / among - chance) <= 0.13 * min(chance, 1 - chance)


def test_dates():
    assert notation(start_year=2026).during(0, 50) == "by 2076"
    assert notation(start_year=2026).at(0.5) == "after 0.5 years"
    assert notation(start_age=40).at(25) == "at age 65"
    assert notation(start_age=40, start_year=2026).at(25) == "in 2051 (age 65)"
    assert notation().during(0, 5) == "within 5 years"
