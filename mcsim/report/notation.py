"""Money, shares, chances and dates in the digits and words that a person uses."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mcsim.core.errors import within
from mcsim.core.quantity import Quantity
from mcsim.estimators.estimate import Estimate
from mcsim.formats.wording import count, figure
from mcsim.report.canvas import MINUS, Ticks, as_percent, literal
from mcsim.report.digits import MOST, alike, as_typed, leading, named_unit, rounded, written
from mcsim.scenarios.presentation import Presentation

MONEY, SHARE, PLAIN = Quantity(unit="money"), Quantity(unit="share"), Quantity()
_SYMBOLS = {"EUR": "€", "USD": "$", "GBP": "£", "JPY": "¥", "INR": "₹", "KRW": "₩"}
_SCALES = {None: 1, "thousands": 1e3, "millions": 1e6, "billions": 1e9}


class Notation(NamedTuple):
    """Writes the figures of one result as its scenario's `[report]` table asks.

    A figure that is an `Estimate` never gets more digits than its error supports.
    """

    given: Presentation
    past: bool = False
    """Whether the paths are periods of history, each taken once."""

    @classmethod
    def of(cls, scenario: Mapping[str, Any]) -> "Notation":
        with within("report"):
            given = Presentation.from_value(scenario.get("report", {}))
        past = scenario.get("market", {}).get("method") in ("rolling", "replay")
        return cls(given, past)

    def title(self, default: str) -> str:
        return self.given.title or default

    def number(self, value: float, quantity: Quantity = PLAIN, digits: int = 3) -> str:
        """Such as "€983 million", "12.9%" or "27.5 years", in at most `digits` digits."""
        if not math.isfinite(value):
            return figure(value)
        factor = self.factor(quantity)
        near = rounded(value * factor, digits, self._error(value) * factor)
        unit, word = _unit(abs(near), quantity)
        return self._dressed(near / unit, word, quantity)

    def typed(self, value: float, quantity: Quantity = PLAIN) -> str:
        """An input, such as a measure's level."""
        return self.number(value, quantity, as_typed(value))

    def table(self, rows: Sequence[Sequence[float]], quantity: Quantity) -> list[list[str]]:
        """Figures of one quantity, with the same decimals, and all in millions or none."""
        factor = self.factor(quantity)
        sizes = [abs(x) * factor for row in rows for x in row if x and math.isfinite(x)]
        unit, word = _unit(statistics.median_low(sizes or [0]), quantity)
        scale = factor / unit
        known = [[x if math.isfinite(x) else 0 for x in row] for row in rows]
        near, decimals = alike(
            [[(x * scale, self._error(x) * scale) for x in row] for row in known]
        )
        return [
            [
                self._dressed(y, word, quantity, decimals) if math.isfinite(x) else figure(x)
                for x, y in zip(*both, strict=True)
            ]
            for both in zip(rows, near, strict=True)
        ]

    def span(
        self, low: float, high: float, quantity: Quantity = PLAIN, digits: int = 2
    ) -> tuple[str, str]:
        """The ends of a range: in so many digits, or as many more as it takes to show its width."""
        width = high - low

        def end(value: float) -> str:
            needed = leading(value) - leading(width) + 2 if value and width > 0 else 3
            whole = 3 * (in_percent(quantity) and abs(value) >= 1)  # 203% is not 200%
            return self.number(value, quantity, min(max(needed, digits, whole), MOST))

        return (end(low), end(high)) if math.isfinite(width) else (figure(low), figure(high))

    def percent(self, chance: float, digits: int = 2) -> str:
        """A chance, which reads as 0% or 100% only if it is."""
        if not 0 < chance < 1:
            return f"{min(max(chance, 0), 1):.0%}" if math.isfinite(chance) else "n/a"
        rarer = rounded(min(chance, 1 - chance), digits, self._error(chance))
        return f"{written(100 * (rarer if chance <= 0.5 else 1 - rarer))}%"

    def bound(self, chance: float) -> str:
        """A chance in one digit, rounded up, so that "below" stays true."""
        digit = 10.0 ** leading(chance)
        return self.percent(math.ceil(chance / digit) * digit)

    def chance(self, chance: float) -> str:
        """Such as "about 1 in 6 (17%)"."""
        if not 0 < chance < 1:
            return self.percent(chance)
        # From the rounded chance, so that the two forms agree.
        rarer = rounded(min(chance, 1 - chance), 2, self._error(chance))
        return f"about {odds(rarer if chance <= 0.5 else 1 - rarer)} ({self.percent(chance)})"

    def date(self, years: float) -> str:
        """Such as "2076", "age 65", "2051 (age 65)" or "year 50"."""
        year, age = self._year(years), self.given.start_age
        if age is None:
            return year or f"year {years:.4g}"
        return f"{year} (age {age + years:.4g})" if year else f"age {age + years:.4g}"

    def at(self, years: float) -> str:
        """Such as "in 2076", "at age 65" or "after 50 years"."""
        if self._year(years):
            return f"in {self.date(years)}"
        if self.given.start_age is not None:
            return f"at {self.date(years)}"
        return f"after {count(round(years, 2), 'year')}" if years else "at the start"

    def since(self, years: float) -> str:
        """Such as "from 2036" or "from the start"."""
        return f"from {self.date(years)}" if years else "from the start"

    def during(self, start: float, end: float) -> str:
        """Such as "by 2076", "within 5 years" or "from age 65 to age 95"."""
        if start:
            return f"from {self.date(start)} to {self.date(end)}"
        if self._year(end) or self.given.start_age is not None:
            return f"by {self.date(end)}"
        return f"within {count(round(end, 2), 'year')}"

    def value_axis(self, axis: Axis, quantity: Quantity) -> None:
        """Write an axis's ticks in the quantity's unit."""
        as_percent(axis, in_percent(quantity))
        if is_money(quantity):
            prefix = self.symbol * (len(self.symbol) <= 4)  # longer ones would run together
            axis.set_major_formatter(Ticks(self.factor(quantity), prefix=prefix))

    def time_axis(self, axis: Axis, horizon: float) -> None:
        """Write an axis of years from the start as ages or calendar years, at round ones."""
        age, year = self.given.start_age, self.given.start_year
        origin = year if age is None else age
        if origin is None or horizon < 2:
            axis.set_label_text("years from the start")
            return
        locator = MaxNLocator(6, steps=[1, 2, 5, 10], integer=True)
        ticks = [tick - origin for tick in locator.tick_values(origin, origin + horizon)]
        axis.set_ticks([tick for tick in ticks if 0 <= tick <= horizon])
        both = age is not None and year is not None

        def written(time: float, _: int) -> str:
            return f"{origin + time:.0f}" + (f"\n{math.floor((year or 0) + time)}" * both)

        axis.set_major_formatter(FuncFormatter(written))
        axis.set_label_text(literal("age and year" if both else "age" * (age is not None)))

    def factor(self, quantity: Quantity) -> float:
        """What a stored figure is multiplied by before it is written."""
        if is_money(quantity):
            return _SCALES[self.given.amounts_in]
        return 100 if in_percent(quantity) else 1

    @property
    def future(self) -> str:
        """What one path is called. Its plural ends in s."""
        return "historical period" if self.past else "future"

    @property
    def chance_that(self) -> str:
        """What happened is no chance."""
        return "the share of periods in which" if self.past else "the chance that"

    @property
    def prices(self) -> str:
        """Those of real amounts, such as "2026 prices"."""
        if self.given.start_year is not None:
            return f"{self.given.start_year} prices"
        return "the prices of the start" if self.past else "today's prices"

    @property
    def symbol(self) -> str:
        """What goes before an amount: "€", "CHF " or nothing."""
        text = (self.given.currency or "").strip()
        text = _SYMBOLS.get(text, text)
        return text + "\u00a0" * text[-1:].isalnum()

    def _dressed(self, value: float, word: str, quantity: Quantity, decimals: int = 0) -> str:
        """A rounded number with its sign and its unit."""
        sign, text = MINUS * bool(value < 0), written(abs(value), decimals)
        if in_percent(quantity):
            return f"{sign}{text}%"
        if quantity.unit == "years":
            return f"{sign}{text} year{'s' * (text != '1')}"
        return f"{sign}{self.symbol * is_money(quantity)}{text}{word * bool(value)}"

    def _error(self, value: float) -> float:
        """A standard error, or what stands for one where the interval is much wider."""
        if not isinstance(value, Estimate) or self.past:  # what happened is not an estimate
            return 0.0
        error = max(value.stderr, (value.ci[1] - value.ci[0]) / 4)
        return error if math.isfinite(error) else abs(value) / 100

    def _year(self, years: float) -> str:
        """Empty without a start year, and for a date between two anniversaries."""
        start, whole = self.given.start_year, math.isclose(years, round(years), abs_tol=1e-6)
        return str(start + round(years)) if start is not None and whole else ""


def in_percent(quantity: Quantity) -> bool:
    return quantity.unit in ("chance", "share")


def is_money(quantity: Quantity) -> bool:
    return quantity.unit in ("money", "present value")


def odds(chance: float) -> str:
    """The simplest fraction that is close, such as "1 in 6", "2 in 5" or "199 in 200"."""
    rarer = min(chance, 1 - chance)
    if rarer < 0.18:
        few, among = 1, round(rounded(1 / rarer, 2))
    else:
        simple = ((1, 2), (1, 3), (1, 4), (1, 5), (2, 5), (3, 10), (9, 20))
        few, among = min(simple, key=lambda pair: abs(pair[0] / pair[1] - rarer))
    return f"{few if chance <= 0.5 else among - few:,} in {among:,}"


def _unit(size: float, quantity: Quantity) -> tuple[float, str]:
    return (1, "") if in_percent(quantity) or quantity.unit == "years" else named_unit(size)
