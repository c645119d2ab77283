"""Finds the tables in a sheet: side by side, stacked, or one for each country, sex or year.

A reader says what its rows are indexed by with an `Axis`, and gets every table as a `Block`.
"""

import itertools
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from typing import Generic, NamedTuple

from mcsim.data.block import Block, Key
from mcsim.data.header import DEPTH, find_header
from mcsim.data.labels import split_by_labels
from mcsim.data.numbers import is_missing, is_number
from mcsim.data.sheet import SAMPLE, Row, Sheet


class KeyColumn(NamedTuple, Generic[Key]):
    """Where a table's keys are, and how to read one. A date may take several columns."""

    columns: tuple[int, ...]
    read: Callable[[Row], Key | None]

    def has_values(self, row: Row) -> bool:
        """Whether the rest of a row is numbers or missing ones, and not a note or a header."""
        others = [cell for j, cell in row.cells.items() if j not in self.columns]
        return any(map(is_number, others)) or all(map(is_missing, others))


class Axis(ABC, Generic[Key]):
    """What indexes the rows of a kind of table: dates, ages, terms or the names of assets."""

    @abstractmethod
    def is_name(self, cell: str) -> bool:
        """Whether a cell is the heading of a column of keys."""

    @abstractmethod
    def parse(self, cell: str) -> Key | None:
        """The key in a cell, if any."""

    def is_label(self, cell: str) -> bool:
        """Whether a cell heads a column that tells tables apart, even if it holds numbers."""
        return False

    def are_keys(self, keys: list[Key]) -> bool:
        """Whether a table may start with these, rather than a list of its properties."""
        return True

    def grain(self, key: Key) -> Hashable:
        """What all the keys of one table share, such as being years rather than months."""
        return None

    def column(self, column: int) -> KeyColumn[Key]:
        return KeyColumn((column,), lambda row: self.parse(row.cell(column)))

    def locate(self, rows: list[Row]) -> list[KeyColumn[Key]]:
        """The key column of each table that starts in these rows, from left to right."""
        found = set()
        for i, row in enumerate(rows):
            for j in (j for j, cell in row.cells.items() if self.is_name(cell)):
                cells = [later.cell(j) for later in rows[i + 1 : i + 7] if later.is_data]
                keys = [key for cell in cells if (key := self.parse(cell)) is not None]
                if keys and 2 * len(keys) >= sum(map(bool, cells)) and self.are_keys(keys):
                    found.add(j)
        return list(map(self.column, sorted(found)))


def find_blocks(sheet: Sheet, axis: Axis[Key]) -> list[Block[Key]]:
    """Every table of a sheet, in reading order."""
    blocks: list[Block[Key]] = []
    waiting: list[Row] = []  # since the last table: its notes, and the next one's titles
    for band in _bands(sheet.rows, axis):
        keys = axis.locate([*waiting[-4:], *band[:SAMPLE]])
        rows = [*waiting[-DEPTH:], *band]
        found = [
            block
            for key, panel in _side_by_side(rows, keys)
            for block in _stacked(sheet, panel, key, axis)
        ]
        end = max((block.rows[-1].line for block in found), default=0)
        waiting = [row for row in rows if row.line > end]
        blocks += sorted(found, key=lambda block: (block.header.line, block.key_columns))
    blocks = [part for block in blocks for part in split_by_labels(block, axis.is_label)]
    for number, block in enumerate(blocks, 1):
        block.number = number
    return blocks


def _bands(rows: list[Row], axis: Axis[Key]) -> Iterator[list[Row]]:
    """The rows, cut at each header that has its keys in other columns than the one before."""
    start, data, columns = 0, 0, list[int]()
    for i, row in enumerate(rows):
        if row.is_data and not axis.is_name(next(iter(row.cells.values()))):
            data += 1
            continue
        named = [j for j, cell in row.cells.items() if axis.is_name(cell)]
        goes_on = any(axis.parse(row.cell(j)) is not None for j in columns)
        if named and named != columns and len(row.cells) > 1 and not goes_on:
            if data > 1:
                yield rows[start:i]
                start, data = i, 0
            columns = named
    yield rows[start:]


