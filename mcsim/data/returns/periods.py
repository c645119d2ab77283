"""From columns of returns, prices and yields to gross returns over the same periods."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mcsim.core.errors import InputError
from mcsim.data.calendar.dates import DAILY, DAYS_PER_YEAR, Frequency
from mcsim.data.names import some
from mcsim.data.returns import bonds
from mcsim.data.returns.file import ReturnsFile
from mcsim.data.returns.kinds import Series
from mcsim.data.returns.record import Record
from mcsim.formats.wording import count


class _Periods(NamedTuple):
    """Each period compounds the file's rows from `first` to `last`."""

    gross: np.ndarray
    first: np.ndarray
    last: np.ndarray
    gaps: list[str]
    notes: list[str]


def join(
    file: ReturnsFile,
    assets: Sequence[str] = (),
    *,
    cash: str | float = 0.0,
    inflation: str | float = 0.0,
    dividends: str | None = None,
    excess: bool = False,
    values: str | None = None,
    cash_values: str | None = None,
    inflation_values: str | None = None,
    units: str | None = None,
    maturities: Mapping[str, float] | None = None,
) -> Record:
    """The periods for which every column is known. The arguments are those of `History`."""
    terms = bonds.positions(maturities or {}, assets)
    others = [name for j, name in enumerate(assets) if j not in terms]
    held = file.assets(others, values, units) if others or not terms else []
    for j in sorted(terms):
        held.insert(j, file.column(assets[j], "assets", "yields", units))
    rates = (
        file.rate(cash, "cash", cash_values, values, units),
        file.rate(inflation, "inflation", inflation_values, values, units),
    )
    used = [*held, *filter(None, rates)]
    growth = np.column_stack([_growth(file, column) for column in used])
    for j, years in terms.items():
        growth[1:, j] = bonds.growth(_levels(held[j]), years, _lengths(file))
    if dividends is not None:
        paid = file.dividends(dividends, held[0])
        growth[1:, 0] += paid[1:] * _lengths(file) / held[0].values[:-1]
    gross, first, last, gaps, left_out = _whole_periods(file, growth, used)

    frequency = _counted(file.days[last]) if file.frequency is DAILY else file.frequency
    n, dt = len(held), 1 / frequency.per_year
    if not isinstance(cash, str):
        gross = np.insert(gross, n, np.exp(cash * dt), axis=1)
    if not isinstance(inflation, str):
        gross = np.insert(gross, n + 1, (1 + inflation) ** dt, axis=1)
    if excess:
        above = [j for j in range(n) if j not in terms]
        gross[:, above] = np.maximum(gross[:, above] + gross[:, n, None] - 1, 0)

    notes = [*file.notes, *left_out, *file.doubts(used)]
    notes += _first_leap(held, gross[:, :n], file.dates[last], frequency)
    notes += _absurd([*held, *rates], gross, frequency)
    if gaps:
        notes.append(f"Periods are missing before {some(gaps)}.")
    return Record(
        assets=[asset.name for asset in held],
        gross=gross,
        days=file.days[last],
        starts=file.dates[first - (held[0].kind != "returns")],
        end=str(file.dates[last[-1]]),
        frequency=frequency,
        gaps=gaps,
        notes=notes,
        hints=list(file.hints(held, excess, dividends)),
    )


def _growth(file: ReturnsFile, column: Series) -> np.ndarray:
    """The gross return from the row before to each row. A missing level stands still."""
    if column.kind == "returns":
        return 1 + column.values
    level = _levels(column)
    if column.kind == "prices":
        return np.append(np.nan, level[1:] / level[:-1])
    return np.append(np.nan, (1 + level[:-1]) ** _lengths(file))


def _levels(column: Series) -> np.ndarray:
    """Each row's price or yield, or else the last one known."""
    known = np.where(np.isnan(column.values), 0, np.arange(len(column.values)))
    return column.values[np.maximum.accumulate(known)]


