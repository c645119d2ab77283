"""The command as a user runs it, in a process of its own."""

import csv
import json
import os
import signal
import subprocess
import sys
import time

import pytest

GLIDE = """
import mcsim as mc

class Glide(mc.Strategy):
    weight: float

    def init(self, setup):
        return {"wealth": 1.0}

    def step(self, state, move):
        return {"wealth": state["wealth"] * move.growth(self.weight)}

    def outputs(self, state):
        return {"terminal_wealth": state["wealth"]}
"""
SCENARIO = """
market = { type = "black-scholes", rate = 0.02, drift = 0.06, volatility = 0.2 }
strategy = { type = "my_rules:Glide", weight = 0 }
run = { years = 10, controls = false, tracked_paths = 0 }
"""
QUICK = ["--set", "run.controls=false", "--set", "run.tracked_paths=0"]


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def start(tmp_path, cache):
    def start(*arguments, stderr=subprocess.PIPE):
        return subprocess.Popen(
            [sys.executable, "-m", "mcsim", *arguments],
            cwd=tmp_path,
            env=os.environ | {"MCSIM_CACHE_DIR": str(cache), "TERM": "xterm"},
            stdout=subprocess.PIPE,
            stderr=stderr,
            encoding="utf-8",
        )

    # A child inherits an ignored SIGINT, as under a background job, but not a handled one.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield start
    signal.signal(signal.SIGINT, previous)


@pytest.fixture
def mcsim(start):
    def run(*arguments, status=0):
        process = start(*arguments)
        out, err = process.communicate(timeout=300)
        assert process.returncode == status, err
        assert "Traceback" not in err
        return out, err

    return run


def test_an_example_is_listed_printed_and_run(mcsim, tmp_path, cache):
    assert "endowment" in json.loads(mcsim("examples", "--json")[0])
    (tmp_path / "fund.toml").write_text(mcsim("examples", "endowment")[0])
    arguments = "run", "fund.toml", "--set", "run.paths=1e5", *QUICK
    out, err = mcsim(*arguments, "--out", "result.csv")
    assert "100,000 paths" in out
    assert err == ""
    compiled = {path.name for path in cache.iterdir()}
    assert compiled

    ruin = json.loads(mcsim(*arguments, "--json")[0])["outputs"]["ruin"]
    assert abs(ruin["mean"] - 0.12628787) < 4 * ruin["stderr"]
    assert {path.name for path in cache.iterdir()} == compiled
    with (tmp_path / "result.csv").open() as file:
        assert (
            float({row["output"]: row for row in csv.DictReader(file)}["ruin"]["mean"])
            == ruin["mean"]
        )


def test_a_strategy_beside_its_scenario(mcsim, tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "work/my_rules.py").write_text(GLIDE)
    (tmp_path / "work/mine.toml").write_text(SCENARIO)
    assert "1.2214" in mcsim("run", "work/mine.toml")[0]
    (tmp_path / "work/my_rules.py").write_text(
        GLIDE.replace("self.weight)", "max(self.weight, 0))")
    )
    assert "my_rules.py, line 11" in mcsim("run", "work/mine.toml", status=2)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "endowmnet"], "Did you mean 'endowment'"),
        (["examples", "endowmnet"], "Did you mean 'endowment'"),
        (["run", "endowment", "--out", "missing/result.json"], "does not exist"),
        (["run", "endowment", "--out", "result.xls"], ".csv or .xlsx"),
    ],
)
def test_bad_input_exits_with_status_2(mcsim, arguments, message):
    out, err = mcsim(*arguments, status=2)
    assert out == ""
    assert message in err


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_long_run_shows_progress_and_ctrl_c_prints_the_result_so_far(start):
    reader, terminal = os.openpty()
    process = start(
        "run", "endowment", "--json", "--set", "run.paths=1e11", *QUICK, stderr=terminal
    )
    os.close(terminal)
    try:
        shown, deadline = b"", time.monotonic() + 200
        while b"paths" not in shown and time.monotonic() < deadline:
            shown += os.read(reader, 4096)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate(timeout=60)[0])
    finally:
        process.kill()
        os.close(reader)
    assert b"of 100,000,000,000 paths" in shown
    assert process.returncode == 130
    assert result["run"]["partial"]
    assert (
        abs(result["outputs"]["ruin"]["mean"] - 0.12628787)
        < 4 * result["outputs"]["ruin"]["stderr"]
    )


def test_bench_checks_saves_draws_and_compares(mcsim, tmp_path):
    mcsim("bench", "--scenario", "endowment", "--seconds", "0.05", "--out", "a.json")
    saved = json.loads((tmp_path / "a.json").read_text())
    assert [m["dtype"] for m in saved["measurements"]] == ["float32", "float64"] * 2
    assert [m["differing"] for m in saved["measurements"]] == [None, None, 0, 0]
    assert all(m["largest_z"] < 4 and m["memory_bytes"] > 0 for m in saved["measurements"])
    saved["measurements"][0]["speed"] *= 2
    (tmp_path / "b.json").write_text(json.dumps(saved))
    assert "(2.00×)" in mcsim("bench", "a.json", "b.json", "--plot", "both.png")[0]
    assert (tmp_path / "both.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "c.json").write_text("[]")
    assert "not a saved benchmark" in mcsim("bench", "c.json", status=2)[1]


def test_a_crash_in_a_benchmark_is_a_row(monkeypatch):
    from mcsim.studies import bench

    def crashing(child, function, *arguments, call=bench.Child.call):
        return call(child, os._exit, 1) if arguments else call(child, function)

    monkeypatch.setattr(bench.Child, "call", crashing)
    result = bench.bench(["endowment"], ["fused"], 0.01, lambda *_: None)
    assert not result.correct
    assert "endowment, fused, float64: the process crashed" in result.text()


def test_help_does_not_import_jax():
    code = "import sys, mcsim.cli; sys.exit(bool({'jax', 'numpy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
