"""The returns of assets, cash and prices, period by period, from the columns that a user names."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mcsim.data import dates, series
from mcsim.data.dates import DAILY, DAYS_PER_YEAR
from mcsim.data.frame import choose, count, plain, some
from mcsim.data.record import Record
from mcsim.data.series import Series
from mcsim.data.source import Source
from mcsim.errors import InputError, within

KINDS = ("returns", "prices", "yields")


class ReturnsFile:
    """A file of dated columns, between the dates `start` and `end` if they are given."""

    def __init__(
        self,
        file: Path,
        *,
        sheet: str | None = None,
        day_first: bool | None = None,
        decimal: str | None = None,
        start: str | None = None,
        end: str | None = None,
    ) -> None:
        table, columns = series.read(Source.open(file), sheet, day_first, decimal)
        written = table.days.astype(f"datetime64[{table.unit}]").astype(str)
        keep = np.ones(len(written), bool)
        for key, text, compare in ("start", start, np.greater_equal), ("end", end, np.less_equal):
            if text is not None:
                with within(key):
                    bound = _bound(text)
                keep &= compare(table.days.astype(bound.dtype), bound)
                if keep.sum() < 2:
                    span = f"{written[0]} to {written[-1]}"
                    problem = f"this leaves under two rows of {file.name}, which runs from {span}."
                    raise InputError(key, f"{problem} Widen the range.")
        self.name, self.notes, self.frequency = file.name, table.notes, table.frequency
        self.days, self.dates = table.days[keep], written[keep]
        self.columns = {name: replace(s, values=s.values[keep]) for name, s in columns.items()}

    def column(
        self, name: str, key: str, kind: str | None, units: str | None, kind_key: str = "values"
    ) -> Series:
        """A column whose kind and units are settled, by the user or else by the file."""
        found = self.columns[choose(name, list(self.columns), key, self.name)]
        if found.error:
            raise InputError(*found.error)
        subject = f"{found.name!r} in {self.name} ({some([f'{v:g}' for v in found.present])})"
        kind = kind or found.kind
        if kind is None and units and len(found.present) and not series.looks_gross(found.present):
            kind = "returns"  # prices have no units
        if kind not in KINDS:
            options = '"returns" or "prices"' + ' or "yields"' * (kind_key != "values")
            raise InputError(
                kind_key,
                f"it is not clear what {subject} holds. Give {options}. "
                "A return is the gain alone: 0.05 or 5%, not 1.05.",
            )
        if kind == "prices":
            if found.signed or np.any(found.present < 0):
                problem = f"{subject} has {'percent signs' if found.signed else 'negative values'}"
                raise InputError(kind_key, f"{problem}, so it cannot hold prices.")
            # A price of 0 is a publisher's filler for one that is not known.
            return replace(
                found, kind=kind, values=np.where(found.values > 0, found.values, np.nan)
            )
        units = "percent" if found.signed else units or found.units
        if units is None:
            problem = f'{subject} may be in percent or fractions. Give "percent" or "fraction".'
            raise InputError("units", problem)
        values = found.values / (100 if units == "percent" else 1)
        for i in np.flatnonzero(values < -1):
            problem = f"{found.name!r} loses {-values[i]:.0%} at {self.dates[i]}, more than all."
            if units == "fraction":
                raise InputError("units", f'{problem} If it is in percent, give "percent".')
            raise InputError("file", f"{problem} Correct that value in {self.name}.")
        if kind == "yields":
            values = np.where(self._filler(found), np.nan, values)
        return replace(found, kind=kind, units=units, values=values)

    def record(
        self,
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
    ) -> Record:
        """The periods for which every column is known. The arguments are those of `History`."""
        held = [self.column(name, "assets", values, units) for name in assets or self._default()]
        for asset in held:
            if asset.kind == "yields":
                raise InputError(
                    "assets",
                    f"{asset.name!r} is a yield, which is neither a return nor a price. Use it as "
                    "cash, or name a column of returns; if it is one, set values to say so.",
                )
        rates = [
            self._rate(given, key, kind, values, units)
            for given, key, kind in [
                (cash, "cash", cash_values),
                (inflation, "inflation", inflation_values),
            ]
        ]
        used = [*held, *filter(None, rates)]
        growth = [self._growth(column) for column in used]
        if dividends is not None:
            growth[0] = growth[0] + self._dividend_yield(dividends, held)
        gross, rows, first, gaps = self._periods(np.column_stack(growth), used)

        frequency = self.frequency
        if frequency is DAILY:
            spans = np.diff(self.days[rows]).astype(float)
            usual = spans[spans <= max(DAILY.longest, spans.min())].mean()
            frequency = DAILY._replace(per_year=DAYS_PER_YEAR / usual)
        n, dt = len(held), 1 / frequency.per_year
        if not isinstance(cash, str):
            gross = np.insert(gross, n, np.exp(cash * dt), axis=1)
        if not isinstance(inflation, str):
            gross = np.insert(gross, n + 1, (1 + inflation) ** dt, axis=1)
        if excess:
            gross[:, :n] = np.maximum(gross[:, :n] + gross[:, n, None] - 1, 0)

        notes = [*self.notes, *self._left_out(used, rows, first), *self._doubts(used)]
        limit = 1.9 if frequency.per_year >= 12 else 5
        for i, j in np.argwhere((gross[:, :n] > limit) | (gross[:, :n] < 1 / limit))[:1]:
            move = f"{held[j].name!r} returns {gross[i, j] - 1:.0%} at {self.dates[rows[i]]}."
            notes.append(f"{move} Check that this is no share split, change of units or slip.")
        return Record(
            assets=[asset.name for asset in held],
            gross=gross,
            days=self.days[rows],
            starts=self.dates[first - (held[0].kind == "prices")],
            end=str(self.dates[rows[-1]]),
            frequency=frequency,
            gaps=gaps,
            notes=notes + [f"Periods are missing before {some(gaps)}."] * bool(gaps),
            hints=list(self._hints(held, excess, dividends)),
        )

    def _default(self) -> list[str]:
        """The only series, or the closing price of a quote."""
        names = [name for name, column in self.columns.items() if column.kind != "other"]
        for close in "adjclose", "close":
            if found := [name for name in names if plain(name) == close]:
                return found
        if len(names) == 1:
            return names
        choices = ", ".join(self.columns)
        raise InputError("assets", f"name the columns of {self.name} to hold, from: {choices}.")

    def _rate(
        self, name: str | float, key: str, kind: str | None, values: str | None, units: str | None
    ) -> Series | None:
        """The column of cash or inflation."""
        if not isinstance(name, str):
            return None
        seen = self.columns[choose(name, list(self.columns), key, self.name)]
        assumed = "returns" if values == "returns" and seen.kind is None else None
        column = self.column(name, key, kind or assumed, units, f"{key}_values")
        if kind or len(column.present) < 2:
            return column
        # Rates per year, listed monthly, look like enormous returns or like a wild price.
        per_year, doubt = self.frequency.per_year, None
        if column.kind == "returns" and (mean := np.median(column.present) * per_year) > 0.12:
            doubt = f"as {self.frequency.name} returns, {column.name!r} is {mean:.0%} a year."
        if column.kind == "prices" and np.diff(np.log(column.present)).var() * per_year > 0.1**2:
            doubt = f"as a level, {column.name!r} has a volatility of over 10% a year."
        if doubt:
            fix = 'Give "yields" for rates per year, "prices" for an index, or "returns".'
            raise InputError(f"{key}_values", f"{doubt} {fix}")
        return column

    def _filler(self, column: Series) -> np.ndarray:
        """The zeros at the end of a column, if prices end in zeros too."""
        prices = [c.values[-1] for c in self.columns.values() if c.kind == "prices"]
        return np.logical_and.accumulate(column.values[::-1] == 0)[::-1] & (0 in prices)

    def _growth(self, column: Series) -> np.ndarray:
        """The gross return from the row before to each row. A missing level stands still."""
        if column.kind == "returns":
            return 1 + column.values
        known = np.where(np.isnan(column.values), 0, np.arange(len(self.days)))
        level = column.values[np.maximum.accumulate(known)]
        if column.kind == "prices":
            return np.append(np.nan, level[1:] / level[:-1])
        return np.append(np.nan, (1 + level[:-1]) ** self._lengths())

    def _lengths(self) -> np.ndarray | float:
        """The years from each row to the next."""
        if self.frequency is DAILY:
            return np.diff(self.days).astype(float) / DAYS_PER_YEAR
        return 1 / self.frequency.per_year

    def _dividend_yield(self, name: str, held: list[Series]) -> np.ndarray:
        if held[0].kind != "prices":
            raise InputError("dividends", f"{held[0].name!r} is not a price. Leave this out.")
        paid = self.column(name, "dividends", "prices", None, "dividends").values
        known = np.flatnonzero(~np.isnan(paid))
        if len(known) < 2 or len(known) < 0.9 * (known[-1] - known[0] + 1):
            raise InputError(
                "dividends",
                f"{name!r} must give dividends per year on every row. For single payments, as "
                "Yahoo lists them, use its adjusted close as the asset and leave this out.",
            )
        return np.append(np.nan, paid[1:] * self._lengths() / held[0].values[:-1])

    def _periods(
        self, growth: np.ndarray, used: list[Series]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
        """Each whole period's returns, its last and first rows, and the gaps between periods."""
        levels = [column.values for column in used if column.kind != "returns"]
        quoted = ~np.isnan([np.zeros(len(growth)), *levels]).any(axis=0)
        # A return runs from one row that has every level to the next, so that none is lost.
        rows = np.flatnonzero(quoted)
        first = np.append(0, rows[:-1] + 1)[: len(rows)]
        gross = np.multiply.reduceat(growth[: rows[-1] + 1], first) if len(rows) else growth[:0]
        whole = ~np.isnan(gross).any(axis=1)
        if levels:
            whole &= (self.days[rows] - self.days[first - 1]).astype(int) <= self.frequency.longest
        gross, rows, first = gross[whole], rows[whole], first[whole]
        if len(rows) < 2:
            names = some([repr(column.name) for column in used])
            problem = f"{self.name} has under two periods with a return for {names}. Add rows."
            raise InputError("file", problem)
        if levels:
            broken = first[1:] != rows[:-1] + 1
        else:
            broken = np.diff(self.days[rows]).astype(int) > self.frequency.longest
        return gross, rows, first, self.dates[rows[1:][broken]].tolist()

    def _left_out(self, used: list[Series], rows: np.ndarray, first: np.ndarray) -> list[str]:
        left = np.ones(len(self.days), bool)
        left[rows] = False
        if any(column.kind != "returns" for column in used):
            left[first - 1] = False  # an opening level is used, though it ends no period
        if not left.any():
            return []
        bridged = " Returns run across the missing prices." * bool(np.any(rows > first))
        return [
            f"Left out {count(left.sum(), 'row')} in which a value is missing, or is a level of 0: "
            f"{some(self.dates[left])}.{bridged}"
        ]

    def _doubts(self, used: list[Series]) -> Iterator[str]:
        for column in used:
            seen = self.columns[column.name]
            if seen.kind in KINDS and seen.kind != column.kind:
                yield f"{column.name!r} was read as {column.kind}, but looks like {seen.kind}."
            elif seen.units and seen.units != column.units:
                yield f"{column.name!r} was read as {column.units}, but looks like {seen.units}."

    def _hints(self, held: list[Series], excess: bool, dividends: str | None) -> Iterator[str]:
        for name in (asset.name for asset in held):
            if not excess and re.search(r"\Wrf$|excess", name.lower()):
                yield f"{name!r} looks like a return above cash. If so, set excess."
            if re.search(r"(?<![a-z])(log|ln)(?![a-z])|logret", name.lower()):
                yield f"{name!r} looks like a logarithm, but was not read as one. Convert it."
        payouts = [name for name in self.columns if plain(name) in ("dividend", "d", "adjclose")]
        first = held[0]
        if first.kind == "prices" and not dividends and payouts and first.name not in payouts:
            fix = "Hold" if plain(payouts[0]) == "adjclose" else "Set dividends to"
            yield f"{first.name!r} leaves out dividends. {fix} {payouts[0]!r} to add them."


def _bound(text: str) -> np.datetime64:
    stamp = dates.stamp(text)
    if stamp is not None and not stamp.swappable:
        parts = f"{stamp.year:04}", *(f"{part:02}" for part in (stamp.month, stamp.day) if part)
        with contextlib.suppress(ValueError):
            return np.datetime64("-".join(parts))
    raise InputError("", f"{text!r} is not a date. Write it like 1950, 1950-06 or 1950-06-30.")
