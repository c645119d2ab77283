"""The columns that a user names in a file, with what they hold settled or else asked for."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mcsim.core.errors import InputError
from mcsim.data.block import listed
from mcsim.data.life.ages import holds_ages
from mcsim.data.names import choose, matching, plain, some
from mcsim.data.returns import behaviour, series
from mcsim.data.returns.kinds import Series
from mcsim.data.returns.span import Span
from mcsim.data.source import Source, TableFile

KINDS = ("returns", "prices", "yields")


class ReturnsFile:
    """A file of dated columns, between the dates `start` and `end` if they are given."""

    def __init__(self, file: TableFile, start: str | None = None, end: str | None = None) -> None:
        source, self.name = Source.open(file.path), file.path.name
        span = self._span = Span.of(start, end)
        try:
            found, columns = series.read(source, file)
            span.check(found.faults)
        except InputError as error:
            if error.field != "sheet" and holds_ages(source, file.sheet):
                problem = f"{self.name} looks like a life table, and not like dated returns or"
                fix = "Use it as a mortality, or give a file with one row for each date."
                raise InputError("file", f"{problem} prices. {fix}") from None
            raise
        written = found.days.astype(f"datetime64[{found.unit}]").astype(str)
        inside = np.flatnonzero(span.holds(found.days))
        if not len(inside):
            key = "end" if Span(span.start, None).holds(found.days).any() else "start"
            problem = f"this leaves no rows of {self.name}, which runs from {written[0]} to"
            raise InputError(key, f"{problem} {written[-1]}. Widen the range.")
        reach = found.days[inside[0]] - np.timedelta64(found.frequency.longest, "D")
        keep = slice(int(np.searchsorted(found.days, reach)), inside[-1] + 1)
        self.opening = int(inside[0]) - keep.start
        """The rows before `start` that are kept for the levels that the first period opens with."""
        self.frequency, self._others = found.frequency, found.others
        self.notes = list(found.notes)
        self.days, self.dates = found.days[keep], written[keep]
        self.columns = {
            name: replace(s, values=s.values[keep], days=self.days) for name, s in columns.items()
        }

    def column(
        self, name: str, key: str, kind: str | None, units: str | None, kind_key: str = "values"
    ) -> Series:
        """A column whose kind and units are settled, by the user or else by the file."""
        found = self._find(name, key)
        self._span.check(found.faults)
        subject = f"{found.name!r} in {self.name} ({some([f'{v:g}' for v in found.present])})"
        assumed, kind = found.assumed and kind is None, kind or found.kind
        if kind is None and units and len(found.present) and not self._may_be_yields(found):
            kind = (
                None if behaviour.looks_gross(found.present) else "returns"
            )  # prices have no units
            assumed = found.persists or found.assumed
        if kind is None and self._may_be_yields(found):
            raise InputError(
                kind_key,
                f"{subject} changes little from row to row, as a level or a rate per year does. "
                'Give "prices" for a level, '
                + '"yields" for rates per year, ' * (key != "assets")
                + 'or "returns" if each is the gain in one period and not in a year.'
                + " A rate per year can be cash or inflation, but not an asset, unless maturities"
                " makes it a bond." * (key == "assets"),
            )
        if kind not in KINDS:
            options = '"returns" or "prices"' + ' or "yields"' * (key != "assets")
            raise InputError(
                kind_key,
                f"it is not clear what {subject} holds. Give {options}. "
                "A return is the gain alone: 0.05 or 5%, not 1.05.",
            )
        found = replace(found, assumed=assumed)
        if kind == "prices":
            if found.signed or np.any(found.values[self.opening :] < 0):
                problem = f"{subject} has {'percent signs' if found.signed else 'negative values'}"
                raise InputError(kind_key, f"{problem}, so it cannot hold prices.")
            # A price of 0 is a publisher's filler for one that is not known.
            return replace(
                found, kind=kind, values=np.where(found.values > 0, found.values, np.nan)
            )
        if kind == "yields" and found.kind != kind and not units and len(found.present):
            shown = behaviour.units_of_yields(found.present, found.units == "percent")
            units = shown or ("percent" if found.units == "percent" else None)
        else:
            units = units or found.units
        units = "percent" if found.signed else units
        if units is None:
            problem = f'{subject} may be in percent or fractions. Give "percent" or "fraction".'
            raise InputError("units", problem)
        values = found.values / (100 if units == "percent" else 1)
        if kind == "returns":
            values[: self.opening] = np.nan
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
                    "cash, or as a bond by giving its term in maturities. If it holds returns, "
                    "set values to say so.",
                )
        return held

    def rate(
        self, name: str | float, key: str, kind: str | None, values: str | None, units: str | None
    ) -> Series | None:
        """The column of cash or inflation, or None for a constant."""
        if not isinstance(name, str):
            return None
        seen = self._find(name, key)
        follows = values == "returns" and seen.kind is None and not self._may_be_yields(seen)
        column = self.column(
            name, key, kind or ("returns" if follows else None), units, f"{key}_values"
        )
        if kind or len(column.present) < 2:
            return column
        # Rates per year, listed monthly, look like enormous returns or like a wild price.
        per_year, doubt = self.frequency.per_year, None
        mean = np.median(column.present) * per_year
        if column.kind == "returns" and (mean > 0.12 or (mean < -0.05 and per_year > 1)):
            doubt = f"as {self.frequency.name} returns, {column.name!r} is {mean:.0%} a year."
        if column.kind == "prices" and column.assumed and behaviour.often_falls(column.present):
            doubt = f"{column.name!r} may be a level or a rate per year."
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
        with np.errstate(invalid="ignore"):
            high = np.mean((paid / asset.values)[known] > 0.3)
        if high > 0.1:
            raise InputError(
                "dividends",
                f"{name!r} is over 30% of {asset.name!r} in {high:.0%} of the rows. Name a column "
                "of dividends per year in the same money as the price: both nominal, or both real.",
            )
        return paid

    def doubts(self, used: list[Series]) -> Iterator[str]:
        """Where the user has overruled what the file shows, or the file allows another reading."""
        for column in used:
            seen = self.columns[column.name]
            if column.assumed:
                per = f"{self.frequency.name} " * (column.kind == "returns")
                other = "a level or a rate per year" if per else "a rate per year"
                yield (
                    f"{column.name!r} was read as {per}{column.kind}, but may be {other}. "
                    "Set values, cash_values or inflation_values to say which."
                )
            elif seen.kind in KINDS and seen.kind != column.kind:
                yield f"{column.name!r} was read as {column.kind}, but looks like {seen.kind}."
            elif seen.kind == column.kind and seen.units and seen.units != column.units:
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

    def _find(self, name: str, key: str) -> Series:
        if not matching(name, list(self.columns)):
            holders = [b for b in self._others if matching(name, list(b.header.cells.values()))]
            if holders:
                problem = f"{name!r} is in another table of {self.name}, which has its own dates."
                raise InputError("table", f"{problem} Choose from: {listed(holders)}.")
        return self.columns[choose(name, list(self.columns), key, self.name)]

    def _may_be_yields(self, column: Series) -> bool:
        """In annual rows, a rate per year is as good as a return."""
        gross = len(column.present) > 0 and behaviour.looks_gross(column.present)
        return column.persists and self.frequency.per_year > 1 and not gross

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
