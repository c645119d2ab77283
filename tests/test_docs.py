"""The code in the manual runs, and its links lead somewhere."""

import re
import shutil
import sys
import tomllib
import types
from pathlib import Path

import pytest

import mcsim as mc
from mcsim.examples import files
from mcsim.scenarios.scenario import Run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOK = ROOT / "docs/jobs/research.md"  # test_notebook.py runs its code


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if page != NOTEBOOK], ids=name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for sample in files()["endowment"].parent.glob("*.csv"):
        shutil.copy(sample, tmp_path)
    module = types.ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for language, code in re.findall(r"(?ms)^```(python|toml)\n(.*?)^```", page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), vars(module))
        elif {"market", "strategy", "run"} <= (table := tomllib.loads(code)).keys():
            assert mc.Scenario.from_value(table).setup.steps > 0


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_run_key_is_documented():
    text = (ROOT / "docs/scenarios.md").read_text("utf-8")
    assert [key for key in Run(years=1).to_dict() if f"`{key}`" not in text] == []


def test_the_readme_shows_the_example_that_it_runs():
    (shown,) = re.findall(r"(?ms)^```toml\n(.*?)^```", (ROOT / "README.md").read_text("utf-8"))
    assert tomllib.loads(shown) == tomllib.loads(files()["endowment-board"].read_text("utf-8"))
