"""A collective fund that pays bonuses whenever its funding ratio passes a threshold."""

import math
from typing import Annotated, ClassVar, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np

from mcsim.analytic.bonuses import Bonuses, Threshold
from mcsim.core.errors import InputError
from mcsim.core.fields import Range
from mcsim.core.move import Move, check_weights
from mcsim.core.quantity import Quantity
from mcsim.core.setup import Draws, Setup
from mcsim.core.strategy import Strategy
from mcsim.kernels.shapes import Index, Number, Scalar
from mcsim.strategies.bonus_fund import hedge
from mcsim.strategies.bonus_fund.closed_forms import Dynamics, payout
from mcsim.strategies.bonus_fund.member import Account, Member, steps_between
from mcsim.strategies.bonus_fund.quadrature import Stationary
from mcsim.strategies.bonus_fund.start import StationaryStart
from mcsim.strategies.cppi.cushion import Multiplier, grow, invest, tail_warnings
from mcsim.strategies.parts.weights import Split


class Plan(NamedTuple):
    every: Index | int
    """The number of steps between bonus dates."""
    full: Number
    """The cushion at the threshold, per unit of reserve."""
    start: Number | StationaryStart
    """The first cushion as a share of `full`, or its law."""
    hedge: hedge.Hedge
    lognormal: bool


class State(NamedTuple):
    share: Number
    """The cushion as a share of that at the threshold."""
    first_ratio: Number
    total_bonus: Number
    bonuses: Number
    discount: Number
    gains: Number
    """The hedging gain, per unit of the first reserve."""
    account: Account | None


