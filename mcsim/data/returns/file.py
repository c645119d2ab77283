"""The columns that a user names in a file, with what they hold settled or else asked for."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mcsim.data.frame import choose, plain, some
from mcsim.data.returns import dates, series
from mcsim.data.returns.series import Series
from mcsim.data.source import Source
from mcsim.errors import InputError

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
                bound = _bound(key, text)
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

    def assets(self, names: Sequence[str], kind: str | None, units: str | None) -> list[Series]:
        held = [self.column(name, "assets", kind, units) for name in names or self._default()]
        for asset in held:
            if asset.kind == "yields":
                raise InputError(
                    "assets",
                    f"{asset.name!r} is a yield, which is neither a return nor a price. Use it as "
                    "cash, or name a column of returns; if it is one, set values to say so.",
                )
        return held

    def rate(
        self, name: str | float, key: str, kind: str | None, values: str | None, units: str | None
    ) -> Series | None:
        """The column of cash or inflation, or None for a constant."""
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

    def dividends(self, name: str, asset: Series) -> np.ndarray:
        """What an asset pays per year, at each row."""
        if asset.kind != "prices":
            raise InputError("dividends", f"{asset.name!r} is not a price. Leave this out.")
        paid = self.column(name, "dividends", "prices", None, "dividends").values
        known = np.flatnonzero(~np.isnan(paid))
        if len(known) < 2 or len(known) < 0.9 * (known[-1] - known[0] + 1):
            raise InputError(
                "dividends",
                f"{name!r} must give dividends per year on every row. For single payments, as "
                "Yahoo lists them, use its adjusted close as the asset and leave this out.",
            )
        return paid

    def doubts(self, used: list[Series]) -> Iterator[str]:
        """Where the user has overruled what the file shows."""
        for column in used:
            seen = self.columns[column.name]
            if seen.kind in KINDS and seen.kind != column.kind:
                yield f"{column.name!r} was read as {column.kind}, but looks like {seen.kind}."
            elif seen.units and seen.units != column.units:
                yield f"{column.name!r} was read as {column.units}, but looks like {seen.units}."

    def hints(self, held: list[Series], excess: bool, dividends: str | None) -> Iterator[str]:
        """Choices of assets that are allowed, but are usually mistakes."""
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

    def _filler(self, column: Series) -> np.ndarray:
        """The zeros at the end of a column, if prices end in zeros too."""
        prices = [c.values[-1] for c in self.columns.values() if c.kind == "prices"]
        return np.logical_and.accumulate(column.values[::-1] == 0)[::-1] & (0 in prices)


def _bound(key: str, text: str) -> np.datetime64:
    stamp = dates.stamp(text)
    if stamp is not None and not stamp.swappable and stamp.year >= 100:
        if key == "start" and "q" in text.lower():  # a quarter is stamped with its last month
            stamp = stamp._replace(month=stamp.month - 2)
        parts = f"{stamp.year:04}", *(f"{part:02}" for part in (stamp.month, stamp.day) if part)
        with contextlib.suppress(ValueError):
            return np.datetime64("-".join(parts))
    raise InputError(key, f"{text!r} is not a date. Write it like 1950, 1950-06 or 1950-06-30.")
