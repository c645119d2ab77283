"""What each column of a dated table is: returns, prices or yields, in percent or as fractions.

Only what the file shows is inferred. The rest stays None, and is asked for if the column is used.
"""

import functools
import re
from dataclasses import dataclass, replace

import numpy as np

from mcsim.data import numbers
from mcsim.data.returns import dated
from mcsim.data.returns.dated import Dated
from mcsim.data.source import Source
from mcsim.errors import InputError

_YIELD = r"yield|interest rate|rate gs\d+|^(d?gs\d+(mo)?|dtb\d+|tb\dms|dff|fedfunds|sofr)$"
_PRICE = r"\b(price|close|open|high|low|index|level|nav|cpi\w*)\b"
_OTHER = r"\b(volume|dividends?|earnings|splits|capital gains|ratio|pe\d*|cape|fraction)\b|^[de]$"
_RETURN = r"\b(returns?|ret|change|inflation|rf)\b"


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    values: np.ndarray
    """As written, with NaN where one is missing."""
    kind: str | None = None
    """One of returns, prices, yields and other."""
    units: str | None = None
    """Percent or fraction."""
    signed: bool = False
    """Whether the cells themselves have percent signs."""
    error: tuple[str, str] | None = None
    """The field and problem of the error to raise if the column is used."""

    @property
    def present(self) -> np.ndarray:
        return self.values[~np.isnan(self.values)]


@functools.lru_cache(maxsize=4)
def read(
    source: Source, sheet: str | None, day_first: bool | None, decimal: str | None
) -> tuple[Dated, dict[str, Series]]:
    table = dated.find(source.sheet(sheet), day_first, decimal)
    per_year = table.frequency.per_year
    found = [_column(table, j) for j in table.columns]
    shown = {s.units for s in found if s.kind == "returns" and not s.signed} - {None}
    beside_returns = any(s.kind == "returns" for s in found)

    def complete(series: Series) -> Series:
        if series.error or series.signed or series.kind in ("prices", "other"):
            return series
        units = series.units
        if series.kind != "yields":
            # Small numbers in a file of percentages may be either.
            units = units or (next(iter(shown)) if len(shown) == 1 else None)
            units = None if units == "fraction" and shown != {"fraction"} else units
        kind = series.kind or _kind_by_size(series.present, per_year, beside_returns, units)
        return replace(series, kind=kind, units=units)

    return table, {series.name: complete(series) for series in found}


def _column(table: Dated, column: int) -> Series:
    """A column, with what it shows by itself."""
    frame, name = table.frame, table.frame.names[column]
    try:
        values, signed = frame.numbers(column), frame.has_percent_signs(column)
    except InputError as error:
        return Series(name, np.full(len(table.days), np.nan), error=(error.field, error.problem))
    present = values[~np.isnan(values)]

    def named(pattern: str) -> bool:
        return re.search(pattern, name.lower().replace("_", " ")) is not None

    percent = signed or column in table.percent
    # A yield moves slowly, unlike the returns of "High Yield" bonds.
    if named(_YIELD) and not named(_RETURN) and (present.min() >= 0 or _persists(present)):
        if percent or np.abs(present).max() > 1:
            return Series(name, values, "yields", "percent", signed)
        return Series(name, values, "yields", "fraction" if np.abs(present).max() < 0.2 else None)
    if any(map(numbers.has_currency, frame.cells(column))):
        return Series(name, values, "prices")
    if percent:
        # Excel stores 5% as 0.05, whatever the header says.
        doubtful = not signed and _units(present, table.frequency.per_year) == "fraction"
        return Series(name, values, "returns", None if doubtful else "percent", signed)
    kind = None
    if present.min() < 0:
        kind = "prices" if np.median(present) > 40 else "returns"
    elif named(_PRICE) and (np.median(present) > 40 or not named(_RETURN)):
        kind = "prices" if np.median(present) > 40 or _moves_like_a_price(present) else None
    elif named(_OTHER) and not named(_RETURN):
        kind = "other"
    elif named(_RETURN) and np.median(present) <= 40 and not looks_gross(present):
        kind = "returns"
    return Series(name, values, kind, _units(present, table.frequency.per_year))


def _units(values: np.ndarray, per_year: float) -> str | None:
    """Percent if fractions would be impossible or wild; fractions if percent would be too calm."""
    volatility, mean = values.std() * per_year**0.5, abs(values.mean()) * per_year
    typical = np.median(np.abs(values))
    if values.min() < -1 or typical > 1.5 or (volatility > 3 and typical > 0.1):
        return "percent"
    return "fraction" if 0 < max(volatility, mean) <= 0.6 else None


def _kind_by_size(
    values: np.ndarray, per_year: float, beside_returns: bool, units: str | None
) -> str | None:
    """For a column that is never negative and has no telling name."""
    typical = np.median(values[values > 0]) if values.any() else 0.0
    if typical > 40:
        return "prices"
    if looks_gross(values) and not (beside_returns and units == "percent"):
        return None
    if typical * per_year * (1 if units == "fraction" else 0.01) <= 0.12:
        return "returns" if beside_returns else None
    is_price = not beside_returns and typical * per_year > 25 and _persists(values)
    return "prices" if is_price else None


def _persists(values: np.ndarray) -> bool:
    """Whether each value is near the last, as with levels: an autocorrelation above 0.75."""
    return len(values) > 2 and bool(np.mean(np.diff(values) ** 2) <= values.var() / 2)


def _moves_like_a_price(values: np.ndarray) -> bool:
    positive = values[values > 0]
    return len(positive) > 1 and bool(np.median(np.abs(np.diff(np.log(positive)))) < 0.25)


def looks_gross(values: np.ndarray) -> bool:
    """Whether these may be 1 + the return."""
    return bool(0.9 < np.median(values) < 1.3 and values.min() > 0.3 and not _persists(values))
