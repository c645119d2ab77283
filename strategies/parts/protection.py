"""Allocation rules that protect a share of wealth: by a multiple of the cushion, or by a call."""

import math
from typing import Annotated, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr
from scipy import special

from mcsim.core.errors import InputError
from mcsim.core.fields import Fraction, Range
from mcsim.core.move import Move
from mcsim.core.setup import Setup
from mcsim.core.strategy import Approximation
from mcsim.kernels.scalars import at_least, at_most
from mcsim.kernels.shapes import Number, Scalars
from mcsim.strategies.parts.allocation import Allocation
from mcsim.strategies.parts.reactive import Volatility, assumed_volatility
from mcsim.strategies.parts.state import Position
from mcsim.strategies.parts.weights import Leverage, Split, check_each, scaled

_TINY = 1e-12


class Floor(Allocation[Number, None]):
    """A risky share of `multiplier` (1 - floor / wealth), within 0 and `max_leverage`.

    This is CPPI with a floor that holds on every date, or with `ratchet` the time-invariant
    portfolio protection of Estep and Kritzman (1988).

    Args:
        multiplier: The risky holding per unit of wealth above the floor.
        protect: The floor, as a share of the first wealth.
        ratchet: Whether it is that share of the highest wealth so far, at a step's end or time 0.
        max_leverage: The largest risky share; 1 forbids borrowing.
        weights: How the risky holding is split between several assets.
    """

    type_name: ClassVar[str] = "floor"
    multiplier: Annotated[float, Range(0, 100)]
    protect: Fraction
    ratchet: bool = False
    max_leverage: Leverage = 1.0
    weights: Split = 1.0

    def prepare(self, setup: Setup) -> None:
        check_each([self.weights], setup)

    def init(self, fund: Position) -> Number:
        return fund.wealth

    def target(self, memory: Number, fund: Position) -> Scalars:
        cushion = at_least(fund.wealth - self.protect * memory, 0)
        share = self.multiplier * cushion / jnp.where(cushion > 0, fund.wealth, 1)
        return scaled(at_most(share, self.max_leverage), self.weights)

    def update(self, memory: Number, fund: Position, move: Move) -> Number:
        return at_least(fund.wealth, memory) if self.ratchet else memory


class Terms(NamedTuple):
    """Of a call on an index that starts at 1."""

    rate: Number
    volatility: Number
    strike: Number


class Holding(NamedTuple):
    """What the first wealth bought, had nothing been paid in or out since."""

    level: Number
    """Of the index."""
    units: Number
    """Of the index and its put."""
    value: Number
    """It is rounded as the fund is. Growth is reckoned from it, so that rounding cannot pile up."""


class Option(Allocation[Holding, Terms]):
    """Option-based portfolio insurance: a bond that pays the floor, and calls on an index.

    At the horizon 1 invested is worth the greater of `protect` and `participation` times the
    index. The participation is what the budget buys at Black-Scholes prices.

    Args:
        protect: The floor at the horizon, as a share of the first wealth.
        volatility: At which the call is priced on every date. By default it is that of the assumed
            Black-Scholes parameters.
        replicate: Whether the fund holds the call's delta in the index, and so bears the risk of
            gaps. By default it buys the call, and the seller bears that risk.
        weights: The constant mix of several assets that is the index.
    """

    type_name: ClassVar[str] = "option"
    protect: Annotated[float, Range(0, 10, strict=True, fraction=True)]
    volatility: Volatility | None = None
    replicate: bool = False
    weights: Split = 1.0

    def prepare(self, setup: Setup) -> Terms:
        from scipy.optimize import brentq

        check_each([self.weights], setup)
        volatility = assumed_volatility(self, "volatility", setup)
        bond = math.exp(-setup.rate * setup.years)
        spread = max(volatility * math.sqrt(setup.years), _TINY)

        def protected(log_strike: float) -> float:
            """The strike over the price of the index and a put."""
            d1 = -(log_strike + math.log(bond)) / spread + spread / 2
            price = special.ndtr(d1) * math.exp(-log_strike) + bond * special.ndtr(spread - d1)
            return 1 / price

        if not protected(-30) < self.protect < protected(30) * (1 - 1e-9):
            problem = f"the floor costs {self.protect * bond:.2%} of wealth today, so no call can"
            raise InputError("protect", f"{problem} be bought. Take one below {1 / bond:.6g}.")
        log_strike = brentq(lambda x: protected(x) - self.protect, -30, 30, xtol=1e-14)
        return Terms(setup.rate, volatility, math.exp(log_strike))

    def init(self, fund: Position) -> Holding:
        value = jnp.where(fund.wealth > 0, fund.wealth, 1)
        return Holding(1.0, value * self.protect / self.plan.strike, value)

    def target(self, memory: Holding, fund: Position) -> Scalars:
        in_index, in_bonds = self._holdings(memory.level, fund.horizon - fund.time)
        return scaled(in_index / (in_index + in_bonds), self.weights)

    def update(self, memory: Holding, fund: Position, move: Move) -> Holding:
        index, growth = self._moved(memory, move)
        return Holding(index, memory.units, memory.value * growth)

    def analytic(self, setup: Setup) -> dict[str, float]:
        return {"participation": self.protect / float(self.plan.strike)}

    def _growth(self, memory: Holding, fund: Position, move: Move) -> Number | None:
        return None if self.replicate else self._moved(memory, move)[1]

    def _moved(self, memory: Holding, move: Move) -> tuple[Number, Number]:
        """The index at the step's end, and the growth of the index and its put together."""
        index, left = (
            at_least(memory.level * move.growth(self.weights), _TINY),
            move.horizon - move.time,
        )
        later = jnp.where(left < 1.5 * move.dt, 0, left - move.dt)
        return index, memory.units * sum(self._holdings(index, later)) / memory.value

    def _holdings(self, index: Number, left: Number) -> tuple[Array, Array]:
        """The amounts in the index and in bonds that match the index and a put, or their payoff."""
        bond = self.plan.strike * jnp.exp(-self.plan.rate * left)
        spread = self.plan.volatility * jnp.sqrt(at_least(left, _TINY**2)) + _TINY
        d1 = jnp.log(index / bond) / spread + spread / 2
        return index * ndtr(d1), bond * ndtr(spread - d1)

    def _approximations(self) -> list[Approximation]:
        cause = "The call is replicated once a step, so wealth can end below the floor."
        return [Approximation(cause, material=False)] if self.replicate else []


def buys_call(rule: Allocation | None) -> bool:
    return isinstance(rule, Option) and not rule.replicate
