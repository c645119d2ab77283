"""Finds the tables of a sheet whose rows are named assets."""

import functools
import re
from collections.abc import Callable

from mcsim.core.errors import InputError, suggest
from mcsim.data.block import Block, only
from mcsim.data.columns import Columns
from mcsim.data.layout import Axis, KeyColumn, find_blocks
from mcsim.data.names import matching, plain, words
from mcsim.data.numbers import is_missing, is_number
from mcsim.data.sheet import Row
from mcsim.data.source import Source, TableFile

_HEADING = re.compile(r"(asset ?)?(class(es)?|names?)|assets?|correlations?")


class Names(Axis[str]):
    def is_name(self, cell: str) -> bool:
        return _HEADING.fullmatch(words(cell)) is not None

    def parse(self, cell: str) -> str | None:
        return None if is_missing(cell) or is_number(cell) or self.is_name(cell) else cell

    def locate(self, rows: list[Row]) -> list[KeyColumn[str]]:
        """Columns under a heading such as "Asset class", or else of text with numbers beside it."""
        data = [row for row in rows if row.is_data]
        used = {j for row in data for j in row.cells}

        def holds_names(j: int) -> bool:
            cells = [row.cell(j) for row in data if not is_missing(row.cell(j))]
            return 2 * sum(self.parse(cell) is not None for cell in cells) > len(cells)

        headed = {j for row in rows for j, cell in row.cells.items() if self.is_name(cell)}
        texts = set(filter(holds_names, used))
        headed &= texts
        bare = {j for j in texts if j + 1 in used - texts and not (headed and j - 1 in used)}
        return list(map(self.column, sorted(headed | bare)))


class AssetTable:
    """Figures by asset, a matrix of correlations, or both under one header."""

    def __init__(self, block: Block[str], decimal: str | None) -> None:
        self.block, self.file, self.columns = block, block.sheet.file, Columns(block, decimal)
        keys = set(map(plain, block.keys))
        self.matrix = {
            j: name for j in self.columns.names if plain(name := block.header.cell(j)) in keys
        }
        """The columns that are headed by the name of a row."""
        self.figures = {j: name for j, name in self.columns.numeric.items() if j not in self.matrix}
        """The other columns of numbers."""

    @property
    def assets(self) -> list[str]:
        """The names of the rows, without totals, footnotes and the headings of sections."""
        return [
            k
            for k, row in zip(self.block.keys, self.block.rows, strict=True)
            if row.cells.keys() - {*self.block.key_columns} and plain(k) not in ("total", "sum")
        ]

    def row(self, name: str, key: str) -> int:
        """The position of the row with a name, which the user gave under `key`."""
        keys = self.block.keys
        names = matching(name, keys)
        found = [i for i, each in enumerate(keys) if each in names]
        found = [i for i in found if len(self.block.rows[i].cells) > 1] or found
        if not found:
            raise InputError(key, f"{self.file} has no row {name!r}. {suggest(name, keys)}")
        if len(found) > 1:
            lines = " and ".join(str(self.block.rows[i].line) for i in found)
            raise InputError(
                key, f"{self.file} has {name!r} on lines {lines}. Rename or remove one."
            )
        return found[0]


@functools.lru_cache(maxsize=4)
def _tables(source: Source, sheet: str | None, decimal: str | None) -> list[AssetTable]:
    return [AssetTable(block, decimal) for block in find_blocks(source.sheet(sheet), Names())]


def find(file: TableFile, fits: Callable[[AssetTable], bool]) -> AssetTable | None:
    """The one table that `fits`. Where several do, `file.table` must choose."""
    tables = _tables(Source.open(file.path), file.sheet, file.decimal)
    found = {table.block: table for table in tables if fits(table)}
    return found[only(list(found), file.table)] if found else None