def _side_by_side(
    rows: list[Row], keys: list[KeyColumn[Key]]
) -> Iterator[tuple[KeyColumn[Key], list[Row]]]:
    """Each key column, with the part of the rows that belongs to it."""
    if len(keys) < 2:
        yield from ((key, rows) for key in keys)
        return
    used = {j for row in rows if row.is_data for j in row.cells}
    edges = [0]
    for left, right in itertools.pairwise(keys):
        before, edge = min(left.columns), min(right.columns)
        last = max(j for j in (*used, *left.columns) if j < edge)
        gaps = [j for j in used if max(left.columns) + 1 < j <= edge and j - 1 not in used]
        if before > min(used, default=0) and last == edge - 1:
            # The first table has columns to the left of its keys, so the next may have too.
            shift = before - min(j for j in used if j >= edges[-1])
            alike = (r.cell(before - 1) == r.cell(edge - 1) != "" for r in rows[:DEPTH])
            edge = max(gaps) if gaps else edge - shift * any(alike)
        edges.append(edge)
    for key, (start, stop) in zip(keys, itertools.pairwise([*edges, sys.maxsize]), strict=True):
        parts = (row.within(range(start, stop)) for row in rows)
        yield key, [row for row in parts if row.cells]


def _stacked(
    sheet: Sheet, rows: list[Row], key: KeyColumn[Key], axis: Axis[Key]
) -> list[Block[Key]]:
    """The tables that lie one below another in the same columns."""
    runs, rest = _runs(sheet, rows, key, axis)
    blocks: list[Block[Key]] = []
    seen: dict[Key, Row] = {}
    for run in runs:
        header = find_header(run.above, run.rows[0], key.columns[0], axis.is_name)
        if blocks and not _starts_table(run, header, blocks[-1], seen, axis):
            block = blocks[-1]
            if axis.grain(run.keys[0]) != axis.grain(block.keys[0]):
                block.skipped += run.rows
                continue
            block.skipped += run.above
            block.rows += run.rows
            block.keys += run.keys
        else:
            run.header = header or (blocks[-1].header if blocks else run.header)
            blocks.append(run)
            seen = {}
        seen.update(zip(run.keys, run.rows, strict=True))
    if blocks:
        blocks[-1].below = rest
    return blocks


def _runs(
    sheet: Sheet, rows: list[Row], key: KeyColumn[Key], axis: Axis[Key]
) -> tuple[list[Block[Key]], list[Row]]:
    """Each run of rows with keys, as a table with no header yet; and the rows after the last."""
    runs: list[Block[Key]] = []
    before: list[Row] = []
    valued = list(map(key.has_values, rows))

    def is_labelled(i: int) -> bool:
        """Whether a row with no values has the label of a row beside it that has some."""
        near = (rows[k] for k in (i - 1, i + 1) if 0 <= k < len(rows) and valued[k])
        return any(rows[i].cells.items() & row.cells.items() for row in near)

    keys = [key.read(row) if valued[i] or is_labelled(i) else None for i, row in enumerate(rows)]
    for i, (row, found) in enumerate(zip(rows, keys, strict=True)):
        last = runs[-1] if runs and not before else None
        # A key by itself may be a title or the number of a footnote.
        alone = len(row.cells) <= len(key.columns)
        if found is None or (alone and last is None and keys[i + 1 : i + 2] in ([], [None])):
            before.append(row)
            continue
        if last is not None:
            # After an empty line, a table may start again with no header of its own.
            again = (
                found == last.keys[0] and row.line > last.rows[-1].line + 1 and len(last.keys) > 1
            )
            if axis.grain(found) == axis.grain(last.keys[0]) and not again:
                last.rows.append(row)
                last.keys.append(found)
                continue
        runs.append(Block(sheet, key.columns, Row(0, {}), before, [row], [found]))
        before = []
    return runs, before


def _starts_table(
    run: Block[Key], header: Row | None, block: Block[Key], seen: dict[Key, Row], axis: Axis[Key]
) -> bool:
    """Whether a run is a table of its own, and not the rest of `block` after a break."""
    text = [row for row in run.above if not row.is_data or row == header]
    if axis.grain(run.keys[0]) != axis.grain(block.keys[0]):
        return bool(run.above) or min(len(run.rows), len(block.rows)) > 1
    pairs = zip(run.keys, run.rows, strict=True)
    clashes = sum(key in seen and seen[key].cells != row.cells for key, row in pairs)
    if clashes > 1 or (clashes and text):
        return True
    if header is None or header.is_data != block.header.is_data:
        return False
    if header.cells != block.header.cells:
        corner = header.cell(block.key_columns[0])
        return not corner or axis.is_name(corner) or len(header.cells) >= len(block.header.cells)
    # The same header again is a new page, unless it comes under a new title.
    titles = [row.text for row in text if row.line < header.line]
    return bool(titles and block.titles) and not titles[-1].startswith((block.titles[0], "Page"))
