"""A fund that takes a level contribution, pays a level pension for life and invests its surplus."""

import math
from typing import Annotated, ClassVar, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np

from mcsim.core.errors import InputError
from mcsim.core.fields import Fraction, NonNegative, Range
from mcsim.core.mortality import MAX_AGE, Age, Gompertz, Mortality, check_retirement
from mcsim.core.move import Move
from mcsim.core.quantity import Quantity
from mcsim.core.setup import Draws, Setup
from mcsim.core.strategy import Approximation, Strategy
from mcsim.kernels.shapes import Flag, Index, Number, Numbers, Scalar
from mcsim.kernels.table import Table
from mcsim.strategies.cash_balance.closed_forms import Contract, Outcome
from mcsim.strategies.flows import extra_interest, log_growth
from mcsim.strategies.interest import accrual

_MAX_EXPONENT = 500.0


class Plan(NamedTuple):
    contract: Contract
    weights: Numbers
    """The holdings per unit of surplus, net of the members' share of their gains."""
    paid_in: Table
    """Each step's contributions less pensions, with interest to its end."""
    sharing: Table
    """The part of each step in which the members share."""
    survival: Table
    """At each date, the chance that a path goes on."""
    scale: Table
    """One over the mean surplus at each date."""
    assumed_rate: Number | None
    """The rate of interest in `paid_in`, if cash may earn another."""

    def net_payments(self, move: Move) -> Scalar:
        """The step's contributions less pensions, with the interest that cash really earns."""
        if self.assumed_rate is None:
            return self.paid_in[move.index]
        return self.paid_in[move.index] * (1 + extra_interest(move, self.assumed_rate))

    def gain(self, index: Index, surplus: Number, growth_over_expected: Scalar) -> Scalar:
        """For the control: a step's unexpected gain, as a share of the mean surplus."""
        return surplus * self.scale[index] * (growth_over_expected - 1)


class State(NamedTuple):
    surplus: Number
    reserve_pv: Number = 0.0
    discount: Number = 1.0
    shared_pv: Number = 0.0
    time: Number = 0.0
    surplus_gains: Number = 0.0
    death_uniform: Number = 0.0
    """The member dies when the chance of surviving falls to this."""
    alive: Flag | bool = True


