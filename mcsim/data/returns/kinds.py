"""What a column holds: returns, prices or yields, in percent or as fractions.

How its numbers behave comes first, and its name chooses among the readings that they allow.
What neither settles stays None, and is asked for if the column is used.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from mcsim.data.calendar.dated import Fault
from mcsim.data.names import unnumbered, words
from mcsim.data.returns import behaviour

_FRED_YIELD = r"^(d?gs\d+(mo)?|dtb\d+|tb\dms|dff|fedfunds|sofr)$"
_YIELD = rf"(?<!high )yield|interest rate|rate gs\d+|{_FRED_YIELD}"
_YEARLY = (
    r"ibor|\b(eonia|sonia|estr|saron|yoy|y y|p a|per (annum|year)|annuali[sz]ed|year on year)\b"
    r"|\b(annual|12 months?) (rate|change)\b|vorjahr"
)
_RATE = (
    r"\b(rates?|cash|deposits?|repo|money|tbl|taux|tasas?|tass[oi]|taxas?|tipo|juros|selic|korko"
    r"|\d+ ?(m|y|mo|yr|months?|years?))\b|bill|infla|zins|rente\b|ranta|interes|geldmarkt|yield"
)
_HOLDING = r"\b(s ?p ?\d*|fund|fonds|etf|stocks?|shares?|equit(y|ies)|aktien?|portfolio)\b"
_CASH = r"\b(cash|inflation|risk ?free)\b"
_QUOTED = r"\b(rates?|yields?)\b"
_LEVEL = r"\b(index|indice|indeks|level|nav|cpi\w*)\b"
_PRICE = (
    rf"{_LEVEL}|\b(price|close|open|high(?! yield)|low|\w*kurs|koers|cours|precio|prezzo)\b|^p$"
    r"|\b(zamkniecie|schluss|cierre|cloture|chiusura|(market|unit|asset) value)\b"
    r"|^((usd|eur|gbp|jpy|chf|cad|aud|nzd|cny|sek|nok|dkk) ?){2}$|^dex[a-z]{4}$"
)
_OTHER = r"\b(volume|dividends?|earnings|splits|capital gains|ratio|pe\d*|cape|fraction)\b|^[de]$"
_PER_PERIOD = r"\b(returns?|ret|rf|rfree|mom|m m)\b"
_CHANGE = r"\b(change|inflation|pc[1ah]|yoy|mom)\b"
_RETURN = f"{_PER_PERIOD}|{_CHANGE}"
_CUMULATIVE = r"\b(cum|cumul\w*|kumul\w*|ytd)\b"

HIGHEST_RATE = 20
"""In percent. A persistent column that stays below this may be a rate or a level."""
_NEAR_ZERO = (1932, 1947), (2009, 2021)
"""The years in which many countries had interest rates near zero."""


@dataclass(frozen=True, eq=False)
class Series:
    """A column, with what the file shows of it."""

    name: str
    values: np.ndarray
    """As written, with NaN where one is missing."""
    days: np.ndarray
    per_year: float
    faults: list[Fault]
    """The errors to raise if it is used at these dates."""
    signed: bool = False
    """Whether the cells themselves have percent signs."""
    percent: bool = False
    """Whether the cells or the header say that it is in percent."""
    currency: bool = False
    persists: bool = False
    """Whether it behaves like a level or a rate."""
    kind: str | None = None
    """One of returns, prices, yields and other."""
    units: str | None = None
    """Percent or fraction."""
    assumed: bool = False
    """Whether its numbers allow another kind, so that a user is told of this choice."""

    @property
    def present(self) -> np.ndarray:
        return self.values[~np.isnan(self.values)]

    def named(self, pattern: str) -> bool:
        return re.search(pattern, words(unnumbered(self.name))) is not None


def infer(columns: list[Series]) -> list[Series]:
    """With their kinds and units. The columns that are plainly returns help with the rest."""
    plain = list(filter(_is_plainly_returns, columns))
    shown = {_units(column) for column in plain if not column.signed} - {None}
    french = any(column.named(r"\w rf$") for column in columns)

    def complete(column: Series) -> Series:
        if _is_yield(column):
            marked = column.percent or column.named(_FRED_YIELD)
            units = behaviour.units_of_yields(column.present, shown == {"percent"})
            return replace(column, kind="yields", units="percent" if marked else units)
        units = _units(column)
        if not column.signed:
            # Small numbers in a file of percentages may be either.
            units = units or (next(iter(shown)) if len(shown) == 1 else None)
            units = None if units == "fraction" and shown - {"fraction"} else units
        kind, assumed = _kind(column, units, beside_returns=bool(plain))
        if kind in ("prices", "other"):
            return replace(column, kind=kind, assumed=assumed)
        units = None if kind is None and units == "fraction" and not shown else units
        assumed = assumed and not (french and column.named("^rf$"))
        return replace(column, kind=kind, units=units, assumed=assumed)

    return list(map(complete, columns))


def _is_plainly_returns(column: Series) -> bool:
    """Whether a column shows by itself that it holds returns."""
    return not _is_yield(column) and _kind(column, _units(column), False)[0] == "returns"


def _units(column: Series) -> str | None:
    units = behaviour.units_of_returns(column.present, column.per_year)
    if not column.percent:
        return units
    # Excel stores 5% as 0.05, whatever the header says.
    return None if units == "fraction" and not column.signed else "percent"


def _is_yield(column: Series) -> bool:
    values = column.present
    if np.median(values) > 40 and not column.percent:
        return False
    if column.per_year > 1 and column.named(_YEARLY) and not column.named(_PER_PERIOD):
        steady = column.persists or behaviour.is_constant(values)
        return steady and (column.percent or not column.named(r"\b(index|level|nav|price)\b"))
    named = column.named(_YIELD) and not column.named(_RETURN)
    if column.named(r"\b(index|nav|price)\b") and not column.percent:
        return False
    return named and bool(values.min() >= 0 or column.persists)


def _kind(column: Series, units: str | None, beside_returns: bool) -> tuple[str | None, bool]:
    """The kind of a column that is no yield, and whether that is assumed."""
    values, named = column.present, column.named
    positive = values.min() >= 0 and not column.percent
    typical = np.median(values[values > 0]) if positive and values.any() else np.median(values)
    if column.currency:
        return "prices", False
    if named(r"^(column|unnamed) \d+$") and values[0] in (0, 1) and np.all(np.diff(values) == 1):
        return "other", False  # the rows' numbers
    if positive and named(_OTHER) and not named(_RETURN) and not named(_PRICE):
        return "other", False
    if typical > 40 and not column.percent:
        is_rate = typical < 100 and named(_QUOTED) and behaviour.moves_like_a_rate(values)
        return None if is_rate and not named(_PRICE) else "prices", False
    if positive and named(_PRICE) and not named(_RETURN):
        if not behaviour.moves_like_a_price(values):
            return None, False
        low = typical < HIGHEST_RATE and named(r"\bcpi|consumer price")
        if low and behaviour.log_volatility(values, column.per_year) > 0.1:
            return None, False  # the rate of inflation, under the name of its index
        return "prices", values.max() < HIGHEST_RATE and named(_RATE) and behaviour.often_falls(
            values
        )
    yearly = abs(typical) * column.per_year * (1 if units == "fraction" else 0.01)
    if column.persists:
        return _persistent_kind(column, positive, yearly, beside_returns, units)
    if named(_CUMULATIVE) or (column.per_year > 1 and named(_YEARLY)):
        return None, False
    if column.per_year > 1 and behaviour.is_constant(values) and values.any():
        # It shows no behaviour, so its name and size must do.
        known = (beside_returns or not positive or named(_RETURN)) and not named(r"\brate\b")
        limit = 0.6 if column.percent or named(_RETURN) else 0.12
        known = known and yearly <= (0.08 if named(_RATE) and not named(_PER_PERIOD) else limit)
        return "returns" if known else None, named(_RATE)
    gross = positive and behaviour.looks_gross(values)
    # A rate near zero moves by much of its size, and so may not persist.
    like_rate = column.per_year > 1 and values.min() >= 0 and named(_RATE) and not named(_RETURN)
    if like_rate and named(_QUOTED) and not named("high yield"):
        return None, True
    like_rate = like_rate and len(values) >= 12
    if not positive or (named(_RETURN) and not gross):
        return "returns", like_rate
    small = yearly <= 0.12 and beside_returns and (not gross or units == "percent")
    return "returns" if small else None, like_rate


def _persistent_kind(
    column: Series, positive: bool, yearly: float, beside_returns: bool, units: str | None
) -> tuple[str | None, bool]:
    """A level or a rate; or the return of cash, which follows a rate. `yearly` is that return."""
    values, named = column.present, column.named
    level = positive and behaviour.moves_like_a_price(values)
    if level and named(_LEVEL) and not named(_CHANGE):
        return "prices", False
    if named(_CUMULATIVE):
        return None, False
    if column.per_year == 1:
        # A rate per year is also the year's return, so only a level has to be ruled out.
        grows = len(values) >= 6 and np.all(np.diff(values) > 0)
        like_cash = named(_RATE) or named("^rf$")
        # A few good years in a row may be alike by chance.
        calm = len(values) >= 8 or (len(values) >= 5 and behaviour.moves_like_a_price(values, 0.15))
        doubtful = level and (grows or (calm and not like_cash))
        gross = positive and behaviour.looks_gross(values) and not beside_returns
        known = not positive or named(_RETURN) or (beside_returns and yearly <= 0.12)
        if known and not doubtful and not gross:
            return "returns", False
    elif beside_returns and yearly <= 0.15 and not named(_YEARLY):
        # No rate per year has stayed this low, and yet above zero, for so long.
        long_and_low = len(values) >= 30 * column.per_year and yearly >= 0.02
        long_and_low = long_and_low and yearly * np.abs(values).max() <= 0.2 * np.median(values)
        near_one = level and 0.8 < np.median(values) < 1.3 and not named("^rf$")
        if (named(_PER_PERIOD) and not near_one) or long_and_low:
            return "returns", not (long_and_low and len(values) >= 40 * column.per_year)
        if _too_low_for_a_rate(column, units):
            return "returns", True
    if not level or behaviour.looks_gross(values) or named(f"{_RATE}|{_YEARLY}|{_CHANGE}"):
        return None, False
    # An index is often set to 1 or 10 on its first day.
    no_rate = values[0] in (1, 10) or values.max() >= HIGHEST_RATE
    if named(_PER_PERIOD) and not named("^rf") and (yearly > 0.25 or no_rate):
        return "prices", not no_rate
    plain = not beside_returns and yearly > 0.25 and behaviour.is_autocorrelated(values)
    if plain and named(_HOLDING):
        return "prices", False
    if not plain or behaviour.moves_like_a_rate(values):
        return None, False
    # Few rates stay in double digits, but some do.
    sure = values[0] in (1, 10) or np.median(values) >= HIGHEST_RATE
    return "prices" if no_rate or np.median(values) >= 10 else None, not sure


def _too_low_for_a_rate(column: Series, units: str | None) -> bool:
    """Whether these suit the returns of cash, and are unlikely as rates per year of their time."""
    percent = column.present * (100 if units == "fraction" else 1)
    if column.named(f"{_QUOTED}|{_YEARLY}") or np.abs(percent).max() * column.per_year > 20:
        return False
    if not behaviour.is_noise(percent):
        if not column.named(_CASH) and len(percent) < 15 * column.per_year:
            return False
        years = column.days[~np.isnan(column.values)].astype("datetime64[Y]").astype(int) + 1970
        for first, last in _NEAR_ZERO:
            percent = np.where((first <= years) & (years <= last), np.nan, percent)
        if 4 * np.isfinite(percent).sum() < len(percent):
            return False
    return bool(1 / column.per_year <= np.nanmedian(percent) <= 0.65)
