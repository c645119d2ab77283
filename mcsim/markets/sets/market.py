"""Scenarios that someone else made, each run once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsim.core.errors import InputError
from mcsim.core.fields import Positive, Rate, convert, convert_table
from mcsim.core.market import Clock, Market, Returns
from mcsim.core.setup import Draws, Setup
from mcsim.data.sets.arrays import Arrays
from mcsim.data.sets.reader import File, Request, read
from mcsim.data.sets.series import Kind, RateKind, Units
from mcsim.kernels.shapes import Index, Number, Scalars
from mcsim.markets.sets import fit
from mcsim.markets.sets.tables import Tables, tabulate


def _files(value: object) -> Path | dict[str, Path]:
    """One file, or files by the names of their series. Those in a list are named by their stems."""
    if isinstance(value, list | tuple):
        paths = convert(tuple[Path, ...], value)
        value = {path.stem: path for path in paths}
        if len(value) < len(paths):
            raise InputError("", 'two have one name. Name them: { stocks = "a/returns.csv", ... }.')
    if not isinstance(value, Mapping):
        return convert(Path, value)
    if not value:
        raise InputError("", "this is empty. Name a file.")
    return convert_table(Path, {str(name): path for name, path in value.items()})


@dataclass(frozen=True)
class _Texts:
    """All compare as equal, so that they do not decide whether compiled code can be used again."""

    notes: list[str] = field(compare=False)
    labels: Sequence[str] | None = field(compare=False)


class Plan(NamedTuple):
    tables: Tables
    names: tuple[str, ...]
    size: int
    cash: float
    prices: float
    """This and `cash` are gross returns over a step, for a rate that has no table."""
    unit: float
    """1. It multiplies every return, so the check of rounding has a number to nudge."""
    texts: _Texts


class State(NamedTuple):
    scenario: Array
    discount: Number
    price_level: Number


class ScenarioSet(Market[State, Plan]):
    """A supplied set of scenarios. Each runs once, so the error bars are those of the set.

    A portfolio is set at each step's start, and a step of several periods compounds them.

    Args:
        file: A long table, with columns for the scenario and the time; a wide one, with a row for
            each scenario; several wide ones, as a list or by name; or the workbook or CSV of
            De Nederlandsche Bank.
        assets: The risky assets' columns, files or sheets; by default the only one, or those that
            the layout marks.
        cash: A series' name, or a continuously compounded rate. By default the layout's, or 0.
        inflation: A series' name, or the simple rise in prices per year; by default likewise.
        values: What the assets' series hold; accumulation factors are "prices". This and the keys
            down to `decimal` are needed only where the set does not show them.
        sheet: The one sheet of a workbook to read.
        cash_values: What the series of cash holds; "yields" are rates per year.
        inflation_values: The same for inflation.
        units: Of returns and yields that have no percent sign.
        periods_per_year: Of a set without dates; by default a period is a step of the run.
        decimal: The decimal mark.
        measure: That under which the set was made. A run must have the same.
        data: In place of `file`, an array (scenario, period) or (scenario, period, asset), or a
            dict of the first by name.

    Example:
        `ScenarioSet(data={"stocks": returns}, cash=0.02, periods_per_year=12)`
    """

    file: Annotated[Any, _files] | None = None
    assets: tuple[str, ...] = ()
    cash: Rate | str | None = None
    inflation: Rate | str | None = None
    values: Kind | None = None
    sheet: str | None = None
    cash_values: RateKind | None = None
    inflation_values: RateKind | None = None
    units: Units | None = None
    periods_per_year: Positive | None = None
    decimal: Literal[".", ","] | None = None
    measure: Literal["real-world", "risk-neutral"] = "real-world"
    data: Annotated[Any, Arrays.of] | None = None

    def check(self) -> None:
        if (self.file is None) == (self.data is None):
            raise InputError("file", "give either a file or, in Python, arrays as data.")
        for key in ("sheet", "decimal"):
            if self.data is not None and getattr(self, key) is not None:
                raise InputError(key, "this is for a file, and the set is arrays. Leave it out.")
        read(self._request())

    @property
    def asset_names(self) -> tuple[str, ...]:
        if self.plan is not None:
            return self.plan.names
        return tuple(series.name for series in read(self._request()).assets)

    @property
    def asset_count(self) -> int:
        return len(self.asset_names)

    def draws(self) -> Draws:
        return Draws()

    def prepare(self, setup: Setup) -> Plan:
        if setup.measure != self.measure:
            problem = f"the set is {self.measure}, and cannot change its measure. If it was made as"
            raise InputError("run.measure", f"{problem} {setup.measure}, say so in market.measure.")
        request = self._request()
        data = read(request)
        stride = fit.periods_in_a_step(data, request, setup)
        cash, inflation = (x if isinstance(x, float) else 0 for x in (self.cash, self.inflation))
        return Plan(
            tables=tabulate(request, stride, data.per_year or setup.steps_per_year, setup.dtype),
            names=tuple(series.name for series in data.assets),
            size=data.size,
            cash=math.exp(cash * setup.dt),
            prices=float((1 + inflation) ** setup.dt),
            unit=1.0,
            texts=_Texts(fit.notes(data, request, setup), data.labels),
        )

    def prepared(self, setup: Setup) -> Self:
        """Without its source, which compiled code would keep alive and a cluster would be sent."""
        ready = super().prepared(setup)
        idle = self.cash is None and ready.plan.tables.cash is None
        for name, value in ({"file": None, "data": None} | ({"cash": 0.0} if idle else {})).items():
            object.__setattr__(ready, name, value)
        return ready

    def fixed_paths(self, setup: Setup) -> int:
        return self.plan.size

    def path_labels(self, setup: Setup) -> list[str]:
        """The scenarios' own names, or else their rows from 1."""
        return [f"scenario {x}" for x in self.plan.texts.labels or range(1, self.plan.size + 1)]

    def init(self, setup: Setup) -> State:
        return State(jnp.asarray(setup.path).astype(jnp.int32), 1.0, 1.0)

    def step(
        self, state: State, clock: Clock, normals: Scalars, uniforms: Scalars
    ) -> tuple[State, Returns]:
        plan, tables, place = self.plan, self.plan.tables, (clock.index, state.scenario)
        cash = plan.unit * tables.cash.at(*place) if tables.cash else plan.cash
        prices = tables.prices.at(*place) if tables.prices else plan.prices
        state = State(state.scenario, state.discount / cash, state.price_level * prices)
        return state, Returns(
            cash=cash,
            assets=[plan.unit * table.at(*place) for table in tables.assets],
            discount=state.discount,
            inflation=prices - 1,
            price_level=state.price_level,
        )

    def variables(self, state: State, date: Index) -> dict[str, Array]:
        if (curve := self.plan.tables.curve) is None:
            return {}
        states = {f"state_{i}": x.at(date, state.scenario) for i, x in enumerate(curve.states, 1)}
        return {"short_rate": -curve.log_prices(date, state.scenario, 1.0), **states}

    @property
    def constant_rate(self) -> Number | None:
        if self.plan is None:
            data = read(self._request())
            varies = data.cash is not None or data.curves is not None
        else:
            varies = self.plan.tables.cash is not None or self.plan.tables.curve is not None
        if varies or isinstance(self.cash, str):
            return None
        return 0.0 if self.cash is None else self.cash

    @property
    def longest_term(self) -> float:
        curve = self.plan.tables.curve
        return math.inf if curve is None else len(curve.today) - 1

    def bond_prices(self, state: State, date: Index, terms: Array) -> Array:
        if (curve := self.plan.tables.curve) is None:
            return super().bond_prices(state, date, terms)
        return jnp.exp(curve.log_prices(date, state.scenario, terms))

    def initial_curve(self, terms: np.ndarray) -> np.ndarray:
        if (curve := self.plan.tables.curve) is None:
            return super().initial_curve(terms)
        return np.exp(np.interp(terms, np.arange(len(curve.today)), curve.today))

    def warnings(self, setup: Setup) -> list[str]:
        return list(self.plan.texts.notes)

    def _request(self) -> Request:
        files = {self.file.stem: self.file} if isinstance(self.file, Path) else self.file or {}
        keys = {key: getattr(self, key) for key in Request._fields if key != "source"}
        # A constant's value changes nothing that is read.
        keys |= {
            key: False for key in ("cash", "inflation") if not isinstance(keys[key], str | None)
        }
        return Request(self.data or tuple(File.open(*x) for x in sorted(files.items())), **keys)