class CashBalance(Strategy[State, Plan]):
    """The pension fund of Battocchio, Menoncin and Scaillet (2004), for one member.

    The pension is fair for the contribution. The fund keeps the reserve in cash and invests its
    surplus as Merton's investor would. The reserve turns negative if the member lives long, and
    wealth below zero at the end is a shortfall.

    Args:
        wealth: The fund's own capital at entry.
        entry_age: The member's age at time 0 (t0).
        retirement_age: When contributions end and the pension starts (T).
        contribution: Per year (u).
        risk_aversion: Relative risk aversion towards the surplus (1 - delta).
        profit_share: The members receive this times each change in the surplus (phi).
        surplus_share: Or they receive this share of the surplus per year (psi).
        mortality: The law that makes the pension fair.
        sharing_from: When either kind of sharing starts.
        draw_death: Whether a path ends at a drawn time of death, if that is before the horizon.
        shortfall_limit: The probability of a shortfall that `required_capital` allows.

    Example:
        >>> CashBalance(wealth=1, entry_age=25, retirement_age=65, contribution=1, risk_aversion=3)
    """

    described: ClassVar = {
        "surplus": Quantity("Surplus over the reserve", "money", "more"),
        "reserve": Quantity("Reserve for the member", "money"),
        "shortfall": Quantity("Fund ends in deficit", better="less"),
        "shared_pv": Quantity("Shared with the member, present value", "present value", "more"),
        "final_age": Quantity("Age at death or at the horizon", "years"),
        "alive": Quantity("Member alive at the horizon"),
    }
    _hedging_gains: ClassVar = ("surplus_gains",)
    _published_rows: ClassVar = "mcsim.strategies.cash_balance.published:rows"

    wealth: NonNegative
    entry_age: Age
    retirement_age: Age
    contribution: NonNegative
    risk_aversion: Annotated[float, Range(0.01, 1000)]
    profit_share: Fraction = 0.0
    surplus_share: Fraction = 0.0
    mortality: Mortality = Gompertz()
    sharing_from: Literal["entry", "retirement"] = "entry"
    draw_death: bool = False
    shortfall_limit: Annotated[float, Range(1e-12, 0.5, fraction=True)] = 1e-4

    def check(self) -> None:
        check_retirement(self.entry_age, self.retirement_age, self.mortality)
        if self.profit_share and self.surplus_share:
            raise InputError(
                "surplus_share",
                "this and profit_share are alternative ways of sharing. Set one of them to 0.",
            )

    def prepare(self, setup: Setup) -> Plan:
        if self.entry_age + setup.years > MAX_AGE:
            raise InputError(
                "run.years",
                f"the member would be {self.entry_age + setup.years:g} at the horizon. It counts "
                f"from entry_age: use at most {MAX_AGE - self.entry_age:g}.",
            )
        times = setup.times
        contract = Contract.fair(
            self.mortality, self.entry_age, self.retirement_age, setup.model.rate
        )
        growth = self._outcome(contract, setup).growth
        if growth.max() > _MAX_EXPONENT:
            raise InputError(
                "risk_aversion",
                f"at {self.risk_aversion:g}, with {self._weights(setup).sum():,.0%} of the surplus "
                "in risky assets, its mean overflows. Raise this, or check the volatility.",
            )
        return Plan(
            contract=contract,
            weights=self._weights(setup),
            paid_in=Table(self.contribution * contract.paid_in(times[:-1], times[1:])),
            sharing=Table(np.diff(self._shared_years(times)) / setup.dt),
            survival=Table(self._survival(setup)),
            scale=Table(np.exp(-np.clip(growth, -60, 60)) / (self.wealth or 1)),
            assumed_rate=None if setup.true_rate else setup.rate,
        )

    def _weights(self, setup: Setup) -> np.ndarray:
        return setup.model.growth_optimal() / self.risk_aversion

    def _shared_years(self, times: np.ndarray) -> np.ndarray:
        wait = 0 if self.sharing_from == "entry" else self.retirement_age - self.entry_age
        return np.maximum(times - wait, 0)

    def _survival(self, setup: Setup) -> np.ndarray:
        if not self.draw_death:
            return np.ones(setup.steps + 1)
        # A death counts at the nearest date, so that it is neither early nor late on average.
        ages = self.entry_age + np.minimum(setup.times + setup.dt / 2, setup.years)
        return self.mortality.survival(self.entry_age, ages)

    def _outcome(self, contract: Contract, setup: Setup) -> Outcome:
        times, model = setup.times, setup.model
        drift, volatility = model.portfolio(self._weights(setup), setup.measure)
        leak = model.rate * self.profit_share / (1 + self.profit_share) + self.surplus_share
        return Outcome(
            chance=-np.diff(self._survival(setup)[:-1], prepend=1, append=0),
            reserve=self.contribution * contract.paid_in(0.0, times),
            growth=drift * times - leak * self._shared_years(times),
            variance=volatility**2 * times,
        )

    def draws(self) -> Draws:
        return Draws(uniforms=int(self.draw_death))

    def init(self, setup: Setup) -> State:
        if not self.draw_death:
            return State(self.wealth)
        uniform = setup.uniforms[0]
        return State(self.wealth, death_uniform=uniform, alive=uniform < self.plan.survival[0])

    def step(self, state: State, move: Move) -> State:
        plan, i = self.plan, move.index
        growth = move.growth(plan.weights)
        expected = move.expected_growth(plan.weights, otherwise=growth)
        # The fund holds 1 + phi times `weights` and keeps 1 / (1 + phi) of all that it earns. So
        # it keeps the whole excess return of `weights`, and gives up only interest.
        interest, phi = jnp.log(move.cash), self.profit_share
        leak = plan.sharing[i] * (interest * phi / (1 + phi) + self.surplus_share * move.dt)
        surplus = state.surplus * growth * jnp.exp(-leak)

        before, after = state.surplus * state.discount, surplus * move.discount
        leaked = leak * before * accrual(log_growth(expected) - interest - leak, 1)
        shared = leaked + phi * plan.sharing[i] * (after - before + leaked)
        relative = jnp.where(growth == expected, 1, growth / expected)
        return state._replace(
            surplus=surplus,
            reserve_pv=state.reserve_pv + move.discount * plan.net_payments(move),
            discount=move.discount,
            shared_pv=state.shared_pv + shared,
            time=move.time + move.dt,
            surplus_gains=state.surplus_gains + plan.gain(i, state.surplus, relative),
            alive=state.death_uniform < plan.survival[i + 1] if self.draw_death else True,
        )

    def stopped(self, state: State) -> Flag | None:
        return jnp.logical_not(state.alive) if self.draw_death else None

    def outputs(self, state: State) -> dict[str, Number]:
        wealth = self.track(state)["wealth"]
        outputs = {
            "terminal_wealth": wealth,
            "surplus": state.surplus,
            "shortfall": wealth < 0,
            "shared_pv": state.shared_pv,
        }
        if self.draw_death:
            outputs |= {"final_age": self.entry_age + state.time, "alive": state.alive}
        return outputs

    def track(self, state: State) -> dict[str, Number]:
        reserve = state.reserve_pv / state.discount
        return {"wealth": state.surplus + reserve, "surplus": state.surplus, "reserve": reserve}

    def analytic(self, setup: Setup) -> dict[str, float]:
        contract = self.plan.contract
        outcome = self._outcome(contract, setup)
        forms = {
            "pension": self.contribution * contract.pension,
            "turning_age": self.entry_age + contract.turning_time(),
        }
        if setup.exact:
            forms["reserve"] = float(outcome.chance @ outcome.reserve)
        if setup.continuous:
            forms |= self.known_means(setup)
            forms["required_capital"] = outcome.required_capital(self.shortfall_limit)
        return {name: value for name, value in forms.items() if math.isfinite(value)}

    def known_means(self, setup: Setup) -> dict[str, float]:
        if not setup.continuous:
            return {}
        outcome = self._outcome(self.plan.contract, setup)
        surplus = outcome.mean_surplus(self.wealth)
        means = {
            "terminal_wealth": surplus + float(outcome.chance @ outcome.reserve),
            "surplus": surplus,
            "shortfall": outcome.shortfall(self.wealth),
        }
        if self.draw_death:
            means["final_age"] = self.entry_age + float(outcome.chance @ setup.times)
            means["alive"] = float(self.plan.survival.values[-1])
        return means

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        """Capital and net contributions become the last wealth and the members' shares."""
        if self.draw_death or not setup.exact:
            return None
        discount = math.exp(-setup.model.rate * setup.years)
        reserve = self._outcome(self.plan.contract, setup).reserve[-1]
        return {"terminal_wealth": discount, "shared_pv": 1.0}, self.wealth + discount * reserve

    def approximations(self, setup: Setup) -> list[Approximation]:
        found = []
        if self.profit_share or self.surplus_share:
            cause = "What is shared within a step counts at its expected value in shared_pv."
            found.append(Approximation(cause, material=False))
        if self.draw_death:
            cause = "A death counts at the nearest of the steps' dates."
            found.append(Approximation(cause, material=setup.steps_per_year < 1))
        if setup.cash_rate is None:
            cause = "Payments within a step earn the step's average rate of interest."
            found.append(Approximation(cause, material=False))
        return found
