"""Returns from a file: resampled in blocks of whole rows, or replayed from every starting date."""

import dataclasses
import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np

from mcsim.core.errors import InputError
from mcsim.core.fields import Positive, Range, Rate, convert_table
from mcsim.core.market import Clock, Market, Returns
from mcsim.core.setup import Draws, Setup
from mcsim.data.names import some
from mcsim.data.returns.compound import spanning, to_steps
from mcsim.data.returns.file import ReturnsFile
from mcsim.data.returns.periods import join
from mcsim.data.returns.record import Record
from mcsim.data.returns.span import Span
from mcsim.data.source import TableFile
from mcsim.kernels.shapes import Flag, Index, Number, Numbers, Scalars
from mcsim.kernels.table import Table


def _date(value: object) -> str | None:
    """TOML gives a year as a number, and a full date as a date."""
    if isinstance(value, int | str | datetime.date):
        return str(value)
    if value is not None:
        raise InputError("", f'{value!r} is not a date. Write it like 1950 or "1950-06".')
    return None


def _maturities(value: object) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise InputError("", 'expected years by column, such as { "Long rate" = 10 }.')
    return convert_table(Annotated[float, Range(0, 100, strict=True)], value)


Date = Annotated[Any, _date]
Values = Literal["returns", "prices", "yields"]


class Plan(NamedTuple):
    """Entry i of a table is the gross return over a step that starts with period i."""

    assets: list[Table]
    cash: Table
    prices: Table
    means: Numbers
    """Of each asset, and then of cash."""
    periods: int
    stride: int
    """The periods in a step."""
    block: int
    """The steps in a block."""


class State(NamedTuple):
    period: Index
    discount: Number
    price_level: Number


