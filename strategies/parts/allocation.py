"""The protocol of an allocation rule, and the rules that are known in advance."""

import abc
import itertools
from typing import ClassVar, Generic, Self, cast

import jax.numpy as jnp

from mcsim.core.amounts import check_stages
from mcsim.core.component import Component, PlanT, StateT
from mcsim.core.fields import NonNegative
from mcsim.core.move import Move
from mcsim.core.setup import Setup
from mcsim.core.strategy import Approximation
from mcsim.kernels.shapes import Number, Scalars
from mcsim.kernels.vectors import each
from mcsim.strategies.parts.state import Position
from mcsim.strategies.parts.weights import Weights, as_vector, check_each
from mcsim.strategies.spending.rule import NoMemory


class Allocation(Component[PlanT], Generic[StateT, PlanT]):
    """Says which weights a fund aims for. A rule of one's own needs only fields and `target`.

    Example:
        >>> class AgeInBonds(Allocation):
        ...     age: float
        ...
        ...     def target(self, memory, fund):
        ...         return 1 - (self.age + fund.time) / 100
    """

    family: ClassVar[str] = "allocations"

    def prepared(self, setup: Setup) -> Self:
        ready = super().prepared(setup)
        check_each(ready._stated(), setup)
        return ready

    @abc.abstractmethod
    def target(self, memory: StateT, fund: Position) -> Number | Scalars:
        """The share of wealth for each risky asset, after the payments at a step's start."""

    def init(self, fund: Position) -> StateT:
        """What the rule remembers at time 0, before any payment."""
        return cast(StateT, ())

    def update(self, memory: StateT, fund: Position, move: Move) -> StateT:
        """What it remembers at the end of the step `move`, after that date's payments."""
        return memory

    def analytic(self, setup: Setup) -> dict[str, float]:
        """On the host, figures of the rule to show with a result."""
        return {}

    def warnings(self, setup: Setup) -> list[str]:
        """On the host, what a reader of the result must know about the rule."""
        return []

    def _approximations(self) -> list[Approximation]:
        """Where it differs from the rule in continuous time, if the fund trades continuously."""
        cause = "The allocation's weights are set at each step's start, and kept until its end."
        return [Approximation(cause, material=False)]

    def _stated(self) -> tuple[Scalars, ...]:
        """The weights that the user wrote down, if the rule keeps to them or between them."""
        return ()

    def _growth(self, memory: StateT, fund: Position, move: Move) -> Number | None:
        """The step's gross return, if the fund holds a derivative and not the assets themselves."""
        return None


class Constant(Allocation[NoMemory, None]):
    """The same `weights` on every date.

    Args:
        weights: The share of wealth in each risky asset, with the rest in cash.
    """

    type_name: ClassVar[str] = "constant"
    weights: Weights

    def target(self, memory: NoMemory, fund: Position) -> Scalars:
        return as_vector(self.weights)

    def _approximations(self) -> list[Approximation]:
        return []

    def _stated(self) -> tuple[Scalars, ...]:
        return (self.weights,)


class Glide(Allocation[NoMemory, None]):
    """Weights that are linear in time between dates, and level before and after them.

    Args:
        years: The dates, in order. They may lie between steps, or beyond the horizon.
        weights: Those of each date.
    """

    type_name: ClassVar[str] = "glide"
    years: tuple[NonNegative, ...]
    weights: tuple[Weights, ...]

    def check(self) -> None:
        check_stages(self, "years", "weights", "Give the weights of each year listed.")

    def target(self, memory: NoMemory, fund: Position) -> Scalars:
        weights = as_vector(self.weights[0])
        for (start, end), later in zip(
            itertools.pairwise(self.years), self.weights[1:], strict=True
        ):
            gone = jnp.clip((fund.time - start) / (end - start), 0, 1)
            weights = _between(weights, as_vector(later), gone)
        return weights

    def _stated(self) -> tuple[Scalars, ...]:
        return self.weights


def _between(first: Scalars, second: Scalars, share: Number) -> Scalars:
    return each(lambda a, b: (1 - share) * a + share * b, first, second)