def _lengths(file: ReturnsFile) -> np.ndarray | float:
    """The years from each row to the next."""
    if file.frequency is DAILY:
        return np.diff(file.days).astype(float) / DAYS_PER_YEAR
    return 1 / file.frequency.per_year


def _whole_periods(file: ReturnsFile, growth: np.ndarray, used: list[Series]) -> _Periods:
    days, longest = file.days, file.frequency.longest
    levels = [column.values for column in used if column.kind != "returns"]
    # A return runs from one row that has every level to the next, so that none is lost.
    last = np.flatnonzero(~np.isnan([np.zeros(len(growth)), *levels]).any(axis=0))
    first = np.append(0, last[:-1] + 1)[: len(last)]
    gross = np.multiply.reduceat(growth[: last[-1] + 1], first) if len(last) else growth[:0]
    whole = ~np.isnan(gross).any(axis=1) & (last >= file.opening)
    if levels:
        whole &= (days[last] - days[first - 1]).astype(int) <= longest
    gross, first, last = gross[whole], first[whole], last[whole]
    if not len(last):
        names = some([repr(column.name) for column in used])
        problem = f"{file.name} has no period with a return for {names}. Add rows."
        raise InputError("file", problem)

    unused = np.ones(len(days), bool)
    unused[: file.opening] = unused[last] = False
    if levels:
        unused[first - 1] = False  # an opening level is used, though it ends no period
        broken = first[1:] != last[:-1] + 1
    else:
        broken = np.diff(days[last]).astype(int) > longest
    bridged = " Returns run across the missing prices." * bool(np.any(last > first))
    note = (
        f"Left out {count(unused.sum(), 'row')} in which a value is missing, or is a level of 0: "
        f"{some(file.dates[unused])}.{bridged}"
    )
    gaps = file.dates[last[1:][broken]].tolist()
    return _Periods(gross, first, last, gaps, [note] if unused.any() else [])


def _counted(days: np.ndarray) -> Frequency:
    """The daily frequency, with as many rows a year as these days have outside their gaps."""
    spans = np.diff(days).astype(float)
    if not len(spans):
        return DAILY
    usual = spans[spans <= max(DAILY.longest, spans.min())].mean()
    return DAILY._replace(per_year=DAYS_PER_YEAR / usual)


def _first_leap(
    held: list[Series], gross: np.ndarray, dates: np.ndarray, frequency: Frequency
) -> Iterator[str]:
    limit = 1.9 if frequency.per_year >= 12 else 5
    for i, j in np.argwhere((gross > limit) | (gross < 1 / limit))[:1]:
        move = f"{held[j].name!r} returns {gross[i, j] - 1:.0%} at {dates[i]}."
        yield f"{move} Check that this is no share split, change of units or slip."


def _absurd(columns: list[Series | None], gross: np.ndarray, frequency: Frequency) -> Iterator[str]:
    """Yearly figures that few markets have seen. The last two columns are cash and inflation."""
    size, per_year = len(gross), frequency.per_year
    for j, column in enumerate(columns):
        if column is None or size < 3 or not gross[:, j].all():
            continue
        logs, is_asset = np.log(gross[:, j]), j < len(columns) - 2
        growth, volatility = logs.mean() * per_year, logs.std(ddof=1) * per_year**0.5
        # A few good or bad weeks come to a wild yearly figure by chance.
        chance = 0 if size >= 3 * per_year else 4 * volatility * (per_year / size) ** 0.5
        if abs(growth) > max(0.4 if is_asset else 0.2, chance):
            figure = f"compounds to {np.expm1(min(growth, 20)):,.0%}"
        elif size >= 8 and volatility > (1 if is_asset else 0.25):
            figure = f"has a volatility of {volatility:.0%}"
        else:
            continue
        key = "values" if is_asset else ("cash_values", "inflation_values")[j - len(columns)]
        yield (
            f"Read as {column.kind}, {column.name!r} {figure} a year, which is hard to believe. "
            f"If that is wrong, set {key} or units."
        )
