"""Dated payments into and out of a fund, apart from its spending rule."""

import abc
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Generic, NamedTuple, Self, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from mcsim.core.amounts import Amount, Levels, Raises, paid_between
from mcsim.core.component import Component, PlanT, StateT
from mcsim.core.errors import InputError
from mcsim.core.fields import Fraction, NonNegative, Range, Rate
from mcsim.core.mortality import MAX_AGE, Age, Mortality
from mcsim.core.setup import Setup
from mcsim.core.spec import Spec
from mcsim.kernels.shapes import Number
from mcsim.kernels.table import Table
from mcsim.strategies.parts.household import Spouse, check_lives, either_alive
from mcsim.strategies.parts.state import Position
from mcsim.strategies.spending.rule import NoMemory, Timing, date_of


class Flow(Component[PlanT], Generic[StateT, PlanT]):
    """Pays into a fund, or out of it, once in each step. One's own needs only fields and `pay`.

    Args:
        timing: Whether it pays at each step's end or its start.
        indexed: Whether it works in the money of time 0, and so keeps up with prices.

    Example:
        >>> class TopUp(Flow):
        ...     level: float
        ...
        ...     def pay(self, memory, fund):
        ...         return memory, jnp.maximum(self.level - fund.wealth, 0)
    """

    family: ClassVar[str] = "flows"
    timing: Timing = eqx.field(default="end", kw_only=True)
    indexed: bool = eqx.field(default=False, kw_only=True)

    @abc.abstractmethod
    def pay(self, memory: StateT, fund: Position) -> tuple[StateT, Number]:
        """The new memory, and the amount paid in. `fund` is as it was before this date's flows."""

    def init(self, fund: Position) -> StateT:
        """What the flow remembers at time 0."""
        return cast(StateT, ())

    def _schedule(self, setup: Setup) -> np.ndarray | None:
        """On the host, what it pays in each step before indexing, if that is known in advance."""
        return None

    @classmethod
    def from_value(cls, value: object) -> Self:
        """The two plain flows need no `type`."""
        if cls is Flow and isinstance(value, Mapping) and "type" not in value:
            lump = "lump" in value or ("at" in value and "amount" not in value)
            value = {"type": "lump" if lump else "regular", **value}
        return super().from_value(value)


class Span(NamedTuple):
    amounts: Table
    first: int
    """The first step with a payment."""
    stop: int
    """The step after the last."""


class Regular(Flow[NoMemory, Span]):
    """An `amount` per year, in the steps from `start` to `end`. A negative one is paid out.

    Args:
        amount: A number, or raises or levels, whose dates count from time 0.
        start: The date from which it is paid, in years.
        end: The date at which it stops, in years; by default the horizon.
    """

    type_name: ClassVar[str] = "regular"
    amount: float | Raises | Levels
    start: NonNegative = 0.0
    end: NonNegative | None = None

    def prepare(self, setup: Setup) -> Span:
        first = date_of("start", self.start, setup)
        stop = setup.steps if self.end is None else date_of("end", self.end, setup)
        if stop < first:
            raise InputError("end", f"this is before the start in year {self.start:g}. Raise it.")
        if isinstance(self.amount, Spec):
            return Span(setup.per_step(self.amount), first, stop)
        return Span(Table(self.amount * np.full(1, setup.dt)), first, stop)

    def pay(self, memory: NoMemory, fund: Position) -> tuple[NoMemory, Number]:
        step = fund.date - (self.timing == "end")
        paying = (step >= self.plan.first) & (step < self.plan.stop)
        return memory, jnp.where(paying, self.plan.amounts[step], 0)

    def _schedule(self, setup: Setup) -> np.ndarray | None:
        if type(self) is not Regular:  # a subclass may pay anything
            return None
        steps = np.arange(setup.steps)
        paying = (steps >= self.plan.first) & (steps < self.plan.stop)
        return np.asarray(self.plan.amounts.values * paying)


class Lump(Flow[NoMemory, int]):
    """One payment of `lump`, with the end payments of the step that ends in year `at`.

    With `timing="start"` it falls with the start payments of the step that begins then.

    Args:
        lump: The amount paid in. A negative one is paid out.
        at: Its date, in years from time 0.
    """

    type_name: ClassVar[str] = "lump"
    lump: float
    at: NonNegative

    def prepare(self, setup: Setup) -> int:
        return _payment_date(self.at, self.timing, setup)

    def pay(self, memory: NoMemory, fund: Position) -> tuple[NoMemory, Number]:
        return memory, jnp.where(fund.date == self.plan, self.lump, 0)

    def _schedule(self, setup: Setup) -> np.ndarray | None:
        if type(self) is not Lump:
            return None
        return self.lump * (np.arange(setup.steps) + (self.timing == "end") == self.plan)


