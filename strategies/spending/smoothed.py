"""Rules that follow a share of wealth slowly: from last year's spending, or by an average."""

import math
from typing import Annotated, ClassVar, Literal, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from mcsim.core.component import StateT
from mcsim.core.errors import InputError
from mcsim.core.fields import Fraction, NonNegative, Positive, Range
from mcsim.core.move import Move
from mcsim.core.setup import Setup
from mcsim.kernels.shapes import Number
from mcsim.strategies.spending.optional import GIVES_WAY, setting
from mcsim.strategies.spending.rule import MOST_REMEMBERED, Fund, NoMemory, Rule

_Lagged: TypeAlias = tuple[Number, ...]
"""The wealth of past reviews, oldest first."""
_Review: TypeAlias = tuple[Number, Number]
"""The unit value and the price level at the latest review."""


class _Smoothed(Rule[StateT]):
    rate: Fraction
    last_amount: NonNegative | None = eqx.field(default=None, kw_only=True)
    """Spending per year before the rule begins; by default `rate` times the wealth then."""
    review: Literal["step", "year"] = eqx.field(default="year", kw_only=True)

    def _opening(self, wealth: Number) -> Number:
        return self.rate * wealth if self.last_amount is None else self.last_amount

    def _last(self, fund: Fund) -> Number:
        """Last year's spending. After none, under a cap or in an empty fund, the rule restarts."""
        opening = self._opening(fund.wealth)
        opening = jnp.where(opening > 0, opening, self.rate * fund.wealth)
        return jnp.where(fund.last > 0, fund.last, opening)


class Hybrid(_Smoothed[_Lagged]):
    """An average of last year's spending, with weight `smoothing`, and `rate` times wealth.

    Args:
        rate: The share of wealth towards which a year's spending moves.
        smoothing: The weight on last year's spending, such as 0.8.
        lag: Uses the wealth of the review so many years before, as in Yale's rule. The wealth at
            the rule's start stands in for earlier reviews.
    """

    type_name: ClassVar[str] = "hybrid"
    smoothing: Fraction
    lag: NonNegative | None = eqx.field(default=None, kw_only=True, metadata=GIVES_WAY)

    def prepare(self, setup: Setup) -> np.ndarray | None:
        """With a lag, an array that has an entry for each review to remember."""
        if (lag := setting(self, "lag")) is None:
            return None
        period = setup.dt if self.review == "step" else max(setup.dt, 1)
        reviews = round(lag / period)
        if reviews > MOST_REMEMBERED or not math.isclose(reviews * period, lag, rel_tol=1e-9):
            nearest = min(reviews, MOST_REMEMBERED) * period
            problem = f"this must be a whole number of reviews, up to {MOST_REMEMBERED}."
            raise InputError("lag", f"{problem} Use {nearest:.12g}.")
        return np.zeros(reviews)

    def init(self, wealth: Number) -> _Lagged:
        return () if setting(self, "lag") is None else (wealth,) * len(self.plan)

    def propose(self, memory: _Lagged, fund: Fund, move: Move) -> tuple[_Lagged, Number]:
        kept, wealth = self.smoothing**fund.period, fund.wealth
        if setting(self, "lag") is not None:
            wealth, memory = (*memory, wealth)[0], (*memory, wealth)[1:]
        # An average can climb from nothing, so a `last_amount` of 0 is taken at its word.
        last = jnp.where(fund.last > 0, fund.last, self._opening(fund.wealth))
        return memory, kept * last + (1 - kept) * self.rate * wealth


class RatchetUp(_Smoothed[NoMemory]):
    """Spending rises to `rate` times wealth, and never falls.

    Args:
        rate: The least share of wealth that is spent in a year.
    """

    type_name: ClassVar[str] = "ratchet-up"

    def propose(self, memory: NoMemory, fund: Fund, move: Move) -> tuple[NoMemory, Number]:
        return memory, jnp.maximum(self._last(fund), self.rate * fund.wealth)


