"""The people whom a fund supports: their lives, and how far spending falls short of their need."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from mcsim.core.amounts import Amount
from mcsim.core.component import Component
from mcsim.core.errors import InputError
from mcsim.core.fields import NonNegative
from mcsim.core.mortality import MAX_AGE, Age, Mortality
from mcsim.core.setup import Setup
from mcsim.core.spec import Spec
from mcsim.kernels.shapes import Index, Number
from mcsim.kernels.table import Table
from mcsim.strategies.parts.state import Position, Shortfall
from mcsim.strategies.spending.amortising import check_life
from mcsim.strategies.spending.rule import Rule, date_of, first_date, per_year

_ROUNDING = 1e-4
"""Spending that is within this share of the need meets it."""


class Spouse(Spec):
    """A second life, independent of the first.

    Args:
        age: The age at time 0.
        mortality: By default that of the first life.
    """

    age: Age
    mortality: Mortality | None = None


def check_lives(age: float | None, mortality: Mortality | None, spouse: Spouse | None) -> None:
    check_life(age, mortality)
    if spouse is not None and age is None:
        raise InputError("age", "a spouse is a second life. Add age and mortality for the first.")


def either_alive(
    age: float, mortality: Mortality, spouse: Spouse | None, times: np.ndarray
) -> np.ndarray:
    """On the host, the chance that someone is alive at each of `times`, if all are at the first."""

    def alive(age: float, law: Mortality) -> np.ndarray:
        ages = np.minimum(age + times, MAX_AGE)
        return law.survival(ages[0], ages)

    first = alive(age, mortality)
    if spouse is None:
        return first
    return first + (1 - first) * alive(spouse.age, spouse.mortality or mortality)


class Needed(NamedTuple):
    per_year: Table
    first: int


class Need(Component[Needed]):
    """What the spending rule should pay at least. It changes no payment, and adds outputs.

    A bare number stands for `amount`.

    Args:
        amount: Per year.
        start: In years; by default that of the spending rule.
        indexed: Whether it keeps up with prices; by default as the spending rule does.
    """

    _bare_key = "amount"

    amount: Amount
    start: NonNegative | None = None
    indexed: bool | None = None

    def following(self, rule: Rule) -> Self:
        """With the defaults filled in from the spending rule."""
        defaults = {"start": first_date(rule), "indexed": rule.indexed}
        return self.replace({k: v for k, v in defaults.items() if getattr(self, k) is None})

    def prepare(self, setup: Setup) -> Needed:
        return Needed(per_year(self.amount, setup), date_of("start", self.start or 0, setup))

    def record(
        self,
        past: Shortfall,
        step: Index,
        spending: Number,
        fund: Position,
        discount: Number,
        alive: Number,
    ) -> Shortfall:
        """After the payment of a `step`, at which `alive` is the chance that someone is."""
        need = jnp.where(step < self.plan.first, 0, self.plan.per_year[step])
        need = need * fund.price_level if self.indexed else need
        short = (need > 0) & (spending < need * (1 - _ROUNDING))
        gap = jnp.where(short, need - spending, 0)
        value = gap * (discount * fund.dt)
        years = past.years + jnp.where(short, fund.dt, 0)
        return Shortfall(gap, years, past.pv + value, past.lifetime_pv + value * alive)