class History(Market[State, Plan]):
    """Historical returns. Assets, cash and inflation always come from the same rows.

    A portfolio is set at each step's start. `mcsim data FILE` shows how a file is read.

    Args:
        file: CSV, other delimited text or a workbook, with a column of dates.
        assets: The names of the risky assets' columns; by default the only one, or the close.
        cash: A column's name, or a continuously compounded rate.
        inflation: A column's name, or the simple rise in prices per year.
        method: "bootstrap" joins random blocks; "rolling" runs once from every starting date;
            "replay" runs once, from `start`.
        block_years: The length of a bootstrap's blocks, rounded to one or more whole steps.
        start: The date of the first return to use, such as 1950 or "1950-06".
        end: The date of the last.
        excess: Whether the assets' returns are those above cash.
        dividends: A column of dividends per year, to add to the first asset's prices.
        values: What the assets' columns hold. This and the rest are needed only where the file
            does not show it.
        cash_values: What the column of cash holds; "yields" are rates per year.
        inflation_values: The same for inflation; "prices" are an index.
        units: Of returns and yields that have no percent sign.
        sheet: The sheet of a workbook.
        day_first: Whether 01/02/2024 is in February.
        decimal: The decimal mark.
        table: Which of a sheet's tables: a label such as a country, a title, or a number from 1.
        maturities: For each of `assets` that is a column of yields, the term in years of the bond
            to make from it.
    """

    file: Path
    assets: tuple[str, ...] = ()
    cash: Rate | str = 0.0
    inflation: Rate | str = 0.0
    method: Literal["bootstrap", "rolling", "replay"] = "bootstrap"
    block_years: Positive = 1.0
    start: Date = None
    end: Date = None
    excess: bool = False
    dividends: str | None = None
    values: Literal["returns", "prices"] | None = None
    cash_values: Values | None = None
    inflation_values: Values | None = None
    units: Literal["percent", "fraction"] | None = None
    sheet: str | None = None
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    table: str | int | None = None
    maturities: Annotated[Any, _maturities] | None = None

    def check(self) -> None:
        record = self._record()
        if self.method != "replay":
            return
        if self.start is None:
            raise InputError("start", "a replay needs its first date. Give one, such as 1966.")
        start, first = Span.of(self.start, None).start, record.days[0]
        assert start is not None
        # A date as long as a period, such as a year of annual rows, must hold that period's row.
        end = start + np.array(1, f"timedelta64[{np.datetime_data(start.dtype)[0]}]")
        length = end.astype(first.dtype) - start
        passed = length.astype(int) >= record.frequency.shortest and first >= end
        if passed or (first - start).astype(int) > record.frequency.longest:
            problem = f"the first return from {self.start} on starts at {record.starts[0]}."
            raise InputError("start", f"{problem} Replay that date, or a later one.")

    @property
    def asset_count(self) -> int:
        return len(self.assets) or 1

    @property
    def constant_rate(self) -> float | None:
        return None if isinstance(self.cash, str) else self.cash

    def is_historical(self) -> bool:
        return True

    def draws(self) -> Draws:
        return Draws(uniforms=int(self.method == "bootstrap"))

    def prepare(self, setup: Setup) -> Plan:
        if setup.risk_neutral:
            problem = "history has no risk-neutral measure. Leave this out, or use a model market."
            raise InputError("run.measure", problem)
        record, stride = self._stepped(setup)
        periods = len(record.gross)
        block = max(round(self.block_years * setup.steps_per_year), 1)
        data = f"{self.file.name} has {record.years:.4g} years of data"
        if self.method != "bootstrap":
            data += f" from {self.start}" * (self.start is not None)
            if record.gaps:
                problem = f"windows cannot cross the periods missing before {some(record.gaps)}."
                raise InputError("method", f"{problem} Fill them in, or set start or end.")
            if setup.steps * stride > periods:
                problem = f"{data}, too few for a window of {setup.years:g} years."
                raise InputError("run.years", f'{problem} Take fewer, or method = "bootstrap".')
        elif block * stride > periods or 1 < block == periods / stride:
            problem = f"{data}, and blocks must be shorter. Take shorter blocks, or more data."
            raise InputError("block_years", problem)

        *assets, cash, prices = spanning(record.gross, stride).T
        return Plan(
            assets=[Table(asset) for asset in assets],
            # A constant is kept to one entry, so that it needs no look-up for each path.
            cash=Table(cash if isinstance(self.cash, str) else cash[:1]),
            prices=Table(prices if isinstance(self.inflation, str) else prices[:1]),
            means=np.mean([*assets, cash], axis=1),
            periods=periods,
            stride=stride,
            block=block,
        )

    def fixed_paths(self, setup: Setup) -> int | None:
        if self.method == "bootstrap":
            return None
        return self.plan.periods - setup.steps * self.plan.stride + 1

    def path_labels(self, setup: Setup) -> list[str] | None:
        """Each window's starting date."""
        windows = self.fixed_paths(setup)
        if windows is None:
            return None
        return self._stepped(setup)[0].starts[:windows].tolist()

    def init(self, setup: Setup) -> State:
        return State(jnp.asarray(setup.path).astype(jnp.int32), 1.0, 1.0)

    def step(
        self, state: State, clock: Clock, normals: Scalars, uniforms: Scalars
    ) -> tuple[State, Returns]:
        plan, period = self.plan, state.period
        fresh: Flag | bool = False
        if self.method == "bootstrap":
            fresh = clock.index % plan.block == 0
            period = jnp.where(fresh, jnp.astype(uniforms[0] * plan.periods, period.dtype), period)
            period = jnp.where(period < plan.periods, period, period - plan.periods)
        assets = [table[period] for table in plan.assets]
        cash = plan.cash[period if isinstance(self.cash, str) else 0]
        prices = plan.prices[period if isinstance(self.inflation, str) else 0]
        state = State(period + plan.stride, state.discount / cash, state.price_level * prices)
        # Within a block the path so far settles the next row: only its start is a surprise.
        expected = [jnp.where(fresh, plan.means[i], x) for i, x in enumerate([*assets, cash])]
        return state, Returns(
            cash=cash,
            assets=assets,
            expected=expected[:-1],
            expected_cash=expected[-1],
            discount=state.discount,
            inflation=prices - 1,
            price_level=state.price_level,
        )

    def surprises(
        self, state: State, clock: Clock, normals: Scalars, uniforms: Scalars
    ) -> list[Number]:
        """Each asset's return less its mean. A row's place in the file would tell nothing."""
        returns = self.step(state, clock, normals, uniforms)[1]
        assert returns.expected is not None
        return [x - mean for x, mean in zip(returns.assets, returns.expected, strict=True)]

    def warnings(self, setup: Setup) -> list[str]:
        record = self._stepped(setup)[0]
        names = [*record.assets, "cash", "inflation"]
        means = record.geometric_means
        growth = ", ".join(f"{name} {mean:.2%}" for name, mean in zip(names, means, strict=True))
        if (windows := self.fixed_paths(setup)) == 1:
            caveat = (
                "There is one window, so each figure is what happened in it. One history gives "
                "no error bar, and is no guide to the future."
            )
        elif windows:
            caveat = (
                f"The {windows:,} windows overlap: the data holds only "
                f"{record.years / setup.years:.1f} separate ones. Standard errors and intervals "
                "treat all as independent, and so are too narrow as a guide to the future."
            )
        else:
            caveat = (
                "A bootstrap's error bars cover the resampling only, and leave out the uncertainty "
                f"of the data: these {record.years:.4g} years are themselves one sample."
            )
        source = f"{self.file.name} gave {record.span}. Geometric means a year: {growth}."
        return [caveat, source, *record.notes, *record.hints]

    def _stepped(self, setup: Setup) -> tuple[Record, int]:
        """The periods that a run uses, and how many make a step."""
        record, stride = to_steps(self._record(), setup.steps_per_year)
        size = setup.steps * stride
        if self.method != "replay" or size >= len(record.gross):
            return record, stride
        end = str(record.days[size - 1].astype(np.datetime64(record.end).dtype))
        window = {name: getattr(record, name)[:size] for name in ("gross", "days", "starts")}
        gaps = [date for date in record.gaps if date <= end]
        return dataclasses.replace(record, **window, end=end, gaps=gaps), stride

    def _record(self) -> Record:
        file = TableFile(self.file, self.sheet, self.table, self.decimal, self.day_first)
        return join(
            ReturnsFile(file, self.start, self.end),
            self.assets,
            cash=self.cash,
            inflation=self.inflation,
            dividends=self.dividends,
            excess=self.excess,
            values=self.values,
            cash_values=self.cash_values,
            inflation_values=self.inflation_values,
            units=self.units,
            maturities=self.maturities,
        )
