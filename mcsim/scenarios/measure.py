"""A user's own question about a run, whose answer on each path becomes an output."""

import math
from typing import Literal

from mcsim.core.errors import InputError
from mcsim.core.fields import NonNegative
from mcsim.core.quantity import Better, Quantity, Unit
from mcsim.core.spec import Spec

Take = Literal["last", "lowest", "highest", "mean", "drawdown", "first-passage", "share-of-time"]
TIMES = ("first-passage", "share-of-time")
"""The takes that compare each date with the level, and give a number."""
_UNITS: dict[str, Unit] = {"drawdown": "share", "first-passage": "years", "share-of-time": "share"}
_BETTER: dict[int, Better | None] = {1: "more", -1: "less", 0: None}


class Measure(Spec):
    """A question of your own about each path, which a run answers as one more output.

    Args:
        of: A quantity that the strategy tracks, one of its outputs, or a variable of the market.
        start: The first date to look at, in years. The quantity is observed at every step's end
            from `start` to `end`, both included, and at time 0 if it has a value then.
        end: The last date to look at; by default the horizon.
        take: What to make of the observed values: the `"last"`, `"lowest"`, `"highest"` or
            `"mean"`. `"drawdown"` is the largest fall from an earlier peak, as a share of it.
            `"first-passage"` is the first date beyond the level, or `end` if there is none.
            `"share-of-time"` is the share of the dates that are beyond it.
        real: Whether to divide by the price level; by default as the run's `terms` says.
        below: Makes it the event that the value is strictly below this level.
        above: Makes it the event that the value is strictly above this level.
        given: An event, by the name of its measure or output. Only its paths then count.
        label: Its name in a report.
        better: Whether `"more"` or `"less"` is better; by default as follows from `of`.

    Example:
        >>> half_lost = Measure(of="wealth", real=True, below=500)
    """

    of: str
    start: NonNegative = 0.0
    end: NonNegative | None = None
    take: Take = "last"
    real: bool | None = None
    below: float | None = None
    above: float | None = None
    given: str | None = None
    label: str | None = None
    better: Better | None = None

    def check(self) -> None:
        if self.below is not None and self.above is not None:
            raise InputError("above", "`below` is given too. Give one, or make two measures.")
        if self.end is not None and self.start > self.end:
            raise InputError("start", f"{self.start:g} is after the end, {self.end:g}. Swap them.")
        if self.take == "drawdown" and not 0 <= self.level <= 1:
            fix = f"For a fall of {abs(self.level):g}%, write {abs(self.level) / 100:g}."
            field = "above" if self.side > 0 else "below"
            raise InputError(field, f"a drawdown is a share from 0 to 1. {fix}")

    @property
    def side(self) -> int:
        """1 for `above`, -1 for `below`, and 0 without a level."""
        return (self.above is not None) - (self.below is not None)

    @property
    def level(self) -> float:
        """The value of `above` or `below`, and 0 without either."""
        return self.above or self.below or 0.0

    def steps(self, years: float, steps_per_year: float) -> tuple[int, int]:
        """The steps taken at `start` and at `end`."""
        dates = {"start": self.start, "end": years if self.end is None else self.end}
        for field, date in dates.items():
            steps = date * steps_per_year
            if date > years * (1 + 1e-9):
                problem = f"{date:g} is beyond the horizon of {years:g} years."
                raise InputError(field, f"{problem} Lower it, or raise run.years.")
            if not math.isclose(steps, round(steps), rel_tol=1e-6, abs_tol=1e-6):
                nearest = f"{round(steps) / steps_per_year:.9g}"
                problem = f"{date:g} is not the end of a step."
                raise InputError(field, f"{problem} Use {nearest}, or change steps_per_year.")
        return round(dates["start"] * steps_per_year), round(dates["end"] * steps_per_year)

    def quantity(self, source: Quantity) -> Quantity:
        """Its description, given that of what it is `of` in the run's terms."""
        direction = source.direction * (self.side or 1)
        direction *= -1 if self.take in ("drawdown", "first-passage") else 1
        event = self.side and self.take not in TIMES
        unit = "chance" if event else _UNITS.get(self.take, source.unit)
        real = source.real if self.real is None else self.real
        return Quantity(self.label, unit, self.better or _BETTER[direction], real)
