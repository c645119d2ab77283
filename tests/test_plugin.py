"""A separate package adds a strategy and a market through entry points, and gets everything."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

PLUGIN = Path(__file__).with_name("plugin")
SCENARIO = """
market = { type = "lattice", up = 0.3, down = 0.2 }
strategy = { type = "saver", weight = 0.5 }
run = { years = 4, steps_per_year = 1, paths = 200_000 }
"""
# One process runs all the commands, so that they share their compiled code.
DRIVER = """
import json, shlex, sys
from typer.testing import CliRunner
import mcsim as mc
from mcsim.cli import app

answers = {}
for command in json.loads(sys.argv[1]):
    outcome = CliRunner().invoke(app, [*shlex.split(command), "--json"], catch_exceptions=False)
    assert outcome.exit_code == 0, (command, outcome.output)
    answers[command.split()[0]] = json.loads(outcome.stdout)
answers["conformance"] = mc.testing.check_conformance(mc.load("a.toml"))
print(json.dumps(answers))
"""
COMMANDS = [
    "run a.toml --out result.json",
    "report result.json",
    "compare a.toml b.toml",
    "sweep a.toml --vary strategy.weight=0:1:0.5",
    "solve a.toml --for strategy.weight --target terminal_wealth=1.2 --between 0:2",
    "sensitivities a.toml --field strategy.weight",
    "optimize a.toml --vary strategy.weight=0:3 --maximize log_wealth",
    "variance a.toml --seeds 20 --paths 4096 --method controls",
    "bench --scenario a.toml --seconds 0.01",
    "validate saver",
]


def install(site):
    """What pip would do, without building a wheel."""
    project = tomllib.loads((PLUGIN / "pyproject.toml").read_text())["project"]
    shutil.copytree(PLUGIN / "lattice_plugin", site / "lattice_plugin")
    info = site / f"lattice_plugin-{project['version']}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    groups = project["entry-points"].items()
    lines = [f"[{group}]\n{k} = {v}\n" for group, points in groups for k, v in points.items()]
    (info / "entry_points.txt").write_text("".join(lines))


def test_a_plugin_gets_every_command_the_report_and_the_conformance_test(tmp_path):
    install(tmp_path / "site")
    (tmp_path / "a.toml").write_text(SCENARIO)
    (tmp_path / "b.toml").write_text(SCENARIO.replace("weight = 0.5", "weight = 1"))
    path = os.pathsep.join(filter(None, [str(tmp_path / "site"), os.environ.get("PYTHONPATH")]))
    process = subprocess.run(
        [sys.executable, "-c", DRIVER, json.dumps(COMMANDS)],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path, "MCSIM_CACHE_DIR": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
        check=False,
    )
    assert process.returncode == 0, process.stderr
    answers = json.loads(process.stdout)

    def agrees(mean, stderr, truth):
        return abs(mean - truth) < 4 * stderr + 1e-5

    wealth = answers["run"]["outputs"]["terminal_wealth"]
    assert answers["run"]["scenario"]["strategy"]["type"] == "saver"
    assert agrees(wealth["mean"], wealth["stderr"], 1.025**4)
    assert wealth["variance_reduction"] > 10
    assert agrees(answers["solve"]["value"], answers["solve"]["stderr"], (1.2**0.25 - 1) / 0.05)
    slope = answers["sensitivities"]["sensitivities"]["terminal_wealth"]["strategy.weight"]
    assert agrees(slope["mean"], slope["stderr"], 0.2 * 1.025**3)
    best = answers["optimize"]["scenario"]["strategy"]["weight"]
    assert best == pytest.approx(0.05 / (0.3 * 0.2), rel=0.03)  # Kelly's weight
    assert "saver" in (tmp_path / "result.html").read_text("utf-8")
    assert "budget" in answers["conformance"]
