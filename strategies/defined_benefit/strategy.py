"""A defined-benefit plan that amortises its deficit and invests in proportion to it."""

import math
from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from mcsim.core.move import Move
from mcsim.core.quantity import Quantity
from mcsim.core.setup import Draws, Setup
from mcsim.core.strategy import Approximation, Strategy
from mcsim.kernels.shapes import Flag, Number, Scalar
from mcsim.strategies.defined_benefit import bridge, closed_forms
from mcsim.strategies.defined_benefit.objectives import NEEDS, Sponsor
from mcsim.strategies.defined_benefit.plan import FAR, Plan
from mcsim.strategies.flows import Trend
from mcsim.strategies.interest import accrual

_CLEARANCE = 4.0
"""The standard deviations of a step that must fit between the barriers."""


class State(NamedTuple):
    """A path takes its last step whole; `outputs` then takes back the part after the exit."""

    level: Number = 0.0
    """The logarithm of the surplus over its first value."""
    previous: Number = 0.0
    variance: Number = 0.0
    """What the level's variance gained in the latest step."""
    side: Number = 0.0
    """1 once the upper level has been touched, and -1 the lower."""
    time: Number = 0.0
    discount: Number = 1.0
    annuity: Number = 0.0
    surpluses: Number = 0.0
    """The discounted integral of the surplus, in units of its first value."""
    utility: Number = 0.0
    gains: Number = 0.0
    value_gains: Number = 0.0
    timing: tuple[Number, Number] = (0.0, 0.0)
    """The normal and the uniform that place the exit within its step."""
    trend: Trend | None = None
    """The portfolio's trend in the latest step, in a market that is not the assumed one."""


