"""The pages that a reader follows at the command line stay true.

Each job's main run goes all the way to its report, on few paths. Compiling every variation would
take minutes, so those are parsed, and their scenarios are loaded and prepared.
"""

import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import mcsim as mc
from mcsim.cli import app
from mcsim.core import registry
from mcsim.core.errors import InputError
from mcsim.engine.model import Model
from mcsim.examples import files
from mcsim.io.load import load_scenario
from mcsim.studies.variables import check_path

DOCS = Path(__file__).parents[1] / "docs"
JOBS = {
    "jobs/endowment.md": "endowment-board",
    "jobs/household.md": "household",
    "jobs/protected-fund.md": "protected-fund",
    "jobs/pension-plan.md": "pension-recovery",
}
FEW = ["--set", "run.paths=4096", "--set", "run.controls=false", "--set", "run.tracked_paths=512"]


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mcsim.cli.common.use_compile_cache", lambda: None)


def text(page):
    return (DOCS / page).read_text("utf-8")


def blocks(page):
    return re.findall(r'(?ms)^```(\w+)(?: title="(.+?)")?\n(.*?)^```', text(page))


def invoke(arguments):
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def commands(page):
    """The arguments of each command, once the files that come before it are saved."""
    for language, name, code in blocks(page):
        if name:
            Path(name).write_text(code, "utf-8")
        for line in re.split(r"(?m)^mcsim ", code)[1:] if language == "sh" else ():
            arguments = shlex.split(line.replace("\\\n", " "))
            if arguments[-2] == ">":
                Path(arguments[-1]).write_text(invoke(arguments[:-2]), "utf-8")
            else:
                yield arguments


@pytest.mark.parametrize("page", JOBS)
def test_the_pieces_of_the_scenario_make_up_its_example(page):
    pieces = [code for language, name, code in blocks(page) if language == "toml" and not name]
    assert tomllib.loads("\n".join(pieces)) == example(JOBS[page])


@pytest.mark.parametrize("page", JOBS)
def test_the_main_run_gives_the_quoted_figures_and_a_report(page):
    arguments = next(commands(page))
    invoke([*arguments, *FEW, "--out", "result.json"])
    result = mc.load("result.json")
    report = Path(arguments[arguments.index("--report") + 1]).read_text("utf-8")
    assert result.scenario["report"]["title"] in report

    row = r"(?m)^\| `(\w+)`(?:, mean|, (50)% quantile)? \| ([\d,.]+) ± "
    quoted = re.findall(row, text(page))
    assert len(quoted) >= 2
    for name, median, figure in quoted:
        estimate = result[name].quantile(0.5) if median else result[name].estimate
        assert abs(estimate - float(figure.replace(",", ""))) < 4 * estimate.stderr, name


@pytest.mark.parametrize("page", [*JOBS, "recipes.md"])
def test_every_command_has_a_scenario_that_can_run(page):
    checked = 0
    for name, *arguments in commands(page):
        given = get_command(app).commands[name].make_context(name, arguments).params
        for source in given.get("sources") or [given["source"]]:
            scenario = load_scenario(source, given["assignments"] or ())
            Model.prepare(scenario)
            checked += 1
        for field in [given["field"]] if name == "solve" else given.get("vary", ()):
            check_path(scenario, field.partition("=")[0])
        if str(given["out"]).endswith(".json"):  # a later command may start from it
            Path(given["out"]).write_text(json.dumps(scenario.to_dict()))
    assert checked >= 3


def example(name):
    return tomllib.loads(files()[name].read_text("utf-8"))


def verdict(strategy, market):
    model = {"rate": 0.03, "drift": 0.07, "volatility": 0.18}
    for words, assume in ("runs", None), ("needs a rate", {"rate": 0.03}), ("needs a model", model):
        run = {"years": 2, "steps_per_year": 1, "assume": assume}
        try:
            Model.prepare(mc.Scenario(market=market, strategy=strategy, run=run))
        except InputError as error:
            if "yield curve" in str(error):
                return "needs a curve"
        else:
            return words
    return "never"


def test_the_table_of_strategies_and_markets_is_true():
    markets = [
        {"type": "black-scholes", "rate": 0.03, "drift": 0.07, "volatility": 0.18},
        example("jump-diffusion")["market"],
        example("pension-plan")["market"],
        {"type": "history", "file": "synthetic-returns.csv", "assets": "Stocks", "cash": "Cash"},
    ]
    stated = {
        name: cells.split(" | ")
        for names, cells in re.findall(r"(?m)^\| (`.+?) \| (runs .+) \|$", text("choosing.md"))
        for name in re.findall(r"`(.+?)`", names)
    }
    examples = {"constant-mix": "endowment", "portfolio": "protected-fund", "obpi": "obpi-european"}
    for name in registry.names(mc.Strategy):
        table = example(examples.get(name, name))["strategy"]
        if name == "bonus-fund":
            table["start"] = "threshold"
        assert [verdict(table, market) for market in markets] == stated[name], name
