"""Named columns of cells, from which numbers are read on request."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mcsim.data import numbers
from mcsim.data.source import Row, Sheet
from mcsim.errors import InputError, suggest


class Frame:
    """The rows of a sheet that hold data, under the names of their columns."""

    def __init__(
        self, sheet: Sheet, header: Sequence[str], rows: list[Row], decimal: str | None
    ) -> None:
        self.file, self.rows = sheet.name, rows
        self._separator, self._decimal = sheet.separator, decimal
        if sheet.separator:
            self._check_widths(header or rows[0].cells)
        names = [*header, *[""] * (max(len(row.cells) for row in rows) - len(header))]
        counts = Counter(names)
        self.names = [
            name
            if name and counts[name] == 1
            else f"{name} (column {j})"
            if name
            else f"column {j}"
            for j, name in enumerate(names, 1)
        ]

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def holds_numbers(self, column: int) -> bool:
        present = [cell for cell in self.cells(column) if not numbers.is_missing(cell)]
        return 2 * sum(map(numbers.is_number, present)) >= max(len(present), 1)

    def numbers(self, column: int) -> np.ndarray:
        """A column's values as written, with NaN for those that are missing."""
        cells = self.cells(column)
        mark = self._decimal or numbers.decimal_mark(cells) or self._assumed_mark(column)
        values = [numbers.parse(cell, mark) for cell in cells]
        if None in values:
            problem = "is not a number. Correct it, or leave the cell empty."
            raise self.error(values.index(None), column, problem)
        return np.array(values, float)

    def has_percent_signs(self, column: int) -> bool:
        """Whether a column's numbers have them. Only a zero may differ from the rest."""
        signs = {
            i: "%" in cell
            for i, cell in enumerate(self.cells(column))
            if re.search("[1-9]", cell) and not numbers.is_missing(cell)
        }
        usual = 2 * sum(signs.values()) > len(signs)
        for i, sign in signs.items():
            if sign != usual:
                problem = f"has {'a' if sign else 'no'} percent sign, unlike the others."
                raise self.error(i, column, f"{problem} Write them all alike.")
        return usual

    def error(self, row: int, column: int, problem: str) -> InputError:
        """An error about one cell, whose text is the subject of `problem`."""
        place = f"{self.file}, line {self.rows[row].line}, column {self.names[column]!r}"
        return InputError("file", f"{place}: {self.rows[row].cell(column)[:40]!r} {problem}")

    @cached_property
    def _mark_elsewhere(self) -> str | None:
        # The first column is left out because a date such as 1871.01 is no evidence.
        return numbers.decimal_mark(cell for row in self.rows for cell in row.cells[1:])

    def _assumed_mark(self, column: int) -> str:
        """For a column that has only whole numbers and those like 1,234."""
        present = [cell for cell in self.cells(column) if numbers.is_number(cell)]
        marks = Counter(mark for cell in present for mark in ".," if mark in cell)
        if not marks:
            return "."
        if self._mark_elsewhere:
            return self._mark_elsewhere
        if self._separator == "," or marks["."] == len(present):
            return "."
        example = next(cell for cell in present if re.search("[.,]", cell))
        raise InputError(
            "decimal",
            f"{example!r} in {self.file} may be a decimal or a number of thousands. "
            'Give the decimal mark: "." or ",".',
        )

    def _check_widths(self, header: Sequence[str]) -> None:
        """A row of another width than the header would put numbers under the wrong names."""
        named = max(j for j, name in enumerate(header, 1) if name)
        for row in self.rows:
            spills = any(map(numbers.is_number, row.cells[len(header) :]))
            if spills or len(row.cells) < named:
                raise InputError(
                    "file",
                    f"{self.file}, line {row.line}: there are {len(row.cells)} cells under a "
                    f"header of {len(header)}. Give each row one cell for each column, and put "
                    "quotes around a cell that contains the separator.",
                )


def choose(wanted: str, names: Sequence[str], key: str, file: str) -> str:
    """The name that `wanted` means: exactly, or else but for case, spaces and punctuation."""
    if wanted in names:
        return wanted
    for fold in (str.casefold, plain):
        found = [name for name in names if fold(name) == fold(wanted)]
        if len(found) == 1:
            return found[0]
    found = [name for name in names if plain(re.sub(r"\(column \d+\)", "", name)) == plain(wanted)]
    if found:
        problem = f"{file} has several columns named {wanted!r}. Choose from: {', '.join(found)}."
    else:
        problem = f"{file} has no column of numbers named {wanted!r}. {suggest(wanted, names)}"
    raise InputError(key, problem)


def plain(name: str) -> str:
    """A name in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", name.casefold())


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(items: Sequence[object] | np.ndarray) -> str:
    """The first few of a list, and its last."""
    return ", ".join(map(str, items if len(items) <= 4 else [*items[:2], "...", items[-1]]))
