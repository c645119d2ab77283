"""Each layout of a scenario set gives the same returns, or a refusal that names the key."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenario_sets import long_rows, regulator_blocks, text, write_stacked, write_workbook

import mcsim as mc
from mcsim.data import progress
from mcsim.data.sets import binary, grid
from mcsim.data.sets import text as text_grid
from mcsim.data.sets.reader import read

RNG = np.random.default_rng(1)
RETURNS = RNG.normal(0.006, 0.045, (12, 24)).round(5)
CASH = RNG.uniform(0.001, 0.003, (12, 24)).round(5)
MONTHS = np.arange(1, 25)


def opened(values, first):
    return np.column_stack([np.full(len(values), first), values])


LEVELS = opened(np.cumprod(1 + RETURNS, axis=1), 1)
LONG = long_rows(MONTHS, ("scenario", "month"), Stocks=RETURNS)
WIDE = RETURNS.tolist()


def numbered(rows, label="{}"):
    return [[label.format(i), *row] for i, row in enumerate(rows, 1)]


def saved(folder, content, name="set.csv"):
    content = content if isinstance(content, str | bytes) else text(content)
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def scenarios(file=None, **keys):
    return read(mc.ScenarioSet(file, **keys)._request())


def returns(series, per_year=12):
    return series.growth(slice(None), per_year) - 1


def by_time(times, values=RETURNS, name="time"):
    return long_rows(times, ("Path", name), Stocks=values)


END_OF_MONTH = np.arange("2030-02", "2032-03", dtype="M8[M]") - np.timedelta64(1, "D")
LAYOUTS = {
    "long": (LONG, 12),
    "long, in rounded years": (by_time((MONTHS / 12).round(2)), 12),
    "long, by step": (by_time(MONTHS, name="Step"), None),
    "long, steps from 0": (by_time(MONTHS - 1, name="period"), None),
    "long, calendar years": (by_time(MONTHS + 2030, name="Year"), 1),
    "long, dates": (by_time(END_OF_MONTH, LEVELS, "Date"), 12),
    "long, serial dates": (by_time(END_OF_MONTH.astype(int) + 25569, LEVELS, "Date"), 12),
    "long, empty cells below": ([*LONG, ["", "", ""]], 12),
    "long, an empty time 0": (by_time(np.arange(25) / 4, opened(RETURNS, np.nan)), 4),
    "long, zeros at time 0": (by_time(np.arange(25) / 4, opened(RETURNS, 0)), 4),
    "long, an index": (by_time(np.arange(25) / 12, 100 * LEVELS), 12),
    "long, percent": (by_time(MONTHS / 12, 100 * RETURNS), 12),
    "long, reversed": ([LONG[0], *LONG[:0:-1]], 12),
    "long, named": ([LONG[0], *([f"S{s}", *rest] for s, *rest in LONG[1:])], 12),
    "long, titles": ([["Our set"], [], *LONG, [], ["Made for a test"]], 12),
    "long, signs": ([LONG[0], *([s, t, f"{100 * x:.3f}%"] for s, t, x in LONG[1:])], 12),
    "long, European": (text(by_time(MONTHS / 12), ";").replace(".", ","), 12),
    "long, UTF-16": (text(LONG, "\t").replace("\n", "\r\n").encode("utf-16"), 12),
    "long, quoted": ([[f'"{cell}"' for cell in row] for row in LONG], 12),
    "wide": (WIDE, None),
    "wide, factors": (LEVELS.tolist(), None),
    "wide, zeros first": (opened(RETURNS, 0).tolist(), None),
    "wide, percent": ((100 * RETURNS).tolist(), None),
    "wide, numbered rows": (numbered(WIDE), None),
    "wide, numbered factors": (numbered(LEVELS.tolist()), None),
    "wide, named rows": (numbered(WIDE, "run {}"), None),
    "wide, numbered columns": ([MONTHS, *WIDE], None),
    "wide, years": ([np.arange(25) / 12, *LEVELS.tolist()], 12),
    "wide, months": ([["Scenario", *(f"Month {m}" for m in MONTHS)], *numbered(WIDE)], 12),
    "wide, an empty time 0": ([["sim", *range(25)], *numbered([["", *x] for x in WIDE])], None),
    "wide, from pandas": ([["", *range(24)], *numbered(WIDE)], None),
    "wide, from R": ([[f"V{m}" for m in MONTHS], *numbered(WIDE, '"{}"')], None),
    "wide, padded": ([["Equity", "", ""], ["Seed", 4], *([*x, "", ""] for x in WIDE)], None),
    "wide, spaces": (text(WIDE, "   "), None),
    "wide, old line ends": (text(WIDE).replace("\n", "\r"), None),
}


@pytest.mark.parametrize("chunk", [1 << 20, 1500])
@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_returns(tmp_path, monkeypatch, name, chunk):
    monkeypatch.setattr(text_grid, "_CHUNK", chunk)
    content, per_year = LAYOUTS[name]
    found = scenarios(saved(tmp_path, content))
    assert returns(found.assets[0]) == pytest.approx(RETURNS, abs=1e-12)
    assert found.per_year == per_year


@pytest.mark.parametrize("small", [1 << 30, 0])
@pytest.mark.parametrize("name", ["long, an empty time 0", "long, titles", "wide, months"])
def test_a_sheet_reads_like_text(tmp_path, monkeypatch, name, small):
    monkeypatch.setattr(binary, "_SMALL_BYTES", small)
    rows = [[], *([None, *row] for row in LAYOUTS[name][0])]
    book = write_workbook(tmp_path / "set.xlsx", {"Notes": [["Hello"]], "Set": rows})
    assert returns(scenarios(book, sheet="set").assets[0]) == pytest.approx(RETURNS)


@pytest.mark.parametrize("small", [0, 1 << 30])
def test_a_long_sheet_is_found_among_notes_but_not_among_tables(tmp_path, monkeypatch, small):
    monkeypatch.setattr(binary, "_SMALL_BYTES", small)
    sheets = {"Notes": [["Hello"]], "Base": LONG, "Empty": []}
    book = write_workbook(tmp_path / "one.xlsx", sheets)
    assert returns(scenarios(book).assets[0]) == pytest.approx(RETURNS)
    with pytest.raises(mc.InputError, match=r"^sheet: .* Base, Empty, Up"):
        scenarios(write_workbook(tmp_path / "two.xlsx", sheets | {"Up": LONG}))


def test_the_regulators_curve_is_not_offered_as_an_asset(tmp_path):
    curve = dict(list(BLOCKS.items())[-2:])
    with pytest.raises(mc.InputError, match="no sheet 4_Aandelenrendement"):
        scenarios(write_workbook(tmp_path / "curve.xlsx", curve))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.permutations(LONG[1:]), st.integers(0, len(LONG) - 2))
def test_rows_may_come_in_any_order_but_each_just_once(tmp_path_factory, rows, i):
    folder = tmp_path_factory.mktemp("set")
    assert returns(scenarios(saved(folder, [LONG[0], *rows])).assets[0]) == pytest.approx(RETURNS)
    scenario, time, _ = rows[i]
    for problem, odd in ("no row", rows[:i] + rows[i + 1 :]), ("several rows", [*rows, rows[i]]):
        with pytest.raises(
            mc.InputError, match=f"scenario {scenario} has {problem} for time {time}"
        ):
            scenarios(saved(folder, [LONG[0], *odd]))


def changed(rows, line, column, cell):
    rows = [list(row) for row in rows]
    rows[line - 1][column : column + 1] = cell
    return rows


WITH_RATE = long_rows(np.arange(25) / 12, Stocks=LEVELS, Cash=opened(12 * CASH, 0.03))
REFUSALS = [
    (changed(LONG, 9, 2, [""]), {}, "file: Stocks has no value in period 8 of scenario 1"),
    (changed(LONG, 200, 2, ["n.b."]), {}, "line 200 has 'n.b.' in column 3"),
    (changed(LONG, 200, 2, [0, 5]), {}, "line 200 has 4 cells, and the header 3"),
    (changed(LONG, 200, 2, []), {}, "line 200 has 2 cells"),
    (changed(LONG, 200, 0, [""]), {}, "line 200 has no scenario or no time"),
    (changed(LONG, 200, 2, ["inf"]), {}, "has inf in period 7 of scenario 9"),
    (changed(LONG, 3, 2, [-1.01]), {}, "-1.01 in period 2 of scenario 1, which is impossible"),
    ([row for row in LONG if row[1] != 7], {}, "6 is followed by 8"),
    ([row for row in LONG if row[1] != 1], {}, "the dates begin at 2"),
    (LONG[:1], {}, "no rows"),
    ([["a", "b", "c"], *LONG[1:]], {}, 'columns headed "scenario" and "time"'),
    (LONG[1:], {}, 'columns headed "scenario" and "time"'),
    (LONG, {"periods_per_year": 4}, "periods_per_year: the dates of Stocks give 12"),
    (LONG, {"cash": "Stock"}, "cash: .* Did you mean 'Stocks'"),
    (LONG, {"sheet": "a"}, "sheet: set.csv is not a workbook"),
    (by_time(np.arange(25), opened(RETURNS, 0.08)), {}, "0.08 at time 0 in every scenario"),
    (long_rows(MONTHS, log_return=RETURNS), {}, 'values: log_return may hold "log-returns"'),
    (WITH_RATE, {}, "assets: set.csv has 2 series"),
    (WITH_RATE, {"cash": "Cash"}, "cash_values: Cash has a value at time 0"),
    (
        long_rows(MONTHS / 12, A=RETURNS, B=8 * CASH),
        {"inflation": "B"},
        "inflation_values: .* 19% a",
    ),
    (
        long_rows(range(25), A=LEVELS, Rate=opened(CASH, 0)),
        {"cash": "Rate"},
        'cash_values: Rate may hold "yields"',
    ),
    (long_rows(MONTHS, A=100 * RETURNS, B=CASH), {"cash": "B"}, "units: A is too large"),
    (changed(WIDE, 5, 3, []), {}, "line 5 has 23 values, and line 1 has 24"),
    (changed(WIDE, 5, 3, ["#N/A"]), {}, "no value in period 4 of scenario 5"),
    ([["Year", *range(24)], *numbered(WIDE)], {}, "the rows are dates"),
    ([[f"Y{m}" for m in sorted(map(str, MONTHS))], *WIDE], {}, "not in the order of time"),
    ([*numbered(WIDE), ["Mean", *WIDE[0]]], {}, "the row 'Mean'"),
    ([*numbered(WIDE), [3, *WIDE[0]]], {}, "scenario '3' has 2 rows"),
    ((1 + RETURNS).tolist(), {}, "values: set is always positive"),
    (opened(1 + RETURNS, 1).tolist(), {}, "values: set is always positive"),
    (LEVELS[:, 1:].tolist(), {"values": "prices"}, "values: set does not open with one value"),
    ((20 * RETURNS).clip(-0.9).tolist(), {}, "units: "),
    ("1.234;2.345\n3.456;4.567\n", {}, "decimal: "),
    ("", {}, "file: set.csv is empty"),
    (b"PK\x03\x04 broken", {}, "file: set.csv cannot be read as a workbook"),
]


@pytest.mark.parametrize(("content", "keys", "message"), REFUSALS, ids=[x[2] for x in REFUSALS])
def test_what_is_wrong_or_open_is_refused(tmp_path, content, keys, message):
    with pytest.raises(mc.InputError, match=message):
        mc.ScenarioSet(saved(tmp_path, content), **keys)


@pytest.mark.parametrize(
    ("numbers", "keys"),
    [
        (1 + RETURNS, {"values": "gross-returns"}),
        (opened(1 + RETURNS, 1), {"values": "gross-returns"}),
        (np.log1p(RETURNS), {"values": "log-returns"}),
        (7 * LEVELS, {"values": "prices"}),
        (100 * RETURNS, {"units": "percent"}),
    ],
)
def test_keys_settle_what_the_numbers_are(numbers, keys):
    assert returns(scenarios(data=numbers, **keys).assets[0]) == pytest.approx(RETURNS)


def test_a_period_earns_the_yield_quoted_at_its_start(tmp_path):
    found = scenarios(saved(tmp_path, WITH_RATE), cash="Cash", cash_values="yields")
    assert (1 + returns(found.cash)) ** 12 - 1 == pytest.approx(opened(12 * CASH, 0.03)[:, :-1])


def test_wide_files_are_matched_by_their_scenarios(tmp_path):
    stocks = saved(tmp_path, numbered(LEVELS.tolist()), "stocks.csv")
    bills = saved(tmp_path, numbered(CASH.tolist())[::-1], "bills.csv")
    for file, name in ([stocks, bills], "bills"), ({"Shares": stocks, "Cash": bills}, "Cash"):
        found = scenarios(file, cash=name)
        assert returns(found.assets[0]) == pytest.approx(RETURNS)
        assert returns(found.cash) == pytest.approx(CASH)
    for rows, message in (numbered(CASH[1:]), "12 is in only one"), (CASH[:, 1:], "of 23 periods"):
        with pytest.raises(mc.InputError, match=message):
            scenarios([stocks, saved(tmp_path, rows, "bills.csv")], cash="bills")


def test_arrays_are_copied_and_may_have_dates():
    own = opened(RETURNS, np.nan)
    market = mc.ScenarioSet(data={"time": np.arange(25) / 12, "a": own, "b": LEVELS})
    own[:] = 0
    found = read(market._request())
    assert (market.asset_names, found.per_year) == (("a", "b"), 12)
    assert all(returns(series) == pytest.approx(RETURNS) for series in found.assets)
    cube = scenarios(data=np.dstack([RETURNS, CASH]))
    assert returns(cube.assets[1]) == pytest.approx(CASH)


@pytest.mark.parametrize("data", [[0.1, 0.2], [[0.1], [0.1, 0.2]], [["a"]], {"a": 1}, {}, "a.csv"])
def test_other_shapes_of_data_are_refused(data):
    with pytest.raises(mc.InputError, match=r"^data"):
        mc.ScenarioSet(data=data)


BLOCKS = regulator_blocks(6, 5, terms=8)


@pytest.mark.parametrize("form", ["csv", "padded", "xlsx", "large xlsx"])
def test_the_regulators_blocks_are_told_apart(tmp_path, monkeypatch, form):
    file = write_stacked(tmp_path / "set.csv", BLOCKS)
    if form == "padded":
        saved(tmp_path, [[*row, *[""] * (6 - len(row))] for x in BLOCKS.values() for row in x])
    elif form != "csv":
        monkeypatch.setattr(binary, "_SMALL_BYTES", 0 if "large" in form else 1 << 30)
        file = write_workbook(tmp_path / "set.xlsx", {"0_Parameters": [["a", 1]], **BLOCKS})
    *states, equity, europe, netherlands, phi, psi = BLOCKS.values()
    found = scenarios(file)
    assert (found.size, found.periods, found.per_year) == (6, 5, 1)
    got = [*found.curves.states, *map(returns, (*found.assets, found.inflation)), *found.curves[:2]]
    for mine, written in zip(got, [*states, equity, netherlands, phi, psi], strict=True):
        assert mine == pytest.approx(written)
    assert returns(scenarios(file, inflation="EU").inflation) == pytest.approx(europe)


@pytest.mark.parametrize("lost", [0, 20, 40, -1, slice(30, None)])
def test_a_regulators_file_with_rows_missing_is_refused(tmp_path, lost):
    lines = write_stacked(tmp_path / "set.csv", BLOCKS).read_text().splitlines(keepends=True)
    del lines[lost]
    with pytest.raises(mc.InputError, match=r"^file: in set\.csv"):
        mc.ScenarioSet(saved(tmp_path, "".join(lines)))


def test_the_regulators_own_equity_sheet():
    file = Path(__file__).parents[4] / "shared/data/dnb-equity-100.xlsx"
    if not file.exists():
        pytest.skip("the publisher's file is not here")
    grown = (1 + returns(scenarios(file).assets[0]))[:, :30].prod(axis=1)
    assert [grown.mean(), grown.std(ddof=1) / 10] == pytest.approx([6.9385, 0.6405], abs=5e-5)


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_a_large_file_needs_little_more_memory_than_its_numbers(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(text_grid, "_CHUNK", 1 << 15)
    monkeypatch.setattr("mcsim.data.sets.series._BLOCK", 1 << 12)
    monkeypatch.setattr("mcsim.data.sets.series._SAMPLE", 50)
    monkeypatch.setattr("mcsim.data.sets.long._BLOCK", 1 << 12)
    big, calls = np.tile(RETURNS, (200 if layout == "wide" else 40, 5)), []
    series = dict.fromkeys("abcde"[: 1 if layout == "wide" else 5], big)
    file = saved(tmp_path, big.tolist() if layout == "wide" else long_rows(range(1, 121), **series))
    tracemalloc.start()
    with progress.reporting(lambda *megabytes: calls.append(megabytes)):
        mc.ScenarioSet(file, assets=list(series))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.7 * big.nbytes * len(series)
    assert calls == sorted(calls)
    assert (calls[0], calls[-1]) == ((0, 2), (2, 2))


def test_too_many_numbers_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MAX_NUMBERS", 100)
    with pytest.raises(mc.InputError, match=re.escape("over the limit of 100 numbers")):
        mc.ScenarioSet(saved(tmp_path, WIDE))
