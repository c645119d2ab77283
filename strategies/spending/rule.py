"""The protocols of a spending rule and a limit, and what all rules share: reviews and indexing."""

import abc
from typing import Any, ClassVar, Literal, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from mcsim.amounts import Amount
from mcsim.kernels.table import Table
from mcsim.move import Move
from mcsim.setup import Draws, Setup
from mcsim.spec import Component


class Fund(NamedTuple):
    """What a rule and its limits see at a review. If it is indexed, money is that of time 0."""

    wealth: Any
    """Just before the payment."""
    last: Any
    """The amount per year that the previous review set, after all limits."""
    period: Any
    """The years between reviews."""
    unit_value: Any
    """What 1 invested in the fund at time 0 has grown to, after fees and before inflation."""
    prices: Any
    """The price level to which payments are indexed; 1 if they are not."""


class Limit(Component):
    """Adjusts the amount that a rule, or the limit before this one, proposes."""

    family: ClassVar[str] = "limits"

    @abc.abstractmethod
    def apply(self, amount: Any, fund: Fund, move: Move) -> Any:
        """The adjusted amount per year."""


class Rule(Component):
    """Proposes an amount per year at each review. The fund pays it in instalments, one a step.

    A rule of one's own needs only fields and `propose`.

    Args:
        timing: Whether a step's payment falls at its end or its start.
        indexed: Whether the rule and its limits work in the money of time 0, so that payments
            keep up with the market's prices.
        review: Whether the amount is set at every payment, or at the first of each year.
        limits: Applied in turn to what the rule proposes.

    Example:
        >>> class Surplus(Rule):
        ...     reserve: float
        ...
        ...     def propose(self, memory, fund, move):
        ...         return memory, 0.1 * jnp.maximum(fund.wealth - self.reserve, 0)
    """

    family: ClassVar[str] = "spending"
    timing: Literal["end", "start"] = eqx.field(default="end", kw_only=True)
    indexed: bool = eqx.field(default=False, kw_only=True)
    review: Literal["step", "year"] = eqx.field(default="step", kw_only=True)
    limits: tuple[Limit, ...] = eqx.field(default=(), kw_only=True)

    @abc.abstractmethod
    def propose(self, memory: Any, fund: Fund, move: Move) -> tuple[Any, Any]:
        """The new memory, and the amount per year until the next review.

        With `timing="start"` the returns in `move` are still to come, and must not set the amount.
        """

    def init(self, wealth: Any) -> Any:
        """What the rule remembers at time 0."""
        return ()

    def draws(self) -> Draws:
        """The rule's own random numbers, found on `move`."""
        return Draws()

    def then(self, *limits: Limit) -> Self:
        """This rule, followed by further limits."""
        return self.replace({"limits": (*self.limits, *limits)})

    def _opening(self, wealth: Any) -> Any:
        """What the first review sees as `fund.last`."""
        return 0.0


class Ledger(NamedTuple):
    """What a fund carries from step to step for its rule."""

    last: Any
    memory: Any

    @classmethod
    def open(cls, rule: Rule, wealth: Any) -> "Ledger":
        return cls(rule._opening(wealth), rule.init(wealth))

    def due(self, rule: Rule, wealth: Any, unit_value: Any, move: Move) -> tuple["Ledger", Any]:
        """The new ledger and this step's payment, given the wealth just before it."""
        level = _prices(rule, move)
        period = move.dt if rule.review == "step" else jnp.maximum(move.dt, 1)
        fund = Fund(wealth / level, self.last, period, unit_value, level)
        memory, amount = rule.propose(self.memory, fund, move)
        for limit in rule.limits:
            amount = limit.apply(amount, fund, move)
        reviewed = Ledger(amount, memory)
        if rule.review == "year":
            # A quarter of a step keeps the dates clear of rounding at whole years.
            year, before = (jnp.floor((move.index + shift) * move.dt) for shift in (0.25, -0.75))
            reviewed = jax.tree.map(lambda a, b: jnp.where(year > before, a, b), reviewed, self)
        return reviewed, reviewed.last * (level * move.dt)


def _prices(rule: Rule, move: Move) -> Any:
    """The price level to which this step's payment is indexed."""
    if not rule.indexed:
        return 1.0
    return move.price_level / (1 + move.inflation) if rule.timing == "start" else move.price_level


def per_year(amount: Amount, setup: Setup) -> Table:
    """On the host, the average of an amount per year over each step."""
    return Table(setup.per_step(amount).values * setup.steps_per_year)


def payment_dates(rule: Rule, setup: Setup) -> np.ndarray:
    """On the host, the date of each step's payment."""
    return setup.times[:-1] if rule.timing == "start" else setup.times[1:]
