"""One column of numbers by term, from a file that may hold several."""

import re
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import equinox as eqx
import numpy as np

from mcsim.core.component import Component
from mcsim.core.errors import InputError
from mcsim.core.fields import Range
from mcsim.data import block as blocks
from mcsim.data.block import Block
from mcsim.data.columns import Columns
from mcsim.data.layout import find_blocks
from mcsim.data.names import choose, some
from mcsim.data.numbers import decimal_mark, is_missing, is_number
from mcsim.data.sheet import Row, Sheet
from mcsim.data.source import Source
from mcsim.data.terms.axis import Term, TermAxis, unit_of

LONGEST = 200
"""In years. A longer term is more likely in months or days."""


class Schedule(NamedTuple):
    """A column as it is written, in order of term."""

    terms: np.ndarray
    """In years from time 0."""
    values: np.ndarray
    percent: bool
    """Whether the values have percent signs."""
    name: str
    captions: list[str]
    """What is written over the column, nearest first."""


class ScheduleFile(Component):
    """A table with a row, or a column, for each term.

    Args:
        file: CSV, other delimited text or a workbook.
        column: The name of the column of values. This and the rest are needed only where the file
            does not show it.
        first_term: The years from time 0 to the earliest row. The others keep their distance.
        sheet: The sheet of a workbook.
        table: Which of a sheet's tables: a label, a title, or a number from 1.
        decimal: The decimal mark.
    """

    _bare_key = "file"

    file: Path
    column: str | None = eqx.field(default=None, kw_only=True)
    first_term: Annotated[float, Range(0, LONGEST)] | None = eqx.field(default=None, kw_only=True)
    sheet: str | None = eqx.field(default=None, kw_only=True)
    table: str | int | None = eqx.field(default=None, kw_only=True)
    decimal: Literal[".", ","] | None = eqx.field(default=None, kw_only=True)

    def _schedule(self, dates: bool) -> Schedule:
        axis = TermAxis(dates, self.decimal)
        block = self._block(axis)
        columns = Columns(block, self.decimal)
        column = self._column(columns, axis)
        if dates and not self.decimal:
            _refuse_doubtful_points(block, columns.cells(column))
        values, percent = columns.sound(column)
        _refuse_unread_rows(block, column, axis)
        for row in (block.rows[i] for i in np.flatnonzero(np.isnan(values))):
            fix = "Fill it in, or delete the row."
            raise block.sheet.fault(row.line, f"{columns.names[column]!r} has no value. {fix}")
        terms = self._terms(block, values)
        order = np.argsort(terms, kind="stable")
        for row in (block.rows[i] for i in order[1:][np.diff(terms[order]) < 1e-9]):
            problem = f"the term {row.cell(block.key_columns[0])!r} stands twice. Keep one."
            raise block.sheet.fault(row.line, problem)
        captions = [*block.captions(column), *block.titles[:3]]
        return Schedule(terms[order], values[order], percent, columns.names[column], captions)

    def _block(self, axis: TermAxis) -> Block[Term]:
        sheet = Source.open(self.file).sheet(self.sheet)
        down = sum(axis.parse(row.cell(0)) is not None for row in sheet.rows[:20]) > 1
        across = not down and any(_has_terms_across(row, axis) for row in sheet.rows[:20])
        found = find_blocks(_transposed(sheet) if across else sheet, axis)
        if not found:
            fix = 'Give it a column headed "term", of entries such as 1 or 6M, beside its values.'
            raise InputError("file", f"{sheet.file} has no table by term. {fix}")
        block = blocks.only(found, self.table)
        if not block.header.cells and block.above and max(block.above[-1].cells) > 0:
            block.header = block.above[-1]  # currencies, which elsewhere are units, name curves
        return block

    def _column(self, columns: Columns[Term], axis: TermAxis) -> int:
        named = {name: j for j, name in columns.numeric.items()}
        if self.column is not None:
            return named[choose(self.column, list(named), "column", columns.file)]
        named = {name: j for name, j in named.items() if not axis.is_name(name)}
        if not named:
            fix = "Put the values in a column beside the terms."
            raise InputError("file", f"{columns.file} has no column of numbers. {fix}")
        if len(named) > 1:
            fix = f"Choose from: {some(list(named), 60)}."
            raise InputError("column", f"{columns.file} has several columns of numbers. {fix}")
        return next(iter(named.values()))

    def _terms(self, block: Block[Term], values: np.ndarray) -> np.ndarray:
        file, heading = block.sheet.file, block.header.cell(block.key_columns[0])
        kinds, unit = {key.kind for key in block.keys}, unit_of(heading)
        if "calendar" in kinds and len(kinds) > 1:
            raise InputError("file", f"{file} mixes dates and terms. Write them all alike.")
        if unit is None and "number" in kinds:
            fix = 'Head the column "year", "quarter" or "month".'
            raise InputError("file", f"{file} does not say how long a {heading!r} is. {fix}")
        terms = np.array([x * (unit or 1) if kind == "number" else x for x, kind in block.keys])
        first = block.rows[int(terms.argmin())].cell(block.key_columns[0])
        if self.first_term is not None:
            terms += self.first_term - terms.min()
        elif "calendar" in kinds or (terms.min() == 0 and values[terms.argmin()] != 0):
            doubt = "is a date" if "calendar" in kinds else "may mean today, or the first year"
            fix = "Give the years from time 0 to that row, such as first_term = 1."
            raise InputError("first_term", f"{file} starts with {first}, which {doubt}. {fix}")
        if terms.max() > LONGEST:
            fix = 'If the terms are not in years, head their column "months" or "days".'
            raise InputError("file", f"{file} runs to {terms.max():g} years. {fix}")
        return terms


