"""Delimited text of any size. NumPy parses plain numbers, and all else goes cell by cell."""

import codecs
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mcsim.data.numbers import decimal_mark, is_number
from mcsim.data.progress import report
from mcsim.data.sets.grid import HEAD, Batch, Grid, Selection
from mcsim.data.source import Source, split

_CHUNK = 1 << 20
_LONGEST_LINE = 16 << 20
_SWAP = str.maketrans(",.", ".,")
_MISSING_CODES = (-99.99, -999)


class TextGrid(Grid):
    def __init__(self, path: Path, decimal: str | None) -> None:
        self.name, self._path = path.name, path
        sample = "\n".join(next(self._chunks(), ("", 0.0))[0].split("\n")[: 4 * HEAD])
        sheet = Source(self.name, sample.encode()).sheet()
        self._separator = sheet.separator or ","
        cells = [cell for row in sheet.rows if row.is_data for cell in row.cells.values()]
        mark = decimal or decimal_mark(cells)
        if not mark and self._separator != ",":
            marked = (cell for cell in cells if is_number(cell) and {",", "."} & set(cell))
            if cell := next(marked, None):
                problem = f'{cell} may have a decimal mark, or group thousands. Give "." or ",".'
                raise self.fault(problem, key="decimal")
        super().__init__(path.name, sheet.rows, mark)

    def _batches(self, selection: Selection) -> Iterator[Batch]:
        first, size = 1, self._path.stat().st_size
        for text, share in self._chunks():
            lines = text.removesuffix("\n").split("\n")
            skipped = max(selection.line - first, 0)
            if lines[skipped:]:
                yield from self._read(lines[skipped:], first + skipped, selection)
            first += len(lines)
            report(share, size)

    def _chunks(self) -> Iterator[tuple[str, float]]:
        """Whole lines, and the share of the file up to their end."""
        with self._path.open("rb") as file:
            size, data = os.fstat(file.fileno()).st_size, file.read(_CHUNK)
            if size <= _CHUNK:
                yield Source(self.name, data).text(), 1.0
                return
            # A line end can be found among the bytes of any encoding but this.
            wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            decoder, rest = codecs.getincrementaldecoder("utf-16")("replace"), b""
            while data:
                data = rest + (decoder.decode(data).encode() if wide else data)
                end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
                if len(rest := data[end:]) > _LONGEST_LINE:
                    raise self.fault(f"a line is over {_LONGEST_LINE >> 20} MB. Save it as CSV.")
                if end:
                    yield Source(self.name, data[:end]).text(), file.tell() / size
                data = file.read(_CHUNK)
            if rest:
                yield Source(self.name, rest).text(), 1.0

    def _read(self, lines: list[str], first: int, selection: Selection) -> Iterator[Batch]:
        separator = self._separator
        if separator == " ":
            lines = [" ".join(line.split()) for line in lines]
        if isinstance(selection.columns, int):  # a spreadsheet pads every row to the longest
            lines = [line.rstrip(separator + " ") for line in lines]
        marks = np.fromiter(map(str.count, lines, itertools.repeat(separator)), int)
        widths = np.where(marks < np.fromiter(map(len, lines), int), marks + 1, 0)  # 0 if empty
        edges = [0, *(np.flatnonzero(np.diff(widths)) + 1).tolist(), len(lines)]
        for start, end in itertools.pairwise(edges):
            if not widths[start]:
                continue
            alike, numbers = lines[start:end], range(first + start, first + end)
            try:
                yield self._plain(alike, numbers, int(widths[start]), selection)
            except ValueError:
                rows = split(self.name, "\n".join(alike), separator)
                yield from self.parsed(
                    (r._replace(line=numbers[r.line - 1]) for r in rows), selection
                )

    def _plain(
        self, lines: Sequence[str], numbers: Sequence[int], width: int, selection: Selection
    ) -> Batch:
        """Raises ValueError unless every cell is plain, and every line has `width` of them."""
        separator, columns, swapped = self._separator, selection.columns, self.mark == ","
        if isinstance(columns, int):
            columns = range(columns, width)
        elif width != selection.width:
            raise ValueError
        if len(columns) == 0 or (swapped and separator == ","):
            raise ValueError
        text = "\n".join([*lines, ""])
        for after in separator, separator, "\n":  # twice, since empty cells share a separator
            text = text.replace(separator + after, f"{separator}nan{after}")
        names = [f"key {j}" for j in selection.keys]
        table = np.loadtxt(
            (text.translate(_SWAP) if swapped else text).split("\n")[:-1],
            np.dtype([*((name, object) for name in names), ("numbers", float, (len(columns),))]),
            comments=None,
            delimiter=separator,
            quotechar='"',
            usecols=[*selection.keys, *columns],
            ndmin=1,
        )
        if len(table) != len(lines):  # a stray quotation mark joined some
            raise ValueError
        keys, values = [table[name].tolist() for name in names], table["numbers"]
        if swapped:
            keys = [[key.translate(_SWAP) for key in column] for column in keys]
        values[np.isin(values, _MISSING_CODES)] = np.nan
        return Batch(numbers, keys, values)
