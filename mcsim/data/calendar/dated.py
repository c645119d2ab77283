"""From a sheet's tables of dated rows to one row for each date, oldest first."""

import re
from typing import NamedTuple

import numpy as np

from mcsim.core.errors import InputError
from mcsim.data import block as blocks
from mcsim.data.block import Block
from mcsim.data.calendar import dates, months
from mcsim.data.calendar.axis import Dates
from mcsim.data.calendar.dates import Frequency, Stamp
from mcsim.data.columns import Columns
from mcsim.data.layout import find_blocks
from mcsim.data.names import distinct, plain, some
from mcsim.data.sheet import SAMPLE, Row, Sheet
from mcsim.formats.wording import count

Fault = tuple[np.datetime64, InputError]
"""What is wrong at a date. It matters only if that date is used."""


class Part(NamedTuple):
    """One of the sheet's tables."""

    columns: Columns[Stamp]
    rows: np.ndarray
    """The positions of its sound rows, oldest first."""
    days: np.ndarray
    frequency: Frequency
    faults: list[Fault]
    notes: list[str]


class Dated(NamedTuple):
    """A table with one row for each date. Tables side by side are matched by their dates."""

    parts: list[Part]
    names: dict[int, str]
    """Of the columns that hold numbers."""
    days: np.ndarray
    unit: str
    """How precisely the dates are written: "Y", "M" or "D"."""
    frequency: Frequency
    faults: list[Fault]
    notes: list[str]
    others: list[Block[Stamp]]
    """The sheet's tables that were left out."""


def tables(sheet: Sheet) -> list[Block[Stamp]]:
    """The tables of dated rows, without the lone dates of a preamble."""
    found = find_blocks(sheet, Dates())
    while len(found) > 1 and len(found[0].rows) < 2 and not found[0].labels:
        found.pop(0)
    for number, block in enumerate(found, 1):
        block.number = number
    return found


def has_dates(sheet: Sheet) -> bool:
    """Whether a sheet starts with a table of dated rows."""
    found = tables(sheet._replace(rows=sheet.rows[:SAMPLE]))
    return any(len(block.rows) > 1 for block in found)


def find(
    sheet: Sheet, day_first: bool | None, decimal: str | None, table: str | int | None = None
) -> Dated:
    """The `table` that is named, or else the first."""
    found = tables(sheet)
    if not found:
        raise InputError(
            "file",
            f"{sheet.file} has no rows with a date and a number. Give it a header, a column of "
            "dates such as 2024, 2024-01 or 2024-01-31, and a column for each series.",
        )
    chosen = blocks.select(found, table)
    first = chosen[0]
    beside = [block for block in chosen[1:] if _is_beside(first, block)]
    if len(chosen) > 1 + len(beside) and (first.labels or table is not None):
        raise blocks.which(chosen)
    parts = [_part(first, day_first, decimal)]
    for block in beside:
        try:
            parts = _joined(parts, _part(block, day_first, decimal))
        except InputError:
            continue  # it is listed as left out, and says what is wrong if it is chosen

    held = {j: part.columns for part in parts for j in part.columns.names}
    names = distinct({j: columns.block.header.cell(j) for j, columns in held.items()})
    unused = [j for j, columns in held.items() if j not in columns.numeric]
    if len(unused) == len(held):
        raise InputError("file", f"{sheet.file} has dates but no column of numbers. Add one.")
    notes = [note for part in parts for note in part.notes]
    if unused:
        notes.append(
            f"Left out for holding no numbers: column {some([names.pop(j) for j in unused])}."
        )
    if any(not np.array_equal(part.days, parts[0].days) for part in parts):
        notes.append(f"The {len(parts)} tables that are side by side were matched by their dates.")
    others = [block for block in found if all(block is not part.columns.block for part in parts)]
    if lone := [block.rows[0].line for block in others if block.labels and len(block.rows) == 1]:
        notes.append(f"Left out for a label that no other row has: line {some(lone)}.")
    if others and table is None:
        what = "a second table" if len(others) == 1 else f"{len(others)} more tables"
        fix = f"To read another, set table to {blocks.listed(others)}."
        notes.insert(0, f"Read the first table, and left out {what}. {fix}")
    days = np.unique(np.concatenate([part.days for part in parts]))
    faults = [fault for part in parts for fault in part.faults]
    return Dated(parts, names, days, first.keys[0].unit, parts[0].frequency, faults, notes, others)


def _is_beside(first: Block[Stamp], other: Block[Stamp]) -> bool:
    level = other.rows[0].line <= first.rows[-1].line and first.rows[0].line <= other.rows[-1].line
    return level and other.key_columns != first.key_columns and not other.labels


