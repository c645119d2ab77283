"""Finds the table of dated rows in a sheet, among titles, notes and further tables."""

import re
from typing import NamedTuple

import numpy as np

from mcsim.data import numbers
from mcsim.data.frame import Frame, count, plain, some
from mcsim.data.returns import dates
from mcsim.data.returns.dates import Frequency, Stamp
from mcsim.data.source import SAMPLE, Row, Sheet
from mcsim.errors import InputError

_DATE_NAME = re.compile(r".*dat(e|um).*|year|month|quarter|day|time|period|jahr|fecha|annee|yyyy.*")
_UNIT = re.compile(r"[(\[]?(in )?(%|percent|pct|[-$€£]|usd|eur|gbp|)[)\]]?", re.IGNORECASE)


class Dated(NamedTuple):
    """A table with one row for each date, oldest first."""

    frame: Frame
    columns: list[int]
    """Those that hold numbers, other than dates."""
    percent: set[int]
    """The columns that the header says are in percent."""
    days: np.ndarray
    unit: str
    """How precisely the dates are written: "Y", "M" or "D"."""
    frequency: Frequency
    notes: list[str]


def find(sheet: Sheet, day_first: bool | None, decimal: str | None) -> Dated:
    key, stamps = _stamps(sheet)
    first = next(i for i, stamp in enumerate(stamps) if stamp)
    header, percent = _header(sheet.rows[:first], sheet.rows[first], key[0])
    if {"jan", "feb"} <= {plain(name)[:3] for name in header}:
        problem = f"{sheet.name} has a column for each month. Give each month a row of its own."
        raise InputError("file", problem)
    body, notes = _body(sheet, stamps, header)
    strays = [row.line for row in sheet.rows[:first] if row.is_data and row.cells != header]
    if strays:
        notes.insert(0, f"Left out above the table, with no date: line {some(strays)}.")

    rows, written = [sheet.rows[i] for i in body], [s for i in body if (s := stamps[i])]
    days = dates.resolve(written, [row.line for row in rows], day_first)
    if any(stamp.year < 100 for stamp in written):
        notes.append(f"Two-digit years were read as running from {days.min()} to {days.max()}.")
    days, kept, where = np.unique(days, return_index=True, return_inverse=True)
    for row, original in zip(rows, kept[where], strict=True):
        if row.cells != rows[original].cells:
            raise InputError(
                "file",
                f"{sheet.name}: lines {rows[original].line} and {row.line} have the same date. "
                "Keep one row for each date, with a column for each series.",
            )
    if repeats := len(rows) - len(kept):
        notes.append(f"Left out {count(repeats, 'row')} that only repeated another.")

    frequency = dates.frequency(days)
    if frequency is None:
        raise InputError(
            "file",
            f"the dates of {sheet.name} ({some(days)}) have no regular frequency. Give two or more "
            "rows that are a day, a week, a month, a quarter, half a year or a year apart.",
        )
    for i in np.flatnonzero(np.diff(days).astype(int) < frequency.shortest / 2):
        raise InputError(
            "file",
            f"{sheet.name}, line {rows[kept[i + 1]].line}: {days[i + 1]} follows {days[i]}, but "
            f"the other rows are {frequency.name}. Delete the row that is out of step.",
        )
    frame = Frame(sheet, header, [rows[i] for i in kept], decimal)
    others = [j for j in range(len(frame.names)) if j not in key]
    columns = [j for j in others if frame.holds_numbers(j)]
    named = [j for j in others if "".join(header[j : j + 1]) or any(frame.cells(j))]
    if unused := [frame.names[j] for j in named if j not in columns]:
        notes.append(f"Left out for holding no numbers: column {some(unused)}.")
    if not columns:
        raise InputError("file", f"{sheet.name} has dates but no column of numbers. Add one.")
    return Dated(frame, columns, percent, days, written[0].unit, frequency, notes)


