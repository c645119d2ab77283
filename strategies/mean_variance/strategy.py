"""Mean-variance investment and consumption, with and without precommitment."""

import math
from typing import ClassVar, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np

from mcsim.core.amounts import Amount, paid_between
from mcsim.core.errors import InputError
from mcsim.core.fields import NonNegative, Positive, Rate
from mcsim.core.move import Move
from mcsim.core.quantity import Quantity
from mcsim.core.setup import Setup
from mcsim.core.strategy import Approximation, Strategy
from mcsim.kernels.shapes import Index, Number, Numbers, Scalar
from mcsim.kernels.table import Table
from mcsim.kernels.vectors import each
from mcsim.strategies.flows import extra_interest
from mcsim.strategies.mean_variance.consumption import Consumption
from mcsim.strategies.mean_variance.policies import POLICIES, Outcome, Policy, Schedule


class Plan(NamedTuple):
    weights: Numbers
    """The growth-optimal weights."""
    fixed: Table
    """Each step's stake, apart from any share of the cushion."""
    scale: Table
    """The multiple of `weights` at which each step's stake is kept."""
    slope: Table
    """What 1 more in the cushion at a step's end adds to mean terminal wealth."""
    future: Table
    """K(t), the value of future income less consumption."""
    flows: Table
    """Each step's income less consumption, with interest to its end."""
    rate: Number
    """The rate of interest that the rule assumes."""
    true_rate: bool
    cushion: float
    consumed: float
    """All consumption, discounted at the impatience."""
    discount: float
    terminal_mean: float
    outcome: Outcome
    switch_time: float


class State(NamedTuple):
    cushion: Number
    future: Number
    hedge: Number


