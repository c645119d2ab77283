"""From a file to rows of text cells, whether it is delimited text or a workbook."""

import csv
import functools
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from mcsim import examples
from mcsim.core.errors import InputError, restated
from mcsim.core.files import decode, read_bytes
from mcsim.data import workbook
from mcsim.data.sheet import SAMPLE, Row, Sheet

MAX_BYTES = 64 << 20
MAX_UNPACKED_BYTES = 256 << 20


def located(path: Path) -> Path:
    """A scenario copied from a bundled example still finds that example's data."""
    bundled = Path(examples.__file__).with_name(path.name or "-")
    found = bundled.suffix == ".csv" and not os.path.lexists(path) and os.path.exists(bundled)
    return bundled if found else path


class TableFile(NamedTuple):
    """Where a table is and how it is written, as far as a user has said."""

    path: Path
    sheet: str | None = None
    table: str | int | None = None
    decimal: str | None = None
    day_first: bool | None = None


class Source(NamedTuple):
    """A file's name and content, which together are a sound key for a cache."""

    name: str
    content: bytes

    @classmethod
    def open(cls, path: Path) -> "Source":
        path = located(path)
        with restated(lambda error: InputError("file", str(error))):
            return cls(path.name, read_bytes(path, MAX_BYTES))

    @property
    def is_xml(self) -> bool:
        start = self.content[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
        return start.lower().startswith((b"<?xml", b"<xtbml", b"<!doctype xtbml", b"<!--"))

    def text(self) -> str:
        with restated(lambda error: InputError("file", str(error))):
            return decode(self.content, self.name)

    def sheet(self, name: str | None = None) -> Sheet:
        """The file's cells; `name` picks one of a workbook's sheets."""
        return _sheet(self, name)


@functools.lru_cache(maxsize=1)  # a file is looked at before it is read
def _sheet(source: Source, name: str | None) -> Sheet:
    if workbook.is_workbook(source.content):
        return workbook.read(source.name, source.content, name, MAX_UNPACKED_BYTES)
    if name is not None:
        raise InputError("sheet", f"{source.name} is not a workbook. Leave this out.")
    text = source.text()
    if not text.strip():
        raise InputError("file", f"{source.name} is empty. Save or download it again.")
    if re.match(r"\s*<(!doctype|html|\?xml)|\s*(\{|\[\s*[\[{])", text, re.IGNORECASE):
        problem = f"{source.name} is HTML, XML or JSON, and not a table. Save it as CSV."
        raise InputError("file", problem)
    separator = _separator(source.name, text)
    return Sheet(source.name, split(source.name, text, separator), separator)


def _separator(file: str, text: str) -> str:
    """The first separator that gives most rows numbers: a comma may be a decimal mark."""
    sample = "\n".join(line[:10_000] for line in text.split("\n", SAMPLE)[:SAMPLE])
    scores = {mark: sum(row.is_data for row in split(file, sample, mark, "")) for mark in "\t;|, "}
    return next(mark for mark, score in scores.items() if score >= 0.6 * max(scores.values()))


def split(file: str, text: str, separator: str, joiner: str = "\n") -> list[Row]:
    lines = text.split("\n")
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    dialect: dict[str, Any] = {"delimiter": separator, "skipinitialspace": True}
    try:
        reader = csv.reader((line + joiner for line in lines), strict=True, **dialect)
        rows = [_row(reader.line_num, cells) for cells in reader]
    except csv.Error:
        # A stray quotation mark must not swallow the lines below it.
        try:
            rows = [_row(n, next(csv.reader([line], **dialect))) for n, line in enumerate(lines, 1)]
        except csv.Error as error:
            raise InputError("file", f"{file} is not a table: {error}.") from None
    return [row for row in rows if row.cells]


def _row(line: int, cells: list[str]) -> Row:
    return Row.of(line, enumerate(cells), len(cells))