def _stamps(sheet: Sheet) -> tuple[list[int], list[Stamp | None]]:
    """The columns that hold the date, and each row's date if it is a row of data."""
    sample = [row for row in sheet.rows[:SAMPLE] if row.filled > 1]
    readings: list[tuple[list[int], bool]] = []
    for row in sheet.rows[:SAMPLE]:
        names = [] if row.is_data else [plain(cell) for cell in row.cells]
        if "year" in names and "month" in names:
            parts = [names.index(part) for part in ("year", "month", "day") if part in names]
            readings.append((parts, False))
        named = [j for j, name in enumerate(names) if _DATE_NAME.fullmatch(name)]
        named.sort(key=lambda j: names[j] == "year")  # a year beside a date is the coarser
        readings += [([j], False) for j in named] + [([j], True) for j in named]
    width = max((len(row.cells) for row in sample), default=0)
    readings += [([j], False) for j in range(min(width, 100))]

    def read(row: Row, key: list[int], serial: bool) -> Stamp | None:
        rest = [cell for j, cell in enumerate(row.cells) if j not in key]
        if any(map(numbers.is_number, rest)) or (rest and all(map(numbers.is_missing, rest))):
            return dates.stamp("-".join(map(row.cell, key)), serial)
        return None

    def score(key: list[int], serial: bool) -> int:
        found = [stamp for row in sample if (stamp := read(row, key, serial))]
        if serial and max((stamp.year for stamp in found), default=0) < 1930:
            return 0  # these are periods numbered 1, 2, 3
        return len(found)

    # A named column comes first, unless another has many more dates.
    readings = readings[:120]
    scores = [score(*reading) for reading in readings]
    if not any(scores):
        raise InputError(
            "file",
            f"{sheet.name} has no rows with a date and a number. Give it a header, a column of "
            "dates such as 2024, 2024-01 or 2024-01-31, and a column for each series.",
        )
    key, serial = next(r for r, s in zip(readings, scores, strict=True) if s > max(scores) / 2)
    return key, [read(row, key, serial) for row in sheet.rows]


def _header(above: list[Row], first: Row, key: int) -> tuple[list[str], set[int]]:
    """The names of the columns, and those that are said to be in percent."""
    columns = [j for j, cell in enumerate(first.cells) if j != key and cell]

    def names(row: Row) -> int:
        return sum(not _UNIT.fullmatch(row.cell(j)) for j in columns)

    # yfinance writes the tickers on a row of their own, below the names.
    tickers = [row for row in above[-3:] if row.cell(key) == "Ticker"]
    candidates = [
        row
        for row in reversed(above[-4:])
        if row not in tickers
        and 2 * names(row) >= len(columns)
        and (_DATE_NAME.fullmatch(plain(row.cell(key))) or not _all_numbers(row, columns))
    ]
    dated = [row for row in candidates if _DATE_NAME.fullmatch(plain(row.cell(key)))]
    if not candidates:
        return [], set()
    header = (dated or candidates)[0]
    cells = header.cells
    if tickers and len(set(tickers[0].cells)) > 2:
        cells = [f"{name} {tickers[0].cell(j)}" for j, name in enumerate(cells)]
    percent = {
        j
        for row in above[above.index(header) :]
        for j, cell in enumerate(row.cells)
        if re.search(r"(?<!\d)(?<!\d )%|percent(?!ile)", cell, re.IGNORECASE)
    }
    return cells, percent


def _all_numbers(row: Row, columns: list[int]) -> bool:
    """Whether a row is data with a bad date. Whole numbers may be names, such as deciles."""
    cells = [row.cell(j) for j in columns]
    return all(map(numbers.is_number, cells)) and not all(map(str.isdecimal, cells))


def _body(
    sheet: Sheet, stamps: list[Stamp | None], header: list[str]
) -> tuple[list[int], list[str]]:
    """The positions of the first table's rows, and notes on what was left out."""
    body: list[int] = []
    seen: set[Stamp] = set()
    skipped: list[int] = []
    notes, unit = [], ""
    for i, stamp in enumerate(stamps):
        if stamp is None:
            continue
        between = sheet.rows[body[-1] + 1 : i] if body else []
        titled = any(row.filled > 1 and not row.is_data and row.cells != header for row in between)
        if between and (stamp.unit != unit or stamp in seen or titled):
            break
        unit = unit or stamp.unit
        odd = [row for row in between if row.is_data] or [sheet.rows[i]] * (stamp.unit != unit)
        if odd:
            raise InputError(
                "file",
                f"{sheet.name}, line {odd[0].line}: {some(odd[0].cells)} has no date like those of "
                "the other rows. Correct or delete it; 2024-01-31 is always understood.",
            )
        skipped += [row.line for row in between]
        body.append(i)
        seen.add(stamp)
    if skipped:
        notes.append(f"Left out within the table, as text: line {some(skipped)}.")
    if below := [row.line for row in sheet.rows[body[-1] + 1 :] if row.is_data]:
        reason = "a second table" if any(stamps[body[-1] + 1 :]) else "they have no date"
        notes.append(
            f"Left out {count(len(below), 'row')} below the table ({reason}): line {some(below)}."
        )
    return body, notes
