"""A fund with fixed weights, contributions, fees and a spending rule."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from mcsim.core.amounts import paid_between
from mcsim.core.move import Move, check_weights
from mcsim.core.quantity import Quantity
from mcsim.core.setup import Draws, Setup
from mcsim.core.strategy import Strategy
from mcsim.estimators.output import Output
from mcsim.kernels.shapes import Number
from mcsim.kernels.table import Table
from mcsim.strategies.endowment import closed_forms
from mcsim.strategies.parts import notes, rounding
from mcsim.strategies.parts.allocation import Constant
from mcsim.strategies.parts.flows import Flow, budget
from mcsim.strategies.parts.payments import Payments
from mcsim.strategies.parts.policy import Policy
from mcsim.strategies.parts.rounding import Outlook
from mcsim.strategies.parts.state import DESCRIBED, Position, State
from mcsim.strategies.spending import Fixed
from mcsim.strategies.spending.amortising import check_life
from mcsim.strategies.spending.rule import NoMemory, first_date


class Plan(NamedTuple):
    contributions: Table
    after_fees: Number
    """The share of the fund that one step's fees leave."""
    tolerance: rounding.RuinTolerance
    survival: Table | None
    """The probability of being alive at each step's payment."""
    steps_per_year: Number


class _Contributions(Flow[NoMemory, None]):
    per_step: Table

    def pay(self, memory: NoMemory, fund: Position) -> tuple[NoMemory, Number]:
        return memory, self.per_step[fund.date - (self.timing == "end")]


class ConstantMix(closed_forms.Mix, Strategy[State, Plan]):
    """Keeps fixed shares of wealth in the risky assets, and the rest in cash.

    Within a step: what is due at its start, growth and fees, and what is due at its end. On either
    date the contribution comes first. A payment that wealth cannot cover pays what is left, and is
    ruin.

    Args:
        wealth: The wealth at time 0.
        weights: The share in each risky asset.
        spending: A rule from `mcsim.strategies.spending`; by default nothing is spent.
        contributions: Paid in per year.
        fee: Charged continuously on the risky holdings, long or short.
        age: The age at time 0. With `mortality`, it adds the output `lifetime_ruin`.
        mortality: Of the person whom the fund supports. It changes no other output.
        contribution_timing: Whether a step's contribution arrives at its end or its start.

    Example:
        >>> ConstantMix(wealth=100, weights=0.6, spending=spending.Fixed(amount=4))
    """

    described: ClassVar[Mapping[str, Quantity]] = DESCRIBED | {
        "unspent_capital": Quantity("Capital left unspent", "share"),
        "tail_value": Quantity("Spending after the horizon, present value", "present value"),
    }
    _hedging_gains: ClassVar = ("gains_pv",)
    _published_rows: ClassVar = "mcsim.strategies.endowment.published:constant_mix"

    @property
    def monetary_at_start(self) -> tuple[str, ...]:
        return ("spending",) if self.spending.timing == "start" else ()

    def check(self) -> None:
        check_life(self.age, self.mortality)

    def draws(self) -> Draws:
        return self.spending.draws()

    def prepare(self, setup: Setup) -> Plan:
        check_weights(np.size(self.weights), setup.assets)
        return Plan(
            contributions=setup.per_step(self.contributions),
            after_fees=np.exp(-closed_forms.fee_rate(self) * setup.dt),
            tolerance=rounding.tolerance(self._outlook(setup), setup)[0],
            survival=None if self.mortality is None else Table(closed_forms.survival(self, setup)),
            steps_per_year=setup.steps_per_year,
        )

    def init(self, setup: Setup) -> State:
        return self._policy().init(self.wealth, setup)

    def step(self, state: State, move: Move) -> State:
        return self._policy().step(state, move)

    def _policy(self) -> Policy:
        plan = self.plan
        flows = [_Contributions(plan.contributions, timing=self.contribution_timing)]
        return Policy(
            allocation=Constant(self.weights),
            payments=Payments(
                flows=flows, spending=self.spending, tolerance=plan.tolerance, only_inflows=True
            ),
            fees=lambda weights, move: (plan.after_fees, weights),
        )

    def _outlook(self, setup: Setup) -> Outlook:
        """On the host."""
        paid_in = paid_between(self.contributions, setup.times)
        early = paid_in * (self.contribution_timing == "start")
        riskless = setup.exact and setup.model.portfolio(self.weights)[1] == 0
        growth = closed_forms.mean_growth(self, setup) if riskless else None
        risky = not riskless and bool(np.any(self.weights))
        return Outlook(self.wealth, self.spending, early, paid_in - early, risky, growth)

    def outputs(self, state: State) -> dict[str, Number]:
        outputs, plan = state.outputs(), self.plan
        if plan.survival is not None:
            alive = state.lifetime_ruin(plan.survival, state.years_funded, plan.steps_per_year)
            outputs["lifetime_ruin"] = alive
        return outputs

    def track(self, state: State) -> dict[str, Number]:
        tracked = {"wealth": state.wealth, "ruin": state.ruin}
        rule = self.spending
        if type(rule) is Fixed and not rule.limits and first_date(rule) is None:
            return tracked
        return tracked | {"spending": state.of_latest_step(state.spending)}

    def analytic(self, setup: Setup) -> dict[str, float]:
        return closed_forms.analytic(self, setup)

    def known_means(self, setup: Setup) -> dict[str, float]:
        return closed_forms.known_means(self, setup)

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        if closed_forms.fee_rate(self) or not closed_forms.solvent(self, setup):
            return None
        return budget(self.wealth, self.contributions, setup, self.contribution_timing)

    def derived(self, means: Mapping[str, float], setup: Setup) -> dict[str, float]:
        """Under the risk-neutral measure, how much of the capital the horizon leaves unspent."""
        endowed = self.wealth > 0 and self.contributions == 0
        if not (setup.risk_neutral and endowed and "spent_pv" in means):
            return {}
        derived = {"unspent_capital": 1 - means["spent_pv"] / self.wealth}
        if (value := self.analytic(setup).get("benefit_value")) is not None:
            derived["tail_value"] = value - means["spent_pv"]
        return derived

    def warnings(self, setup: Setup) -> list[str]:
        others = notes.warnings(self._outlook(setup), self.plan.survival, setup)
        return notes.borrowing(self.weights) + others

    def outcome_warnings(self, outputs: Mapping[str, Output], setup: Setup) -> list[str]:
        remedy = 'set strategy.contribution_timing = "start"'
        return notes.outcome_warnings(self._outlook(setup), outputs, setup, remedy)
