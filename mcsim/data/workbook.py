"""The sheets of a workbook, each read by a library that does not fill in its empty cells.

Calamine is the fastest, but holds the whole rectangle from a sheet's first cell to its last.
"""

import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from xml.etree.ElementTree import Element

from mcsim.core.errors import InputError, suggest
from mcsim.data.names import matching
from mcsim.data.sheet import SAMPLE, Row, Sheet

_ZIP = b"PK\x03\x04"
# An xls is a compound document, or a bare stream that opens with a version's first record.
_XLS = b"\xd0\xcf\x11\xe0", *(b"\x09%c%c\x00" % (v, n) for v in (0, 2, 4, 8) for n in (4, 6, 8, 16))
_XLSX_CELL = re.compile(rb"<(?:\w+:)?c\s[^>]*?\br=[\"']([A-Z]+)(\d+)[\"'][^>]*(?<!/)>")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_MAX_REPEATED_CELLS = 20_000_000

Sheets = dict[str, Callable[[], Iterable[Row]]]


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, *_XLS))


def read(file: str, content: bytes, wanted: str | None, max_unpacked: int) -> Sheet:
    """The sheet that is `wanted`, or else the only one with a table."""
    with unreadable(file), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which are not read
        sheets = open_sheets(file, content, max_unpacked)
        name = _with_table(file, sheets) if wanted is None else named(file, list(sheets), wanted)
        return Sheet(file, [row for row in sheets[name]() if row.cells] if name else [], name=name)


@contextmanager
def unreadable(file: str, kind: str = "a workbook") -> Iterator[None]:
    """A damaged file makes the libraries that read it fail in any way at all."""
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:
        fix = "Unzip it if it is an archive; otherwise save it again, with no password."
        raise InputError("file", f"{file} cannot be read as {kind} ({error}). {fix}") from None


def named(file: str, names: list[str], wanted: str) -> str:
    if not (found := matching(wanted, names)):
        raise InputError("sheet", f"{file} has no sheet {wanted!r}. {suggest(wanted, names)}")
    return _only(file, found)


def _with_table(file: str, sheets: Sheets) -> str:
    def has_table(name: str) -> bool:
        rows = itertools.islice((row for row in sheets[name]() if row.cells), SAMPLE)
        return len(list(itertools.islice((row for row in rows if row.is_data), 2))) == 2

    return _only(file, list(filter(has_table, sheets) if len(sheets) > 1 else sheets))


def _only(file: str, names: list[str]) -> str:
    if len(names) > 1:
        problem = f"{file} has tables on several sheets. Choose from: {', '.join(names)}."
        raise InputError("sheet", problem)
    return names[0] if names else ""


def open_sheets(file: str, content: bytes, max_unpacked: int) -> Sheets:
    if not content.startswith(_ZIP):
        try:
            return _xlrd(content)
        except Exception:  # each of the two opens some files that the other does not
            return _calamine(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > max_unpacked:
            problem = f"{file} unpacks to over the limit of {max_unpacked >> 20} MB."
            raise InputError("file", f"{problem} Save only the table that you need.")
        parts = archive.namelist()
        if "content.xml" in parts:
            return _ods(archive.read("content.xml"))
        sheets = (part for part in parts if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part))
        sparse = any(_is_sparse(archive.read(part)) for part in sheets)
    return _openpyxl(content) if sparse else _calamine(content)


def _is_sparse(sheet: bytes) -> bool:
    """Whether an xlsx sheet's rectangle is large, and nearly all empty."""
    letters, height, filled = {b"A"}, 0, 0
    for cell in _XLSX_CELL.finditer(sheet):
        letters.add(cell[1])
        height, filled = max(height, int(cell[2])), filled + 1
    width = max(functools.reduce(lambda n, c: 26 * n + c - 64, name, 0) for name in letters)
    return width * height > 100_000 + 10 * filled


def _rows(lines: Iterable[Iterable[object]]) -> Iterator[Row]:
    return (Row.of(line, enumerate(cells)) for line, cells in enumerate(lines, 1) if cells)


def _calamine(content: bytes) -> Sheets:
    import python_calamine as calamine

    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(name: str) -> Iterator[Row]:
        return _rows(book.get_sheet_by_name(name).to_python(skip_empty_area=False))

    names = [s.name for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    return {name: functools.partial(rows, name) for name in names}


def _openpyxl(content: bytes) -> Sheets:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)

    def rows(name: str) -> Iterator[Row]:
        book[name].reset_dimensions()  # or each row is padded to the widest
        return _rows(book[name].iter_rows(values_only=True))

    return {sheet.title: functools.partial(rows, sheet.title) for sheet in book.worksheets}


def _xlrd(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content,
        ragged_rows=True,
        ignore_workbook_corruption=True,
        logfile=io.StringIO(),
    )

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_000_000:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(sheet: xlrd.sheet.Sheet) -> Iterator[Row]:
        return _rows(list(map(value, cells)) for cells in sheet.get_rows())

    return {sheet.name: functools.partial(rows, sheet) for sheet in book.sheets()}


def _ods(content: bytes) -> Sheets:
    """OpenDocument writes a run of like cells or rows once, with a count."""
    from defusedxml import ElementTree

    def value(cell: Element) -> object:
        if number := cell.get(f"{_OFFICE}value"):
            return float(number)
        paragraphs = cell.findall("{*}p")
        for space in (space for p in paragraphs for space in p.findall(".//{*}s")):
            space.text = " "
        return cell.get(f"{_OFFICE}date-value") or " ".join(
            "".join(p.itertext()) for p in paragraphs
        )

    def rows(table: Element) -> Iterator[Row]:
        line, total = 1, 0
        for row in table.iter(f"{_TABLE}table-row"):
            height, column = int(row.get(f"{_TABLE}number-rows-repeated", 1)), 0
            cells: list[tuple[int, object]] = []
            for cell in row:
                width = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                if (held := value(cell)) != "":
                    if (total := total + width * height) > _MAX_REPEATED_CELLS:
                        raise ValueError(f"it has over {_MAX_REPEATED_CELLS:,} cells")
                    cells += [(column + k, held) for k in range(width)]
                column += width
            if cells:
                yield from (Row.of(line + k, cells) for k in range(height))
            line += height

    tables = ElementTree.fromstring(content).iter(f"{_TABLE}table")
    return {table.get(f"{_TABLE}name", ""): functools.partial(rows, table) for table in tables}
