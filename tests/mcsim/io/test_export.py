"""Workbooks and Parquet files, read back by libraries other than those that wrote them."""

import io
import json
import math
import os
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyarrow import parquet
from python_calamine import CalamineWorkbook
from typer.testing import CliRunner

import mcsim as mc
from mcsim.cli import app
from mcsim.cli.common import Delivery
from mcsim.io import workbook
from mcsim.io.parquet import write_records
from mcsim.results.bench import Bench, Machines
from mcsim.results.martingale import Check
from mcsim.results.statistic import with_figures

STORED = Path(__file__).parents[2] / "stored" / "1"
KINDS = ["result", "comparison", "sweep", "solution", "sensitivities", "optimum", "variance"]


def stored(name):
    return json.loads((STORED / f"{name}.json").read_text())


def sample(name):
    if name in KINDS:
        return mc.load(STORED / f"{name}.json")
    if name == "martingale":
        checks = [Check("stock", 1.0, 1.0, mc.Estimate.around(1.01, 0.02), 0.5, 0.6)]
        return mc.MartingaleTest(stored("result")["scenario"], 1000, 0.01, checks, [])
    bench = Bench.from_dict(stored("bench"))
    return bench if name == "bench" else Machines({"here": bench})


def read(file):
    book = CalamineWorkbook.from_object(file)
    tables = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
    return {k: [dict(zip(v[0], row, strict=True)) for row in v[1:]] for k, v in tables.items()}


def written(rows):
    workbook.write_workbook(file := io.BytesIO(), {"Sheet": rows})
    file.seek(0)
    return file


@pytest.fixture
def sheets(tmp_path):
    def saved(result):
        mc.save(result, str(tmp_path / "book.xlsx"))
        return read(tmp_path / "book.xlsx")

    return saved


def pairs(rows, column="value"):
    return {row["key"]: row[column] for row in rows}


@pytest.mark.parametrize("name", [*KINDS, "martingale", "bench", "machines"])
def test_parquet_holds_the_records_and_the_scenario(tmp_path, name):
    result, path = sample(name), tmp_path / "table.parquet"
    mc.save(result, path)
    expected = pd.DataFrame.from_records(result.records())
    expected = expected.astype({k: float for k in expected if expected[k].isna().all()})
    pd.testing.assert_frame_equal(pd.read_parquet(path), expected, check_exact=True)
    metadata = parquet.read_metadata(path).metadata
    for key in ("scenario", "warnings"):
        assert json.loads(metadata.get(f"mcsim.{key}".encode(), "null")) == getattr(
            result, key, None
        )


@pytest.mark.parametrize("name", [*KINDS[1:], "martingale", "bench", "machines"])
def test_a_study_s_workbook_opens_on_its_own_table(sheets, name):
    study = sample(name)
    title, rows = next(iter(sheets(study).items()))
    assert title == "Summary"
    for row, record in zip(rows, study.records(), strict=True):
        cells = [x for key, x in row.items() if x != "" and key not in ("label", "unit")]
        values = [x if x == x else "n/a" for x in record.values() if x is not None]
        assert cells == [float(f"{x:.16g}") if isinstance(x, float) else x for x in values]