def _refuse_doubtful_points(block: Block[Term], amounts: list[str]) -> None:
    """As a rate, 1.200 is about one. As money, where commas are free, it may be thousands."""
    shown = decimal_mark(cell for row in block.rows for cell in row.cells.values())
    if not shown and block.sheet.separator and block.sheet.separator != ",":
        for cell in (cell for cell in amounts if "." in cell and is_number(cell)):
            problem = f"{cell!r} in {block.sheet.file} may be a decimal or a number of thousands."
            raise InputError("decimal", f'{problem} Give the decimal mark: "." or ",".')


def _refuse_unread_rows(block: Block[Term], column: int, axis: TermAxis) -> None:
    """A row with a faulty term or value must not be dropped. A total or a note may be."""
    outside = [row for row in block.above if row.line > block.header.line] + block.below
    for row in block.skipped + outside:
        term, value = row.cell(block.key_columns[0]), row.cell(column)
        if value and axis.parse(term):
            raise block.sheet.fault(row.line, f"{value[:40]!r} is not a number. Correct it.")
        is_label = not (is_missing(term) or re.search(r"(?i)\d|^[-+]?inf(inity)?$", term))
        if is_number(value) and (row in block.skipped or not is_label):
            fix = "Write it like 10, 6M or, for a payment, 2030-12-31; or delete the row."
            raise block.sheet.fault(row.line, f"{term[:40]!r} is not a term. {fix}")


def _has_terms_across(row: Row, axis: TermAxis) -> bool:
    """Whether a row is a heading and then rising terms, as in `Year, 1, 2, 3`."""
    heading, *cells = row.cells.values()
    terms = [term.value for term in map(axis.parse, cells) if term]
    rising = len(terms) == len(cells) > 2 and terms == sorted(set(terms))
    return rising and (axis.is_name(heading) or 0 not in row.cells)


def _transposed(sheet: Sheet) -> Sheet:
    rows: dict[int, dict[int, str]] = {}
    for i, row in enumerate(row for row in sheet.rows if len(row.cells) > 1):
        for j, cell in row.cells.items():
            rows.setdefault(j, {})[i] = cell
    lines = [Row(j + 1, cells) for j, cells in sorted(rows.items())]
    return Sheet(f"{sheet.file} (with its columns read as lines)", lines, name=sheet.name)
