"""Wide tables: one for each series, with a row for each scenario and a column for each date."""

import itertools
from array import array
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mcsim.core.errors import InputError, restated
from mcsim.data.numbers import is_missing, is_number, parse
from mcsim.data.sets import times
from mcsim.data.sets.catalogue import Catalogue, names_scenarios
from mcsim.data.sets.grid import Grid, Selection
from mcsim.data.sets.series import Series
from mcsim.data.sheet import Row

_MOST_BLOCKS = 16
_LAYOUTS = (
    'A long table needs columns headed "scenario" and "time". A wide one has a row for each '
    "scenario and a column for each date."
)


class Block(NamedTuple):
    """Consecutive rows of one length."""

    line: int
    numbers: np.ndarray


class Stack(NamedTuple):
    """All the rows of a wide table."""

    grid: Grid
    blocks: list[Block]
    axis: times.Times
    headings: int
    """How many columns of numbers the header has, or 0."""
    labels: list[str] | None
    signed: bool
    """Whether its cells have percent signs."""

    @classmethod
    def read(cls, grid: Grid) -> "Stack":
        selection, axis, headings = _layout(grid)
        runs: list[tuple[int, int, array[float]]] = []  # these grow in place
        labels, signed = list[str](), False
        for batch in grid.batches(selection):
            width = batch.numbers.shape[1]
            if not width:
                raise grid.fault("has no numbers. Fill it in, or remove it.", batch.lines[0])
            if not runs or runs[-1][1] != width:
                if len(runs) == _MOST_BLOCKS:
                    break  # it is ragged, as `single` will say
                runs.append((batch.lines[0], width, array("d")))
            runs[-1][2].frombytes(batch.numbers.tobytes())
            labels += (key.strip() for key in itertools.chain(*batch.keys))
            signed |= bool(batch.percent)
        if not runs:
            raise grid.fault(f"there are no rows of numbers. {_LAYOUTS}")
        blocks = [Block(line, np.frombuffer(x).reshape(-1, width)) for line, width, x in runs]
        return cls(grid, blocks, axis, headings, labels if selection.keys else None, signed)

    def single(self, name: str) -> Series:
        """As one series."""
        first = self.blocks[0]
        width = self.headings or first.numbers.shape[1]
        for line, numbers in self.blocks:
            if numbers.shape[1] != width:
                other = "the header" if self.headings else f"line {first.line:,}"
                problem = f"has {numbers.shape[1]:,} values, and {other} has {width:,}."
                raise self.grid.fault(f"{problem} Give every scenario every date.", line)
        if self.labels:
            self._check_labels(self.labels)
        return Series(
            name, first.numbers, self.axis, self.labels, "fraction" if self.signed else None
        )

    def _check_labels(self, labels: list[str]) -> None:
        label, count = Counter(labels).most_common(1)[0]
        if count > 1:
            raise self.grid.fault(f"scenario {label!r} has {count:,} rows. {_LAYOUTS}")
        texts = [label for label in labels if not any(map(str.isdigit, label))]
        if 0 < len(texts) < len(labels) / 2:
            problem = f"the row {texts[0]!r} is not numbered like the scenarios."
            raise self.grid.fault(f"{problem} Remove it, or number it.")


class Wide(Catalogue):
    """Files, or the sheets of a workbook."""

    def __init__(self, source: str, tables: Mapping[str, Callable[[], Stack]]) -> None:
        self.source, self.names, self._tables = source, list(tables), tables

    def read(self, names: Sequence[str]) -> list[Series]:
        raws = [self._tables[name]().single(name) for name in names]
        first = next((raw for raw in raws if raw.labels), None)
        return [_aligned(raw, first) if first and raw.labels else raw for raw in raws]


def _aligned(raw: Series, first: Series) -> Series:
    """With its scenarios in the order of the `first`."""
    own, wanted = raw.labels or (), first.labels or ()
    if own == wanted:
        return raw
    if odd := set(own) ^ set(wanted):
        problem = f"scenario {min(odd)} is in only one of {first.name} and {raw.name}."
        raise InputError("file", f"{problem} Give every series the same scenarios.")
    rows = {label: row for row, label in enumerate(own)}
    return raw._replace(numbers=raw.numbers[[rows[label] for label in wanted]], labels=wanted)


