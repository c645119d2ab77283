"""The benefits that a plan owes, and their value on a curve."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from mcsim.core.amounts import Amount, Levels, Raises, paid_between
from mcsim.core.errors import InputError
from mcsim.core.fields import NonNegative, convert
from mcsim.core.setup import Setup
from mcsim.core.snapshot import Snapshot
from mcsim.data.terms.cash_flows import CashFlowFile
from mcsim.data.terms.schedule import LONGEST
from mcsim.kernels.shapes import Number, Numbers

Owed = float | Raises | Levels | CashFlowFile
_PADDING = 16
"""The payments are padded to a multiple of this, so that a few more do not recompile."""


def _owed(value: object) -> Owed:
    if isinstance(value, str | Path | CashFlowFile) or (
        isinstance(value, Mapping) and "file" in value
    ):
        return CashFlowFile.from_value(value)
    if isinstance(value, list | tuple) or getattr(value, "shape", None):
        amounts = convert(tuple[NonNegative, ...], value)
        return Levels(tuple(range(len(amounts) + 1)), (*amounts, 0))
    return convert(Amount, value)


Benefits = Annotated[Any, _owed]
"""An amount per year, a list with one for each year, or a file of cash flows."""


class Valuation(NamedTuple):
    """The benefits on one date of one path."""

    due: Number
    """The payment of this date."""
    liability: Number
    """The value of the later ones."""
    missed: Number
    """The part of both that the step's inflation added, beyond what was assumed."""


class Indexation(NamedTuple):
    share: Number
    growth: Number
    """The logarithm of the rise in prices that the valuation assumes in a step."""

    def projected(self, amounts: Array, steps: Array, price_level: Number) -> Array:
        """What `amounts` are expected to come to, so many `steps` after a known price level."""
        return amounts * (1 - self.share + self.share * price_level * jnp.exp(self.growth * steps))

    def values(self, dates: np.ndarray, setup: Setup) -> np.ndarray:
        """On the host, today's value of a benefit of 1 at each of the `dates`, in steps."""
        rises = 1 + self.share * np.expm1(self.growth * dates)
        return np.asarray(rises * setup.initial_curve(dates * setup.dt))


class Liabilities(NamedTuple):
    """The payments, each at the end of a step."""

    dates: Int[Array, " payments"] | np.ndarray
    """In steps from time 0."""
    amounts: Numbers
    """Before indexation."""
    dt: Number
    indexation: Indexation | None

    def value(self, market: Snapshot, earlier_prices: Number) -> Valuation:
        """On the curve of a date. `earlier_prices` is the price level a step before."""
        steps = self.dates - market.date
        prices = market.bond_prices(jnp.maximum(steps, 0) * self.dt)
        amounts = expected = jnp.where(steps >= 0, self.amounts, 0)
        if self.indexation is not None:
            expected = self.indexation.projected(amounts, steps + 1, earlier_prices)
            amounts = self.indexation.projected(amounts, steps, market.price_level)
        due = jnp.sum(jnp.where(steps == 0, amounts, 0))
        liability = jnp.sum(jnp.where(steps > 0, amounts, 0) * prices)
        missed = 0.0 if self.indexation is None else jnp.sum((amounts - expected) * prices)
        return Valuation(due, liability, missed)


def check_end(benefits: Owed, last_year: float | None) -> None:
    """Refuse benefits that go on for ever, since no curve does."""
    ends = isinstance(benefits, Levels) and benefits.amounts[-1] == 0
    if last_year is None and not (ends or isinstance(benefits, CashFlowFile)):
        fix = "Give last_year, or end them with a 0: { years = [0, 30], amounts = [5, 0] }."
        raise InputError("benefits", f"these never end, and count beyond the horizon too. {fix}")
    if last_year is None and isinstance(benefits, Levels) and benefits.years[-1] > LONGEST:
        raise InputError("benefits.years", f"count from time 0, up to at most {LONGEST} years.")


def payments(
    benefits: Owed, last_year: float | None, indexation: Indexation, setup: Setup
) -> tuple[np.ndarray, ...]:
    """On the host, the dates in steps that have a payment, and the amounts.

    A file's payment within a step moves to its end, in an amount that keeps its value today.
    """
    if isinstance(benefits, CashFlowFile):
        times, amounts = benefits.read()
        kept = (amounts > 0) & (times <= (last_year or math.inf) + 1e-9)
        times, amounts = times[kept], amounts[kept]
        exact = times * setup.steps_per_year
        dates = np.maximum(np.ceil(exact - 1e-6), 1).astype(int)
        values = amounts * indexation.values(exact, setup)
        by_date = np.bincount(dates, values / indexation.values(dates, setup))
    else:
        end = benefits.years[-1] if isinstance(benefits, Levels) and not last_year else last_year
        steps = max(math.ceil((end or 0) * setup.steps_per_year - 1e-6), 1)
        times = np.append(np.arange(steps) / setup.steps_per_year, end or setup.dt)
        by_date = np.append(0, paid_between(benefits, times))
    dates = np.flatnonzero(by_date)
    if not len(dates):
        raise InputError("benefits", "these are all 0, so there is no funding ratio. Give some.")
    spare = -len(dates) % _PADDING
    return np.pad(dates, (0, spare), "edge").astype(np.int32), np.pad(by_date[dates], (0, spare))
