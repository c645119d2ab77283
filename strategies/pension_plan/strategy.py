"""A fund that owes benefits, and is judged by its funding ratio."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from mcsim.core.amounts import Amount
from mcsim.core.errors import InputError
from mcsim.core.fields import Fraction, Range
from mcsim.core.move import Move
from mcsim.core.named import PerAsset
from mcsim.core.quantity import Quantity
from mcsim.core.setup import Setup
from mcsim.core.strategy import Approximation, Strategy
from mcsim.data.terms.cash_flows import CashFlowFile
from mcsim.data.terms.schedule import LONGEST
from mcsim.kernels.shapes import Flag, Number
from mcsim.kernels.table import Table
from mcsim.kernels.vectors import total
from mcsim.strategies.parts.allocation import Allocation
from mcsim.strategies.parts.policy import Policy
from mcsim.strategies.parts.rebalancing import Rebalancing
from mcsim.strategies.parts.weights import Weights, scaled
from mcsim.strategies.pension_plan.benefits import (
    Benefits,
    Indexation,
    Liabilities,
    check_end,
    payments,
)
from mcsim.strategies.pension_plan.funding import (
    FundingRatio,
    HedgeRatio,
    HedgeTriggers,
    Recovery,
)
from mcsim.strategies.pension_plan.state import DESCRIBED, State, cleaned
from mcsim.strategies.portfolio.strategy import Portfolio


class Plan(NamedTuple):
    fund: Portfolio
    """What invests the assets."""
    liabilities: Liabilities
    liability: float
    """At time 0."""
    contributions: Table


class PensionPlan(Strategy[State, Plan]):
    """A fund that owes a schedule of benefits, valued on the market's curve of each date.

    In a step the fund trades and earns, and at its end receives contributions and pays benefits.

    Args:
        benefits: An amount per year, paid at steps' ends; a list with one for each year; or a file
            of cash flows. They count beyond the horizon too.
        funding_ratio: Wealth over the liability, at time 0.
        weights: The fixed share of wealth in each risky asset, with the rest in cash.
        allocation: In place of `weights`, a rule that sets them. It sees the funding ratio.
        hedge_ratio: The share of the liability that is hedged. The plan holds that share of the
            bonds that match its benefits, beside its weights and paid for from cash. A table makes
            it switch with the funding ratio.
        recovery: The years over which the sponsor pays off a deficit, or a table with more keys.
        contributions: What the sponsor pays per year in any case, at steps' ends.
        indexation: The share of the benefits that follows the price level.
        expected_inflation: The simple rise per year that the liability assumes for that share.
        last_year: When the benefits stop, if they do not by themselves.
        rebalancing: When to trade to the weights, as in `Portfolio`. The hedge is reset in every
            step, at no cost.
        fees: The fee per year on the risky assets, as in `Portfolio`.
        trading_cost: The cost of trading, as a share of the amount traded, as in `Portfolio`.

    Example:
        >>> PensionPlan([5] * 30, funding_ratio=0.9, weights=0.4, hedge_ratio=0.7, recovery=10)
    """

    described: ClassVar[Mapping[str, Quantity]] = DESCRIBED
    _published_rows: ClassVar = "mcsim.strategies.pension_plan.published:rows"
    benefits: Benefits
    funding_ratio: FundingRatio
    weights: Weights | None = None
    allocation: Allocation | None = None
    hedge_ratio: HedgeRatio | HedgeTriggers = 0.0
    recovery: Recovery | None = None
    contributions: Amount = 0.0
    indexation: Fraction = 0.0
    expected_inflation: Annotated[float, Range(-0.1, 0.2, fraction=True)] | None = None
    last_year: Annotated[float, Range(0, LONGEST, strict=True)] | None = None
    rebalancing: Rebalancing | None = None
    fees: Annotated[PerAsset, Range(0, 0.1, fraction=True)] | None = None
    trading_cost: Annotated[float, Range(0, 0.1, fraction=True)] | None = None

    def check(self) -> None:
        self._fund(1.0)
        check_end(self.benefits, self.last_year)
        if self.indexation and self.expected_inflation is None:
            raise InputError(
                "expected_inflation",
                "the curve is nominal, so the liability must assume a rise in indexed benefits. "
                "Give it, such as 0.02; with 0, only the rises so far count.",
            )

    def prepare(self, setup: Setup) -> Plan:
        growth = np.log1p(self.expected_inflation or 0) * setup.dt
        indexation = Indexation(self.indexation, growth)
        dates, amounts = payments(self.benefits, self.last_year, indexation, setup)
        liability = float(amounts @ indexation.values(dates, setup))
        indexed = None if self.expected_inflation is None else indexation
        return Plan(
            fund=self._fund(self.funding_ratio * liability).prepared(setup),
            liabilities=Liabilities(dates, amounts, setup.dt, indexed),
            liability=liability,
            contributions=setup.per_step(self.contributions),
        )

    def _from_files(self) -> dict[str, object]:
        """Running totals of benefits that came from a file, for a report."""
        if not isinstance(self.benefits, CashFlowFile):
            return {}
        times, amounts = self.benefits.read()
        last = float(min(times.max(), self.last_year or LONGEST))
        until = [*(year for year in (1, 5, 10, 20, 30, 50) if year < last), last]
        totals = [float(f"{amounts[times <= year + 1e-9].sum():.4g}") for year in until]
        return {"benefits": self.benefits.to_dict() | {"until": until, "totals": totals}}

    def init(self, setup: Setup) -> State:
        liability, ratio = (
            self.plan.liabilities.value(setup.start, 1.0).liability,
            self.funding_ratio,
        )
        fund = self._policy(ratio).init(ratio * liability, setup)
        return State(fund, liability, ratio, ratio, ratio, ratio < 1)

    def step(self, state: State, move: Move) -> State:
        policy, hedge = self._policy(state.funding_ratio), self._hedge_ratio(state)
        move = move.stepwise() if policy.rebalancing else move
        fund = policy.invest(state.fund, move)
        due, liability, missed = self.plan.liabilities.value(move.end, move.start.price_level)
        # In this order the sums of a fully hedged plan cancel, and leave next to no rounding.
        loan = hedge * state.liability * move.growth(scaled(0.0, fund.weights))
        wealth = (fund.wealth - loan) + hedge * (liability - missed) - (1 - hedge) * due
        state = state._replace(
            fund=fund._replace(wealth=wealth),
            liability=liability,
            hedge_ratio=hedge,
            discount=move.discount,
            benefits_pv=state.benefits_pv + move.discount * due,
        )
        state = self._settled(state, due, move)
        return state._replace(fund=self._policy(state.funding_ratio).close(state.fund, move))

    def _settled(self, state: State, due: Number, move: Move) -> State:
        """After the sponsor's payments, from a state whose wealth is net of the benefits `due`."""
        eps = jnp.finfo(jnp.result_type(due)).eps
        rounding = state.rounding * move.cash + 8 * eps * (state.liability + due)
        contribution, instalments = self.plan.contributions[move.index], state.instalments
        if self.recovery is not None:
            owned = state.fund.wealth + contribution
            instalments, extra = self.recovery.pay(instalments, owned, state.liability, rounding)
            contribution += extra
        left = state.fund.wealth + contribution
        wealth, unpaid = jnp.maximum(left, 0), jnp.maximum(-left, 0)
        # The last ratio is that of the last payment. With nothing more owed, it stays.
        running = state.liability > 0
        covered = jnp.where(running, wealth, jnp.maximum(left + due, 0))
        owed = jnp.where(running, state.liability, due)
        ratio = jnp.where(owed > 0, covered / jnp.where(owed > 0, owed, 1), state.funding_ratio)
        # Hedging and recovery lead to these ratios exactly, and triggers and measures test them.
        level: Flag | bool = False
        for aim in (1.0, self.recovery.target) if self.recovery else (1.0,):
            met = (owed > 0) & (jnp.abs(covered - aim * owed) <= rounding)
            ratio, level = cleaned(ratio, jnp.where(met, aim, ratio)), level | met
        return state._replace(
            fund=state.fund._replace(wealth=wealth),
            rounding=jnp.where(level, rounding, 0),
            funding_ratio=ratio,
            lowest=jnp.minimum(state.lowest, ratio),
            highest=jnp.maximum(state.highest, ratio),
            underfunded=ratio < 1,
            ruin=state.ruin | (unpaid > rounding),
            contribution=contribution / move.dt,
            instalments=instalments,
            contributions_pv=state.contributions_pv + move.discount * contribution,
            unpaid_pv=state.unpaid_pv + move.discount * unpaid,
        )

    def outputs(self, state: State) -> dict[str, Number]:
        return state.outputs()

    def track(self, state: State) -> dict[str, Number]:
        latest = {"contribution": state.contribution}
        if self.allocation or self.plan.fund.plan.rebalancing:
            latest["risky_share"] = total(state.fund.weights)
        if isinstance(self.hedge_ratio, HedgeTriggers):
            latest["hedge_ratio"] = state.hedge_ratio
        return {
            "funding_ratio": state.funding_ratio,
            "underfunded": state.underfunded,
            "wealth": state.fund.wealth,
            "liability": state.liability,
            "surplus": state.surplus,
            **{name: state.fund.of_latest_step(value) for name, value in latest.items()},
        }

    def analytic(self, setup: Setup) -> dict[str, float]:
        return {"liability": self.plan.liability} | self.plan.fund.analytic(setup)

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        if self.fees is not None or self.trading_cost:
            return None
        weights = {
            "wealth_pv": 1.0,
            "benefits_pv": 1.0,
            "contributions_pv": -1.0,
            "unpaid_pv": -1.0,
        }
        return weights, self.funding_ratio * self.plan.liability

    def warnings(self, setup: Setup) -> list[str]:
        last = self.plan.liabilities.dates.max() * setup.dt
        ended = f"The benefits end in year {last:g}, and the funding ratio stays as it was then."
        ends_early = last < setup.years - setup.dt / 2
        return self.plan.fund.warnings(setup) + [f"{ended} Lower run.years."] * bool(ends_early)

    def approximations(self, setup: Setup) -> list[Approximation]:
        return self.plan.fund.approximations(setup)

    def _fund(self, wealth: float) -> Portfolio:
        rules = self.weights, self.allocation, self.rebalancing
        return Portfolio(wealth, *rules, fees=self.fees, trading_cost=self.trading_cost)

    def _policy(self, funding_ratio: Number) -> Policy:
        return replace(self.plan.fund._policy(), funding_ratio=funding_ratio)

    def _hedge_ratio(self, state: State) -> Number:
        """A fund with nothing left can bear no loss, and so holds no hedge."""
        rule = self.hedge_ratio
        ratio = (
            rule.at(state.funding_ratio, state.highest) if isinstance(rule, HedgeTriggers) else rule
        )
        return jnp.where(state.fund.wealth > 0, ratio, 0)
