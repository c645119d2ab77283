"""The floors that `OBPI` can guarantee."""

import abc
import math
from typing import ClassVar, NamedTuple

import numpy as np

from mcsim.core.errors import InputError
from mcsim.core.fields import Rate
from mcsim.core.spec import Spec
from mcsim.kernels.shapes import Index, Number, Scalar
from mcsim.kernels.table import Table
from mcsim.strategies.life_cycle import european, solver
from mcsim.strategies.life_cycle.life import Life

_MARGIN = 1e-9  # a guarantee that takes all but this share of the reserve leaves nothing to invest
_MAX_NODES = 30_000_000


class Floor(NamedTuple):
    dated: Table
    """Its value at each date; for an account, if nothing were ever spent."""
    account: Table | None = None
    """Each step's response of an account to: its last value, 1, and the level at both ends."""

    def after(self, step: Index, floor: Number, level: Number, next_level: Number) -> Scalar:
        if self.account is None:
            return self.dated[step + 1]
        carry, deposit, before, after = (self.account[step, i] for i in range(4))
        return carry * floor + (deposit - before * level - after * next_level)


class Guarantee(Spec):
    """The base of a guarantee."""

    family: ClassVar[str] = "guarantees"
    _grid: ClassVar[tuple[int, int]] = solver.FIXED_GRID

    @abc.abstractmethod
    def _schedule(self, life: Life) -> Floor:
        """The floor through time. It refuses one that cannot be afforded."""

    def _solve(self, life: Life, floor: Floor) -> solver.Solution:
        if life.volatility < 1e-4:
            raise InputError(
                "market.drift",
                "with next to no risk premium the investor takes no risk, and the put has no "
                "exercise boundary to solve for. Give a drift that differs from the rate.",
            )
        problem = solver.Problem(
            level=life.level,
            trend=(life.rate - life.decay - life.volatility**2 / 2) * life.dt,
            deviation=life.volatility * math.sqrt(life.dt),
            annuity=tuple(life.annuity.tolist()),
            human_capital=tuple(life.human_capital.tolist()),
            discount=tuple(life.discount.tolist()),
            floors=tuple(floor.dated.values.tolist()),
            account=tuple(map(tuple, floor.account.values.tolist())) if floor.account else None,
        )
        return solver.solve(problem)


class European(Guarantee):
    """Wealth at the horizon is at least `floor`.

    Args:
        floor: The amount guaranteed.
    """

    type_name: ClassVar[str] = "european"
    floor: float

    def _schedule(self, life: Life) -> Floor:
        """Before the horizon, the wealth that would just secure the floor with all income saved."""
        _check_floor(self.floor, _ceilings(life)[-1])
        return Floor(Table(self.floor * (life.discount[-1] / life.discount) - life.human_capital))

    def _solve(self, life: Life, floor: Floor) -> solver.Solution:
        return european.solve(life, self.floor)


class American(Guarantee):
    """Wealth is at least `floor * exp(floor_growth * t)` at the start and at every step's end.

    A floor of 0 forbids borrowing against income, and a negative one limits it.

    Args:
        floor: The floor at time 0.
        floor_growth: The continuous rate at which it grows.
    """

    type_name: ClassVar[str] = "american"
    floor: float
    floor_growth: Rate = 0.0

    def _schedule(self, life: Life) -> Floor:
        growth = np.exp(self.floor_growth * life.times)
        largest = (_ceilings(life) / growth)[1:].min()
        if life.wealth < min(self.floor, largest):
            problem = f"{self.floor:,.10g} is above wealth at the start. The largest floor that can"
            raise InputError("floor", f"{problem} be afforded is {life.wealth:,.10g}.")
        _check_floor(self.floor, largest)
        return Floor(Table(self.floor * growth))


class MinimumReturn(Guarantee):
    """At every step's end, wealth is at least that of an account that earns `rate`.

    The account starts at the investor's wealth, receives the same income and mortality credits, and
    pays the same consumption and premiums.

    Args:
        rate: The guaranteed return per year, continuously compounded.
    """

    type_name: ClassVar[str] = "minimum-return"
    _grid: ClassVar[tuple[int, int]] = solver.MOVING_GRID
    rate: Rate

    def _schedule(self, life: Life) -> Floor:
        if self.rate >= life.rate:
            problem = f"{self.rate:g} cannot be afforded: only cash alone is sure to earn the cash"
            raise InputError("rate", f"{problem} rate. Guarantee less than {life.rate:g}.")
        accrual = np.exp(self.rate * life.times) / life.survival
        carry = accrual[1:] / accrual[:-1]
        # Between two dates the level is taken to be linear in its ends, which keeps its mean.
        share, drift = life.elapsed / life.dt, life.rate - life.decay
        early = (1 - share) * np.exp(drift * life.elapsed)
        late = share * np.exp(drift * (life.elapsed - life.dt))
        flows = life.income, life.outgo * early, life.outgo * late
        deposits, before, after = (carry * life.per_step(flow, self.rate) for flow in flows)

        untouched = accrual * np.cumsum([life.wealth, *(deposits / accrual[1:])])
        if np.any(untouched[1:] >= _ceilings(life)[1:]):
            raise InputError(
                "strategy.wealth",
                f"a return of {self.rate:g} cannot be afforded on {life.wealth:,.10g}: the account "
                "is empty or in debt, or the rate is too near the cash rate. Start with more "
                "wealth, or guarantee less.",
            )
        return Floor(Table(untouched), Table(np.column_stack([carry, deposits, before, after])))


def insure(guarantee: Guarantee, life: Life) -> tuple[Floor, solver.Solution]:
    """The floor, and the put that secures it."""
    if len(life.times) > (most := _MAX_NODES // math.prod(guarantee._grid)):
        problem = f"this guarantee is solved for fewer than {most:,} steps. Take fewer."
        raise InputError("run.steps_per_year", problem)
    floor = guarantee._schedule(life)
    if life.annuity[-1] == 0 and (floor.account is not None or floor.dated.values[-1] > 0):
        problem = "at 0 the optimum keeps nothing for the horizon, so no share of it can meet"
        raise InputError("strategy.terminal_weight", f"{problem} a floor there. Raise it.")
    return floor, guarantee._solve(life, floor)


def _ceilings(life: Life) -> np.ndarray:
    """At each date, the wealth of someone who keeps everything in cash and spends nothing."""
    return life.reserve * (1 - _MARGIN) / life.discount - life.human_capital


def _check_floor(floor: float, largest: float) -> None:
    if floor >= largest:
        cents = 10 ** max(2, 5 - math.floor(math.log10(max(abs(largest), 0.01))))
        shown = (math.ceil(largest * cents) - 1) / cents
        problem = f"{floor:,.10g} cannot be afforded, even by saving everything in cash."
        raise InputError("floor", f"{problem} The largest floor that can is {shown:,.15g}.")
