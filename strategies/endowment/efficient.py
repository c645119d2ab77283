"""The endowment that leaves no capital unused: section 6.4 of Schumacher (2020)."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from mcsim.core.fields import Positive
from mcsim.core.move import Move, check_weights
from mcsim.core.quantity import Quantity
from mcsim.core.setup import Setup
from mcsim.core.strategy import Approximation, Strategy
from mcsim.kernels.shapes import Number
from mcsim.strategies.endowment import perpetuity
from mcsim.strategies.endowment.constant_mix import ConstantMix
from mcsim.strategies.parts.flows import budget
from mcsim.strategies.parts.state import State as Account
from mcsim.strategies.parts.weights import Weights
from mcsim.strategies.spending import Fixed


class Plan(NamedTuple):
    reference: ConstantMix
    raised_amount: float
    curve: perpetuity.Curve


class State(NamedTuple):
    reference: Account
    assets: Number
    """What the real fund holds."""
    gains_pv: Number
    discount: Number


class EfficientEndowment(Strategy[State, Plan]):
    """Pays more than a constant mix with the same capital, for exactly as long on every path.

    The payments of a constant mix are worth less than its capital. So this fund follows a larger
    mix on paper, whose payments are worth `wealth`, makes those payments, and holds their hedge.
    It is ruined when that reference is. What hedging in steps gains or loses stays in the fund,
    whose wealth can therefore end below zero.

    Args:
        wealth: The wealth at time 0.
        weights: Of the constant mix to improve on.
        amount: What that mix pays a year, at each step's end. This fund pays `raised_amount`.

    Example:
        >>> EfficientEndowment(wealth=100, weights=0.6, amount=2.3)
    """

    described: ClassVar = {
        "years_funded": Quantity("Years funded", "years", "more"),
        "hedging_error_pv": Quantity("Gain or loss from hedging, present value", "present value"),
    }
    _hedging_gains: ClassVar = ("gains_pv",)
    _published_rows: ClassVar = "mcsim.strategies.endowment.published:efficient_endowment"

    wealth: Positive
    weights: Weights
    amount: Positive

    def prepare(self, setup: Setup) -> Plan:
        check_weights(np.size(self.weights), setup.assets)
        rate, volatility = setup.model.rate, setup.model.portfolio(self.weights)[1]
        value = perpetuity.benefit_value(self.wealth, self.amount, rate, volatility)
        scale = self.wealth / float(value)
        raised = scale * self.amount
        reference = ConstantMix(scale * self.wealth, self.weights, Fixed(raised)).prepared(setup)
        return Plan(reference, raised, perpetuity.Curve.tabulate(raised, rate, volatility))

    def init(self, setup: Setup) -> State:
        return State(self.plan.reference.init(setup), self.wealth, 0.0, 1.0)

    def step(self, state: State, move: Move) -> State:
        growth = move.growth(self.weights)
        exposure = self.plan.curve.exposure(state.reference.wealth)
        paid = jnp.clip(state.reference.wealth * growth, 0, self.plan.raised_amount * move.dt)
        surprise = exposure * (growth - move.expected_growth(self.weights, otherwise=growth))
        return State(
            reference=self.plan.reference.step(state.reference, move),
            assets=state.assets * move.cash + (exposure * (growth - move.cash) - paid),
            gains_pv=state.gains_pv + move.discount * move.cash * surprise,
            discount=move.discount,
        )

    def outputs(self, state: State) -> dict[str, Number]:
        error = state.assets - self.plan.curve.value(state.reference.wealth)
        outputs = self.plan.reference.outputs(state.reference)
        return outputs | {
            "terminal_wealth": state.assets,
            "hedging_error_pv": state.discount * error,
        }

    def track(self, state: State) -> dict[str, Number]:
        return self.plan.reference.track(state.reference) | {"wealth": state.assets}

    def analytic(self, setup: Setup) -> dict[str, float]:
        forms = {"raised_amount": self.plan.raised_amount}
        reference = self.plan.reference.analytic(setup)
        return forms | {k: reference[k] for k in ("ruin_ever", "benefit_value") if k in reference}

    def known_means(self, setup: Setup) -> dict[str, float]:
        return self.plan.reference.known_means(setup)

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        return budget(self.wealth, 0.0, setup) if setup.exact else None

    def approximations(self, setup: Setup) -> list[Approximation]:
        cause = "The hedge is set once a step. hedging_error_pv is what that gains or loses."
        return [Approximation(cause, material=False)]
