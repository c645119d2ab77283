"""What the reports of studies say, against the numbers of the studies."""

import dataclasses
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import mcsim as mc
from mcsim import examples
from mcsim.cli import app
from mcsim.estimators.estimate import Estimate
from mcsim.report.notation import Notation
from mcsim.report.pages import page_of
from mcsim.report.retitle import retitled
from mcsim.report.sections import figures
from mcsim.report.sections.fields import Field
from mcsim.results.comparison import Difference
from mcsim.results.sensitivities import Slope
from mcsim.results.solution import JUMPS
from mcsim.results.statistic import with_figures
from mcsim.studies.compare import by_title
from mcsim.studies.variables import entries, number

STORED = Path(__file__).parents[2] / "stored" / "1"
KINDS = [
    "result",
    "comparison",
    "sweep",
    "solution",
    "sensitivities",
    "optimum",
    "variance",
    "bench",
]


def section(study, title):
    return next(s for s in page_of(study).sections if s.title.startswith(title))


def rows(study, title):
    return {name.partition("\n")[0]: cells for name, *cells in section(study, title).table}


def within(result, scenario):
    """The result as if it were of another scenario, which is all that its wording reads."""
    return dataclasses.replace(result, scenario=scenario.to_dict())


def mcsim(*arguments):
    outcome = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output


@pytest.mark.parametrize("kind", KINDS)
def test_every_stored_result_gets_a_report_without_dotted_paths(kind, stored, tmp_path):
    mcsim("report", STORED / f"{kind}.json", "--out", tmp_path / "report.html")
    main = (tmp_path / "report.html").read_text("utf-8").partition('class="appendix"')[0]
    assert not re.search(r"strategy\.\w|market\.\w|terminal_wealth|\bnan\b", main)
    assert bool(page_of(stored(kind)).answer) == (kind != "result")
    assert page_of(stored(kind)).charts