class MeanVariance(Strategy[State, Plan]):
    """Trades the mean of a reward against its variance (Kronborg 2014, chapter 4).

    The reward is consumption plus terminal wealth, discounted at the impatience. Consumption is
    always at one of its bounds, on a schedule that is known at time 0.

    Args:
        wealth: The wealth at time 0.
        risk_aversion: Gamma. For `constant` and `precommitted` it is per unit of money, so a
            typical value is 2 / wealth; for the other kinds it is a pure number.
        kind: The penalty for risk. `constant`: gamma / 2 times the variance. `wealth-scaled`: that,
            divided by wealth plus the value of future income less consumption. `std-dev`: gamma
            times the standard deviation. These three are equilibria, which the investor never
            wants to leave. `precommitted`: as `constant`, but best as seen from time 0 only.
        income: Per year.
        min_consumption: Per year.
        max_consumption: Per year; by default the same as `min_consumption`.
        impatience: Rho, the rate at which the reward is discounted.

    Example:
        >>> MeanVariance(wealth=100, risk_aversion=3, kind="wealth-scaled")
    """

    described: ClassVar = {
        "reward": Quantity("Consumption and final wealth, discounted", "present value", "more"),
    }
    _hedging_gains: ClassVar = ("hedge",)
    _published_rows: ClassVar = "mcsim.strategies.mean_variance.published:rows"

    wealth: NonNegative
    risk_aversion: Positive
    kind: Literal["constant", "wealth-scaled", "std-dev", "precommitted"] = "constant"
    income: Amount = 0.0
    min_consumption: Amount = 0.0
    max_consumption: Amount | None = None
    impatience: Rate = 0.0

    def prepare(self, setup: Setup) -> Plan:
        try:
            with np.errstate(all="ignore"):
                plan = self._solve(setup)
            if np.isfinite([*plan.outcome, plan.consumed, plan.terminal_mean]).all():
                return plan
        except OverflowError:
            pass
        raise InputError(
            "risk_aversion",
            "the reward's mean or variance is too large to compute. Raise this, shorten the "
            "horizon, or check the market's drift and volatility.",
        )

    def _solve(self, setup: Setup) -> Plan:
        model = setup.model_or_cash if self.kind == "std-dev" else setup.model
        rate, times, years = model.rate, setup.times, setup.years
        weights = model.growth_optimal()
        sharpe_squared = float(weights @ model.premium())
        policy = POLICIES[self.kind](
            years, rate, self.impatience, self.risk_aversion, sharpe_squared
        )
        consumption, cushion = self._consumption(policy)
        flows = paid_between(self.income, times, rate) - consumption.paid(times, rate)
        schedule = policy.schedule(cushion, times)
        slope, terminal_mean = self._expectations(setup, schedule, weights, cushion)
        return Plan(
            weights=weights,
            fixed=Table(schedule.fixed),
            scale=Table(schedule.scale),
            slope=Table(slope),
            future=Table(np.append(np.cumsum(flows[::-1])[::-1], 0) * np.exp(rate * times)),
            flows=Table(flows * np.exp(rate * times[1:])),
            rate=rate,
            true_rate=setup.true_rate,
            cushion=cushion,
            consumed=consumption.value(years, self.impatience),
            discount=np.exp(-self.impatience * years),
            terminal_mean=terminal_mean,
            outcome=policy.outcome(cushion),
            switch_time=consumption.switch_time,
        )

    def _consumption(self, policy: Policy) -> tuple[Consumption, float]:
        """The schedule, and the cushion that it leaves at time 0."""
        years, rate = policy.years, policy.rate
        high = self.min_consumption if self.max_consumption is None else self.max_consumption
        wanted = Consumption(self.min_consumption, high, policy.eager_spans())
        wanted.check_bounds(years)
        means = self.wealth + float(paid_between(self.income, np.array([0, years]), rate)[0])
        least = wanted.until(0).value(years, rate)
        if least > means * (1 + 1e-12):
            raise InputError(
                "min_consumption",
                f"this costs {least:,.2f} today, but wealth and income are worth {means:,.2f}. "
                f"Lower it by {math.ceil(1e4 * (1 - means / least)) / 100:g}%, or raise those.",
            )
        means = max(means, least)
        cushion = means - wanted.value(years, rate)
        if cushion < 0 and self.kind == "wealth-scaled":
            return wanted.limited_to(means, years, rate), 0.0
        return wanted, cushion

    def _expectations(
        self, setup: Setup, schedule: Schedule, weights: np.ndarray, cushion: float
    ) -> tuple[np.ndarray, float]:
        """The slopes and the mean of terminal wealth, on the run's grid and under its measure."""
        premium = setup.model_or_cash.premium(setup.measure) * setup.dt
        if setup.rebalance == "step":
            excess = schedule.scale * (weights @ np.expm1(premium))
        else:
            curve = np.sinh if self.kind == "constant" else np.expm1
            excess = curve(schedule.scale * (weights @ premium))
        cash = np.exp(setup.rate * setup.dt)
        onward = np.append(np.cumprod(cash * (1 + schedule.share * excess[::-1]))[::-1], 1)
        return onward[1:], cushion * onward[0] + onward[1:] @ (cash * excess * schedule.fixed)

    def init(self, setup: Setup) -> State:
        return State(self.plan.cushion, self.plan.future[0], 0.0)

    def step(self, state: State, move: Move) -> State:
        plan, i = self.plan, move.index
        stake = self._stake(state.cushion, i)
        gain, surprise = self._returns(move)
        cushion = state.cushion * move.cash + stake * gain
        if not plan.true_rate:  # future flows are valued at the assumed rate, and earn only that
            cushion += plan.flows[i] * extra_interest(move, plan.rate)
            cushion -= state.future * move.spread(plan.rate)
        return State(cushion, plan.future[i + 1], state.hedge + plan.slope[i] * stake * surprise)

    def _stake(self, cushion: Number, index: Index) -> Scalar:
        """The money that follows the step's multiple of the growth-optimal weights."""
        if self.kind == "wealth-scaled":
            return jnp.maximum(cushion, 0)  # only a gap or a jump takes it below 0
        fixed = self.plan.fixed[index]
        return fixed + cushion if self.kind == "precommitted" else fixed

    def _returns(self, move: Move) -> tuple[Scalar, Scalar]:
        """What a stake of 1 earns above cash, and, for the control, above what was expected."""
        weights = each(lambda weight: self.plan.scale[move.index] * weight, self.plan.weights)
        growth = move.growth(weights)
        expected = move.expected_growth(weights, otherwise=growth)
        if self.kind != "constant":
            return growth - move.cash, growth - expected
        # A constant mix compounds, and a fixed amount must not. Half the stake is therefore short
        # in the opposite mix, which cancels the compounding.
        opposite = each(jnp.negative, weights)
        other = move.growth(opposite)
        gain = (growth - other) / 2
        return gain, gain - (expected - move.expected_growth(opposite, otherwise=other)) / 2

    def outputs(self, state: State) -> dict[str, Number]:
        wealth = state.cushion - state.future
        return {
            "terminal_wealth": wealth,
            "reward": self.plan.consumed + self.plan.discount * wealth,
        }

    def track(self, state: State) -> dict[str, Number]:
        return {"wealth": state.cushion - state.future}

    def analytic(self, setup: Setup) -> dict[str, float]:
        """`switch_time` and `risky_holding` describe the rule, and so hold in any market."""
        plan, outcome = self.plan, self.plan.outcome
        rule = {
            "switch_time": plan.switch_time,
            "risky_holding": outcome.holding * float(plan.weights.sum()),
        }
        if not setup.continuous or setup.risk_neutral:
            return rule
        mean = plan.consumed + outcome.mean
        moments = {"reward_mean": mean, "reward_std": math.sqrt(outcome.variance)}
        return moments | {"value": mean - outcome.penalty} | rule

    def known_means(self, setup: Setup) -> dict[str, float]:
        if not (setup.continuous if self.kind == "wealth-scaled" else setup.exact):
            return {}
        mean = self.plan.terminal_mean
        return {"terminal_wealth": mean, "reward": self.plan.consumed + self.plan.discount * mean}

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        if not setup.exact:
            return None
        return {"terminal_wealth": math.exp(-setup.model.rate * setup.years)}, self.plan.cushion

    def warnings(self, setup: Setup) -> list[str]:
        plan, notes = self.plan, []
        if plan.cushion < 0:
            notes.append(
                f"Consuming max_consumption costs {-plan.cushion:,.2f} more than wealth and income "
                "are worth. This kind allows the debt, which lowers terminal wealth; "
                'kind = "wealth-scaled" cuts consumption in time.'
            )
        if self.kind in ("constant", "precommitted") and self.risk_aversion * plan.cushion > 100:
            notes.append(
                f"For kind = {self.kind!r}, risk_aversion is per unit of money, and this one takes "
                f"almost no risk. A typical value here is {2 / plan.cushion:.1g}."
            )
        if self.kind == "wealth-scaled" and (lost := self._volatility_lost(setup)) > 1e-3:
            notes.append(
                f"The weights change too fast for these steps: reward's standard deviation is "
                f"{lost:.1%} below that of the continuous rule. Raise steps_per_year."
            )
        return notes

    def approximations(self, setup: Setup) -> list[Approximation]:
        if setup.rebalance == "step" or self.kind == "std-dev":
            return []
        owed = self.kind == "precommitted" or self.plan.future.values.any()
        if owed and not self.plan.true_rate and self.kind != "constant":
            cause = "What cash earns beyond the assumed rate is invested only from the next step."
            return [Approximation(cause, material=setup.steps_per_year < 52)]
        cause = "The rule's holding is averaged over each step."
        return [] if self.kind == "precommitted" else [Approximation(cause, material=False)]

    def _volatility_lost(self, setup: Setup) -> float:
        """The share of the standard deviation that goes by averaging the weights over a step."""
        plan, outcome = self.plan, self.plan.outcome
        if not outcome.variance:
            return 0.0
        _, volatility = setup.model.portfolio(plan.weights)
        spread = np.expm1(volatility**2 * setup.dt * np.sum(plan.scale.values**2))
        return 1 - outcome.mean * math.sqrt(spread / outcome.variance)
