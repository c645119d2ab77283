"""Tables as the sheets of an Excel workbook. No cell is ever a formula."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import BinaryIO

from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from mcsim.core.errors import InputError
from mcsim.formats.tables import Record, columns_of
from mcsim.formats.wording import figure

MOST_ROWS, MOST_COLUMNS, MOST_CHARACTERS = 2**20 - 1, 2**14, 2**15 - 1
"""Excel's limits, less a row for the header."""
_WIDEST, _LINE = 90, 15
"""The characters in a column, and the points in a line."""
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})|\A\s(?=\s*\Z)")
"""What XML cannot carry, what a reader would take for an escape, and a blank that it would drop."""
_HEADINGS = {
    "stderr": "standard error",
    "ci_low": "95% interval from",
    "ci_high": "95% interval to",
}
_BOLD, _SHADED = Font(name="Calibri", size=11, bold=True), PatternFill("solid", fgColor="DDE5EE")
_PLACED = {
    side: Alignment(horizontal=side, vertical="top", wrap_text=True) for side in ("left", "right")
}


class Share(float):
    """A number that is shown as a percentage."""


class Date(float):
    """A year with a fraction, which is neither rounded nor written as 2,027."""


def write_workbook(file: BinaryIO, sheets: Mapping[str, list[Record]]) -> None:
    """A table with no rows gets no sheet, and one with too many continues on further sheets."""
    if any(len(columns_of(rows)) > MOST_COLUMNS for rows in sheets.values()):
        problem = f"a sheet holds {MOST_COLUMNS:,} columns at most. Write a .parquet or a .csv."
        raise InputError("workbook", problem)
    book = Workbook(write_only=True)
    book.properties.creator = "mcsim"
    for name, rows in sheets.items():
        for part, start in enumerate(range(0, len(rows), MOST_ROWS), 1):
            sheet = book.create_sheet(name if part == 1 else f"{name} {part}")
            _fill(sheet, rows[start : start + MOST_ROWS], columns_of(rows))
    book.save(file)


def _fill(sheet: Worksheet, rows: list[Record], columns: list[str]) -> None:
    headings = [_HEADINGS.get(key, key.replace("_stderr", " standard error")) for key in columns]
    sides, widths = [], []
    for number, (key, heading) in enumerate(zip(columns, headings, strict=True), 1):
        values = [row.get(key) for row in rows]
        sides.append("left" if any(isinstance(x, str) for x in values) else "right")
        width = max([*map(len, heading.split()), *map(_width, values), 8])  # a heading wraps
        widths.append(min(width, _WIDEST) + 1)
        sheet.column_dimensions[get_column_letter(number)].width = widths[-1] + 3
    sheet.freeze_panes = "B2" if len(columns) > 2 else "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(columns))}{len(rows) + 1}"

    header = [_cell(sheet, heading, side) for heading, side in zip(headings, sides, strict=True)]
    for cell in header:
        cell.font, cell.fill = _BOLD, _SHADED
    # Not every program fits a row to its text. The header's last line is for the filters' buttons.
    sheet.row_dimensions[1].height = _height(headings, widths) + _LINE
    sheet.append(header)
    for number, row in enumerate(rows, 2):
        values = [row.get(key) for key in columns]
        if (height := _height(values, widths)) > _LINE:
            sheet.row_dimensions[number].height = height
        sheet.append([_cell(sheet, x, side) for x, side in zip(values, sides, strict=True)])


def _height(values: Sequence[str | float | None], widths: list[int]) -> int:
    lines = [
        sum(len(textwrap.wrap(line, width)) or 1 for line in x[:2000].split("\n"))
        for x, width in zip(values, widths, strict=True)
        if isinstance(x, str) and (len(x) > width or "\n" in x)
    ]
    return _LINE * min(max(lines, default=1), 20)


def _cell(sheet: Worksheet, value: str | float | None, side: str) -> Cell:
    if isinstance(value, float) and not math.isfinite(value):
        value = figure(value)  # in words, since a formula would read an empty cell as 0
    elif isinstance(value, int) and abs(value) >= 10**15:
        value = str(value)  # Excel keeps 15 digits, and a seed needs all of its own
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, _escaped(value))
        cell.data_type = "s"  # openpyxl would make a formula of =1+1, and an error of #N/A
        cell.quotePrefix = not value[:1].isalpha()  # it stays text when the cell is edited
    else:
        cell = WriteOnlyCell(sheet, value)
        if value is not None:
            cell.number_format = _format(value)
    cell.alignment = _PLACED[side]
    return cell


def _escaped(text: str) -> str:
    """As the file holds it. One that is too long for a cell is cut, and ends in an ellipsis."""
    text = text.encode(errors="backslashreplace").decode()
    while True:
        escaped = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
        excess = len(escaped.encode("utf-16-le")) // 2 - MOST_CHARACTERS
        if excess <= 0:
            return escaped
        text = text[: -1 - math.ceil(excess / 7)] + "…"  # a character takes 7 places at most


def _format(number: float) -> str:
    """At least three leading digits. The cell holds the rest."""
    if isinstance(number, bool):
        return '"TRUE";"TRUE";"FALSE"'  # LibreOffice would show 1 or 0
    if isinstance(number, int):
        return "0"
    if isinstance(number, Date):
        return "0.0##"
    percent = isinstance(number, Share)
    size = abs(number) * (100 if percent else 1)
    if size and not 1e-5 <= size < 1e15:
        return "0.00E+00"
    if not percent and size < 1000 and number == round(number, 5):
        return "General"  # as it was typed
    decimals = max(2, 2 - math.floor(math.log10(size or 1))) if size < 1000 else 0
    return f"#,##0.{'0' * decimals}".rstrip(".") + "%" * percent


def _width(value: str | float | None) -> int:
    if isinstance(value, float):
        return max(len(f"{value:,.0f}") if abs(value) < 1e15 else 12, 9)
    return len(str(value))
