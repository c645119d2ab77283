"""Allocation rules that react to the path: to its volatility, or to levels that it passes."""

from typing import Annotated, ClassVar, Literal

import jax.numpy as jnp

from mcsim.core.amounts import check_stages
from mcsim.core.errors import InputError
from mcsim.core.fields import NonNegative, Positive, Range
from mcsim.core.move import Move
from mcsim.core.setup import Setup
from mcsim.kernels.shapes import Number, Scalars
from mcsim.strategies.flows import log_growth
from mcsim.strategies.parts.allocation import Allocation
from mcsim.strategies.parts.state import Position
from mcsim.strategies.parts.weights import (
    Leverage,
    Split,
    Weights,
    as_vector,
    check_each,
    either,
    scaled,
)

Volatility = Annotated[float, Range(0, 2, strict=True, fraction=True)]

_LEAST_VARIANCE = 1e-12


class VolatilityTarget(Allocation[Number, Number]):
    """A risky share of `volatility` over the recent volatility of the risky holding.

    Recent variance is an exponentially weighted mean of squared log returns above cash.

    Args:
        volatility: The target, per square root of a year.
        half_life: The years after which a return has half its weight in that mean.
        max_leverage: The largest risky share; 1 forbids borrowing.
        weights: How the risky holding is split between several assets.
        initial_volatility: The estimate at time 0. By default it is that of the assumed
            Black-Scholes parameters.
    """

    type_name: ClassVar[str] = "volatility-target"
    volatility: Volatility
    half_life: Positive = 0.5
    max_leverage: Leverage = 1.0
    weights: Split = 1.0
    initial_volatility: Volatility | None = None

    def prepare(self, setup: Setup) -> Number:
        check_each([self.weights], setup)
        return assumed_volatility(self, "initial_volatility", setup) ** 2

    def init(self, fund: Position) -> Number:
        return self.plan

    def target(self, memory: Number, fund: Position) -> Scalars:
        share = self.volatility / jnp.sqrt(jnp.maximum(memory, _LEAST_VARIANCE))
        return scaled(jnp.minimum(share, self.max_leverage), self.weights)

    def update(self, memory: Number, fund: Position, move: Move) -> Number:
        excess = log_growth(move.growth(self.weights) / move.cash)
        kept = 0.5 ** (move.dt / self.half_life)
        return kept * memory + (1 - kept) / move.dt * excess**2


class Triggers(Allocation[Number, None]):
    """Weights that switch as wealth, or the funding ratio, passes levels.

    Args:
        levels: In rising order.
        weights: Those below the first level, and then those from each level on.
        of: What is compared with the levels. Only a fund with liabilities has a funding ratio.
        ratchet: Whether a level counts for good once it has been reached, at time 0 or at a
            step's end.
        indexed: Whether levels of wealth are in the money of time 0.
    """

    type_name: ClassVar[str] = "triggers"
    levels: tuple[NonNegative, ...]
    weights: tuple[Weights, ...]
    of: Literal["wealth", "funding_ratio"] = "wealth"
    ratchet: bool = False
    indexed: bool = False

    def check(self) -> None:
        fix = "Give the weights below the first level, and then those from each level on."
        check_stages(self, "levels", "weights", fix, extra=1)
        if self.indexed and self.of != "wealth":
            raise InputError("indexed", "a funding ratio is not money. Leave this out.")

    def init(self, fund: Position) -> Number:
        return self._watched(fund) if self.ratchet else 0.0

    def target(self, memory: Number, fund: Position) -> Scalars:
        value = jnp.maximum(memory, self._watched(fund)) if self.ratchet else self._watched(fund)
        weights = as_vector(self.weights[0])
        for level, above in zip(self.levels, self.weights[1:], strict=True):
            weights = either(jnp.greater_equal(value, level), as_vector(above), weights)
        return weights

    def update(self, memory: Number, fund: Position, move: Move) -> Number:
        return jnp.maximum(memory, self._watched(fund)) if self.ratchet else memory

    def _watched(self, fund: Position) -> Number:
        if self.of == "wealth":
            return fund.wealth / fund.price_level if self.indexed else fund.wealth
        if fund.funding_ratio is None:
            problem = 'this fund has no liabilities, and so no funding ratio. Use of = "wealth".'
            raise InputError("allocation.of", problem)
        return fund.funding_ratio

    def _stated(self) -> tuple[Scalars, ...]:
        return self.weights


def assumed_volatility(rule: Allocation, field: str, setup: Setup) -> float:
    """On the host, a rule's `field`, or else the volatility of its `weights` in the model."""
    if (given := getattr(rule, field)) is not None:
        return given
    if setup.assumed is None:
        problem = "the market has no one volatility to take this from. Give it, such as 0.2."
        raise InputError(field, problem)
    return setup.model.portfolio(rule.lookup("weights"))[1]