def _joined(parts: list[Part], new: Part) -> list[Part]:
    """With the new table too, if its dates and theirs make one series."""
    frequency, days = parts[0].frequency, np.unique(np.concatenate([p.days for p in parts]))
    taken = [part.columns.block.key_columns for part in parts]
    if new.frequency != frequency or new.columns.block.key_columns in taken:
        return parts
    if frequency.per_year <= 12:
        # One table may date a month by its last day, and another by its last trading day.
        years = "Y" in (part.columns.block.keys[0].unit for part in (parts[0], new))
        period = "datetime64[Y]" if years else "datetime64[M]"
        known = dict(zip(days.astype(period), days, strict=True))
        new = new._replace(days=np.array([known.get(day.astype(period), day) for day in new.days]))
    gaps = np.diff(np.union1d(days, new.days)).astype(int)
    return [*parts, new] if gaps.min() >= frequency.shortest else parts


def _part(block: Block[Stamp], day_first: bool | None, decimal: str | None) -> Part:
    file, rows = block.sheet.file, block.rows
    if {1, 2, 3} <= _month_columns(block) or {"jan", "feb"} <= {
        plain(name)[:3] for name in block.header.cells.values()
    }:
        problem = f"{file} has a column for each month. Give each month a row of its own."
        raise InputError("file", problem)
    columns = Columns(block, decimal)
    wrong, notes = columns.widths()
    stamps, lines = list(block.keys), [row.line for row in rows]
    for i in (i for i, stamp in enumerate(stamps) if not stamp.is_possible):
        wrong[i] = dates.no_date(stamps[i], lines[i])
        stamps[i] = stamps[i - 1 if i else min(1, len(stamps) - 1)]
    every = dates.resolve(stamps, lines, day_first)
    if any(stamp.year < 100 for stamp in stamps):
        notes.append(f"Two-digit years were read as running from {every.min()} to {every.max()}.")

    def around(line: int) -> np.datetime64:
        """The day halfway between the rows above and below a line."""
        low = every[max(int(np.searchsorted(lines, line)) - 1, 0)]
        high = every[min(int(np.searchsorted(lines, line, "right")), len(lines) - 1)]
        return low + (high - low) // 2

    faults = [
        (around(row.line), _undated(block.sheet, row))
        for row in block.skipped
        if row.is_data and row.cells != block.header.cells
    ]
    possible = np.flatnonzero([stamp.is_possible for stamp in block.keys])
    faults += [
        (every[i] if block.keys[i].is_possible else around(lines[i]), error)
        for i, error in wrong.items()
    ]
    days, first, where = np.unique(every[possible], return_index=True, return_inverse=True)
    kept = possible[first]
    sound = ~np.isin(kept, list(wrong))
    repeats = 0
    for i, k in zip(possible.tolist(), where.tolist(), strict=True):
        if rows[i].cells == rows[kept[k]].cells:
            repeats += i != kept[k]
        elif sound[k]:
            sound[k] = False
            problem = f"{file}: lines {lines[kept[k]]} and {lines[i]} have the same date."
            fix = "Keep one row for each date, with a column for each series."
            faults.append((days[k], InputError("file", f"{problem} {fix}")))
    if repeats:
        notes.append(f"Left out {count(repeats, 'row')} that only repeated another.")

    frequency = dates.frequency(days)
    if faults and (frequency is None or not sound.any()):
        raise faults[0][1]
    if frequency is None:
        raise InputError(
            "file",
            f"the dates of {file} ({some(days)}) have no regular frequency. Give two or more "
            "rows that are a day, a week, a month, a quarter, half a year or a year apart.",
        )
    for k in np.flatnonzero(np.diff(days).astype(int) < frequency.shortest / 2) + 1:
        sound[k] = False
        problem = f"{file}, line {lines[kept[k]]}: {days[k]} follows {days[k - 1]}, but the other"
        fix = "Delete the row that is out of step."
        faults.append((days[k], InputError("file", f"{problem} rows are {frequency.name}. {fix}")))
    return Part(columns, kept[sound], days[sound], frequency, faults, [*_left_out(block), *notes])


def _month_columns(block: Block[Stamp]) -> set[int]:
    """The months that head columns, if there are enough columns for a year."""
    names = [name for name in block.header.cells.values() if re.fullmatch(r"[^\W\d]{3,}\.?", name)]
    if not 12 <= len(names) <= 15 or block.keys[0].unit != "Y":
        return set()
    language = months.language(names)
    return {months.number(name, language) for name in names}


def _undated(sheet: Sheet, row: Row) -> InputError:
    problem = f"{some(list(row.cells.values()))} has no date like those of the other rows."
    fix = "Correct or delete it; 2024-01-31 is always understood."
    return sheet.fault(row.line, f"{problem} {fix}")


def _left_out(block: Block[Stamp]) -> list[str]:
    """Notes on the rows around a table, and the text within it."""
    above = [row.line for row in block.above if row.is_data and row.line != block.header.line]
    within = [row.line for row in block.skipped if not row.is_data]
    below = [row.line for row in block.below if row.is_data]
    notes = {
        "above the table, with no date": above,
        "within the table, as text": within,
        f"{count(len(below), 'row')} below the table (they have no date)": below,
    }
    return [f"Left out {what}: line {some(lines)}." for what, lines in notes.items() if lines]