class Purchase(NamedTuple):
    date: int
    instalment: Number
    """What 1 of premium pays in each step."""


class Annuity(Flow[Number, Purchase]):
    """Spends a `share` of wealth on a life annuity, whose income is then paid into the fund.

    The first instalment comes on the day of purchase. The income lasts for the whole run, which
    follows a household for as long as it lives.

    Args:
        share: Of wealth before that date's flows.
        at: The year of purchase.
        payout: The income per year for 1 of premium, as an insurer quotes it. Without it, the
            annuity is priced from the remaining fields.
        age: The age at time 0.
        mortality: The insurer's.
        spouse: A second life, for as long as which the full income continues.
        interest: The insurer's continuous rate; a real rate if the annuity is indexed.
        loading: The share of the premium that the insurer keeps.
    """

    type_name: ClassVar[str] = "annuity"
    share: Fraction
    at: NonNegative = 0.0
    payout: Annotated[float, Range(0, 1, strict=True, fraction=True)] | None = None
    age: Age | None = None
    mortality: Mortality | None = None
    spouse: Spouse | None = None
    interest: Rate = 0.0
    loading: Fraction = 0.0
    timing: Timing = eqx.field(default="start", kw_only=True)

    def check(self) -> None:
        check_lives(self.age, self.mortality, self.spouse)
        if self.payout is None and self.age is None:
            raise InputError("payout", "the annuity has no price. Give this, or age and mortality.")
        if self.payout is not None and (self.age is not None or self.interest or self.loading):
            fix = "Leave out either this, or age, mortality, interest and loading."
            raise InputError("payout", f"a quoted payout is the whole price. {fix}")

    def prepare(self, setup: Setup) -> Purchase:
        date = _payment_date(self.at, self.timing, setup)
        if self.payout is not None:
            return Purchase(date, self.payout * setup.dt)
        assert self.age is not None
        assert self.mortality is not None
        youngest = min(self.age, self.spouse.age) if self.spouse else self.age
        terms = np.arange(0, max(MAX_AGE - youngest - self.at, setup.dt), setup.dt)
        alive = either_alive(self.age, self.mortality, self.spouse, self.at + terms)
        return Purchase(date, (1 - self.loading) / (alive @ np.exp(-self.interest * terms)))

    def init(self, fund: Position) -> Number:
        return 0.0

    def pay(self, memory: Number, fund: Position) -> tuple[Number, Number]:
        buying = fund.date == self.plan.date
        premium = jnp.where(buying, self.share * jnp.maximum(fund.wealth, 0), 0)
        instalment = memory + premium * self.plan.instalment
        return instalment, instalment - premium


def known_flows(flows: Sequence[Flow], setup: Setup) -> tuple[np.ndarray, np.ndarray, bool]:
    """On the host: the known net flows at each step's start and end, and whether that is all."""
    known, complete = {"start": np.zeros(setup.steps), "end": np.zeros(setup.steps)}, True
    for flow in flows:
        amounts = flow._schedule(setup)
        complete &= amounts is not None and (setup.exact or not flow.indexed)
        if amounts is not None:
            dates = setup.times[:-1] if flow.timing == "start" else setup.times[1:]
            rise = setup.model.inflation if flow.indexed and setup.exact else 0.0
            known[flow.timing] += amounts * (1 + rise) ** dates
    return known["start"], known["end"], complete


def budget(
    wealth: float, income: Amount, setup: Setup, timing: Timing = "end"
) -> tuple[dict[str, float], float]:
    """On the host: payments and terminal wealth are worth `wealth` and an `income` in each step."""
    discounts = np.exp(-setup.model.rate * setup.times)
    arrivals = discounts[:-1] if timing == "start" else discounts[1:]
    paid_in = wealth + arrivals @ paid_between(income, setup.times)
    return {"terminal_wealth": float(discounts[-1]), "spent_pv": 1.0}, float(paid_in)


def _payment_date(at: float, timing: Timing, setup: Setup) -> int:
    date = date_of("at", at, setup)
    if timing == "end" and date == 0:
        raise InputError("at", 'no step ends at time 0. Set timing = "start", or change wealth.')
    if timing == "start" and date == setup.steps:
        raise InputError("at", 'no step starts at the horizon. Lower it, or set timing = "end".')
    return date