class DefinedBenefit(Sponsor, Strategy[State, Plan]):
    """The funding policies of Josa-Fombellida and Rincón-Zapatero (2006).

    The sponsor pays the normal cost plus `spread` times the deficit. Each objective holds a fixed
    multiple of the surplus in the growth-optimal portfolio. A path ends when the funding ratio
    touches a barrier, at any moment; one that has not by the horizon is reported as `running`.

    Args:
        benefits: Paid per year (P).
        entry_age: Benefits accrue evenly from this age (a).
        retirement_age: Until this one (d).
        funding_ratio: The fund over the liability, at time 0.
        spread: The share of the deficit that is amortised per year (k).
        ruin_ratio: The funding ratio that is ruin.
        target_ratio: The funding ratio that is success.
        objective: What the investment policy is best for.
        impatience: Discounts the penalty or reward (mu). For "utility", it is the rate at which
            the plan may end suddenly (rho).
        risk_aversion: For "utility". The power gamma is 1 - `risk_aversion` for a surplus, and
            1 + `risk_aversion` for a deficit.

    Example:
        >>> DefinedBenefit(
        ...     benefits=10,
        ...     entry_age=25,
        ...     retirement_age=65,
        ...     funding_ratio=0.8,
        ...     spread=0.02,
        ...     ruin_ratio=0.5,
        ...     target_ratio=0.9,
        ... )
    """

    described: ClassVar = {
        "success": Quantity("Funding target reached", better="more"),
        "running": Quantity("Neither target nor ruin reached"),
        "exit_time": Quantity("Years to the target, ruin or the horizon", "years"),
        "funding_ratio": Quantity("Funding ratio", "share", "more"),
        "contributions_pv": Quantity("Contributions, present value", "present value", "less"),
        "supplementary_pv": Quantity("Deficit payments, present value", "present value", "less"),
        "surplus_pv": Quantity("Final surplus, present value", "present value", "more"),
        "penalty": Quantity("Discounted penalty for ruin", better="less"),
        "reward": Quantity("Discounted reward for success", better="more"),
        "utility": Quantity("Utility of the surplus", better="more"),
    }
    monetary: ClassVar[tuple[str, ...]] = ()
    _hedging_gains: ClassVar = ("gains", "value_gains")
    _published_rows: ClassVar = "mcsim.strategies.defined_benefit.published:rows"

    def prepare(self, setup: Setup) -> Plan:
        return Plan.of(self, setup)

    def draws(self) -> Draws:
        return Draws(normals=1, uniforms=1)

    def init(self, setup: Setup) -> State:
        return State(timing=(setup.normals[0], setup.uniforms[0]), trend=self.plan.assumed)

    def step(self, state: State, move: Move) -> State:
        plan, start = self.plan, state.level
        growth = move.growth(plan.weights)
        level = self._level_after(start, growth, move)
        trend = plan.assumed and plan.assumed.actual(move, plan.weights)
        variance = trend.variance if trend else move.variance(plan.weights)
        actual = plan.following(trend, self.spread)
        surprise = growth - move.expected_growth(plan.weights, otherwise=growth)
        return state._replace(
            level=level,
            previous=start,
            variance=variance,
            side=self._touched(start, level, variance, move.uniforms[0]),
            time=move.time + move.dt,
            discount=move.discount,
            annuity=state.annuity + move.discount * accrual(actual.rate, move.dt),
            surpluses=state.surpluses + actual.expected_surpluses(start, state.discount, move.dt),
            utility=state.utility + actual.expected_utility(start, move.time, move.dt),
            gains=state.gains + surprise,
            value_gains=state.value_gains + self._value_slope(start, move.time) * surprise,
            trend=trend,
        )

    def _level_after(self, level: Number, growth: Scalar, move: Move) -> Scalar:
        """The surplus grows with its portfolio, and is amortised at the rate `spread`."""
        # Over a short step, float32 would lose much of a small drift in log(growth) itself.
        excess = growth / jnp.exp(self.plan.interest)
        drift = (self.plan.rate - self.spread) * move.dt
        change = jnp.log(jnp.where(excess > 0, excess, 1)) + drift
        return jnp.where(excess > 0, level + change, -FAR)

    def _value_slope(self, level: Number, time: Number) -> Scalar:
        """For the control: the value function's slope in the level, as a share of its steepest."""
        impatience = self.impatience * NEEDS[self.objective].impatience
        return jnp.exp(self.plan.power * (level - self.plan.peak) - impatience * time)

    def _touched(self, start: Number, end: Number, variance: Number, draw: Number) -> Scalar:
        """The side on which the level touched a barrier between two dates, or 0."""
        upper, lower = self.plan.upper, self.plan.lower
        up = bridge.touch_probability(upper - start, upper - end, variance)
        down = bridge.touch_probability(start - lower, end - lower, variance)
        # If a step could touch both barriers, the nearer one has the first claim.
        nearer = jnp.where(upper - start < start - lower, 1.0, -1.0)
        side = jnp.where(draw < jnp.where(nearer > 0, up, down), nearer, -nearer)
        return jnp.where(draw < up + down, side, 0.0)

    def stopped(self, state: State) -> Flag:
        return jnp.not_equal(state.side, 0)

    def outputs(self, state: State) -> dict[str, Number]:
        plan = self.plan.following(state.trend, self.spread)
        events, level = self._events(state), self._final_level(state)
        before, after = state.side * (level - state.previous), state.side * (level - state.level)
        share = bridge.touch_time(before, after, state.variance, *state.timing)
        unused = jnp.where(events["running"], 0, (1 - share) * plan.dt)
        time, discount = state.time - unused, state.discount * jnp.exp(plan.rate * unused)

        # Taking back what is expected to follow the exit leaves the means exact at any step.
        annuity = state.annuity - state.discount * accrual(plan.rate, unused)
        surpluses = state.surpluses - plan.expected_surpluses(level, discount, unused)
        supplementary = -self.spread * plan.surplus * surpluses
        outputs = events | {
            "exit_time": time,
            "contributions_pv": plan.normal_cost * annuity + supplementary,
            "supplementary_pv": supplementary,
            "surplus_pv": discount * plan.surplus * jnp.exp(level),
        }
        if self.objective == "min-penalty":
            outputs["penalty"] = events["ruin"] * jnp.exp(-self.impatience * time)
        if self.objective == "max-reward":
            outputs["reward"] = events["success"] * jnp.exp(-self.impatience * time)
        if self.objective == "utility":
            later = plan.expected_utility(jnp.where(level > -FAR, level, 0), time, unused)
            outputs["utility"] = state.utility - later
        return outputs

    def _events(self, state: State) -> dict[str, Number]:
        side = jnp.where(self.plan.surplus < 0, -state.side, state.side)
        return {"success": side > 0, "ruin": side < 0, "running": side == 0}

    def _final_level(self, state: State) -> Scalar:
        barrier = jnp.where(state.side > 0, self.plan.upper, self.plan.lower)
        return jnp.where(state.side == 0, state.level, barrier)

    def track(self, state: State) -> dict[str, Number]:
        ratio = 1 + (self.funding_ratio - 1) * jnp.exp(self._final_level(state))
        return {"funding_ratio": ratio, **self._events(state)}

    def control_means(self, setup: Setup) -> dict[str, float]:
        return {} if self.objective == "secure" else super().control_means(setup)

    def analytic(self, setup: Setup) -> dict[str, float]:
        """The outputs' closed forms have no horizon, but for `running`."""
        plan = self.plan
        forms = {
            "liability": plan.liability,
            "normal_cost": plan.normal_cost,
            "risky_holding": plan.surplus * float(plan.weights.sum()) + 0.0,
        }
        if not setup.continuous:
            return forms
        exits = closed_forms.exits(self, plan) | {"running": self._running(setup)}
        return exits | closed_forms.flows(self, plan) | forms

    def known_means(self, setup: Setup) -> dict[str, float]:
        if not setup.continuous or self._steps_needed() > setup.steps_per_year:
            return {}
        means = closed_forms.exits(self, self.plan, setup.years)
        return means | closed_forms.flows(self, self.plan) if means["running"] < 1e-9 else means

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        """The last surplus is the first plus what the sponsor paid beyond the normal cost."""
        if not setup.continuous:
            return None
        return {"surplus_pv": 1.0, "supplementary_pv": -1.0}, self.plan.surplus

    def _steps_needed(self) -> float:
        motion = self.plan.motion
        return motion.variance * (_CLEARANCE / (motion.below + motion.above)) ** 2

    def _running(self, setup: Setup) -> float:
        return closed_forms.exits(self, self.plan, setup.years)["running"]

    def warnings(self, setup: Setup) -> list[str]:
        running = self._running(setup) if setup.continuous else 0
        note = (
            f"{running:.2%} of paths are expected to be running at the horizon. Simulated "
            "outputs stop there, whereas the closed forms have no horizon."
        )
        return [note] if running > 1e-4 else []

    def approximations(self, setup: Setup) -> list[Approximation]:
        found = []
        if (needed := self._steps_needed()) > setup.steps_per_year:
            remedy = f"Raise steps_per_year to {math.ceil(needed):,} or more."
            cause = "One step can touch both barriers, which biases the results."
            found.append(Approximation(cause, remedy=remedy))
        if not setup.diffusive and (self.plan.weights.any() or setup.cash_rate is None):
            cause = (
                "Between two dates, barriers and flows are judged as if the surplus were a "
                "geometric Brownian motion, which in this run it is not."
            )
            found.append(Approximation(cause))
        return found
