"""The columns of a table, from which numbers are read on request."""

import math
import re
from collections import Counter
from collections.abc import Container
from functools import cached_property
from typing import Generic

import numpy as np

from mcsim.core.errors import InputError
from mcsim.data import numbers
from mcsim.data.block import Block, Key
from mcsim.data.names import distinct, some
from mcsim.formats.wording import count

Faults = dict[int, InputError]
"""What is wrong with some of a table's rows, by their position. It matters only if one is used."""


class Columns(Generic[Key]):
    """A table's columns other than its keys and labels, by their position in the sheet."""

    def __init__(self, block: Block[Key], decimal: str | None = None) -> None:
        self.block, self.file, self._decimal = block, block.sheet.file, decimal
        self._cells: dict[int, dict[int, str]] = {j: {} for j in block.header.cells}
        for i, row in enumerate(block.rows):
            for j, cell in row.cells.items():
                self._cells.setdefault(j, {})[i] = cell
        # Delimited text has no columns beyond its header: `widths` points such cells out.
        width = block.header.width or math.inf
        for j in (*block.key_columns, *block.labels, *(j for j in self._cells if j >= width)):
            self._cells.pop(j, None)
        self.names = distinct({j: block.header.cell(j) for j in sorted(self._cells)})

    def cells(self, column: int) -> list[str]:
        """Those that are not empty."""
        return list(self._cells[column].values())

    @cached_property
    def numeric(self) -> dict[int, str]:
        """The names of those that mostly hold numbers."""

        def holds_numbers(column: int) -> bool:
            present = [cell for cell in self.cells(column) if not numbers.is_missing(cell)]
            return 2 * sum(map(numbers.is_number, present)) >= max(len(present), 1)

        return {j: name for j, name in self.names.items() if holds_numbers(j)}

    def sound(
        self, column: int, rows: Container[int] | None = None, ragged: bool = False
    ) -> tuple[np.ndarray, bool]:
        """Like `numbers`, but raises the first fault in `rows`, by default in any.

        Unless the table may be `ragged`, a row of the wrong width is a fault too.
        """
        values, signed, faults = self.numbers(column)
        faults = faults if ragged else self.widths()[0] | faults
        for i in sorted(i for i in faults if rows is None or i in rows):
            raise faults[i]
        return values, signed

    def numbers(self, column: int) -> tuple[np.ndarray, bool, Faults]:
        """A column's values as written, and whether they have percent signs.

        A value is NaN if it is missing, or if it has a fault.
        """
        cells = self._cells[column]
        mark = self._decimal or numbers.decimal_mark(cells.values()) or self._assumed_mark(column)
        values, problems, signs = np.full(len(self.block.rows), np.nan), {}, {}
        for i, cell in cells.items():
            value = numbers.parse(cell, mark)
            if value is None:
                problems[i] = "is not a number. Correct it, or leave the cell empty."
                continue
            values[i] = value
            if abs(value) > 0:  # a zero needs no sign
                signs[i] = "%" in cell
        signed = 2 * sum(signs.values()) > len(signs)
        for i in (i for i, sign in signs.items() if sign != signed):
            values[i] = np.nan
            has = "no" if signed else "a"
            problems[i] = f"has {has} percent sign, unlike the others. Write them all alike."
        return values, signed, {i: self._error(i, column, text) for i, text in problems.items()}

    def widths(self) -> tuple[Faults, list[str]]:
        """The rows of delimited text that may put numbers under the wrong names, and notes.

        Publishers leave out the last cells of rows from before a series began. One short row
        among whole ones has more likely lost a cell, as has any that is aligned with spaces.
        """
        block, faults, short = self.block, {}, []
        if not block.sheet.separator:
            return {}, []
        header = block.header if block.header.cells else max(block.rows[:5], key=lambda r: r.width)
        named, widths = max(header.cells) + 1, Counter(row.width for row in block.rows)
        trusted = block.sheet.separator != " " and max(widths) >= named
        for i, row in enumerate(block.rows):
            spilt = (cell for j, cell in row.cells.items() if j >= header.width)
            spills = row.width > header.width and any(map(numbers.is_number, spilt))
            if not spills and row.width >= named:
                continue
            if not spills and trusted and (widths[row.width] > 1 or i == 0):
                short.append(row.line)
                continue
            faults[i] = block.sheet.fault(
                row.line,
                f"there are {row.width} cells under a header of {header.width}. Give each row one "
                "cell for each column, and put quotes around a cell that contains the separator.",
            )
        note = f"The last cells are taken as missing in {count(len(short), 'short row')}"
        return faults, [f"{note}: line {some(short)}."] * bool(short)

    def _error(self, row: int, column: int, problem: str) -> InputError:
        """An error about one cell, whose text is the subject of `problem`."""
        place = f"{self.file}, line {self.block.rows[row].line}, column {self.names[column]!r}"
        return InputError("file", f"{place}: {self._cells[column][row][:40]!r} {problem}")

    @cached_property
    def _mark_elsewhere(self) -> str | None:
        return numbers.decimal_mark(cell for j in self.names for cell in self.cells(j))

    def _assumed_mark(self, column: int) -> str:
        """For a column that has only whole numbers and those like 1,234."""
        present = [cell for cell in self.cells(column) if numbers.is_number(cell)]
        marks = Counter(mark for cell in present for mark in ".," if mark in cell)
        if not marks:
            return "."
        if self._mark_elsewhere:
            return self._mark_elsewhere
        if self.block.sheet.separator == "," or marks["."] == len(present):
            return "."
        example = next(cell for cell in present if re.search("[.,]", cell))
        raise InputError(
            "decimal",
            f"{example!r} in {self.file} may be a decimal or a number of thousands. "
            'Give the decimal mark: "." or ",".',
        )