def _layout(grid: Grid) -> tuple[Selection, times.Times, int]:
    """Where the numbers are, their dates, and how many of those a header gives."""
    widest = max((len(row.cells) for row in grid.head), default=0)
    # Above the table there may be titles, and lines such as "Seed, 42".
    rows = list(itertools.dropwhile(lambda row: _is_title(row, widest), grid.head))
    if not any(map(_has_numbers, rows)):
        raise grid.fault(f"there are no rows of numbers. {_LAYOUTS}")
    header = rows.pop(0) if len(rows) > 1 and _is_header(grid, *rows[:2]) else None
    rows = [row for row in rows if _has_numbers(row)]
    if not rows:
        raise grid.fault(f"there is only a header. {_LAYOUTS}")
    left = min(min(row.cells) for row in rows)
    corner = header.cell(left) if header else ""
    if times.rank(corner) is not None:
        raise grid.fault(f"the rows are dates, and no column numbers the scenarios. {_LAYOUTS}")
    keyed = names_scenarios(corner) or _numbers_rows(grid, rows, left, bool(header and not corner))
    axis, headings = times.Times(), []
    if header:
        headings = [header.cell(j) for j in range(min(header.cells), max(header.cells) + 1)]
        dates = max(rows[0].cells) + 1 - left - keyed
        # R writes no heading above the names of the rows.
        headings = headings[1:] if keyed and corner and len(headings) > dates else headings
        with restated(lambda error: grid.fault(error.problem)):
            found = times.of_header(headings, grid.mark)
        if found is None:
            raise grid.fault(f"has headings that are not dates. {_LAYOUTS}", header.line)
        axis = found
    elif not keyed and _is_long(grid, rows, left):
        raise grid.fault(f"there is no header, and rows begin with two whole numbers. {_LAYOUTS}")
    # An empty column for time 0 has a heading, and nothing below it.
    start = left + keyed if keyed or not header else min(left, *header.cells)
    first_line = header.line + 1 if header else rows[0].line
    return Selection(first_line, [left] * keyed, start), axis, len(headings)


def _is_title(row: Row, widest: int) -> bool:
    return 2 * len(row.cells) <= widest and not is_number(next(iter(row.cells.values())))


def _has_numbers(row: Row) -> bool:
    return any(map(is_number, row.cells.values()))


def _is_header(grid: Grid, row: Row, below: Row) -> bool:
    first, *rest = row.cells.values()
    if names_scenarios(first) or not any(is_number(x) or is_missing(x) for x in rest or [first]):
        return True
    return _counts(grid, row) and not _counts(grid, below)


def _counts(grid: Grid, row: Row) -> bool:
    """Whether a row's numbers rise as dates do: by 1, or by a part of a year from its start."""
    cells = list(row.cells.values())
    numbers = np.array([parse(x, grid.mark) for x in cells[not is_number(cells[0]) :]], float)
    gaps = np.diff(numbers)
    if not len(gaps) or any("%" in cell for cell in cells):
        return False
    if (gaps == 1).all() or (numbers[0] == 0 and gaps[0] >= 1 and (gaps == gaps[0]).all()):
        return bool(numbers[0].is_integer())
    steps = np.arange(len(numbers)) + (numbers[0] != 0)
    parts = (np.abs(numbers * n - steps).max() < min(0.005 * n, 0.1) for n in (2, 4, 12, 52))
    return len(gaps) > 1 and any(parts)


def _whole(grid: Grid, rows: list[Row], column: int) -> list[float]:
    """A column's numbers, if all are whole."""
    numbers = [parse(row.cell(column), grid.mark) for row in rows]
    whole = [x for x in numbers if x is not None and x >= 0 and x.is_integer()]
    return whole if len(whole) == len(rows) else []


def _is_long(grid: Grid, rows: list[Row], left: int) -> bool:
    """Whether two columns count, as those of scenarios and times do."""
    keys = [_whole(grid, rows[:3], column) for column in (left, left + 1)]
    return all(keys) and any(np.diff(numbers).tolist() == [1, 1] for numbers in keys)


def _numbers_rows(grid: Grid, rows: list[Row], column: int, unheaded: bool) -> bool:
    """Whether a column names the scenarios."""
    if unheaded or all(parse(row.cell(column), grid.mark) is None for row in rows):
        return True
    body = [row for row in rows if is_number(row.cell(column))]
    numbers = _whole(grid, body, column)
    distinct = len(set(numbers))
    if distinct < 2 or 2 * distinct <= len(numbers):
        return False
    return max(numbers) - min(numbers) < distinct or not _whole(grid, body, column + 1)
