"""Spending that spreads wealth over the years that are left."""

import math
from typing import Any, ClassVar

import numpy as np
from scipy.special import exprel

from mcsim.errors import InputError
from mcsim.fields import Positive, Rate
from mcsim.kernels.table import Table
from mcsim.mortality import MAX_AGE, Age, Mortality
from mcsim.move import Move
from mcsim.setup import Setup
from mcsim.strategies.spending.rule import Fund, Rule, payment_dates


class Amortising(Rule):
    """Pays wealth divided by the value of an annuity on the remaining payment dates.

    Args:
        interest: The return that the annuity assumes. If the fund earns it, payments are level.
        years: The term; by default the horizon.
        age: At time 0. With `mortality`, the annuity is for life and has no term.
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

    def propose(self, memory: Any, fund: Fund, move: Move) -> tuple[Any, Any]:
        return memory, self.plan[move.index] * fund.wealth


def amortised_shares(rule: Amortising, setup: Setup) -> np.ndarray:
    """On the host, the share of wealth that each step pays."""
    if rule.age is None or rule.mortality is None:
        return _shares_to_term(rule.years or setup.years, rule.interest, setup)
    ages = np.minimum(rule.age + payment_dates(rule, setup), MAX_AGE)
    alive = np.where(ages[1:] < MAX_AGE, rule.mortality.survival(ages[:-1], ages[1:]), 0)
    carried = math.exp(-rule.interest * setup.dt) * alive
    # Beyond the horizon, the sum over payment dates is an integral plus half its first term.
    annuities = [max(rule.mortality.annuity(ages[-1], rule.interest) / setup.dt + 0.5, 1)]
    for factor in carried[::-1].tolist():
        annuities.append(1 + factor * annuities[-1])
    return 1 / np.array(annuities[::-1])


def _shares_to_term(years: float, interest: float, setup: Setup) -> np.ndarray:
    payments = years * setup.steps_per_year
    if not math.isclose(payments, round(payments), rel_tol=1e-9):
        nearest = max(round(payments), 1) * setup.dt
        problem = f"{years:g} years is not a whole number of steps. Use {nearest:.12g}."
        raise InputError("years", problem)
    left = np.maximum(float(round(payments)) - np.arange(setup.steps), 1)
    force = -interest * setup.dt
    return exprel(force) / exprel(force * left) / left


def check_life(age: float | None, mortality: Mortality | None) -> None:
    """Refuse one of the fields `age` and `mortality` without the other."""
    if age is None and mortality is not None:
        raise InputError("age", "mortality needs the age at time 0. Add it.")
    if mortality is None and age is not None:
        problem = 'an age needs a law of mortality. Add one, such as { type = "gompertz" }.'
        raise InputError("mortality", problem)
