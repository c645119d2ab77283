"""A fund that invests a multiple of its cushion above a floor."""

import math
from typing import Annotated, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from mcsim.core.errors import InputError
from mcsim.core.fields import NonNegative, Range
from mcsim.core.move import Move, check_weights
from mcsim.core.quantity import Quantity
from mcsim.core.setup import Setup
from mcsim.core.strategy import Approximation, Strategy
from mcsim.kernels.shapes import Number, Scalar
from mcsim.strategies.cppi import moments
from mcsim.strategies.cppi.cushion import Multiplier, grow, invest, tail_warnings
from mcsim.strategies.parts.weights import Split


class Plan(NamedTuple):
    rate: Number
    """The rate at which the floor is discounted."""
    reserve: Number
    """The discounted floor at time 0."""
    cushion: Number
    premium: Number
    """The rate at which a gain in the cushion is expected to outgrow cash."""


class State(NamedTuple):
    cushion: Number
    reserve: Number
    gains: Number
    """The hedging gain: each step's surprise, grown to the horizon at the rate expected."""


class CPPI(Strategy[State, Plan]):
    """Holds `multiplier` times the cushion, wealth less the discounted floor, in risky assets.

    A fund whose cushion has turned negative holds cash.

    Args:
        wealth: The wealth at time 0.
        floor: The amount to protect, due at the horizon.
        multiplier: The risky holding per unit of cushion (m).
        max_leverage: The largest risky holding per unit of wealth, applied at each step's start;
            1 forbids borrowing. By default there is no cap.
        weights: How the risky holding is split between several assets.

    Example:
        >>> CPPI(wealth=100, floor=90, multiplier=4, max_leverage=1)
    """

    described: ClassVar = {
        "breach": Quantity("Floor breached", better="less"),
    }
    _hedging_gains: ClassVar = ("gains",)
    _published_rows: ClassVar = "mcsim.strategies.cppi.published:rows"

    wealth: NonNegative
    floor: NonNegative
    multiplier: Multiplier
    max_leverage: Annotated[float, Range(0, 20, fraction=True)] | None = None
    weights: Split = 1.0

    def prepare(self, setup: Setup) -> Plan:
        check_weights(np.size(self.weights), setup.assets)
        rate = setup.rate
        price = math.exp(min(-rate * setup.years, 700))
        reserve = self.floor * price
        if reserve > self.wealth * (1 + 1e-12):
            raise InputError(
                "floor",
                f"{self.floor:,.8g} in {setup.years:g} years costs {reserve:,.8g} today, which is "
                f"more than the wealth of {self.wealth:,.8g}. Lower it to at most "
                f"{self.wealth / price:,.13g}.",
            )
        exposure = min(self.multiplier, self.max_leverage or math.inf)
        premium = exposure * (setup.model_or_cash.portfolio(self.weights, setup.measure)[0] - rate)
        return Plan(rate, reserve, max(self.wealth - reserve, 0.0), premium)

    def init(self, setup: Setup) -> State:
        return State(self.plan.cushion, self.plan.reserve, 0.0)

    def step(self, state: State, move: Move) -> State:
        growth, surprise = invest(state.cushion, self._multiplier(state), self.weights, move)
        # Where cash earns more or less than the floor's rate, the cushion takes the difference.
        spread = move.spread(self.plan.rate)
        return State(
            cushion=grow(state.cushion * move.cash, growth) + state.reserve * spread,
            reserve=self._discounted_floor(move),
            gains=state.gains + self._growth_to_horizon(move) * state.cushion * surprise,
        )

    def _multiplier(self, state: State) -> Number:
        """The multiplier, lowered where the holding would exceed `max_leverage` times wealth."""
        if self.max_leverage is None:
            return self.multiplier
        limit = self.max_leverage * (state.cushion + state.reserve)
        binds = (state.cushion > 0) & (self.multiplier * state.cushion > limit)
        return jnp.where(binds, limit / jnp.where(binds, state.cushion, 1), self.multiplier)

    def _discounted_floor(self, move: Move) -> Scalar:
        """Its value at the step's end: at the horizon exactly `floor`, however the clock rounds."""
        left = move.horizon - move.time - move.dt
        return self.floor * jnp.exp(-self.plan.rate * jnp.where(left < move.dt / 2, 0, left))

    def _growth_to_horizon(self, move: Move) -> Scalar:
        """For the control: what 1 in the cushion at the step's end is expected to grow to."""
        return jnp.exp((self.plan.rate + self.plan.premium) * (move.horizon - move.time - move.dt))

    def outputs(self, state: State) -> dict[str, Number]:
        return {"terminal_wealth": state.reserve + state.cushion, "breach": state.cushion < 0}

    def track(self, state: State) -> dict[str, Number]:
        return {"wealth": state.reserve + state.cushion, "breach": state.cushion < 0}

    def analytic(self, setup: Setup) -> dict[str, float]:
        """These hold where the cap cannot bind; under step rebalancing, for one risky asset."""
        if self._capped or not setup.exact or not (setup.continuous or setup.assets == 1):
            return {}
        drift, volatility = setup.model.portfolio(self.weights, setup.measure)
        premium = drift - setup.model.rate
        multiplier = self.multiplier if self.plan.cushion else 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            if setup.continuous:
                law = moments.continuous(multiplier * premium, multiplier * volatility, setup.years)
            else:
                variance = volatility**2 * setup.dt
                law = moments.stepwise(multiplier, premium * setup.dt, variance, setup.steps)
            cushion = self.plan.cushion * np.exp(setup.model.rate * setup.years)
            forms = {
                "terminal_mean": self.floor + cushion * law.mean,
                "terminal_std": cushion * law.std,
                "breach": law.breach,
            }
        return {name: float(value) for name, value in forms.items() if np.isfinite(value)}

    def known_means(self, setup: Setup) -> dict[str, float]:
        forms = self.analytic(setup)
        names = {"terminal_wealth": "terminal_mean", "breach": "breach"}
        return {output: forms[name] for output, name in names.items() if name in forms}

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        discount = math.exp(-setup.rate * setup.years)
        return ({"terminal_wealth": discount}, self.wealth) if setup.exact else None

    def warnings(self, setup: Setup) -> list[str]:
        if self._capped or not self.plan.cushion:
            return []
        return tail_warnings(self.multiplier, self.weights, setup.years, setup)

    def approximations(self, setup: Setup) -> list[Approximation]:
        if setup.rebalance == "step" or not self.multiplier or self.max_leverage == 0:
            return []
        found = []
        if self._capped and (self.plan.cushion or not setup.true_rate):
            cause = "max_leverage is applied at each step's start, and not continuously."
            remedy = 'Raise steps_per_year, or set rebalance = "step" if the fund trades in steps.'
            found.append(Approximation(cause, remedy=remedy))
        if self.floor and not setup.true_rate:
            cause = "What cash earns beyond the floor's rate joins the cushion at each step's end."
            found.append(Approximation(cause, material=setup.steps_per_year < 52))
        return found

    @property
    def _capped(self) -> bool:
        """On the host, whether the cap can bind."""
        return self.max_leverage is not None and self.max_leverage < self.multiplier
