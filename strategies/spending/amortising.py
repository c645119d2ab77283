"""Spending that spreads wealth over the years that are left."""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from scipy.special import exprel

from mcsim.core.errors import InputError
from mcsim.core.fields import Positive, Rate
from mcsim.core.mortality import MAX_AGE, Age, Mortality
from mcsim.core.move import Move
from mcsim.core.setup import Setup
from mcsim.kernels.shapes import Flag, Number
from mcsim.kernels.table import Table
from mcsim.strategies.spending.rule import (
    Fund,
    NoMemory,
    Rule,
    first_date,
    first_step,
    payment_dates,
    whole_steps,
)


class Amortising(Rule[NoMemory, Table]):
    """Pays wealth divided by the value of an annuity on the remaining payment dates.

    It never asks for more than the fund has. So a yearly amount is set again in each step of a
    term's final year, and whenever wealth no longer covers the rest of a year's instalments.

    Args:
        interest: The return that the annuity assumes. If the fund earns it, payments are level.
        years: The term, from the rule's start; by default it runs to the horizon.
        age: The age at time 0. With `mortality`, the annuity is for life and has no term.
        mortality: The law by which the life annuity is valued.
    """

    type_name: ClassVar[str] = "amortising"
    interest: Rate = 0.0
    years: Positive | None = None
    age: Age | None = None
    mortality: Mortality | None = None

    def check(self) -> None:
        check_life(self.age, self.mortality)
        if self.years is not None and self.mortality is not None:
            problem = "a life annuity has no term. Give years, or age and mortality."
            raise InputError("years", problem)

    def prepare(self, setup: Setup) -> Table:
        shares = amortised_shares(self, setup)
        # Rounding must not leave a crumb after the final payment.
        shares[shares == 1] += 4 * float(np.finfo(setup.dtype).eps)
        return Table(shares * setup.steps_per_year)

    def propose(self, memory: NoMemory, fund: Fund, move: Move) -> tuple[NoMemory, Number]:
        return memory, self.plan[move.index] * fund.wealth

    def _reviews_early(self, fund: Fund, years_to_review: Number, move: Move) -> Flag | bool:
        uncovered = fund.last * jnp.maximum(years_to_review, move.dt) > fund.wealth
        if self.mortality is not None:
            return uncovered
        start = first_date(self)
        end = move.horizon if self.years is None else self.years + (0 if start is None else start)
        return uncovered | (end - move.time < 1 + move.dt / 4)


def amortised_shares(rule: Amortising, setup: Setup) -> np.ndarray:
    """On the host, the share of wealth that each step pays."""
    if rule.age is None or rule.mortality is None:
        return _shares_to_term(rule, setup)
    ages = np.minimum(rule.age + payment_dates(rule, setup), MAX_AGE)
    alive = np.where(ages[1:] < MAX_AGE, rule.mortality.survival(ages[:-1], ages[1:]), 0)
    carried = math.exp(-rule.interest * setup.dt) * alive
    # Beyond the horizon, the sum over payment dates is an integral plus half its first term.
    annuities = [max(rule.mortality.annuity(ages[-1], rule.interest) / setup.dt + 0.5, 1)]
    for factor in carried[::-1].tolist():
        annuities.append(1 + factor * annuities[-1])
    return 1 / np.array(annuities[::-1])


def _shares_to_term(rule: Amortising, setup: Setup) -> np.ndarray:
    end = setup.steps
    if rule.years is not None:
        end = first_step(rule, setup) + whole_steps("years", rule.years, setup, least=1)
    left = np.maximum(float(end) - np.arange(setup.steps), 1)
    force = -rule.interest * setup.dt
    return exprel(force) / exprel(force * left) / left


def check_life(age: float | None, mortality: Mortality | None) -> None:
    """Refuse one of the fields `age` and `mortality` without the other."""
    if age is None and mortality is not None:
        raise InputError("age", "mortality needs the age at time 0. Add it.")
    if mortality is None and age is not None:
        problem = 'an age needs a law of mortality. Add one, such as { type = "gompertz" }.'
        raise InputError("mortality", problem)
