import json
import sys

import pytest
from typer.testing import CliRunner

from mcsim import InputError
from mcsim.cli import app
from mcsim.io.export import save

QUICK = ["--set", "run.paths=20000", "--set", "run.controls=false"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mcsim.cli.common.use_compile_cache", lambda: None)
    return tmp_path


def mcsim(*arguments):
    outcome = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


@pytest.mark.parametrize(
    "command",
    [
        ["run", "endowment"],
        ["compare", "endowment", "endowment"],
        ["sweep", "endowment", "--vary", "strategy.weights=0.4,0.6"],
    ],
)
def test_a_report_now_is_the_report_later(command, folder):
    mcsim(*command, *QUICK, "--out", "saved.json", "--report", "now.html", "--plot", "now.svg")
    assert json.loads(mcsim("report", "saved.json", "--json")) == {"report": "saved.html"}
    assert (folder / "saved.html").read_bytes() == (folder / "now.html").read_bytes()
    assert "<svg" in (folder / "now.svg").read_text(encoding="utf-8")


def test_nothing_that_a_file_names_is_imported(endowment, folder):
    (folder / "unseen.py").write_text("")
    table = endowment.to_dict()
    table["scenario"]["strategy"]["type"] = "unseen:Mine"
    (folder / "result.json").write_text(json.dumps(table))
    (folder / "scenario.json").write_text(json.dumps(table["scenario"]))
    mcsim("report", "result.json", "--out", "mine.html")
    assert "Mine: the outlook" in (folder / "mine.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="expected a saved result"):
        mcsim("report", "scenario.json")
    assert "unseen" not in sys.modules


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "endowment", "--report", "report.pdf"], r"End the name with \.html"),
        (["run", "endowment", "--report", "missing/report.html"], "does not exist"),
        (["report", "endowment"], "expected a saved result"),
        (["report", "result.csv"], "expected a saved result"),
        (["report", "damaged.json"], "damaged"),
    ],
)
def test_bad_input_names_the_fix(arguments, message, endowment, folder):
    save(endowment, folder / "result.csv")
    (folder / "damaged.json").write_text(json.dumps(endowment.to_dict() | {"run": {}}))
    with pytest.raises(InputError, match=message):
        mcsim(*arguments)
    assert not list(folder.glob("*.html"))
