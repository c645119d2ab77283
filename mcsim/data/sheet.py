"""Rows of text cells. Only the cells that hold something are kept."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from mcsim.core.errors import InputError
from mcsim.data.numbers import is_number

SAMPLE = 400
"""How many rows are enough to tell a table's layout."""

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


class Row(NamedTuple):
    line: int
    cells: dict[int, str]
    """By column, from 0 and from left to right."""
    width: int = 0
    """In delimited text, the number of cells that were written, empty ones too."""

    @classmethod
    def of(cls, line: int, cells: Iterable[tuple[int, object]], width: int = 0) -> "Row":
        texts = ((j, _text(cell)) for j, cell in cells if cell is not None and cell != "")
        return cls(line, {j: text for j, text in texts if text}, width)

    def cell(self, column: int) -> str:
        return self.cells.get(column, "")

    def within(self, columns: range) -> "Row":
        return self._replace(cells={j: cell for j, cell in self.cells.items() if j in columns})

    @property
    def text(self) -> str:
        return " ".join(self.cells.values())

    @property
    def is_data(self) -> bool:
        return len(self.cells) > 1 and any(map(is_number, self.cells.values()))


class Sheet(NamedTuple):
    file: str
    rows: list[Row]
    """Those that are not empty."""
    separator: str | None = None
    """That of delimited text."""
    name: str = ""
    """That of a workbook's sheet."""

    def fault(self, line: int, problem: str) -> InputError:
        return InputError("file", f"{self.file}, line {line}: {problem}")


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # Three decimals could be taken for a group of thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell).removesuffix(".0"))
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    text = str(cell)
    if not text.isascii():
        # A footnote mark would otherwise become one more digit.
        text = re.sub("[\u00b2\u00b3\u00b9\u2070-\u2079]", "*", text)
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE)
    return " ".join(text.split())
