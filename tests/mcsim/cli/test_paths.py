import csv
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from typer.testing import CliRunner

import mcsim as mc
from mcsim.cli import app
from mcsim.engine import trajectories
from mcsim.scenarios.scenario import Run
from mcsim.studies.export_paths import save_paths


class Stock(mc.Strategy):
    def init(self, setup):
        return 1.0

    def step(self, wealth, move):
        return wealth * move.growth(1.0)

    def outputs(self, wealth):
        return {"=wealth": wealth}


MARKET = mc.BlackScholes(rate=0.02, drift=0.06, volatility=0.2)
SCENARIO = mc.Scenario.of(Stock(), MARKET, {"years": 3, "steps_per_year": 1})


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(trajectories, "_STREAMED_POINTS", 64)


def test_a_csv_file_holds_the_paths_and_their_returns(tmp_path):
    save_paths(SCENARIO, tmp_path / "paths.csv", 40, lambda *_: None)
    header, *rows = csv.reader((tmp_path / "paths.csv").read_text().splitlines())
    assert header[:6] == [
        "scenario",
        "time",
        "asset_1_return",
        "cash_return",
        "inflation",
        "'=wealth",
    ]
    table = np.array([[x or "nan" for x in row] for row in rows], np.float32).reshape(40, 4, -1)
    assert np.array_equal(table[:, 0, 0], range(40))
    np.testing.assert_allclose(table[..., 5], mc.paths(SCENARIO, paths=40)["=wealth"], rtol=1e-6)
    np.testing.assert_allclose(np.cumprod(1 + table[:, 1:, 2], 1), table[:, 1:, 5], rtol=1e-5)


def test_parquet_and_csv_hold_the_same_bits(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    for name in ("paths.csv", "paths.parquet"):
        save_paths(SCENARIO, tmp_path / name, 40, lambda *_: None)
    text = np.genfromtxt(tmp_path / "paths.csv", np.float32, delimiter=",", skip_header=1)
    columns = [column.to_numpy() for column in parquet.read_table(tmp_path / "paths.parquet")]
    np.testing.assert_array_equal(text, np.transpose(columns))


def test_an_interrupted_export_leaves_the_old_file(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    (path := tmp_path / "paths.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        save_paths(SCENARIO, path, 40, interrupt)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_command_refuses_what_it_cannot_write(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    monkeypatch.setattr("mcsim.cli.common.use_compile_cache", lambda: None)
    for name, count, fix in (
        ("a.txt", "1", ".csv"),
        ("a.parquet", "1", "pyarrow"),
        ("a.csv", "0", "at least 1"),
    ):
        arguments = ["paths", "endowment", "--out", str(tmp_path / name), "--paths", count]
        assert fix in str(CliRunner().invoke(app, arguments).exception)


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 20_000), st.sampled_from([0.5, 1, 2.5, 4, 12, 52, 251, 252, 365, 365.25]))
def test_fans_have_every_whole_year(steps, steps_per_year):
    run = Run(years=min(steps / steps_per_year, 10_000), steps_per_year=steps_per_year)
    whole = np.flatnonzero(np.arange(run.steps) / steps_per_year % 1 == 0)
    stride = trajectories.fan_stride(run)
    assert not (whole % stride).any()
    assert run.steps / stride <= max(len(whole), 512)


def test_a_long_fan_is_drawn_on_axes_that_keep_their_style():
    result = mc.simulate(SCENARIO, years=150, paths=500, controls=False)
    assert result.tracked["=wealth"].times.tolist() == [*range(151)]
    figure = Figure()
    ax, other = figure.subplots(2)
    ax.set_title("Mine")
    assert result.plot("=wealth", ax=ax) is figure
    assert (ax.get_title(), ax.get_xlim(), ax.spines["top"].get_visible()) == (
        "Mine",
        (0, 150),
        True,
    )
    assert not other.has_data()
    with pytest.raises(mc.InputError, match="ax"):
        result.plot(ax=figure)
