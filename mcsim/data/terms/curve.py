"""Today's zero-coupon curve, from a file."""

import re
from typing import Literal, NamedTuple

import numpy as np

from mcsim.core.errors import InputError
from mcsim.core.setup import Setup
from mcsim.data.names import words
from mcsim.data.terms.schedule import Schedule, ScheduleFile

_PERIODS = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_LOWEST, _HIGHEST = -0.5, 0.75


class Curve(NamedTuple):
    years: float | np.ndarray
    yields: float | np.ndarray
    """Continuously compounded."""


class CurveFile(ScheduleFile):
    """Zero-coupon yields, or prices, by term. It also has the keys of any table by term.

    Args:
        compounding: That of the yields. No file is trusted to show it.
        units: Of yields that have no percent sign, in their cells or over them.
        values: "prices" are discount factors: what 1 at each term is worth today.
    """

    compounding: Literal["continuous", "annual", "semiannual", "quarterly", "monthly"] | None = None
    units: Literal["percent", "fraction"] | None = None
    values: Literal["yields", "prices"] = "yields"

    def check(self) -> None:
        self.read()

    def prepare(self, setup: Setup) -> Curve:
        return self.read()

    def read(self) -> Curve:
        """The curve in the file. A row for time 0 says nothing, and is left out."""
        column = self._schedule(dates=False)
        later = column.terms > 0
        column = column._replace(terms=column.terms[later], values=column.values[later])
        if not later.any():
            raise InputError("file", f"{self.file.name} has no term after 0. Add the curve's rows.")
        yields = self._from_prices(column) if self.values == "prices" else self._from_yields(column)
        return Curve(column.terms, yields)

    def _from_prices(self, column: Schedule) -> np.ndarray:
        for key in ("compounding", "units"):
            if getattr(self, key) is not None:
                raise InputError(key, "this describes yields, and not prices. Leave it out.")
        prices = column.values / (100 if column.percent else 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            yields = -np.log(prices) / column.terms
        self._check_range(column, yields, "values", "Give the price of 1, such as 0.97.")
        return yields

    def _from_yields(self, column: Schedule) -> np.ndarray:
        name, subject = f" {words(column.name)} ", f"{column.name!r} in {self.file.name}"
        if not re.search(" (zero|spot) ", name) and re.search(" (par|swap|forwards?|fwd) ", name):
            fix = "Give a column of zero-coupon yields; if this is one, put 'zero' in its name."
            raise InputError("column", f"{subject} seems to hold par or forward rates. {fix}")
        if re.search(" (factors?|prices?|df) ", name):
            raise InputError("values", f'{subject} seems to hold prices. Set values = "prices".')
        if re.search(" (bps?|basis points) ", name):
            raise InputError("column", f"{subject} is in basis points. Give it in percent.")
        if self.compounding is None:
            fix = 'Give "annual" (as EIOPA publishes), "semiannual" or "continuous".'
            raise InputError("compounding", f"say how the yields of {subject} compound. {fix}")
        yields = column.values / (100 if self._in_percent(column, subject) else 1)
        self._check_range(column, yields, "units", "Check the units, and the column.")
        periods = _PERIODS.get(self.compounding)
        return yields if periods is None else periods * np.log1p(yields / periods)

    def _in_percent(self, column: Schedule, subject: str) -> bool:
        if column.percent and self.units == "fraction":
            raise InputError("units", f"{subject} has percent signs. Leave this out.")
        if column.percent or self.units:
            return self.units != "fraction"
        largest = np.abs(column.values).max()
        # A spreadsheet shows 0.03 as 3%, so a heading's percent sign does not settle small values.
        marked = largest > 0.25 and re.search(r"%|percent", " ".join(column.captions), re.I)
        if marked or largest > 1:
            return True
        raise InputError(
            "units",
            f"{subject} reaches {largest:g}, which may mean {largest:g}% or {100 * largest:g}%. "
            'Give "percent" or "fraction".',
        )

    def _check_range(self, column: Schedule, yields: np.ndarray, key: str, fix: str) -> None:
        for i in np.flatnonzero(~((yields >= _LOWEST) & (yields <= _HIGHEST))):
            raise InputError(
                key,
                f"{self.file.name} has {column.values[i]:g} at {column.terms[i]:g} years, which "
                f"is no yield from {_LOWEST:.0%} to {_HIGHEST:.0%}. {fix}",
            )
