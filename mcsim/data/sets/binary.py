"""Workbooks and Parquet files, as grids."""

import functools
import itertools
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from mcsim.core.errors import InputError
from mcsim.data.progress import report
from mcsim.data.sets.grid import HEAD, Batch, Grid, Selection
from mcsim.data.sheet import Row
from mcsim.data.source import MAX_UNPACKED_BYTES, Source
from mcsim.data.workbook import open_sheets, unreadable

MAX_SHEET_CELLS = 50_000_000
_SMALL_BYTES = 1 << 18
"""A workbook up to this size is read like any other data file, with every cell as text."""
_BATCH_CELLS = 1 << 16

Cells = Sequence[object]


def sheets(path: Path, decimal: str | None) -> dict[str, Callable[[], Grid]]:
    """For each sheet's name, a function that opens it."""
    if path.stat().st_size <= _SMALL_BYTES:
        source = Source.open(path)
        with unreadable(path.name):
            names = open_sheets(source.name, source.content, MAX_UNPACKED_BYTES)

        def small_sheet(name: str) -> Grid:
            return Grid(f"{source.name}, sheet {name}", source.sheet(name).rows, decimal)

        return {name: functools.partial(small_sheet, name) for name in names}
    from python_calamine import CalamineWorkbook

    with unreadable(path.name):
        _check_extent(path)
        book = CalamineWorkbook.from_path(path)

    share, size, opened = 1 / (len(book.sheet_names) or 1), path.stat().st_size, itertools.count()

    def open_sheet(name: str) -> Grid:
        before = share * next(opened)
        report(before, size)
        with unreadable(path.name):
            sheet = book.get_sheet_by_name(name)

        def rows() -> Iterator[Cells]:
            for i, cells in enumerate(sheet.iter_rows() if sheet.height else ()):
                if i % 1000 == 0:
                    report(before + share * i / (sheet.total_height + 1), size)
                yield cells

        return _Typed(f"{path.name}, sheet {name}", rows, decimal)

    return {name: functools.partial(open_sheet, name) for name in book.sheet_names}


def _check_extent(path: Path) -> None:
    """Calamine holds a sheet as a full rectangle, so a stray cell could exhaust the memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        for part in archive.infolist():
            with archive.open(part) as file:
                extent = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', file.read(4096))
            letters, height = extent.groups() if extent else (b"", b"0")
            width = functools.reduce(lambda n, letter: 26 * n + letter - 64, letters, 0)
            if max(width * int(height), part.file_size // 100) > MAX_SHEET_CELLS:
                problem = f"{path.name} has a sheet over the limit of {MAX_SHEET_CELLS:,} cells."
                raise InputError("file", f"{problem} Clear any stray cell, or save it as CSV.")


class _Typed(Grid):
    """Rows whose numbers need no parsing."""

    def __init__(self, name: str, rows: Callable[[], Iterator[Cells]], decimal: str | None) -> None:
        self._cells = rows
        super().__init__(name, (Row.of(n, enumerate(x)) for n, x in enumerate(rows(), 1)), decimal)

    def _batches(self, selection: Selection) -> Iterator[Batch]:
        rows = itertools.islice(enumerate(self._cells(), 1), selection.line - 1, None)
        last = max(max(row.cells) for row in self.head)
        while part := list(itertools.islice(rows, 1 + _BATCH_CELLS // (last + 1))):
            columns = selection.columns
            if isinstance(columns, int):
                columns = range(columns, len(part[0][1]))
            numbers = [[cells[j] for j in columns] for _, cells in part]
            if set(map(type, itertools.chain.from_iterable(numbers))) <= {float, int}:
                keys = [[_text(cells[j]) for _, cells in part] for j in selection.keys]
                yield Batch([line for line, _ in part], keys, np.array(numbers, float))
            else:
                texts = (Row.of(line, enumerate(cells)) for line, cells in part)
                yield from self.parsed(texts, selection)


class ParquetGrid(Grid):
    """Line 1 is the names of its columns."""

    def __init__(self, path: Path) -> None:
        if not find_spec("pyarrow"):
            fix = "Run pip install pyarrow, or use a CSV."
            raise InputError("file", f"{path.name} is Parquet, which needs pyarrow. {fix}")
        from pyarrow.parquet import ParquetFile

        self._path = path
        with unreadable(path.name, "Parquet"), ParquetFile(path) as file:
            self._names = file.schema_arrow.names
            first = next(file.iter_batches(HEAD), None)
            rows = zip(*(column.to_pylist() for column in first or ()), strict=True)
        head = [Row.of(n, enumerate(row)) for n, row in enumerate([self._names, *rows], 1)]
        super().__init__(path.name, head, ".")

    def _batches(self, selection: Selection) -> Iterator[Batch]:
        from pyarrow.parquet import ParquetFile

        columns = selection.columns
        columns = range(columns, len(self._names)) if isinstance(columns, int) else columns
        keys, names = ([self._names[j] for j in chosen] for chosen in (selection.keys, columns))
        line, size = 2, self._path.stat().st_size
        with unreadable(self.name, "Parquet"), ParquetFile(self._path) as file:
            for part in file.iter_batches(1 + _BATCH_CELLS // len(names), columns=keys + names):
                texts = [part[key].cast("string").fill_null("").to_pylist() for key in keys]
                numbers = [part[name].cast("float64").to_numpy(False) for name in names]
                yield Batch(range(line, line + len(part)), texts, np.column_stack(numbers))
                line += len(part)
                report((line - 2) / file.metadata.num_rows, size)


def _text(cell: object) -> str:
    return Row.of(0, [(0, cell)]).cell(0)
