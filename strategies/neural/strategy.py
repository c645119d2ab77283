"""A saver whose weights and spending come from a neural network."""

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from mcsim.core.amounts import Amount, paid_between
from mcsim.core.errors import InputError
from mcsim.core.fields import NonNegative, Rate
from mcsim.core.move import Move
from mcsim.core.network import Network
from mcsim.core.quantity import Quantity
from mcsim.core.setup import Setup
from mcsim.core.strategy import Strategy
from mcsim.kernels.shapes import Index, Number
from mcsim.kernels.table import Table
from mcsim.strategies.parts.flows import budget
from mcsim.strategies.parts.neural import Seed, Units, fitting, long_only, untrained_warnings
from mcsim.strategies.parts.state import DESCRIBED
from mcsim.strategies.parts.utility import RiskAversion, Utility
from mcsim.strategies.parts.weights import Leverage
from mcsim.strategies.spending.rule import Timing

_INPUTS = 3
_TINY = 1e-9


class Plan(NamedTuple):
    """Amounts are in units of `level`, so that the network and float32 see numbers near 1."""

    level: float
    """Wealth and all income, spread evenly over the years and the horizon's share."""
    resources: float
    """Wealth and all income."""
    income: Table
    to_come: Table
    """The income from each step on, not discounted."""
    years_left: Table
    """After each step, with the horizon's share."""
    preferences: Utility


class State(NamedTuple):
    wealth: Number
    spent_pv: Number = 0.0
    felicity: Number = 0.0
    spending: Number = 0.0
    risky_share: Number = 0.0
    date: Index | int = 0


