"""A fund with fixed weights, contributions, fees and a spending rule."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from mcsim.amounts import Amount
from mcsim.fields import Fraction, NonNegative, Range, Vector
from mcsim.kernels.table import Table
from mcsim.move import Move, check_weights
from mcsim.setup import Setup
from mcsim.strategies.endowment import perpetuity
from mcsim.strategies.spending import Fixed, Rule
from mcsim.strategy import Strategy

Weights = Annotated[Vector, Range(-10, 10, fraction=True)]


class Plan(NamedTuple):
    contributions: Table
    fee_rate: Any
    """The fee as a rate on the whole fund."""
    after_fees: Any
    """The share of the fund that one step's fees leave."""
    slack: Any
    """A shortfall this small is rounding, not ruin."""


class State(NamedTuple):
    wealth: Any
    memory: Any
    ruin_time: Any
    """The start of the first step whose payment fell short; infinite if there is none."""
    spent_pv: Any
    gains_pv: Any
    """The discounted investment gains in excess of those expected."""
    time: Any


class ConstantMix(Strategy):
    """Keeps fixed shares of wealth in the risky assets, and the rest in cash.

    Within a step: a payment with `timing="start"`, growth and fees, the contribution, and then a
    payment with `timing="end"`. A payment that wealth cannot cover pays what is left, and is ruin.

    Args:
        wealth: At time 0.
        weights: The share in each risky asset.
        spending: A rule from `mcsim.strategies.spending`; by default nothing is spent.
        contributions: Paid in per year.
        fee: Charged continuously on the risky holdings, long or short.
    """

    wealth: NonNegative
    weights: Weights
    spending: Rule = Fixed(amount=0)
    contributions: Amount = 0.0
    fee: Annotated[Fraction, Range(0, 0.1, fraction=True)] = 0.0

    def prepare(self, setup: Setup) -> Plan:
        check_weights(np.size(self.weights), setup.assets)
        fee_rate = self.fee * np.abs(self.weights).sum()
        slack = self.wealth * setup.steps * float(np.finfo(setup.dtype).eps) / 4
        contributions = setup.per_step(self.contributions)
        return Plan(contributions, fee_rate, np.exp(-fee_rate * setup.dt), slack)

    def init(self, setup: Setup) -> State:
        return State(self.wealth, self.spending.init(self.wealth), jnp.inf, 0.0, 0.0, 0.0)

    def step(self, state: State, move: Move) -> State:
        if self.spending.timing == "start":
            state = self._pay(state, move, move.discount * move.cash)
        invested = state.wealth * self.plan.after_fees
        grown = invested * move.growth(self.weights)
        surprise = grown - invested * move.expected_growth(self.weights)
        state = state._replace(
            wealth=grown + self.plan.contributions[move.index],
            gains_pv=state.gains_pv + move.discount * surprise,
            time=move.time + move.dt,
        )
        if self.spending.timing == "end":
            state = self._pay(state, move, move.discount)
        return state

    def _pay(self, state: State, move: Move, discount: Any) -> State:
        memory, due = self.spending.due(state.memory, state.wealth, move)
        left = state.wealth - due
        short = left < -jnp.minimum(self.plan.slack, due / 100)
        return state._replace(
            wealth=jnp.maximum(left, 0),
            memory=memory,
            ruin_time=jnp.minimum(state.ruin_time, jnp.where(short, move.time, jnp.inf)),
            spent_pv=state.spent_pv + discount * jnp.clip(state.wealth, 0, due),
        )

    def outputs(self, state: State) -> dict[str, Any]:
        return {
            "terminal_wealth": state.wealth,
            "ruin": state.ruin_time < jnp.inf,
            "years_funded": jnp.minimum(state.ruin_time, state.time),
            "spent_pv": state.spent_pv,
        }

    def track(self, state: State) -> dict[str, Any]:
        return {"wealth": state.wealth, "ruin": state.ruin_time < jnp.inf}

    def controls(self, state: State) -> dict[str, Any]:
        return {"gains_pv": state.gains_pv}

    def control_means(self, setup: Setup) -> dict[str, float]:
        return {"gains_pv": 0.0}

    def analytic(self, setup: Setup) -> dict[str, float]:
        """`ruin_ever` and `benefit_value` assume continuous payment and no horizon."""
        rule = self.spending
        level = type(rule) is Fixed and isinstance(rule.amount, float) and rule.amount > 0
        if not (setup.continuous and level and self.contributions == 0 and self.wealth > 0):
            return {}
        amount, fee_rate = rule.amount, self.plan.fee_rate  # type: ignore[attr-defined]
        drift, volatility = setup.model.portfolio(self.weights, setup.measure)
        forms = {
            "ruin_ever": perpetuity.ruin_ever(self.wealth, amount, drift - fee_rate, volatility)
        }
        if fee_rate == 0:
            value = perpetuity.benefit_value(self.wealth, amount, setup.model.rate, volatility)
            forms["benefit_value"] = value
        return forms
