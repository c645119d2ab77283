"""The protocol of a market: from one step's draws to the returns of that step."""

import abc
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Generic, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsim.core.component import Component, PlanT, StateT
from mcsim.core.errors import InputError
from mcsim.core.setup import BlackScholesModel, Draws, Setup
from mcsim.kernels.shapes import Index, Number, Scalar, Scalars
from mcsim.kernels.vectors import dot, each


@dataclass(frozen=True, kw_only=True)
class Clock:
    """Where a step lies in time, in years."""

    index: Index
    """The step's number, from 0."""
    time: Scalar
    """The step's start."""
    dt: Number
    """The step's length."""
    horizon: Number
    """The length of the whole run."""


@dataclass(frozen=True, kw_only=True)
class Returns:
    """What a market did on one path in one step. Vectors have one entry per risky asset.

    A market that can be traded within a step overrides the methods, which here describe a portfolio
    that is set at the step's start.
    """

    cash: Number
    """The gross return of cash."""
    assets: Scalars
    """The gross returns of the risky assets."""
    discount: Number
    """The discount factor at the cash rate, along the path, from time 0 to the step's end."""
    expected: Scalars | None = None
    """The mean of `assets` given the path so far, where that is known."""
    expected_cash: Number | None = None
    """The mean of `cash` given the path so far, if it is not known at the step's start."""
    brownian: Scalars = ()
    """The increments of the independent Brownian motions behind the returns, if any."""
    inflation: Number = 0.0
    """The simple rise in prices over the step."""
    price_level: Number = 1.0
    """The price index at the step's end; it is 1 at time 0."""
    interest: Number | None = None
    """The logarithm of `cash`, if the market has it to more digits than `cash` can hold."""

    def spread(self, interest: Number) -> Scalar:
        """`cash` less exp(`interest`). It is exactly 0 where they differ only by rounding."""
        assumed = jnp.exp(interest)
        if self.interest is None:
            spread, size = self.cash - assumed, jnp.ones_like(assumed)
        else:
            spread, size = assumed * jnp.expm1(self.interest - interest), jnp.abs(interest)
        return jnp.where(jnp.abs(spread) <= 4 * jnp.finfo(spread.dtype).eps * size, 0, spread)

    def growth(self, weights: Scalars) -> Scalar:
        """The gross return of a portfolio that is kept at `weights` as far as trading allows."""
        return self.held(weights)

    def expected_growth(self, weights: Scalars) -> Scalar:
        """The mean of `growth` given the path so far."""
        return self.expected_held(weights)

    def variance(self, weights: Scalars) -> Scalar:
        """The variance that the logarithm of a portfolio's value gains by diffusion in the step."""
        raise InputError("market", "this strategy needs a market with a continuous diffusion.")

    def held(self, weights: Scalars) -> Scalar:
        """The gross return of a portfolio that is set at the step's start."""
        return _mix(weights, self.assets, self.cash)

    def expected_held(self, weights: Scalars) -> Scalar:
        """The mean of `held` given the path so far."""
        if self.expected is None:
            raise InputError("market", "this strategy needs a market with known expected returns.")
        cash = self.cash if self.expected_cash is None else self.expected_cash
        return _mix(weights, self.expected, cash)


def _mix(weights: Scalars, assets: Scalars, cash: Number) -> Scalar:
    return cash + dot(weights, each(lambda gross: gross - cash, assets))


def uniform_surprises(uniforms: Scalars) -> list[Number]:
    """For each draw, its size and its nearness to either end, less their means."""
    draws = (uniforms[i] for i in range(len(uniforms)))
    return [x for u in draws for x in (u - 1 / 2, u**32 - 1 / 33, (1 - u) ** 32 - 1 / 33)]


class Market(Component[PlanT], Generic[StateT, PlanT]):
    """The base of every model of asset returns. Like a strategy, it is code for one path."""

    family: ClassVar[str] = "markets"

    @property
    @abc.abstractmethod
    def asset_count(self) -> int:
        """The number of risky assets."""

    @property
    def asset_names(self) -> tuple[str, ...]:
        """The risky assets' names, or none. By default they are those in a field `assets`."""
        names = getattr(self, "assets", ())
        named = isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)
        return tuple(names) if named else ()

    def as_black_scholes(self) -> BlackScholesModel | None:
        """On the host, the `BlackScholes` with exactly this law, whose closed forms then apply."""
        return None

    def has_lognormal_steps(self, steps_per_year: float) -> bool:
        """On the host, whether a constant mix is a geometric Brownian motion within each step."""
        return self.as_black_scholes() is not None

    def is_historical(self) -> bool:
        """Whether the returns are recorded data, which says nothing of the time between dates."""
        return False

    def draws(self) -> Draws:
        """The draws that `init` and each `step` use; by default one normal per asset."""
        return Draws(normals=self.asset_count)

    def fixed_paths(self, setup: Setup) -> int | None:
        """The number of paths, for a market that has only so many and numbers them itself."""
        return None

    def path_labels(self, setup: Setup) -> list[str] | None:
        """A name for each of the `fixed_paths`, by which a result lists the worst of them."""
        return None

    def init(self, setup: Setup) -> StateT:
        """The market's own state at time 0, such as a short rate."""
        return cast(StateT, ())

    @abc.abstractmethod
    def step(
        self, state: StateT, clock: Clock, normals: Scalars, uniforms: Scalars
    ) -> tuple[StateT, Returns]:
        """The next state and the step's returns, under the measure that `prepare` was given."""

    def surprises(
        self, state: StateT, clock: Clock, normals: Scalars, uniforms: Scalars
    ) -> Scalars:
        """Numbers that tell what a step brought, each of mean zero given the path so far.

        Learned controls hedge with these, and with the normals z and z² - 1, which need no mention.
        Give what those cannot tell, such as a count of jumps less its mean. The arguments are those
        of `step`, and the default tells where each uniform fell.
        """
        return uniform_surprises(uniforms)

    def opening_surprises(self, state: StateT) -> Scalars:
        """Likewise of a state at time 0 that `init` drew at random: numbers of mean zero."""
        return ()

    def variables(self, state: StateT, date: Index) -> Mapping[str, Number]:
        """What strategies and measures see of its state after `date` steps, such as a variance."""
        return {}

    @property
    def constant_rate(self) -> Number | None:
        """The cash rate, if it never changes; by default a field `rate`. It makes a flat curve."""
        rate = getattr(self, "rate", None)
        is_number = isinstance(rate, Array | np.ndarray | float) and np.ndim(rate) == 0
        return rate if is_number else None

    @property
    def longest_term(self) -> float:
        """On the host, the most years ahead for which it prices a bond."""
        return math.inf

    def bond_prices(self, state: StateT, date: Index, terms: Array) -> Array:
        """Zero-coupon prices after `date` steps, for `terms` in years: a number or a vector."""
        return jnp.exp(-terms * self._flat_rate())

    def initial_curve(self, terms: np.ndarray) -> np.ndarray:
        """On the host, the zero-coupon prices at time 0."""
        return np.exp(-terms * self._flat_rate())

    def _flat_rate(self) -> Number:
        if self.constant_rate is None:
            raise InputError(
                "market",
                f"this strategy needs a yield curve, and this {type(self).__name__} has none. Use "
                'a constant cash rate, type = "stochastic-rates", or a scenario set with curves.',
            )
        return self.constant_rate

    def warnings(self, setup: Setup) -> list[str]:
        """What a reader of the result must know about this market."""
        return []
