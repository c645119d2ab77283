"""A strategy, a market and the settings of a run: all that a result depends on."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

import equinox as eqx
import numpy as np

from mcsim.core.errors import InputError, within
from mcsim.core.fields import Positive, Range, Rate, convert, refuse_tracers, relative_to
from mcsim.core.market import Market
from mcsim.core.quantity import Quantity
from mcsim.core.setup import Setup
from mcsim.core.spec import Spec
from mcsim.core.strategy import Strategy
from mcsim.estimators.design import REPLICATES
from mcsim.kernels import backends
from mcsim.markets.black_scholes import BlackScholes
from mcsim.scenarios.measure import Measure
from mcsim.scenarios.presentation import Presentation
from mcsim.scenarios.tolerance import Tolerance

FORMAT = 1
MAX_STEPS = 1_000_000
MAX_PATHS = 10**13
DEFAULT_PATHS = 100_000
TOLERANCE_PATHS = 100_000_000
MAX_SOBOL_PATHS = 2**32 * REPLICATES
LEVELS = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_ASSET = "{asset}"


def _destination(value: object) -> Path:
    """A file to write. Like `--out`, it is relative to the working folder."""
    with relative_to(Path()):
        return convert(Path, value)


def _scheduler(value: Any) -> object:
    if isinstance(value, str):
        if re.fullmatch(r"|local|\w+://\S+|\S+:\d+", value):
            return value or None
    elif hasattr(value, "submit") and hasattr(value, "scheduler"):
        if value.status != "running" or value.asynchronous:
            raise InputError("", "this Client is closed or asynchronous. Open an ordinary one.")
        return value
    wanted = '"local", an address such as "tcp://host:8786", or in Python a Dask Client'
    raise InputError("", f"expected {wanted}, but got {value!r}.")


class AssumedRate(Spec):
    """An `assume` table with nothing but the cash rate, which is all that some rules use."""

    rate: Rate


def _assumed(value: object) -> BlackScholes | AssumedRate | None:
    if isinstance(value, Market) or (isinstance(value, Mapping) and "type" in value):
        value = Market.from_value(value).as_black_scholes() or value
    return convert(BlackScholes | AssumedRate | None, value)


class Run(Spec):
    """The `[run]` table of a scenario, which is also the keyword arguments of `simulate`."""

    years: Annotated[float, Range(0, 10_000, strict=True)]
    steps_per_year: Positive = 12.0
    paths: Annotated[int, Range(2, MAX_PATHS)] | None = None
    seed: Annotated[int, Range(0, 2**63 - 1)] = 0
    measure: Literal["real-world", "risk-neutral"] = "real-world"
    rebalance: Literal["continuous", "step"] = "continuous"
    terms: Literal["nominal", "real"] = "nominal"
    assume: Annotated[Any, _assumed] = None
    dtype: Literal["float32", "float64"] = "float32"
    outputs: tuple[str, ...] | None = None
    quantiles: tuple[Annotated[float, Range(0, 1, strict=True, fraction=True)], ...] = LEVELS
    tracked_paths: Annotated[int, Range(0, 2**20)] = 2**15
    controls: bool = True
    antithetic: bool = False
    sampler: Literal["auto", "pseudo", "sobol"] = "auto"
    importance: str | None = None
    tolerance: Tolerance | None = None
    threads: Annotated[int, Range(1, 1024)] | None = None
    block_size: Annotated[int, Range(16, 2**24)] | None = None
    checkpoint: Annotated[Any, _destination] | None = None
    scheduler: Annotated[Any, _scheduler] | None = None
    backend: backends.Name = "auto"
    step_error: bool = False
    measures: dict[str, Measure] = eqx.field(default_factory=dict)

    def check(self) -> None:
        exact = self.years * self.steps_per_year
        if exact > MAX_STEPS:
            problem = f"{exact:,.0f} steps are over the limit of {MAX_STEPS:,}. Take fewer."
            raise InputError("steps_per_year", problem)
        if self.steps < 1 or not math.isclose(exact, self.steps, rel_tol=1e-9):
            nearest = max(self.steps, 1) / self.steps_per_year
            raise InputError(
                "years",
                f"{self.years:g} years at {self.steps_per_year:g} steps a year is not a whole "
                f"number of steps. Use years = {nearest:.12g}, or change steps_per_year.",
            )
        if self.block_size and self.block_size.bit_count() != 1:
            nearest = 2 ** round(math.log2(self.block_size))
            raise InputError("block_size", f"this must be a power of two, such as {nearest}.")
        self._check_paths(self.paths or DEFAULT_PATHS)
        if self.outputs == ():
            raise InputError("outputs", "this is empty. Name an output, or leave the key out.")
        for name, measure in self.measures.items():
            with within(f"measures.{name}"):
                self._check_measure(name, measure)

    def _check_measure(self, name: str, measure: Measure) -> None:
        if not name.strip() or "." in name:
            raise InputError("", "a measure needs a name, with no dot in it. Rename it.")
        measure.steps(self.years, self.steps_per_year)
        if (event := self.measures.get(measure.given or "")) and event.given:
            problem = f"{measure.given} has a `given` of its own. Name an event without one."
            raise InputError("given", problem)

    def _check_paths(self, paths: int) -> None:
        if self.antithetic and paths % 2:
            raise InputError("paths", f"antithetic paths come in pairs. Use {paths + 1:,}.")
        if paths < 4 * REPLICATES and (
            self.antithetic or self.sampler == "sobol" or self.importance
        ):
            problem = f"this sampling needs at least {4 * REPLICATES} paths for its error bars."
            raise InputError("paths", problem)
        if self.sampler == "sobol" and paths > MAX_SOBOL_PATHS:
            raise InputError("paths", f"Sobol sampling has at most {MAX_SOBOL_PATHS:,} paths.")

    @property
    def steps(self) -> int:
        return round(self.years * self.steps_per_year)

    def to_dict(self) -> dict[str, Any]:
        table = super().to_dict()
        if not isinstance(self.scheduler, str | None):  # a Client, which may have closed since
            table["scheduler"] = getattr(self.scheduler.scheduler, "address", None)
        return table


class Scenario(Spec):
    """What a scenario file holds. `simulate(scenario)` runs it.

    Args:
        market: The model of asset returns.
        strategy: What is done with the money.
        run: The settings of the run, as a dictionary: the keyword arguments of `simulate`.
        report: A `title`, `currency`, `amounts_in`, `start_year` or `start_age` for reports, as a
            dictionary. It changes no number.
    """

    market: Market
    strategy: Strategy
    run: Run
    report: Presentation = eqx.field(default_factory=Presentation)

    @classmethod
    def of(cls, strategy: Any, market: Market | None, settings: Mapping[str, object]) -> "Scenario":
        """From the arguments of `simulate`, whose first may already be a scenario."""
        refuse_tracers([strategy, market, list(settings.values())])
        if isinstance(getattr(strategy, "scenario", None), Mapping):  # a result, to run again
            strategy = cls.from_value(strategy.scenario)
        if isinstance(strategy, Mapping) and "strategy" in strategy and "type" not in strategy:
            strategy = cls.from_value(strategy)  # a scenario's tables, such as `result.scenario`
        if isinstance(strategy, str | os.PathLike):
            raise InputError("strategy", f"to run a file or an example, pass load({strategy!r}).")
        keys = dict(settings)
        report: Any = keys.pop("report", None) or {}
        if not isinstance(strategy, Scenario):
            return cls(market, strategy, keys, report)  # type: ignore[arg-type]
        with within("run"):
            run = strategy.run.replace(keys)
        if isinstance(report, Mapping):
            report = {**strategy.report.to_dict(), **report}
        return cls(market or strategy.market, strategy.strategy, run, report)

    def check(self) -> None:
        assumed, assets = self.run.assume, self.market.asset_count
        if isinstance(assumed, BlackScholes) and assumed.asset_count != assets:
            problem = (
                f"this has {assumed.asset_count} assets, and the market {assets}. Make them agree."
            )
            raise InputError("run.assume", problem)

    @property
    def setup(self) -> Setup:
        """The time grid and assumptions, as the strategy and the market are given them."""
        run = self.run
        # History has a rate of 0 unless it is given one, which no rule should take on trust.
        rate = None if self.market.is_historical() else self.market.constant_rate
        actual = cast(BlackScholes | None, self.market.as_black_scholes())
        lognormal = self.market.has_lognormal_steps(run.steps_per_year)
        assumed = run.assume
        if isinstance(assumed, AssumedRate):
            assumed = actual and actual.replace({"rate": assumed.rate})
        exact = actual is not None and _same_returns(actual, assumed or actual)
        return Setup(
            years=run.years,
            steps=run.steps,
            steps_per_year=run.steps_per_year,
            assets=self.market.asset_count,
            measure=run.measure,
            rebalance=run.rebalance,
            dtype=run.dtype,
            exact=exact,
            assumed=actual if exact else assumed,  # closed forms need the true inflation
            model_type=BlackScholes,
            cash_rate=rate if isinstance(rate, float) else None,
            assumed_rate=run.assume and run.assume.rate,
            diffusive=run.rebalance == "continuous" and lognormal,
            tilted=run.importance is not None,
            asset_names=self.market.asset_names,
        )

    def quantity(self, name: str) -> Quantity:
        """What a measure, an output or a tracked quantity is, in this run's terms."""
        measure = self.run.measures.get(name)
        key = measure.of if measure else name
        quantity = self.strategy.described.get(key, Quantity())
        for asset in self.market.asset_names:
            if asset in key and (
                each := self.strategy.described.get(key.replace(asset, _ASSET, 1))
            ):
                quantity = each.replace({"label": (each.label or "").replace(_ASSET, asset)})
        if key in self.strategy.monetary:
            quantity = quantity.replace({"unit": "money", "real": self.run.terms == "real"})
        return (measure.quantity(quantity) if measure else quantity).named(name)

    def _names_in_paths(self) -> tuple[str, ...]:
        return self.market.asset_names

    def to_dict(self) -> dict[str, Any]:
        tables = {"format": FORMAT, **super().to_dict()}
        return {key: table for key, table in tables.items() if table}

    @classmethod
    def from_value(cls, value: object) -> Self:
        if isinstance(value, Mapping):
            value = dict(value)
            check_format(value.pop("format", FORMAT), FORMAT)
        return super().from_value(value)


def _same_returns(*markets: BlackScholes) -> bool:
    first, second = (np.hstack([m.rate, m.drift, *m.covariance]) for m in markets)
    return np.array_equal(first, second)


def check_format(found: object, newest: int) -> None:
    if found not in range(1, newest + 1):
        problem = f"{found!r} is not a format that this mcsim reads (the newest is {newest})."
        raise InputError("format", f"{problem} Upgrade mcsim.")
