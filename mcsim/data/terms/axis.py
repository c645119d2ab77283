"""Terms as people write them: 10, 0.5, 3M, 10 years, Year 7, or the date of a payment."""

import calendar
import datetime
import re
from typing import Literal, NamedTuple

from mcsim.data import numbers
from mcsim.data.calendar import dates
from mcsim.data.layout import Axis, KeyColumn
from mcsim.data.names import words
from mcsim.data.sheet import Row

_UNITS = {
    r"y|yrs?|years?|j|jr|jaar|jaren|jahre?|ans?|annees?": 1.0,
    r"q|quarters?": 1 / 4,
    r"m|mos?|mths?|months?|maand(en)?|monate?|mois": 1 / 12,
    r"w|wks?|weeks?": 7 / 365,
    r"d|days?|dagen|tage|jours": 1 / 365,
}
_TERM = r"terms?|maturity|maturities|tenors?|duration|time|t|date|looptijd|laufzeit|datum"
_STEP = r"periods?|steps?"
_HEADING = re.compile(
    rf"((projection|payment|calendar|plan|valuation|time to|years to|months to) )?"
    rf"({_TERM}|{_STEP}|{'|'.join(_UNITS)})( in| of)?( ({'|'.join(_UNITS)}|payment))?"
)
_CALENDAR_YEARS = range(1900, 2300)
_SERIAL_DAYS = range(36_526, 146_099)
"""The years 2000 to 2299, as a spreadsheet counts days."""


class Term(NamedTuple):
    value: float
    kind: Literal["number", "years", "calendar"]
    """A bare number is in the unit of its column's heading."""


def unit_of(heading: str) -> float | None:
    """The years in one unit of a column of bare numbers; None if they count unstated periods."""
    for word in words(heading).split():
        if (years := _unit(word)) is not None:
            return years
    return None if re.search(rf"\b({_STEP})\b", words(heading)) else 1.0


class TermAxis(Axis[Term]):
    """With `dates`, a row may have a day of the calendar in place of a term."""

    def __init__(self, dates: bool, decimal: str | None) -> None:
        self._dates, self._decimal = dates, decimal

    def is_name(self, cell: str) -> bool:
        return _HEADING.fullmatch(words(cell)) is not None

    def parse(self, cell: str) -> Term | None:
        text = cell.casefold().rstrip("*")
        if text in ("on", "o/n", "overnight"):
            return Term(1 / 365, "years")
        if self._dates and (day := _day(text)):
            gone = day.month - 1 + day.day / calendar.monthrange(day.year, day.month)[1]
            return Term(day.year + gone / 12, "calendar")
        found = re.fullmatch(r"([a-z]*) ?(\d[\d.,]*(?:e[-+]?\d+)?)[ -]?([a-z]*)\.?", text)
        if not found or (found[1] and found[3]):
            return None
        mark = self._decimal or ("," if "," in found[2] else ".")
        value, unit = numbers.parse(found[2], mark), found[1] or found[3]
        if value is None or (unit and _unit(unit) is None):
            return None
        if value in _CALENDAR_YEARS and (not unit or _unit(unit) == 1):
            return Term(value, "calendar")
        return Term(value * (_unit(unit) or 1), "years" if unit else "number")

    def locate(self, rows: list[Row]) -> list[KeyColumn[Term]]:
        """The columns headed as terms, or else the first column if it holds some."""
        if named := super().locate(rows):
            # Of columns that stand together, such as a year and its date, the first will do.
            columns = {key.columns[0] for key in named}
            return [key for key in named if key.columns[0] - 1 not in columns]
        data = [row for row in rows if row.is_data]
        first = min((min(row.cells) for row in data), default=0)
        terms = sum(self.parse(row.cell(first)) is not None for row in data)
        return [self.column(first)] if terms > 1 and 2 * terms >= len(data) else []


def _unit(word: str) -> float | None:
    return next((years for names, years in _UNITS.items() if re.fullmatch(names, word)), None)


def _day(text: str) -> datetime.date | None:
    """A date that can be read in only one way."""
    stamp = dates.stamp(text, serial=text.isdecimal() and int(text) in _SERIAL_DAYS)
    if stamp is None or not stamp.day or not stamp.is_possible:
        return None
    year, month, day, swappable, _ = stamp
    if swappable:
        month, day = sorted((month, day))
        if month != day <= 12 or year < 100:
            return None
    if year < 100:
        year += 2000 if year < 69 else 1900
    return datetime.date(year, month, day)
