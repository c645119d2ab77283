"""Tables and reports read what each figure says of itself, and name none."""

import dataclasses
import json
import re
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import mcsim as mc
from mcsim.report import words
from mcsim.report.notation import SHARE, Notation
from mcsim.report.pages import page_of
from mcsim.results.assets import with_asset_name
from mcsim.results.bench import Bench

STORED = Path(__file__).parents[2] / "stored"


def sections(result):
    return {section.title: section for section in page_of(result).sections}


@pytest.fixture(scope="module")
def board():
    changes = {
        "report": {"currency": "EUR", "amounts_in": "millions", "start_year": 2026},
        "run.terms": "nominal",
        "run.measures.half_lost.real": True,
        "run.measures.fall": {"of": "wealth", "take": "drawdown", "given": "spending_cut"},
    }
    scenario = mc.load("endowment-board").replace(changes)
    return mc.simulate(scenario, years=5, paths=1024, controls=False)


def test_the_boards_questions_come_first_under_their_labels(board):
    first, second, fall = page_of(board).sections[0].answers
    assert first.title == "Half the purchasing power lost"
    assert "wealth is below €500 million (in 2026 prices) in 2031." in first.text
    assert "spending per year falls by more than 10% from an earlier peak by 2031." in second.text
    assert fall.about.endswith(f"counting only futures with “{second.title}”.")
    median = Notation.of(board.scenario).number(board["fall"].quantile(0.5), SHARE)
    assert (fall.value, fall.meaning) == (median, "median")
    assert f"{first.title} [half_lost]" in str(board)
    assert "not adjusted for inflation, unless they are said to be in 2026" in page_of(board).lead


def test_risks_are_in_the_tail_that_hurts(board, own):
    header, *rows = sections(board)["If things go badly"].blocks[0].rows
    cells = {row[0]: dict(zip(header, row, strict=True)) for row in rows}
    fall = board["fall"]
    falls, wealth = cells.values()
    assert list(cells) == [
        f"Fall\nonly futures with “{board['spending_cut'].quantity.label}”",
        "Wealth in 2031",
    ]
    deep = fall.expected_shortfall(0.05, "upper")
    for column, value in {"Worst 1 in 20": fall.quantile(0.95), header[-1]: deep}.items():
        assert float(falls[column].removesuffix("%")) == pytest.approx(100 * value, rel=0.05)
    low = float(re.sub(r"\D", "", wealth["Worst 1 in 20"]))
    assert low == pytest.approx(board["terminal_wealth"].quantile(0.05), rel=0.02)
    header, *rows = page_of(board).appendix[1].blocks[1].rows
    assert rows[-1][header.index("Average of worst 5%")] == words.with_margin(deep, SHARE)
    labels = [row[0] for row in sections(own)["If things go badly"].blocks[0].rows]
    assert labels[-2:] == ["Count\nif low is bad", "Count\nif high is bad"]


def test_assets_go_by_name(board):
    header, *rows = sections(board)["What we assumed"].blocks[0].rows
    assert header[1:4] == ["Share of the fund", "Fee a year", "Expected return a year"]
    assert rows[2] == ["private equity", "20%", "2%", "9.9%", "19.6%"]
    assert with_asset_name("strategy.fees.4", board.scenario) == "strategy.fees.bonds"
    assert with_asset_name("run.quantiles.4", board.scenario) == "run.quantiles.4"


def test_axes_read_in_years_and_money(board):
    (axes,) = board.plot("wealth").axes
    assert [tick.get_text() for tick in axes.get_xticklabels()][:2] == ["2026", "2027"]
    assert list(axes.get_xticks()[:2]) == [0, 1]
    assert axes.yaxis.get_major_formatter()(1500) == "€1.5bn"


def test_an_event_that_never_happens_is_drawn_only_on_request(board):
    titles = [axes.get_title("left") for axes in board.plot().axes]
    assert "Wealth through time" in titles
    assert board.plot("ruin").axes[0].get_title("left") not in titles


def test_descriptions_are_stored(board):
    again = mc.Result.from_dict(json.loads(json.dumps(board.to_dict())))
    assert again["fall"].expected_shortfall(0.05, "upper") == board["fall"].upper_shortfalls[0.05]
    for name in (*board.outputs, *board.tracked):
        assert again.quantity(name) == board.quantity(name)
    assert words.label(again, "spent_pv.quantile_0.05") == "Spending, present value, 5% quantile"


@pytest.mark.parametrize("file", sorted(STORED.glob("5c8277b/*.json")), ids=lambda file: file.stem)
def test_a_released_result_is_described_as_a_new_one_is(file):
    result = mc.load(file)
    scenario = mc.Scenario.from_value(result.scenario)
    for name in (*result.outputs, *result.derived):
        expected = scenario.quantity(name)
        if name in result and result[name].probability:
            expected = expected.replace({"unit": "chance"})
        assert result.quantity(name) == expected
    assert sections(result)["Main results"].answers


def test_a_replay_is_one_path_of_history():
    replay = mc.load("history").replace({"market.method": "replay", "market.start": 1927})
    result = mc.simulate(replay, controls=False, tracked_paths=0)
    page = page_of(result)
    assert page.lead.startswith("We followed the strategy through 1 historical period ")
    assert not re.search(r"\binf\b|\b1 paths", page.html() + str(result))
    assert "±" not in str(result)
    assert mc.simulate(result)["terminal_wealth"].mean == result["terminal_wealth"].mean


def test_a_variance_study_and_a_benchmark_draw_on_given_axes():
    study = mc.load(STORED / "1/variance.json")
    study = dataclasses.replace(study, convergence={"plain": {"ruin": {100: 0.2, 400: 0.1}}})
    bench = Bench.from_dict(json.loads((STORED / "1/bench.json").read_text()))
    figure = Figure()
    left, right = figure.subplots(2)
    assert study.plot(ax=left) is bench.plot("speed", ax=right) is figure
    assert left.lines[0].get_xydata().tolist() == [[100, 0.2], [400, 0.1]]
    assert right.patches[0].get_width() == bench.measurements[0].speed / 1e6
