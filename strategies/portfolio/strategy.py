"""A fund that is put together from parts."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Final, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from mcsim.core.errors import InputError, within
from mcsim.core.fields import NonNegative, Range, is_traced
from mcsim.core.mortality import Age, Mortality
from mcsim.core.move import Move
from mcsim.core.named import PerAsset, per_asset
from mcsim.core.quantity import Quantity
from mcsim.core.setup import Draws, Setup
from mcsim.core.strategy import Approximation, Strategy
from mcsim.estimators.output import Output
from mcsim.kernels.shapes import Number
from mcsim.kernels.table import Table
from mcsim.kernels.vectors import total
from mcsim.strategies.parts import notes, rounding
from mcsim.strategies.parts.allocation import Allocation, Constant
from mcsim.strategies.parts.costs import Cost, Fee, Fees, TradingCost
from mcsim.strategies.parts.flows import Flow, budget, known_flows
from mcsim.strategies.parts.household import Need, Spouse, check_lives, either_alive
from mcsim.strategies.parts.payments import Payments, discount_to
from mcsim.strategies.parts.policy import Policy
from mcsim.strategies.parts.protection import buys_call
from mcsim.strategies.parts.rebalancing import Illiquid, Periodic, Rebalancing
from mcsim.strategies.parts.state import DESCRIBED, Shortfall, State
from mcsim.strategies.parts.weights import Weights, check_each
from mcsim.strategies.spending import Fixed
from mcsim.strategies.spending.rule import Rule, Timing, date_of, first_date

_PV: Final = "present value"
_MOST_SHARES = 12
"""The most assets whose shares are tracked one by one."""


class Plan(NamedTuple):
    rebalancing: Rebalancing | None
    fees: Fees | None
    tolerance: rounding.RuinTolerance
    survival: Table | None
    """The probability that someone is alive on each date."""
    steps_per_year: Number
    asset_names: tuple[str, ...]


class Portfolio(Strategy[State, Plan]):
    """A fund with an allocation, rebalancing, dated flows, a spending rule and costs.

    Within a step: the start payments, any trade, returns and fees, and the end payments. The
    payments of a date are netted, and fall on all holdings in proportion at no cost. A net payment
    that wealth cannot cover pays what is left, and is ruin. The parts are in
    `mcsim.strategies.parts`.

    Args:
        wealth: The wealth at time 0.
        weights: The fixed share in each risky asset, with the rest in cash.
        allocation: In place of `weights`, a rule that sets them.
        rebalancing: When to trade to the target; holdings drift in between. Without it, and without
            a cost or a limit on trading, `run.rebalance` applies.
        flows: Payments into the fund, or if negative out of it.
        spending: A rule from `mcsim.strategies.spending`. It sees wealth after that date's flows.
        fees: The fee per year, for all risky assets or for each. In a step of dt years a holding is
            multiplied by exp(-fee dt).
        trading_cost: The cost of trading, as a share of the sum of the changes in risky holdings,
            as found before the cost. The opening purchase is free.
        costs: Further charges, such as taxes.
        illiquid: The assets that can be traded only so much a year.
        need: What spending should be at least. It adds `shortfall_pv` and `years_short`.
        age: The age at time 0. With `mortality`, it adds the output `lifetime_ruin`.
        mortality: The law of mortality of the person whom the fund supports. It changes no payment.
        spouse: A second life: `lifetime_ruin` is then ruin while either lives.

    Example:
        >>> Portfolio(
        ...     wealth=100_000,
        ...     allocation=parts.Glide(years=[0, 25], weights=[0.9, 0.4]),
        ...     flows=[parts.Regular(12_000, end=25, indexed=True)],
        ...     spending=spending.Fixed(30_000, start=25, indexed=True),
        ... )
    """

    described: ClassVar[Mapping[str, Quantity]] = DESCRIBED | {
        "shortfall": Quantity("Spending short of the need, per year", "money", "less"),
        "shortfall_pv": Quantity("Spending short of the need, present value", _PV, "less"),
        "lifetime_shortfall_pv": Quantity("Lifetime shortfall, present value", _PV, "less"),
        "years_short": Quantity("Years short of the need", "years", "less"),
        "{asset}_weight": Quantity("Share in {asset}", "share"),
        "flows_pv": Quantity("Net flows, present value", _PV),
        "costs_pv": Quantity("Costs, present value", _PV, "less"),
    }
    _hedging_gains: ClassVar = ("gains_pv",)
    _published_rows: ClassVar = "mcsim.strategies.portfolio.published:rows"
    wealth: NonNegative
    weights: Weights | None = None
    allocation: Allocation | None = None
    rebalancing: Rebalancing | None = None
    flows: tuple[Flow, ...] = ()
    spending: Rule | None = None
    fees: Annotated[PerAsset, Range(0, 0.1, fraction=True)] | None = None
    trading_cost: Fee | None = None
    costs: tuple[Cost, ...] = ()
    illiquid: tuple[Illiquid, ...] = ()
    need: Need | None = None
    age: Age | None = None
    mortality: Mortality | None = None
    spouse: Spouse | None = None

    @property
    def monetary_at_start(self) -> tuple[str, ...]:
        return ("spending", "shortfall") if self._timing == "start" else ()

    def check(self) -> None:
        if self.weights is None and self.allocation is None:
            raise InputError("weights", "the fund has no target. Give weights, or an allocation.")
        if self.weights is not None and self.allocation is not None:
            raise InputError("weights", "the allocation sets them. Leave one of the two out.")
        if self.need is not None and self.spending is None:
            raise InputError("need", "nothing is spent to meet it. Add a spending rule.")
        check_lives(self.age, self.mortality, self.spouse)

    def draws(self) -> Draws:
        return Draws() if self.spending is None else self.spending.draws()

    def prepared(self, setup: Setup) -> Self:
        if self.spending is None:
            return super().prepared(setup)
        with within("spending"):
            date_of("start", first_date(self.spending) or 0, setup)
        fund = self.replace({"need": self.need.following(self.spending)}) if self.need else self
        return Strategy.prepared(fund, setup)

    def prepare(self, setup: Setup) -> Plan:
        check_each([] if self.weights is None else [self.weights], setup)
        rebalancing = self._rebalancing(setup)
        yearly = None if self.fees is None else per_asset("fees", self.fees, setup.assets)
        fees = None if yearly is None else Fees(yearly * setup.dt)
        if is_traced((self, setup)):
            tolerance = rounding.with_risk(self.wealth, 0.0, setup)
        else:
            tolerance = rounding.tolerance(self._outlook(setup), setup)[0]
        survival = None
        if self.age is not None and self.mortality is not None:
            survival = Table(either_alive(self.age, self.mortality, self.spouse, setup.times))
        return Plan(rebalancing, fees, tolerance, survival, setup.steps_per_year, setup.asset_names)

    def _rebalancing(self, setup: Setup) -> Rebalancing | None:
        """The fund's own, or one trade a step if a cost or a limit rules out continuous ones."""
        if len({asset.plan.index for asset in self.illiquid}) < len(self.illiquid):
            raise InputError("illiquid", "an asset stands twice. List each once.")
        charged = any(type(cost).on_trade is not Cost.on_trade for cost in self.costs)
        charged = charged or is_traced(self.trading_cost) or bool(self.trading_cost)
        if not (self.rebalancing or charged or self.illiquid):
            return None
        if buys_call(self.allocation):
            fix = "Set this to true, or leave out rebalancing and the costs and limits of trading."
            raise InputError("allocation.replicate", f"a fund that buys calls never trades. {fix}")
        return self.rebalancing or Periodic().prepared(setup)

    def _outlook(self, setup: Setup) -> rounding.Outlook:
        early, late, complete = known_flows(self.flows, setup)
        risky, growth = rounding.risk(
            self.weights, self.fees, bool(self._rebalancing(setup)), setup
        )
        rule, complete = self.spending or Fixed(0), complete and not self.costs
        return rounding.Outlook(self.wealth, rule, early, late, risky, growth, complete)

    def init(self, setup: Setup) -> State:
        state = self._policy().init(self.wealth, setup)
        return state._replace(shortfall=Shortfall()) if self.need else state

    def step(self, state: State, move: Move) -> State:
        policy = self._policy()
        state = policy.step(state, move)
        if self.need is None or state.shortfall is None:
            return state
        fund, discount = policy.position(state, move, self._timing), discount_to(move, self._timing)
        alive = 1.0 if self.plan.survival is None else self.plan.survival[fund.date]
        gap = self.need.record(state.shortfall, move.index, state.spending, fund, discount, alive)
        return state._replace(shortfall=gap)

    def _policy(self) -> Policy:
        costs = self.costs
        if self.trading_cost is not None:
            costs = (TradingCost(self.trading_cost), *costs)
        return Policy(
            allocation=self._allocation,
            payments=Payments(
                flows=self.flows, spending=self.spending, tolerance=self.plan.tolerance, costs=costs
            ),
            fees=None if self.plan.fees is None else self.plan.fees.charged,
            rebalancing=self.plan.rebalancing,
            illiquid=self.illiquid,
        )

    def outputs(self, state: State) -> dict[str, Number]:
        outputs, survival = state.outputs(), self.plan.survival
        if survival is not None:
            time = state.years_funded + (self._timing == "end") / self.plan.steps_per_year
            if any(flow.timing != self._timing for flow in self.flows):
                time = jnp.minimum(state.ruin_date, state.time)
            outputs["lifetime_ruin"] = state.lifetime_ruin(survival, time, self.plan.steps_per_year)
        if state.shortfall is not None:
            outputs |= {"shortfall_pv": state.shortfall.pv, "years_short": state.shortfall.years}
            if survival is not None:
                outputs["lifetime_shortfall_pv"] = state.shortfall.lifetime_pv
        return outputs

    def track(self, state: State) -> dict[str, Number]:
        latest = {"spending": state.spending}
        if state.shortfall is not None:
            latest["shortfall"] = state.shortfall.latest
        if self.allocation or self.plan.rebalancing:
            latest["risky_share"] = total(state.weights)
            if 1 < len(names := self.plan.asset_names) <= _MOST_SHARES:
                latest |= {f"{name}_weight": state.weights[i] for i, name in enumerate(names)}
        tracked = {"wealth": state.wealth, "ruin": state.ruin}
        tracked |= {name: state.of_latest_step(value) for name, value in latest.items()}
        if self.flows:
            tracked["flows_pv"] = state.flows_pv
        if self.costs or self.fees is not None or self.trading_cost is not None:
            tracked["costs_pv"] = state.costs_pv
        return tracked

    def analytic(self, setup: Setup) -> dict[str, float]:
        return self._allocation.analytic(setup)

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        """Without costs or debts, and with set flows that only pay in, no value is lost."""
        plan, rows = self._outlook(setup), [np.asarray(x) for x in self._allocation._stated()]
        unlevered = rows and all(row.min() >= 0 and row.sum() <= 1 + 1e-12 for row in rows)
        solvent = (setup.continuous and not self.plan.rebalancing) or (setup.exact and unlevered)
        free = not (np.any(self.fees) or self.trading_cost or buys_call(self.allocation))
        if not (solvent and free and plan.complete) or min(plan.early.min(), plan.late.min()) < 0:
            return None
        discounts = np.exp(-setup.model.rate * setup.times)
        return budget(
            self.wealth + discounts[:-1] @ plan.early + discounts[1:] @ plan.late, 0, setup
        )

    def warnings(self, setup: Setup) -> list[str]:
        field = "strategy.allocation.weights" if self.allocation else "strategy.weights"
        borrowing = [x for row in self._allocation._stated() for x in notes.borrowing(row, field)]
        others = notes.warnings(self._outlook(setup), self.plan.survival, setup)
        others += notes.unaffordable(self.flows, self.costs)
        return borrowing[:1] + self._allocation.warnings(setup) + others

    def outcome_warnings(self, outputs: Mapping[str, Output], setup: Setup) -> list[str]:
        remedy = 'give that flow timing = "start"'
        return notes.outcome_warnings(self._outlook(setup), outputs, setup, remedy)

    def approximations(self, setup: Setup) -> list[Approximation]:
        continuous = self.plan.rebalancing is None and setup.rebalance == "continuous"
        return self._allocation._approximations() if continuous else []

    @property
    def _allocation(self) -> Allocation:
        return self.allocation or Constant(self.weights)

    @property
    def _timing(self) -> Timing:
        return "end" if self.spending is None else self.spending.timing
