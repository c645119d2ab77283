"""The step of a fund that is made of parts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp

from mcsim.core.move import Move, check_weights
from mcsim.core.setup import Setup
from mcsim.kernels.scalars import at_least
from mcsim.kernels.shapes import Number, Scalars
from mcsim.kernels.vectors import each
from mcsim.strategies.parts.allocation import Allocation
from mcsim.strategies.parts.payments import Payments, added, discount_to
from mcsim.strategies.parts.rebalancing import Illiquid, Rebalancing, limited, spared
from mcsim.strategies.parts.state import Holdings, Position, State
from mcsim.strategies.parts.weights import as_vector, either, scaled
from mcsim.strategies.spending.rule import Timing


@dataclass(frozen=True, kw_only=True)
class Policy:
    """A strategy's prepared parts, put together inside its traced methods.

    Which parts there are is settled while tracing, so one that is absent adds no work.
    """

    allocation: Allocation
    payments: Payments
    fees: Callable[[Scalars, Move], tuple[Number, Scalars]] | None = None
    """From weights, the share of the fund that a step's fees leave, and the weights of that."""
    rebalancing: Rebalancing | None = None
    """Without one, the fund is at its target at no cost, as often as `run.rebalance` says."""
    illiquid: Sequence[Illiquid] = ()
    funding_ratio: Number | None = None
    """What the parts see of a fund that has liabilities."""

    def init(self, wealth: Number, setup: Setup) -> State:
        fund = Position(
            date=0, time=0.0, dt=setup.dt, horizon=setup.years, wealth=wealth, price_level=1.0
        )
        fund = replace(fund, funding_ratio=self.funding_ratio)
        in_cash = scaled(0.0, [0.0] * setup.assets)
        return self.payments.open(fund)._replace(
            weights=in_cash,
            holdings=Holdings(in_cash, 0.0) if self.rebalancing else None,
            allocation=self.allocation.init(fund),
        )

    def step(self, state: State, move: Move) -> State:
        move = move.stepwise() if self.rebalancing else move
        state = self._pay(state, move, "start")
        state = self.invest(state, move)
        state = self._pay(state, move, "end")
        return self.close(state, move)

    def invest(self, state: State, move: Move) -> State:
        """The step's trade, returns and costs."""
        return self._earn(self._trade(state, move), move)

    def close(self, state: State, move: Move) -> State:
        """Ends the step, once its payments are made."""
        memory = self.allocation.update(state.allocation, self.position(state, move, "end"), move)
        return state._replace(allocation=memory, time=move.time + move.dt)

    def position(self, state: State, move: Move, timing: Timing) -> Position:
        """What the parts see at the step's start or end."""
        late = timing == "end"
        return Position(
            date=move.index + 1 if late else move.index,
            time=move.time + move.dt if late else move.time,
            dt=move.dt,
            horizon=move.horizon,
            wealth=state.wealth,
            price_level=move.price_level if late else move.price_level / (1 + move.inflation),
            funding_ratio=self.funding_ratio,
        )

    def _pay(self, state: State, move: Move, timing: Timing) -> State:
        if state.holdings is not None and self.payments.flows:
            value = jnp.where(state.wealth > 0, state.holdings.value, 0)
            state = state._replace(holdings=state.holdings._replace(value=value))
        return self.payments.settle(state, self.position(state, move, timing), move, timing)

    def _trade(self, state: State, move: Move) -> State:
        fund = self.position(state, move, "start")
        target = as_vector(self.allocation.target(state.allocation, fund))
        check_weights(len(target), len(move.assets))
        if self.rebalancing is None or state.holdings is None:
            return state._replace(weights=scaled(1.0, target))

        held, value = state.holdings
        if self.illiquid:
            held = spared(self.illiquid, held, value / _positive(state.wealth))
        # An empty fund invests at its target, which makes the opening purchase free.
        held = either(jnp.greater(value, 0), held, target)
        weights = as_vector(self.rebalancing.trade(held, target, fund))
        if self.illiquid:
            weights = limited(self.illiquid, held, weights, self.rebalancing._years_allowed(fund))
        changes = each(lambda new, old: (new - old) * state.wealth, weights, held)
        charge = added([cost.on_trade(changes, fund) for cost in self.payments.costs])
        state = _charged(state, charge, discount_to(move, "start"))
        return state._replace(weights=scaled(1.0, weights))

    def _earn(self, state: State, move: Move) -> State:
        fund, discount = self.position(state, move, "start"), discount_to(move, "start")
        kept, weights = self.fees(state.weights, move) if self.fees else (1.0, state.weights)
        opening, invested, direct = state.wealth, state.wealth * kept, move.growth(weights)
        derivative = self.allocation._growth(state.allocation, fund, move)
        growth = direct if derivative is None else derivative
        state = state._replace(
            wealth=invested * growth,
            unit_value=state.unit_value * kept * growth,
            costs_pv=state.costs_pv + discount * (opening - invested),
            gains_pv=state.gains_pv + invested * _surprise(weights, direct, move),
        )
        if self.rebalancing:
            per_unit = 1 / _positive(growth)
            drifted = each(lambda weight, gross: weight * gross * per_unit, weights, move.assets)
            state = state._replace(holdings=Holdings(drifted, state.wealth))
        fund = self.position(state, move, "end")
        charge = added(
            [cost.on_returns(state.wealth - opening, fund) for cost in self.payments.costs]
        )
        return _charged(state, charge, move.discount)


def _surprise(weights: Scalars, growth: Number, move: Move) -> Number:
    """For the control variate: the discounted return above that expected, if the market knows it.

    It is discounted from the step's start, since a random cash return would bias its mean.
    """
    return discount_to(move, "start") * (growth - move.expected_growth(weights, otherwise=growth))


def _charged(state: State, charge: Number | None, discount: Number) -> State:
    """A charge takes no more than the fund has."""
    if charge is None:
        return state
    charge = jnp.minimum(charge, at_least(state.wealth, 0))
    return state._replace(wealth=state.wealth - charge, costs_pv=state.costs_pv + discount * charge)


def _positive(divisor: Number) -> Number:
    return jnp.where(divisor > 0, divisor, 1)