class RatchetDown(_Smoothed[NoMemory]):
    """Spending falls to `rate` times wealth, and never rises.

    Args:
        rate: The greatest share of wealth that is spent in a year.
    """

    type_name: ClassVar[str] = "ratchet-down"

    def propose(self, memory: NoMemory, fund: Fund, move: Move) -> tuple[NoMemory, Number]:
        return memory, jnp.minimum(self._last(fund), self.rate * fund.wealth)


class Guardrails(_Smoothed[_Review]):
    """Guyton and Klinger's rules: spending is level until its share of wealth leaves a band.

    Args:
        rate: The share of wealth at the centre of the band.
        band: The band runs from `rate * (1 - band)` to `rate * (1 + band)`.
        adjustment: The share by which spending is cut above the band, and raised below it.
        final_years: No cut is made with this many years or fewer to the horizon.
        freeze: Whether the rise in prices is forfeited after a loss, if spending is above `rate`.
    """

    type_name: ClassVar[str] = "guardrails"
    band: Fraction = 0.2
    adjustment: Fraction = 0.1
    final_years: NonNegative = 15.0
    freeze: bool = True
    indexed: bool = eqx.field(default=True, kw_only=True)

    def init(self, wealth: Number) -> _Review:
        return 1.0, 1.0

    def _first_memory(self, fund: Fund) -> _Review:
        return fund.unit_value, fund.prices

    def propose(self, memory: _Review, fund: Fund, move: Move) -> tuple[_Review, Number]:
        unit_value, prices = memory
        amount, centre = self._last(fund), self.rate * fund.wealth
        if self.freeze and self.indexed:
            frozen = (fund.unit_value < unit_value) & (amount > centre)
            amount = jnp.where(frozen, amount * jnp.minimum(prices / fund.prices, 1), amount)
        early = move.horizon - move.time > self.final_years + move.dt / 4
        cut = early & (amount > centre * (1 + self.band))
        change = jnp.where(amount < centre * (1 - self.band), 1, jnp.where(cut, -1, 0))
        return (fund.unit_value, fund.prices), amount * (1 + change * self.adjustment)


class MovingAverage(Rule[list[Number], int]):
    """Pays `rate` times the average of wealth on the latest dates; by default of 12 quarters.

    Wealth is noted just before the payment of each date that is a whole number of periods after
    the rule's start. The wealth of that start stands in for earlier dates.

    Args:
        rate: The share of the average that is spent in a year.
        periods: The number of dates in the average.
        periods_per_year: How many of them fall in a year.
    """

    type_name: ClassVar[str] = "moving-average"
    rate: Fraction
    periods: Annotated[int, Range(1, MOST_REMEMBERED)] = eqx.field(default=12, static=True)
    periods_per_year: Positive = 4.0
    review: Literal["step", "year"] = eqx.field(default="year", kw_only=True)

    def prepare(self, setup: Setup) -> int:
        steps = setup.steps_per_year / self.periods_per_year
        if not math.isclose(steps, round(steps), rel_tol=1e-9):
            raise InputError(
                "periods_per_year",
                f"wealth is known {setup.steps_per_year:g} times a year, and a period is not a "
                f"whole number of those steps. Set run.steps_per_year = {self.periods_per_year:g}, "
                "or take other periods: periods = 3 with periods_per_year = 1 is three years.",
            )
        return min(round(steps), setup.steps + 1)

    def init(self, wealth: Number) -> list[Number]:
        return [wealth] * self.periods

    def _observe(self, memory: list[Number], fund: Fund, steps: Number) -> list[Number]:
        noted = (steps + (self.timing == "end")) % self.plan == 0
        shifted = zip([fund.wealth, *memory[:-1]], memory, strict=True)
        return [jnp.where(noted, newer, older) for newer, older in shifted]

    def propose(self, memory: list[Number], fund: Fund, move: Move) -> tuple[list[Number], Number]:
        return memory, self.rate * sum(memory) / self.periods

    def _opening(self, wealth: Number) -> Number:
        return self.rate * wealth
