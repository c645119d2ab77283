"""A table of numbers that is read a batch of rows at a time, whatever its format."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcsim.core.errors import InputError
from mcsim.data.numbers import decimal_mark, is_missing, is_number, parse
from mcsim.data.sheet import Row

MAX_NUMBERS = 1_000_000_000
"""In one table. It keeps every position within the 32 bits by which a step finds it."""
HEAD = 50
"""How many rows are enough to tell a set's layout."""


class Selection(NamedTuple):
    """The part of a table to read."""

    line: int
    """The first."""
    keys: Sequence[int]
    """The columns that are kept as text."""
    columns: Sequence[int] | int
    """Those of numbers; or the first of them, if they run on to each row's last cell."""
    width: int = 0
    """The cells that a line of text must have, if the columns are listed."""


class Batch(NamedTuple):
    """Rows that have equally many numbers."""

    lines: Sequence[int]
    keys: Sequence[Sequence[str]]
    """(key, row)."""
    numbers: np.ndarray
    """(row, column), with NaN where a value is missing."""
    percent: frozenset[int] = frozenset()
    """The columns of `numbers` that have a percent sign. They are already divided by 100."""


class Grid:
    """A table that is read cell by cell. Those of large files have a faster `_batches`."""

    def __init__(self, name: str, rows: Iterable[Row], decimal: str | None) -> None:
        self.name, self._rows = name, rows
        self.head = list(itertools.islice((row for row in rows if row.cells), HEAD))
        """The first rows that are not empty."""
        cells = (cell for row in self.head if row.is_data for cell in row.cells.values())
        self.mark = decimal or decimal_mark(cells) or "."
        """The decimal mark."""

    def _batches(self, selection: Selection) -> Iterator[Batch]:
        return self.parsed(self._rows, selection)

    def batches(self, selection: Selection) -> Iterator[Batch]:
        total = 0
        for batch in self._batches(selection):
            if (total := total + batch.numbers.size) > MAX_NUMBERS:
                raise self.fault(f"it has over the limit of {MAX_NUMBERS:,} numbers. Use fewer.")
            yield batch

    def fault(self, problem: str, line: int | None = None, key: str = "file") -> InputError:
        return InputError(key, f"in {self.name}, {f'line {line:,} ' if line else ''}{problem}")

    def parsed(self, rows: Iterable[Row], selection: Selection) -> Iterator[Batch]:
        """Cell by cell, which is slow, but knows every way to write a number."""
        wanted = (row for row in rows if row.line >= selection.line and has_values(row))
        for columns, group in itertools.groupby(wanted, lambda row: self._columns(row, selection)):
            alike = list(group)
            yield Batch(
                [row.line for row in alike],
                [[row.cell(j) for row in alike] for j in selection.keys],
                np.array([[self._number(row, j) for j in columns] for row in alike], float),
                frozenset(i for row in alike for i, j in enumerate(columns) if "%" in row.cell(j)),
            )

    def _columns(self, row: Row, selection: Selection) -> Sequence[int]:
        last = max(row.cells)
        if isinstance(selection.columns, int):
            return range(selection.columns, last + 1)
        if row.width and not last < selection.width <= row.width:
            cells = f"has {row.width} cells, and the header {selection.width}"
            raise self.fault(f"{cells}. Give every row a cell for each column.", row.line)
        return selection.columns

    def _number(self, row: Row, column: int) -> float:
        cell = row.cell(column)
        number = parse(cell, self.mark)
        if number is None:
            problem = f"has {cell[:40]!r} in column {column + 1}, where a number belongs."
            fix = "Correct it, or set decimal." if is_number(cell) else "Correct it."
            raise self.fault(f"{problem} {fix}", row.line)
        return number / 100 if "%" in cell and not math.isnan(number) else number


def has_values(row: Row) -> bool:
    """Whether a row is more than a title, a note or a header in words."""
    cells = list(row.cells.values())
    return any(map(is_number, cells)) or any(map(is_missing, cells[1:]))