def test_a_run_s_workbook_has_its_figures_years_and_assumptions(sheets, tmp_path):
    table = stored("result") | {"warnings": ["Take care."]}
    table["scenario"]["run"]["seed"] = 2**63 - 1
    table["scenario"]["market"] |= {"assets": ["shares", "bonds"], "volatility": [0.2, 0.05]}
    table["scenario"]["report"] = {"currency": "EUR", "amounts_in": "millions", "start_year": 2030}
    book, saved = sheets(mc.Result.from_dict(table)), table["outputs"]["terminal_wealth"]

    wealth, ruin = book["Figures"]
    assert (wealth["name"], wealth["unit"]) == ("terminal_wealth", "EUR millions")
    keys = "mean", "standard error", "95% interval from", "95% interval to", "50% quantile"
    expected = saved["mean"], saved["stderr"], *saved["ci"], saved["quantiles"]["0.5"]
    assert [wealth[key] for key in keys] == pytest.approx(expected, rel=1e-15)
    assert (ruin["unit"], ruin["50% quantile"]) == ("chance", "")
    median = next(row for row in book["Distributions"] if row["statistic"] == "50% quantile")
    assert median["standard error"] == pytest.approx(saved["quantiles_stderr"]["0.5"])

    years = [row for row in book["By year"] if row["name"] == "wealth"]
    assert [row["calendar year"] for row in years] == [2030, 2031, 2032, 2033, 2034]
    medians = table["tracked"]["wealth"]["quantiles"]["0.5"]
    assert [row["50% quantile"] for row in years] == pytest.approx(medians)

    assumptions = pairs(book["Assumptions"])
    assert assumptions["market.volatility.bonds"] == 0.05
    assert assumptions["run.seed"] == "9223372036854775807"
    assert assumptions["run.controls"] is True
    assert book["Warnings"] == [{"warning": "Take care."}]
    assert pairs(book["Run"])["paths"] == 65_536

    sheet = openpyxl.load_workbook(tmp_path / "book.xlsx")["Figures"]
    assert sheet.freeze_panes == "B2"
    assert [sheet[cell].number_format for cell in ("D2", "D3")] == ["#,##0.00", "#,##0.00%"]


def test_the_runs_of_a_study_are_told_apart(sheets):
    comparison, sweep = sample("comparison"), sample("sweep")
    book = sheets(comparison)
    for name, result in comparison.results.items():
        means = {row["name"]: row["mean"] for row in book["Figures"] if row["strategy"] == name}
        assert means["ruin"] == pytest.approx(result["ruin"].mean)
        weights = pairs(book["Assumptions"], f"value for {name}")["strategy.weights"]
        assert weights == result.scenario["strategy"]["weights"]
    book, field = sheets(sweep), sweep.fields[0]
    assert [row[field] for row in book["Figures"] if row["name"] == "ruin"] == [
        point[field] for point in sweep.points
    ]
    assert pairs(book["Assumptions"])[field].startswith("varied")


def test_each_row_has_the_unit_of_its_own_figure_and_strategy(sheets):
    comparison, name = sample("comparison"), "terminal_wealth.median"
    for (key, result), currency in zip(comparison.results.items(), ("EUR", "USD"), strict=True):
        comparison.results[key] = with_figures(result, [name, "terminal_wealth.variance"])
        result.scenario["report"] = {"currency": currency}
    book = sheets(comparison)
    assert [row["unit"] for row in book["Summary"]] == ["EUR", "USD", "chance", "chance"]
    assert [row["unit"] for row in book["Figures"][:4]] == ["EUR", "chance", "EUR", ""]
    assert book["Figures"][2]["label"] == "Wealth at the end, median"


def test_a_benchmark_s_faults_are_its_warnings(sheets):
    bench = Bench.from_dict(stored("bench") | {"failures": {"a case": "it crashed"}})
    assert sheets(bench)["Warnings"] == [{"warning": "a case did not finish: it crashed."}]
    assert sheets(Machines({"here": bench}))["Warnings"][0]["warning"].startswith("here: a case")


def test_a_workbook_that_cannot_be_written_costs_neither_table_nor_report(tmp_path, capsys):
    delivery = Delivery(out=tmp_path / "gone" / "book.xlsx", report=tmp_path / "page.html")
    with pytest.raises(mc.InputError, match=r"book\.xlsx"):
        delivery.deliver(sample("bench"))
    assert "float32" in capsys.readouterr().out
    assert delivery.report.exists()


def test_a_calendar_year_keeps_its_fraction():
    cell = openpyxl.load_workbook(written([{"year": workbook.Date(2029.5)}]))["Sheet"]["A2"]
    assert (cell.value, cell.number_format) == (2029.5, "0.0##")


