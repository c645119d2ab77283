"""One of the tables in a sheet, and the choice among several."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

from mcsim.core.errors import InputError
from mcsim.data.header import DEPTH
from mcsim.data.names import plain, some, words
from mcsim.data.sheet import Row, Sheet

Key = TypeVar("Key", bound=Hashable)


@dataclass(eq=False)
class Block(Generic[Key]):
    """A table: rows that each have a key, such as a date or an age, under one header."""

    sheet: Sheet
    key_columns: tuple[int, ...]
    header: Row
    """Empty if there is none."""
    above: list[Row]
    """The rows between it and the table above, its header among them."""
    rows: list[Row]
    keys: list[Key]
    skipped: list[Row] = field(default_factory=list)
    """The rows among its own that have no key."""
    below: list[Row] = field(default_factory=list)
    """The rows after it, if it is the last of its stack."""
    labels: dict[int, str] = field(default_factory=dict)
    """By column, what sets its rows apart from those of other tables under the same header."""
    number: int = 1
    """Its place among the sheet's tables, in reading order."""

    @cached_property
    def titles(self) -> list[str]:
        """The lines over it, nearest first, other than those that head its columns."""
        line = self.header.line if self.header in self.above else self.rows[0].line
        rows = [row for row in reversed(self.above[-DEPTH:]) if row != self.header]
        return [r.text for r in rows if r.line < line or max(r.cells) <= self.key_columns[0]]

    @property
    def name(self) -> str:
        """What a user can give as `table` to choose it."""
        return ", ".join(self.labels.values()) or str(self.number)

    @property
    def description(self) -> str:
        if self.labels:
            return repr(self.name)
        first, last = (row.cell(self.key_columns[0]) for row in (self.rows[0], self.rows[-1]))
        names = some(list(self.header.cells.values())) * (self.header in self.above)
        title = (self.titles or [names])[0][:60]
        return f"{self.number} ({title}{': ' * bool(title)}{first} to {last})"

    def captions(self, column: int) -> list[str]:
        """What is written over a column, nearest first. A cell may span those to its right."""
        if self.sheet.separator == " ":  # the words of a title are in no column
            return [self.header.cell(column)]
        rows = [row for row in reversed(self.above[-DEPTH:]) if row.line != self.header.line]
        first = min((j for j in self.rows[0].cells if j > max(self.key_columns)), default=0)

        def over(row: Row) -> str:
            left = [j for j in row.cells if j <= column]
            # Captions that are centred over their columns do not show where each one starts.
            spans = left and left[0] <= first and row.line <= self.header.line
            return row.cells[left[-1]] if spans else row.cell(column)

        others = [over(row) for row in [self.header, *rows] if len(row.cells) > 1]
        return [self.header.cell(column), *others]


def select(blocks: Sequence[Block[Key]], wanted: str | int | None) -> list[Block[Key]]:
    """The tables that have `wanted` as a label, or else as their number, or else in a title."""
    if wanted is None:
        return list(blocks)
    text = str(wanted)
    parts = set(map(plain, text.split(",")))

    def labelled(block: Block[Key]) -> bool:
        labels = set(map(plain, block.labels.values()))
        return plain(text) in {*labels, plain(block.name)} or parts <= labels

    def titled(block: Block[Key]) -> bool:
        lines = [*block.titles[:3], *block.header.cells.values()]
        return any(f" {words(text)} " in f" {words(line)} " for line in lines)

    number = re.sub("^table", "", plain(text))
    found = (
        [block for block in blocks if block.labels and labelled(block)]
        or [block for block in blocks if str(block.number) == number]
        or [block for block in blocks if plain(text) in map(plain, block.titles[:3])]
        or list(filter(titled, blocks))
    )
    if not found:
        problem = f"{blocks[0].sheet.file} has no table {text!r}. Choose from: {listed(blocks)}."
        raise InputError("table", problem)
    return found


def only(blocks: Sequence[Block[Key]], wanted: str | int | None) -> Block[Key]:
    """The one table that is `wanted`."""
    if len(found := select(blocks, wanted)) > 1:
        raise which(found)
    return found[0]


def which(blocks: Sequence[Block[Key]]) -> InputError:
    """The question to ask when several tables remain."""
    first = blocks[0]
    varying = [j for j in first.labels if len({block.labels.get(j) for block in blocks}) > 1]
    each = " and ".join(filter(None, map(first.header.cell, varying)))
    holds = f"a table for each {each}" if each else "several tables"
    return InputError("table", f"{first.sheet.file} has {holds}. Choose from: {listed(blocks)}.")


def listed(blocks: Sequence[Block[Key]]) -> str:
    return some([block.description for block in blocks], 20)
