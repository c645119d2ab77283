"""A defined-benefit plan that amortises its deficit and invests in proportion to it."""

import math
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from mcsim.errors import InputError
from mcsim.fields import Fraction, Positive, Range, Rate
from mcsim.mortality import Age
from mcsim.move import Move
from mcsim.published import Published
from mcsim.setup import Draws, Setup
from mcsim.strategies.defined_benefit import bridge, closed_forms, objectives
from mcsim.strategies.defined_benefit.passage import Passage
from mcsim.strategy import Strategy

Ratio = Annotated[float, Range(0, 10, fraction=True)]

FAR = 1e6
"""Stands in the step for the level of a missing barrier, and of a surplus that is wiped out."""
_CLEARANCE = 4.0
"""The standard deviations of a step that must fit between the barriers."""


class Plan(NamedTuple):
    liability: Any
    normal_cost: Any
    surplus: Any
    """At time 0; a deficit is negative."""
    underfunded: Any
    rate: Any
    dt: Any
    interest: Any
    """The rate times the step."""
    weights: Any
    """The holdings per unit of surplus."""
    motion: Passage
    """Of the level, in the model."""
    lower: Any
    upper: Any
    power: Any
    peak: Any
    """The level at which the value function is steepest, to which its slope is scaled."""
    logarithmic: bool
    utility_unit: Any
    """The utility per year of the first surplus."""


class State(NamedTuple):
    """A path takes its last step whole; `outputs` then takes back the part after the exit."""

    level: Any = 0.0
    """The logarithm of the surplus over its first value."""
    previous: Any = 0.0
    variance: Any = 0.0
    """Between `previous` and `level`."""
    side: Any = 0.0
    """1 once the upper level has been touched, and -1 the lower."""
    time: Any = 0.0
    discount: Any = 1.0
    annuity: Any = 0.0
    surpluses: Any = 0.0
    """The discounted integral of the surplus, in units of its first value."""
    utility: Any = 0.0
    gains: Any = 0.0
    value_gains: Any = 0.0
    timing: Any = ()
    """The draws that place the exit within its step."""