@pytest.mark.parametrize(
    "arguments",
    [
        ["solve", "--for=strategy.spending.amount", "--target=ruin=0.1"],
        ["sensitivities", "--field=strategy.wealth"],
        ["martingale"],
    ],
)
def test_the_command_on_the_page_writes_the_same_page(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mcsim.cli.common.use_compile_cache", lambda: None)
    quick = "--set=run.paths=2000", "--set=run.controls=false", "--out=saved.json"
    mcsim(*arguments, STORED / "scenario.toml", *quick, "--report=now.html", "--plot=now.svg")
    page = page_of(mc.load("saved.json"))
    assert Path("now.html").read_text("utf-8") == page.html()
    assert "<svg" in Path("now.svg").read_text("utf-8")
    assert shlex.split(page.command)[:3] == ["mcsim", arguments[0], "scenario.toml"]
    assert set(arguments) <= set(shlex.split(page.command))


@pytest.mark.parametrize(
    ("ruin", "says"),
    [
        (
            {20: 0.05, 25: 0.2},
            "of up to about £22,500 a year keeps the chance of ruin at 10% or less.",
        ),
        (
            {20: 0.2, 25: 0.05},
            "of at least about £22,500 a year keeps the chance of ruin at 10% or less.",
        ),
        ({10: 0.3, 20: 0.05, 25: 0.2}, "of about £22,500 a year brings the chance of ruin to 10%."),
        ({}, "of about £22,500 a year brings the chance of ruin to 10%."),
    ],
)
def test_a_solution_claims_a_safe_side_only_if_it_saw_one(stored, ruin, says):
    tried = {x: Estimate.around(y, 0.001) for x, y in ruin.items()}
    solution = dataclasses.replace(stored("solution"), tried=tried)
    solution = retitled(solution, {"currency": "GBP", "amounts_in": "thousands"})
    assert page_of(solution).answer == f"Spending {says}"


def test_an_edge_is_rounded_towards_the_values_that_meet_the_target(stored):
    tried = {x: Estimate.around(y, 0) for x, y in {18: 0, 22.47: 0, 22.48: 0.01}.items()}
    edge = dataclasses.replace(stored("solution"), value=Estimate.around(22.47, 0), target=0)
    edge = dataclasses.replace(edge, tried=tried)
    assert "up to about 22.4 a year" in page_of(edge).answer
    assert "nothing lower than 18 a year" in section(edge, "The answer").footnote


@pytest.mark.parametrize(
    ("warnings", "says"), [([], "to 7."), ([JUMPS], "past the target, from 9.")]
)
def test_a_saved_solution_needs_no_quantile_that_its_run_left_out(stored, warnings, says):
    solution = stored("solution")
    changes = {"figure": "terminal_wealth.quantile_0.37", "target": 7, "warnings": warnings}
    tried = {float(solution.value): Estimate.around(9, 0)}
    assert page_of(dataclasses.replace(solution, **changes, tried=tried)).answer.endswith(says)


def with_slopes(study, **slopes):
    values = {"strategy.wealth": 100.0, "market.drift": -0.05, "market.rate": 0.0}
    table = {
        k: Slope(Estimate.around(slopes[k.partition(".")[2]], 1e-4), "pathwise", None)
        for k in values
    }
    return dataclasses.replace(study, values=values, slopes={"ruin": table})


def test_a_tornado_sorts_the_effects_of_a_tenth_about_the_base(stored):
    study = with_slopes(stored("sensitivities"), wealth=-0.002, drift=-10, rate=99)
    axes, base = study.plot("ruin").axes[0], study.result["ruin"].mean
    assert [text.get_text() for text in axes.texts] == [
        "Expected return (\N{MINUS SIGN}5%)",
        "Wealth at the start (100)",
    ]
    assert [bar.get_x() for bar in axes.patches] == pytest.approx([base] * 4)
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([0.05, 0.02, -0.05, -0.02])
    (low, _), (high, _) = axes.collections[0].get_segments()[1]
    assert high - low == pytest.approx(2 * 1.96 * 1e-4 * 10, rel=1e-3)
    assert page_of(study).answer.endswith(f"from {base:.0%} to about {base - 0.05:.0%}.")
    assert "straight-line" in section(study, "What moves").text
    assert "Inputs that are 0" in section(study, "What moves").footnote


def test_a_tornado_keeps_a_chance_between_0_and_1(stored):
    study = with_slopes(stored("sensitivities"), wealth=-0.2, drift=0, rate=0)
    ends = [bar.get_x() + bar.get_width() for bar in study.plot("ruin").axes[0].patches]
    assert ends == pytest.approx([1, 0])
    assert "poor guide" in page_of(study).charts[0].caption


def test_sensitivities_quote_no_impossible_input_and_no_unknown_effect(stored):
    def answer(value, slope):
        slopes = {"ruin": {"strategy.weights": Slope(slope, "pathwise", None)}}
        changes = {"values": {"strategy.weights": value}, "slopes": slopes}
        return page_of(dataclasses.replace(stored("sensitivities"), **changes)).answer

    assert answer(1.0, Estimate.around(1, 0.01)) == (
        "Lowering “Share in risky assets” by a tenth, to 90%, moves the chance of ruin from 26% "
        "to about 16%."
    )
    assert answer(0.0, Estimate.around(1, 0.01)).startswith("A tenth of an input of 0")
    assert answer(0.6, Estimate.missing()).startswith("No slope could be worked out")


@pytest.mark.parametrize(
    ("example", "path", "value", "reads"),
    [
        (
            "household",
            "strategy.spending.amount",
            3e4,
            "Spending: €30,000 a year in today's prices",
        ),
        ("household", "strategy.allocation.weights.1", 0.4, "Share in risky assets at age 65: 40%"),
        (
            "household",
            "strategy.flows.1.lump",
            -6e4,
            "Payment 2: paid out of the fund: €60,000 in today's prices",
        ),
        ("household", "strategy.spending.start", 25.0, "Spending: starts: age 65"),
        ("endowment-board", "market.expected.4", 0.046, "Expected return, bonds: 4.6% a year"),
        (
            "endowment-board",
            "strategy.weights.us equity",
            0.3,
            "Share of the fund, us equity: 30%",
        ),
        (
            "endowment-board",
            "market.correlation.3.4",
            0.1,
            "Correlation of real assets and bonds: 0.1",
        ),
    ],
)
def test_a_field_in_a_readers_words(stored, example, path, value, reads):
    scenario = mc.load(example).replace({"report.currency": "EUR"})
    field = Field.of(within(stored("result"), scenario), path, [value])
    assert f"{field.label}: {field.text(value)}" == reads


@pytest.mark.parametrize("example", examples.files())
def test_every_number_of_every_example_has_words(stored, example):
    scenario = mc.load(example)
    result = within(stored("result"), scenario)
    for paths in (entries(scenario, "strategy") | entries(scenario, "market")).values():
        for path in paths:
            field = Field.of(result, path)
            assert not re.search(r"_|\w\.[a-z]", field.label + field.text(number(scenario, path)))


def test_a_sum_of_figures_in_words(stored):
    about = figures.about(stored("result"), "terminal_wealth.median - 2 * ruin")
    assert about.label == "median wealth after 4 years less 2 × chance of ruin"
    assert about.unit is None


def test_an_optimum_says_when_a_limit_is_missed(stored):
    optimum = stored("optimum")
    assert "56.8% for “Share in risky assets”" in page_of(optimum).answer
    warning = "The constraint ruin <= 0.1 is missed: it is 0.26. Start from values that meet it."
    missed = dataclasses.replace(
        optimum, constraints={"ruin <= 0.1": Estimate.around(0.26, 0.001)}, warnings=[warning]
    )
    assert page_of(missed).answer.endswith("But a limit is not met.")
    assert rows(missed, "The goal")["Chance of ruin"] == ["at most 10%", "26%\nmissed"]


def test_a_warning_about_several_fields_stands_once(stored):
    start = {"strategy.weights": 0.6, "strategy.wealth": 100.0}
    warnings = [f"{path} has not converged: it moved." for path in start]
    optimum = dataclasses.replace(stored("optimum"), start=start, values=start, warnings=warnings)
    (warning,) = page_of(optimum).warnings
    assert warning.startswith("Each of “Share in risky assets” and “Wealth at the start” was")


def test_a_failed_check_opens_the_report(stored, martingale):
    assert page_of(martingale).answer.startswith("The market passes")
    checks = [dataclasses.replace(martingale.checks[0], z=9.0), *martingale.checks[1:]]
    assert "fails: in 1 of" in page_of(dataclasses.replace(martingale, checks=checks)).answer

    study = stored("variance")
    trials = [dataclasses.replace(study.trials[0], verdict="BIASED"), *study.trials[1:]]
    biased = dataclasses.replace(study, trials=trials)
    assert "cannot all be trusted" in page_of(biased).answer
    assert [cells[-1] for cells in rows(biased, "Do the").values()][1:] == ["fails", "passes"]

    trials[0] = dataclasses.replace(trials[0], verdict="warned")
    assert "except where" in page_of(dataclasses.replace(study, trials=trials)).answer

    crashed = page_of(dataclasses.replace(stored("bench"), failures={"a case": "it crashed"}))
    assert crashed.warnings == ["a case did not finish: it crashed."]


def test_a_comparison_says_which_way_each_difference_goes(comparison, awkward):
    verdicts, gap = rows(comparison, "Against"), comparison.differences["_cautious"]["count"]
    word, usual, average = verdicts["Count"][0].split("\n")
    assert word == "Lower"
    assert usual == f"lower in {gap.worse:.0%} of futures, higher in {gap.better:.0%}"
    assert float(average.split()[0]) == pytest.approx(-gap.mean, rel=0.03)
    assert verdicts[awkward][0].startswith("Worse")
    assert {cells[1] for cells in list(verdicts.values())[1:]} == {"The same"}
    assert "and “again” are too close to call" in page_of(comparison).answer


def test_a_comparison_sets_apart_the_assumptions_that_differ(stored):
    comparison, board = stored("comparison"), mc.load("endowment-board")
    other = board.replace({"strategy.weights.bonds": 0.1, "strategy.spending.rate": 0.04})
    pairs = zip(comparison.results.items(), (board, other), strict=True)
    results = {name: within(result, scenario) for (name, result), scenario in pairs}
    comparison = dataclasses.replace(comparison, results=results)
    assert list(rows(comparison, "What differs").items())[1:] == [
        ("Share of the fund: bonds", ["20%", "10%"]),
        ("Share of wealth spent", ["5% a year", "4% a year"]),
    ]
    shared = str(section(comparison, "What they share").blocks)
    assert "Fee a year" in shared
    assert "['us equity', '30%'" in shared
    assert "['bonds', 'varies'" in shared
    assert "Share of wealth spent" not in shared


def stating(comparison, *tables):
    pairs = zip(comparison.results.items(), tables, strict=True)
    results = {name: retitled(result, table) for (name, result), table in pairs}
    return dataclasses.replace(comparison, results=results)


def test_no_scenario_is_shown_in_the_currency_or_the_years_of_another(stored):
    ours = {"title": "Ours", "currency": "EUR", "start_year": 2030}
    alone = stating(stored("comparison"), {}, ours)
    assert rows(alone, "Side by")["Wealth in 2034"][0] == "€11.8"
    assert (page_of(alone).title, page_of(alone).warnings) == ("2 strategies compared", [])

    mixed = stating(alone, ours | {"currency": "USD", "start_year": 2040}, {})
    assert rows(mixed, "Side by")["Wealth after 4 years"] == ["11.8", "8.3"]
    assert rows(mixed, "Against")["Wealth after 4 years"] == ["Not comparable"]
    assert page_of(mixed).answer == "“safer” has the lowest chance of ruin (17%)."
    assert "(scenario: USD; safer: EUR)" in page_of(mixed).warnings[0]
    assert page_of(mixed).title == "Ours"


def test_an_amount_after_inflation_is_not_ranked_against_one_before(stored):
    comparison = stored("comparison")
    safer, name = comparison["safer"], "terminal_wealth"
    real = dataclasses.replace(safer[name], quantity=safer.quantity(name).replace({"real": True}))
    safer = dataclasses.replace(safer, outputs=safer.outputs | {name: real})
    mixed = dataclasses.replace(comparison, results=comparison.results | {"safer": safer})
    assert rows(mixed, "Side by")["Wealth after 4 years"] == ["11.8", "8.3\nafter inflation"]
    assert rows(mixed, "Against")["Wealth after 4 years"] == ["Not comparable"]


def test_a_median_is_better_in_the_direction_given_for_its_output(stored):
    comparison, name = stored("comparison"), "terminal_wealth.median"
    gap = Difference(Estimate.around(-3.5, 0.1), Estimate.missing(), Estimate.missing())
    comparison.differences["safer"][name] = gap
    comparison.results.update({k: with_figures(r, [name]) for k, r in comparison.results.items()})
    for lowest, word in ([], "Worse"), (["terminal_wealth"], "Better"):
        verdicts = rows(dataclasses.replace(comparison, lowest_wins=lowest), "Against")
        assert verdicts["Median wealth after 4 years"] == [f"{word}\n3.5 lower"]


@pytest.mark.parametrize(
    ("table", "key", "says"),
    [
        ("strategy", "wealth", "through the same 65,536"),
        ("market", "drift", "The markets differ"),
        ("run", "seed", "through its own 65,536"),
        ("run", "years", "does not hold for all"),
    ],
)
def test_choices_meet_the_same_futures_only_if_they_do(stored, table, key, says):
    sweep = stored("sweep")
    sweep.results[1].scenario[table][key] = 7
    assert says in page_of(sweep).lead


def test_the_bad_case_is_the_high_one_where_less_is_better(comparison):
    low, high = (
        rows(dataclasses.replace(comparison, no_winner=[], lowest_wins=names), "If things")["Count"]
        for names in ([], ["count"])
    )
    count = comparison["again"]["count"]
    assert low[2].startswith(f"{count.quantile(0.05):.0f} or less")
    assert high[2].startswith(f"{count.quantile(0.95):.0f} or more")


def test_titles_name_the_scenarios_only_if_they_tell_them_apart():
    plain = mc.load("endowment").replace({"report.title": None})
    one, two = (plain.replace({"report.title": title}) for title in ("One", "Two"))
    assert list(by_title([one, two], ["a", "b"])) == ["One", "Two"]
    assert list(by_title([one, one], ["a", "b"])) == ["a", "b"]
    assert list(by_title([one, plain], ["a", "a"])) == ["a #1", "a #2"]


def test_no_one_date_labels_results_with_different_horizons(stored):
    sweep = stored("sweep")
    longer = within(sweep.results[0], mc.load("endowment"))
    assert "after 4 years" in str([chart.title for chart in page_of(sweep).charts])
    mixed = dataclasses.replace(sweep, results=[longer, *sweep.results[1:]])
    assert "Median wealth in the last year" in [chart.title for chart in page_of(mixed).charts]


def test_a_sweep_assumes_no_value_that_only_some_points_have(stored):
    assumed = str(section(stored("sweep"), "What we assumed").blocks)
    assert "Wealth at the start" in assumed
    assert "Share in risky assets" not in assumed


def test_tables_of_one_type_are_named_by_what_differs(stored):
    field = Field.of(within(stored("result"), mc.load("protected-fund")), "strategy.rebalancing")
    tables = [{"type": "periodic", "every": x, "band": y} for x, y in ((None, 0.05), (1.0, 0.0))]
    assert field.texts(tables) == [
        "only if a share is off by more than 5 percentage points",
        "time between reviews 1 year",
    ]


def test_a_chance_that_was_never_met_is_rounded_up_to_a_bound():
    never, chance = Estimate(0, 0, (0, 0.00146)), mc.Quantity(unit="chance")
    assert figures.written(never, chance, Notation.of({})) == "under 0.2%"
