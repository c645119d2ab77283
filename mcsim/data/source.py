"""From a file to rows of text cells, whether it is delimited text or a workbook."""

import csv
import datetime
import functools
import io
import os
import re
import unicodedata
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from mcsim import examples
from mcsim.data.numbers import is_number
from mcsim.errors import InputError, suggest
from mcsim.files import decode, read_bytes

MAX_BYTES = 64 << 20
MAX_UNPACKED_BYTES = 256 << 20
MAX_CELLS = 20_000_000
SAMPLE = 400
"""How many rows are enough to tell a file's layout."""

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def is_data(self) -> bool:
        return self.filled > 1 and any(map(is_number, self.cells))


class Sheet(NamedTuple):
    name: str
    rows: list[Row]
    """Those that are not empty."""
    separator: str | None


class Source(NamedTuple):
    """A file's name and content, which together are a sound key for a cache."""

    name: str
    content: bytes

    @classmethod
    def open(cls, path: Path) -> "Source":
        # A scenario copied from a bundled example still finds that example's data.
        bundled = Path(examples.__file__).with_name(path.name or "-")
        if bundled.suffix == ".csv" and not os.path.lexists(path) and os.path.exists(bundled):
            path = bundled
        try:
            return cls(path.name, read_bytes(path, MAX_BYTES))
        except InputError as error:
            raise InputError("file", str(error)) from None

    @property
    def is_workbook(self) -> bool:
        return self.content.startswith((_ZIP, _XLS))

    def text(self) -> str:
        try:
            return decode(self.content, self.name)
        except InputError as error:
            raise InputError("file", str(error)) from None

    def sheet(self, name: str | None = None) -> Sheet:
        """The file's table; `name` picks one of a workbook's sheets."""
        if self.is_workbook:
            return Sheet(self.name, _worksheet(self, name), None)
        if name is not None:
            raise InputError("sheet", f"{self.name} is not a workbook. Leave this out.")
        text = self.text()
        if not text.strip():
            raise InputError("file", f"{self.name} is empty. Save or download it again.")
        if re.match(r"\s*<(!doctype|html|\?xml)|\s*(\{|\[\s*[\[{])", text, re.IGNORECASE):
            problem = f"{self.name} is HTML, XML or JSON, and not a table. Save it as CSV."
            raise InputError("file", problem)
        separator = _separator(text)
        try:
            return Sheet(self.name, _split(text, separator), separator)
        except csv.Error as error:
            raise InputError("file", f"{self.name} is not a table: {error}.") from None


def _separator(text: str) -> str:
    """The first separator that gives most rows numbers: a comma may be a decimal mark."""
    sample = "\n".join(line[:10_000] for line in text.split("\n", SAMPLE)[:SAMPLE])
    scores = {mark: sum(row.is_data for row in _split(sample, mark, "")) for mark in "\t;|, "}
    return next(mark for mark, score in scores.items() if score >= 0.6 * max(scores.values()))


def _split(text: str, separator: str, joiner: str = "\n") -> list[Row]:
    lines = text.split("\n")
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    dialect: dict[str, Any] = {"delimiter": separator, "skipinitialspace": True}
    try:
        reader = csv.reader((line + joiner for line in lines), strict=True, **dialect)
        rows = [(reader.line_num, cells) for cells in reader]
    except csv.Error:
        # A stray quotation mark must not swallow the lines below it.
        rows = [(n, next(csv.reader([line], **dialect))) for n, line in enumerate(lines, 1)]
    return _tidy(rows)


def _tidy(rows: Any) -> list[Row]:
    tidied = (Row(line, list(map(_text, cells))) for line, cells in rows)
    return [row for row in tidied if row.filled]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # Three decimals could be taken for a group of thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell).removesuffix(".0"))
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    text = str(cell)
    if not text.isascii():
        # A footnote mark would otherwise become one more digit.
        text = re.sub("[\u00b2\u00b3\u00b9\u2070-\u2079]", "*", text)
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def _worksheet(source: Source, wanted: str | None) -> list[Row]:
    import python_calamine as calamine

    try:
        if source.content.startswith(_ZIP):
            _check_unpacked_size(source)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.content))
        names = [s.name for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]

        def read(name: str, count: int | None = None) -> list[Row]:
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=count)
            return _tidy(enumerate(cells, 1))

        if wanted is not None:
            chosen = [name for name in names if name.casefold() == wanted.casefold()]
            if not chosen:
                problem = f"{source.name} has no sheet {wanted!r}. {suggest(wanted, names)}"
                raise InputError("sheet", problem)
        else:
            chosen = [name for name in names if sum(r.is_data for r in read(name, SAMPLE)) > 1]
        if len(chosen) > 1:
            problem = f"{source.name} has tables on several sheets. Choose from"
            raise InputError("sheet", f"{problem}: {', '.join(chosen)}.")
        return read(chosen[0]) if chosen else []
    except (calamine.CalamineError, zipfile.BadZipFile, RuntimeError, OSError, zlib.error) as error:
        problem = f"{source.name} cannot be read as a workbook ({error})."
        fix = "Unzip it if it is an archive; otherwise save it again, with no password."
        raise InputError("file", f"{problem} {fix}") from None


def _check_unpacked_size(source: Source) -> None:
    """A small workbook can unpack to a huge one, and a sheet is read as a full rectangle."""
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            problem = f"{source.name} unpacks to over the limit of {MAX_UNPACKED_BYTES >> 20} MB."
            raise InputError("file", f"{problem} Save only the table that you need.")
        for part in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
                width = height = 0
                for cell in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>', archive.read(part)):
                    column = functools.reduce(lambda n, letter: 26 * n + letter - 64, cell[1], 0)
                    width, height = max(width, column), max(height, int(cell[2]))
                if width * height > MAX_CELLS:
                    problem = f"a sheet of {source.name} spans over {MAX_CELLS:,} cells."
                    raise InputError("file", f"{problem} Delete those far from the table.")