class DefinedBenefit(Strategy):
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
    """

    monetary: ClassVar[tuple[str, ...]] = ()

    benefits: Positive
    entry_age: Age
    retirement_age: Age
    funding_ratio: Ratio
    spread: Rate
    ruin_ratio: Ratio | None = None
    target_ratio: Ratio | None = None
    objective: objectives.Objective = "reach-goal"
    impatience: Fraction = 0.05
    risk_aversion: Annotated[float, Range(0.01, 100)] = 1.0

    def check(self) -> None:
        if self.retirement_age <= self.entry_age:
            problem = f"{self.retirement_age:g} is not after entry_age {self.entry_age:g}."
            raise InputError("retirement_age", f"{problem} Raise it.")
        objectives.check(self)

    def prepare(self, setup: Setup) -> Plan:
        model, service = setup.model, self.retirement_age - self.entry_age
        liability, normal_cost = closed_forms.actuarial_values(self.benefits, service, model.rate)
        surplus = (self.funding_ratio - 1) * liability
        optimal = np.zeros(setup.assets) if self.objective == "secure" else model.growth_optimal()
        multiple, power = objectives.best_policy(self, model.rate, float(optimal @ model.premium()))
        drift, volatility = model.portfolio(multiple * optimal, setup.measure)
        levels = self._level(self.ruin_ratio), self._level(self.target_ratio)
        lower = min((level for level in levels if level < 0), default=-math.inf)
        upper = max((level for level in levels if level > 0), default=math.inf)
        peak = upper if power > 0 else lower
        return Plan(
            liability=liability,
            normal_cost=normal_cost,
            surplus=surplus,
            underfunded=np.array(surplus < 0),
            rate=model.rate,
            dt=setup.dt,
            interest=model.rate * setup.dt,
            weights=multiple * optimal,
            motion=Passage(drift - self.spread - volatility**2 / 2, volatility**2, -lower, upper),
            lower=max(lower, -FAR),
            upper=min(upper, FAR),
            power=power,
            peak=peak if math.isfinite(peak) else 0.0,
            logarithmic=self.objective == "utility" and power == 0,
            utility_unit=self._utility_unit(surplus, power, setup),
        )

    def _level(self, ratio: float | None) -> float:
        """The level of a barrier; 0 if there is none on this side of full funding."""
        scale = 0 if ratio is None else (ratio - 1) / (self.funding_ratio - 1)
        return math.log(scale) if scale > 0 else 0.0

    def _utility_unit(self, surplus: float, power: float, setup: Setup) -> float:
        if self.objective != "utility":
            return 0.0
        size = math.log(abs(surplus))
        if abs(power * size) > math.log(np.finfo(setup.dtype).max) / 3:
            raise InputError(
                "benefits",
                f"utility is {abs(surplus):.3g} to the power {power:g}, too far from 1 for "
                f"{setup.dtype}. Give benefits in a unit that makes the surplus nearer 1.",
            )
        return math.copysign(1, surplus) * math.exp(power * size) / power if power else size

    def draws(self) -> Draws:
        return Draws(normals=1, uniforms=1)

    def init(self, setup: Setup) -> State:
        return State(timing=(setup.normals[0], setup.uniforms[0]))

    def step(self, state: State, move: Move) -> State:
        plan, start = self.plan, state.level
        # Over a short step, float32 would lose much of a small drift in log(growth) itself.
        growth = move.growth(plan.weights)
        excess = growth / jnp.exp(plan.interest)
        change = jnp.log(jnp.where(excess > 0, excess, 1)) + (plan.rate - self.spread) * move.dt
        level = jnp.where(excess > 0, start + change, -FAR)

        variance = self._variance(move)
        up = bridge.touch_probability(plan.upper - start, plan.upper - level, variance)
        down = bridge.touch_probability(start - plan.lower, level - plan.lower, variance)
        # If a step could touch both barriers, the nearer one has the first claim.
        nearer = jnp.where(plan.upper - start < start - plan.lower, 1.0, -1.0)
        draw = move.uniforms[0]
        side = jnp.where(draw < jnp.where(nearer > 0, up, down), nearer, -nearer)

        surprise = growth - move.expected_growth(plan.weights)
        impatience = self.impatience * objectives.NEEDS[self.objective].impatience
        slope = jnp.exp(plan.power * (start - plan.peak) - impatience * move.time)
        return state._replace(
            level=level,
            previous=start,
            variance=variance,
            side=jnp.where(draw < up + down, side, 0.0),
            time=move.time + move.dt,
            discount=move.discount,
            annuity=state.annuity + move.discount * _accrual(plan.rate, move.dt),
            surpluses=state.surpluses + self._surpluses(start, state.discount, move.dt),
            utility=state.utility + self._utility(start, move.time, move.dt),
            gains=state.gains + surprise,
            value_gains=state.value_gains + slope * surprise,
        )

    def _variance(self, move: Move) -> Any:
        try:
            return move.variance(self.plan.weights)
        except InputError:  # a market such as history says nothing of the time between its dates
            return self.plan.motion.variance * move.dt

    def _surpluses(self, level: Any, discount: Any, years: Any) -> Any:
        """The expected discounted integral of the surplus over the next `years`, unstopped."""
        rate = self.plan.motion.growth(1) - self.plan.rate
        return discount * jnp.exp(level) * _accrual(rate, years)

    def _utility(self, level: Any, time: Any, years: Any) -> Any:
        """The expected utility of the next `years`, unstopped."""
        plan, impatience = self.plan, self.impatience
        if self.objective != "utility":
            return 0.0
        if plan.logarithmic:
            accrual = _accrual(-impatience, years)
            trend = (
                plan.motion.drift * (accrual - years * jnp.exp(-impatience * years)) / impatience
            )
            flat = (plan.utility_unit + level) * accrual
            return jnp.exp(-impatience * time) * (flat + trend)
        accrual = _accrual(plan.motion.growth(plan.power) - impatience, years)
        return plan.utility_unit * accrual * jnp.exp(plan.power * level - impatience * time)

    def stopped(self, state: State) -> Any:
        return state.side != 0

    def outputs(self, state: State) -> dict[str, Any]:
        plan, events, level = self.plan, self._events(state), self._final_level(state)
        before, after = state.side * (level - state.previous), state.side * (level - state.level)
        share = bridge.touch_time(before, after, state.variance, *state.timing)
        unused = jnp.where(events["running"], 0, (1 - share) * plan.dt)
        time, discount = state.time - unused, state.discount * jnp.exp(plan.rate * unused)

        # Taking back what is expected to follow the exit leaves the means exact at any step.
        annuity = state.annuity - state.discount * _accrual(plan.rate, unused)
        surpluses = state.surpluses - self._surpluses(level, discount, unused)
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
            later = self._utility(jnp.where(level > -FAR, level, 0), time, unused)
            outputs["utility"] = state.utility - later
        return outputs

    def _events(self, state: State) -> dict[str, Any]:
        side = jnp.where(self.plan.underfunded, -state.side, state.side)
        return {"success": side > 0, "ruin": side < 0, "running": side == 0}

    def _final_level(self, state: State) -> Any:
        barrier = jnp.where(state.side > 0, self.plan.upper, self.plan.lower)
        return jnp.where(state.side == 0, state.level, barrier)

    def track(self, state: State) -> dict[str, Any]:
        ratio = 1 + (self.funding_ratio - 1) * jnp.exp(self._final_level(state))
        return {"funding_ratio": ratio, **self._events(state)}

    def controls(self, state: State) -> dict[str, Any]:
        return {"gains": state.gains, "value_gains": state.value_gains}

    def control_means(self, setup: Setup) -> dict[str, float]:
        return {} if self.objective == "secure" else {"gains": 0.0, "value_gains": 0.0}

    def analytic(self, setup: Setup) -> dict[str, float]:
        """The outputs' closed forms have no horizon, but for `running`."""
        plan = self.plan
        forms = {
            "liability": plan.liability,
            "normal_cost": plan.normal_cost,
            "risky_holding": plan.surplus * plan.weights.sum() + 0.0,
        }
        if not setup.continuous:
            return forms
        running = {"running": closed_forms.exits(self, setup.years)["running"]}
        return closed_forms.exits(self) | running | closed_forms.flows(self) | forms

    def known_means(self, setup: Setup) -> dict[str, float]:
        if not setup.continuous or self._steps_needed() > setup.steps_per_year:
            return {}
        means = closed_forms.exits(self, setup.years)
        return means | closed_forms.flows(self) if means["running"] < 1e-9 else means

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        """The last surplus is the first plus what the sponsor paid beyond the normal cost."""
        if not setup.continuous:
            return None
        return {"surplus_pv": 1.0, "supplementary_pv": -1.0}, self.plan.surplus

    def _steps_needed(self) -> float:
        motion = self.plan.motion
        return motion.variance * (_CLEARANCE / (motion.below + motion.above)) ** 2

    def warnings(self, setup: Setup) -> list[str]:
        notes = []
        if (needed := self._steps_needed()) > setup.steps_per_year:
            notes.append(
                "One step can touch both barriers, which biases the results. "
                f"Raise steps_per_year to {math.ceil(needed):,} or more."
            )
        if (
            setup.continuous
            and (running := closed_forms.exits(self, setup.years)["running"]) > 1e-4
        ):
            notes.append(
                f"{running:.2%} of paths are expected to be running at the horizon. Simulated "
                "outputs stop there, whereas the closed forms have no horizon."
            )
        return notes

    @classmethod
    def published(cls) -> Iterable[Published]:
        from mcsim.strategies.defined_benefit.published import rows

        return rows()


def _accrual(rate: Any, years: Any) -> Any:
    """The integral of exp(rate t) from 0 to `years`."""
    rate = jnp.where(jnp.abs(rate) < 1e-12, 1e-12, rate)
    return jnp.expm1(rate * years) / rate
