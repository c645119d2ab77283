"""Numbers as people write them: 1,234.5 or 1.234,5, 4.2%, $ 12, (3.1) and the words for "none"."""

import math
import re
from collections.abc import Iterable

_MISSING = re.compile(
    r"|[.?]+|[-\u2013\u2014]+|null|none|nan|na|nd|n\.a\.?|n/a|#.+|-99[.,]990*|-999([.,]0+)?",
    re.IGNORECASE,
)
"""The last two are the codes of Kenneth French's files; #N/A and the like are spreadsheets'."""
_CURRENCY = re.compile("[$€£¥₹]")
_DIGITS = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_STYLES = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}([{group}' ]\d{{2,3}})*[{group}' ]\d{{3}})"
        rf"([{mark}]\d*)?(e[-+]?\d+)?",
        re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}
_GROUPED_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return bool(_bare(cell))


def has_currency(cell: str) -> bool:
    return _CURRENCY.search(cell) is not None


def parse(cell: str, mark: str) -> float | None:
    """The number in a cell, without its percent sign; NaN if it is missing, None if it is text."""
    if is_missing(cell):
        return math.nan
    bare = _bare(cell)
    if not bare or not _STYLES[mark].fullmatch(bare):
        return None
    number = float(re.sub(rf"[^-+\deE{mark}]", "", bare).replace(",", "."))
    return number if number == 0 or 1e-30 < abs(number) < 1e30 else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark shown by the first cell that can be read in only one way."""
    for bare in filter(None, map(_bare, cells)):
        if not _GROUPED_OR_DECIMAL.fullmatch(bare):
            marks = [mark for mark, style in _STYLES.items() if style.fullmatch(bare)]
            if len(marks) == 1:
                return marks[0]
    return None


def _bare(cell: str) -> str:
    """The sign and digits of a cell, or nothing if it is not a number."""
    if not _DIGITS.fullmatch(cell):
        cell = _CURRENCY.sub("", cell, count=1).replace("%", "", 1).strip()
        cell = re.sub("[\u2212\u2013]", "-", cell).replace("\u2019", "'")
        if negative := re.fullmatch(r"\((.*)\)|(.*)-|-(.*)", cell):
            cell = "-" + negative[negative.lastindex or 0].strip()
    return cell if _DIGITS.fullmatch(cell) else ""