class BonusFund(Strategy[State, Plan]):
    """The with-profits fund of Jarner and Kronborg, "Entrance times of random walks".

    The reserve for guarantees earns the cash rate, and `multiplier` times the assets above it are
    invested. On a bonus date, guarantees are raised until the funding ratio is back at `threshold`.
    The `payout` is what 1 paid in at time 0 returns at the horizon.

    Args:
        threshold: The funding ratio above which a bonus is paid (kappa).
        multiplier: The risky holding per unit of assets above the reserve (C).
        start: "threshold", a funding ratio, or "stationary" for a draw from the long-run law.
        bonuses_per_year: How often a bonus may be paid.
        weights: How the risky holding is split between several assets.
        member: A member whose pension to follow.

    Example:
        >>> BonusFund(threshold=1.5, multiplier=1.5, start="stationary")
    """

    described: ClassVar = {
        "payout": Quantity("Payout per 1 paid in", "money", "more"),
        "funding_ratio": Quantity("Funding ratio", "share", "more"),
        "bonuses": Quantity("Number of bonuses", better="more"),
        "no_bonus": Quantity("No bonus paid", better="less"),
        "total_bonus": Quantity("Total rise in guarantees", "share", "more"),
        "breach": Quantity("Assets below the reserve", better="less"),
        "pension": Quantity("Pension per year", "money", "more"),
        "guaranteed_pension": Quantity("Guaranteed pension per year", "money", "more"),
        "benefits_pv": Quantity("Benefits paid, present value", "present value", "more"),
        "account_pv": Quantity("Benefits to come, present value", "present value", "more"),
    }
    monetary: ClassVar[tuple[str, ...]] = ("payout", "pension", "guaranteed_pension")
    _hedging_gains: ClassVar = ("gains",)
    _published_rows: ClassVar = "mcsim.strategies.bonus_fund.published:rows"

    threshold: Threshold
    multiplier: Multiplier
    start: Annotated[float, Range(1, 1e6)] | Literal["threshold", "stationary"] = "threshold"
    bonuses_per_year: Annotated[float, Range(0.001)] = 1.0
    weights: Split = 1.0
    member: Member | None = None

    def prepare(self, setup: Setup) -> Plan:
        check_weights(np.size(self.weights), setup.assets)
        every = steps_between("bonuses_per_year", self.bonuses_per_year, setup)
        start, full = self._start(setup), self.threshold - 1
        walk = self._dynamics(setup, setup.measure).walk(setup.dt) if setup.assumed else None
        tables, worth = hedge.tabulate(walk, self.threshold, every, setup)
        if isinstance(start, Stationary):
            law = StationaryStart.tabulate(start, worth)
            return Plan(every, full, law, tables, setup.continuous)
        return Plan(every, full, (start - 1) / full, tables, setup.continuous)

    def draws(self) -> Draws:
        return Draws(uniforms=int(isinstance(self.start, str) and self.start == "stationary"))

    def init(self, setup: Setup) -> State:
        share = self.plan.start
        start_control: Number = 0.0
        if isinstance(share, StationaryStart):
            share, start_control = share.draw(jnp.asarray(setup.uniforms[0]))
        ratio = self._ratio(share)
        account = self.member.plan.join(ratio) if self.member else None
        return State(share, ratio, 0.0, 0.0, 1.0, start_control * ratio, account)

    def step(self, state: State, move: Move) -> State:
        plan, raised, account = self.plan, 1 + state.total_bonus, state.account
        growth, surprise = invest(state.share, self.multiplier, self.weights, move)
        grown = grow(state.share, growth)
        # On a bonus date, what lies above the threshold raises the guarantees.
        share = jnp.minimum(grown, jnp.where((move.index + 1) % plan.every == 0, 1, jnp.inf))
        bonus = (grown - share) * (plan.full / self.threshold)
        if self.member and account:
            account = self.member.plan.advance(account, bonus, self._ratio(share), move.discount)
        return state._replace(
            share=share,
            total_bonus=state.total_bonus + raised * bonus,
            bonuses=state.bonuses + (grown > share),
            discount=move.discount,
            gains=state.gains + raised * self._hedge_gain(state.share, surprise, move),
            account=account,
        )

    def _hedge_gain(self, share: Number, surprise: Scalar, move: Move) -> Scalar:
        """For the control: what the payout's hedge gains in the step, per unit of reserve."""
        weights, variance = self.multiplier * self.weights, None
        if self.plan.lognormal:
            variance = move.expected_growth(weights) ** 2 * jnp.expm1(move.variance(weights))
        return self.plan.hedge.gain(move.index, share, surprise, variance)

    def outputs(self, state: State) -> dict[str, Number]:
        ratio = self._ratio(state.share)
        outputs = {
            "payout": (1 + state.total_bonus) * (ratio / state.first_ratio) / state.discount,
            "funding_ratio": ratio,
            "bonuses": state.bonuses,
            "no_bonus": state.bonuses == 0,
            "total_bonus": state.total_bonus,
            "breach": state.share < 0,
        }
        if self.member and state.account:
            outputs |= self.member.plan.outputs(state.account, ratio, state.discount)
        return outputs

    def track(self, state: State) -> dict[str, Number]:
        names = ("payout", "funding_ratio", "no_bonus", "pension", "guaranteed_pension")
        return {name: value for name, value in self.outputs(state).items() if name in names}

    def controls(self, state: State) -> dict[str, Number]:
        return {"gains": state.gains / state.first_ratio}

    def analytic(self, setup: Setup) -> dict[str, float]:
        """From a stationary start, `guarantee` is the lowest that any path gets."""
        if not setup.continuous:
            return {}
        dynamics, period = self._dynamics(setup, setup.measure), 1 / self.bonuses_per_year
        start, walk = self._start(setup), dynamics.walk(period)
        mean, std = payout(dynamics, self.threshold, start, period, setup.years)
        cash = math.exp(min(setup.model.rate * setup.years, 700))
        values = {
            "payout_mean": cash * mean,
            "payout_std": cash * std,
            "guarantee": cash / (self.threshold if isinstance(start, Stationary) else start),
        }
        if walk.mean < 0:
            values["waiting_mean"] = walk.entrance_mean() * period
            values["waiting_std"] = walk.entrance_std() * period
        values["max_multiplier"] = self._dynamics(setup).max_multiplier
        return {name: value for name, value in values.items() if math.isfinite(value)}

    def known_means(self, setup: Setup) -> dict[str, float]:
        values = self.analytic(setup)
        if "payout_mean" not in values:
            return {}
        means = {"payout": values["payout_mean"]}
        settled = self.start == "stationary" and not setup.risk_neutral
        walk = self._dynamics(setup, setup.measure).walk(1 / self.bonuses_per_year)
        if walk.std and (settled or self.start == "threshold"):
            bonuses = Bonuses(walk, self.threshold, "stationary" if settled else "threshold")
            periods = math.floor(setup.years * self.bonuses_per_year + 1e-9)
            law = bonuses.count(periods)
            means |= {"bonuses": float(law @ np.arange(periods + 1)), "no_bonus": float(law[0])}
        return means

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        if not setup.exact:
            return None
        if self.member:
            paid_in = self.member.prepare(setup).contributions_pv
            return {"benefits_pv": 1.0, "account_pv": 1.0}, paid_in
        return {"payout": math.exp(-setup.model.rate * setup.years)}, 1.0

    def warnings(self, setup: Setup) -> list[str]:
        if self.start == "stationary" and not setup.continuous:
            return [
                "The start is drawn from the stationary law of continuous rebalancing in the "
                "assumed Black-Scholes market. These paths follow another law, so the fund does "
                "not start in their long-run state."
            ]
        period = min(1 / self.bonuses_per_year, setup.years)
        return tail_warnings(self.multiplier, self.weights, period, setup)

    def _ratio(self, share: Number) -> Number:
        return 1 + self.plan.full * share

    def _dynamics(self, setup: Setup, measure: str = "real-world") -> Dynamics:
        premium = float(np.atleast_1d(self.weights) @ setup.model.premium(measure))
        return Dynamics(self.multiplier, premium, setup.model.portfolio(self.weights)[1])

    def _start(self, setup: Setup) -> float | Stationary:
        """The first funding ratio, or its law. The past was real, under whichever measure."""
        if self.start != "stationary":
            return self.threshold if isinstance(self.start, str) else self.start
        dynamics = self._dynamics(setup)
        if dynamics.premium <= 0:
            raise InputError(
                "start",
                "the risky assets earn no more than cash, so the bound 2 mu/sigma^2 on the "
                'multiplier is not positive and no stationary law exists. Use start = "threshold".',
            )
        if self.multiplier >= dynamics.max_multiplier * (1 - 1e-12):
            raise InputError(
                "multiplier",
                f"at {self.multiplier:g} the funding ratio sinks towards 1, and has no stationary "
                f"law. Keep it below 2 mu/sigma^2 = {dynamics.max_multiplier:.6g}, or use "
                'start = "threshold".',
            )
        return Stationary(dynamics.walk(1 / self.bonuses_per_year))