class Neural(Strategy[State, Plan]):
    """Asks a network for its weights and spending, given time and wealth. `optimize` trains it.

    Within a step: spending, growth, and by default then income. It never sells short, spends more
    than it has or borrows against income.

    Args:
        wealth: The wealth at time 0.
        risk_aversion: Relative risk aversion, for the output `utility`; 1 is log utility.
        income: Per year.
        impatience: The rate at which utility is discounted.
        consume: Whether spending has utility. If not, nothing is spent.
        terminal_weight: The weight on the utility of terminal wealth.
        max_leverage: The largest risky holding per unit of wealth; 1 forbids borrowing.
        network: A trained network, or its file. By default an untrained one is made.
        hidden: The number of units in each hidden layer of that untrained network.
        network_seed: The seed of its weights.
        income_timing: Whether a step's income arrives at its end, or at its start before spending.

    Example:
        >>> Neural(wealth=20, risk_aversion=4, income=10)  # untrained: see `optimize`
    """

    described: ClassVar[Mapping[str, Quantity]] = DESCRIBED | {
        "utility": Quantity("Utility", better="more")
    }
    wealth: NonNegative
    risk_aversion: RiskAversion
    income: Amount = 0.0
    impatience: Rate = 0.0
    consume: bool = True
    terminal_weight: NonNegative = 1.0
    max_leverage: Leverage = 1.0
    network: Network | None = None
    hidden: tuple[Units, ...] = (16, 16)
    network_seed: Seed = 0
    income_timing: Timing = "end"

    @property
    def monetary_at_start(self) -> tuple[str, ...]:
        return ("spending",)

    def check(self) -> None:
        if self.consume and not self.wealth and self.income_timing == "end":
            problem = "the first step's spending comes before any income. Give at least that much"
            raise InputError("wealth", f'{problem}, or set income_timing = "start".')
        if not (self.consume or self.terminal_weight):
            problem = "with nothing consumed, all utility is the horizon's. Make this positive."
            raise InputError("terminal_weight", problem)
        if self.consume and math.log10(max(self.terminal_weight, 1)) > 12 * self.risk_aversion:
            problem = "at this risk aversion the horizon outweighs a trillion years of spending."
            raise InputError("terminal_weight", f"{problem} Lower it, or set consume = false.")

    def prepared(self, setup: Setup) -> Self:
        outputs = "one for each risky asset, and one more if consume is true"
        sizes = _INPUTS, *self.hidden, setup.assets + self.consume
        network = fitting(self.network, sizes, self.network_seed, outputs)
        return Strategy.prepared(self.replace({"network": network}), setup)

    def prepare(self, setup: Setup) -> Plan:
        income = paid_between(self.income, setup.times)
        resources = self.wealth + income.sum()
        if not resources:
            raise InputError("wealth", "there is nothing to invest. Give some wealth or income.")
        if self.consume and not (self.wealth or income[0]):
            raise InputError("wealth", "the first step has nothing to spend. Give some wealth.")
        horizon_share = self.terminal_weight ** (1 / self.risk_aversion) if self.consume else 1
        years_left = self.consume * (setup.years - setup.times).clip(0) + horizon_share
        level = resources / years_left[0]
        return Plan(
            level=level,
            resources=years_left[0],
            income=Table(income / level),
            to_come=Table(np.cumsum(income[::-1])[::-1] / level),
            years_left=Table(years_left[1:]),
            preferences=self._preferences(level, setup),
        )

    def _preferences(self, level: float, setup: Setup) -> Utility:
        power, rate = 1 - self.risk_aversion, self.impatience
        last = self.terminal_weight * np.exp(-rate * setup.years)
        weights = np.append(paid_between(float(self.consume), setup.times, rate), last)
        if abs(power * np.log(level)) > 0.75 * np.log(np.finfo(setup.dtype).max):
            raise InputError(
                "risk_aversion",
                f"the utility of amounts near {level:,.6g} is beyond the range of the floats. "
                'Give money in units near that amount, or set run.dtype = "float64".',
            )
        offset = 0.0 if power else weights.sum() * np.log(level)
        return Utility(power, Table(weights), offset, level**power)

    def init(self, setup: Setup) -> State:
        return State(self.wealth / self.plan.level)

    def step(self, state: State, move: Move) -> State:
        assert self.network is not None
        plan, wealth, felicity = self.plan, state.wealth, state.felicity
        reserve = jnp.maximum(wealth + plan.to_come[move.index], _TINY)
        income: Number = plan.income[move.index]
        if self.income_timing == "start":
            wealth, income = wealth + income, 0.0
        time, saved = move.time / move.horizon, wealth / reserve
        signals = self.network([2 * time - 1, 2 * saved - 1, jnp.log(reserve / plan.resources)])

        spent: Number = 0.0
        if self.consume:
            # The odds of spending to keeping. A signal of 0 spreads the reserve about evenly.
            spend, keep = jnp.exp(signals[-1]) * move.dt, saved * plan.years_left[move.index]
            spent, wealth = wealth * spend / (spend + keep), wealth * keep / (spend + keep)
            felicity += plan.preferences.felicity(spent / move.dt, move.index)
            signals = signals[:-1]
        weights = long_only(signals, self.max_leverage)
        return State(
            wealth=wealth * jnp.maximum(move.growth(weights), 0) + income,
            spent_pv=state.spent_pv + move.discount * move.cash * spent,
            felicity=felicity,
            spending=spent / move.dt,
            risky_share=weights.sum(),
            date=move.index + 1,
        )

    def outputs(self, state: State) -> dict[str, Number]:
        level, preferences = self.plan.level, self.plan.preferences
        # An unvalued wealth of 0 has an infinite slope, which a weight of 0 would turn into NaN.
        left = jnp.where(self.terminal_weight > 0, state.wealth, 1)
        return {
            "terminal_wealth": level * state.wealth,
            "utility": preferences.utility(state.felicity + preferences.felicity(left, state.date)),
            "spent_pv": level * state.spent_pv,
        }

    def track(self, state: State) -> dict[str, Number]:
        """Spending and the risky share are those of the step just ended, so time 0 has none."""
        latest = {"risky_share": state.risky_share}
        if self.consume:
            latest["spending"] = self.plan.level * state.spending
        latest = {name: jnp.where(state.date > 0, x, jnp.nan) for name, x in latest.items()}
        return {"wealth": self.plan.level * state.wealth, **latest}

    def derived(self, means: Mapping[str, float], setup: Setup) -> dict[str, float]:
        """The sure amount that gives the same utility, if spent yearly and left at the horizon."""
        if "utility" not in means:
            return {}
        mean = means["utility"] / float(self.plan.preferences.weights.values.sum())
        power = 1 - self.risk_aversion
        return {"certainty_equivalent": (power * mean) ** (1 / power) if power else np.exp(mean)}

    def warnings(self, setup: Setup) -> list[str]:
        options = "strategy.network --maximize utility`"
        return untrained_warnings(self.network, self.network_seed, options)

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        if not setup.exact or (self.max_leverage > 1 and not setup.continuous):
            return None
        return budget(self.wealth, self.income, setup, self.income_timing)