def test_what_is_not_a_finite_number_is_put_in_words():
    values = [math.nan, math.inf, -math.inf, None, 10**15 - 1, 10**15 + 1, 1e-300]
    found = [row["x"] for row in read(written([{"x": x, "y": 1} for x in values]))["Sheet"]]
    assert found == ["n/a", "infinite", "minus infinite", "", 10**15 - 1, str(10**15 + 1), 1e-300]


PIECES = st.sampled_from(["=", "_x0041_", "_x005F", "_", "\r", "\n", " ", "\0", "<t>", "&amp;"])


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.lists(PIECES | st.text(min_size=1), min_size=1).map("".join), min_size=1))
@example(
    ["=1+1", "#N/A", "+1", "@SUM(A1)", "007", "TRUE", " ", "\x1b[0m", "_x0041\x01", "\U0001f600"]
)
def test_text_stays_text(texts):
    file = written([{"=A2": text} for text in texts])
    assert [row["=A2"] for row in read(file)["Sheet"]] == texts
    assert b"<f>" not in zipfile.ZipFile(file).read("xl/worksheets/sheet1.xml")
    write_records(file := io.BytesIO(), [{"label": text} for text in texts], {})
    assert list(pd.read_parquet(file)["label"]) == texts


@pytest.mark.parametrize(
    ("character", "kept"), [("a", 32_766), ("\U0001f600", 16_383), ("\1", 4680)]
)
def test_text_too_long_for_a_cell_is_cut_and_marked(character, kept):
    assert read(written([{"x": character * 40_000}]))["Sheet"] == [{"x": character * kept + "…"}]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_name_from_a_file_in_another_encoding_is_written(tmp_path, suffix):
    mc.save(Machines({"caf\udce9": sample("bench")}), path := tmp_path / f"a.{suffix}")
    readers = {"csv": pd.read_csv, "parquet": pd.read_parquet}
    reader = readers.get(suffix, lambda path: read(path)["Summary"][0])
    assert list(reader(path)) == ["case", r"caf\udce9"]


def test_a_table_too_large_for_a_sheet(monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 2)
    book = read(written([{"x": x} for x in range(3)]))
    assert book == {"Sheet": [{"x": 0}, {"x": 1}], "Sheet 2": [{"x": 2}]}
    with pytest.raises(mc.InputError, match="16,384 columns"):
        written([dict.fromkeys(map(str, range(16_385)), 0)])


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        ([1, 2**63 - 1, None], "int64", None),
        ([1, 0.5, math.inf, math.nan], "double", [1, 0.5, math.inf, None]),
        ([True, None], "bool", None),
        ([None], "double", None),
        ([0.1 + 0.2, "never", 3, None], "string", ["0.30000000000000004", "never", "3", None]),
        ([True, 0.5], "string", ["true", "0.5"]),
        ([2**53 + 1, 0.5], "string", ["9007199254740993", "0.5"]),
    ],
)
def test_a_parquet_column_has_a_type_that_holds_all_its_values(values, kind, expected):
    write_records(file := io.BytesIO(), [{"x": value} for value in values], {})
    column = parquet.read_table(file)["x"]
    assert (str(column.type), column.to_pylist()) == (kind, expected or values)


def test_without_pyarrow_nothing_is_run(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    monkeypatch.setattr("mcsim.io.load.load_scenario", lambda *_: pytest.fail("it went on"))
    outcome = CliRunner().invoke(app, ["run", "endowment", "--out", str(tmp_path / "a.parquet")])
    assert "pip install pyarrow" in str(outcome.exception)


@pytest.mark.parametrize("name", ["old.xlsx", "old.parquet"])
def test_a_failed_export_leaves_the_old_file(tmp_path, monkeypatch, name):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(mc.InputError, match="No space left"):
        mc.save(sample("result"), tmp_path / name)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [(name, "old")]
    with pytest.raises(mc.InputError, match=r"saved as \.json"):
        mc.load(tmp_path / name)


def test_only_a_result_is_saved():
    with pytest.raises(mc.InputError, match="not a str"):
        mc.save("result.json", sample("result"))
