"""What strategies and markets know of a run before its first step."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from mcsim.core.amounts import Amount, paid_between
from mcsim.core.errors import InputError
from mcsim.core.fields import Vector
from mcsim.core.snapshot import Observable, Snapshot
from mcsim.core.spec import Spec
from mcsim.kernels.shapes import Index, Scalars
from mcsim.kernels.table import Table


class Draws(NamedTuple):
    """How many independent draws a market or a strategy uses, at the start and in each step."""

    normals: int = 0
    """The number of standard normal draws."""
    uniforms: int = 0
    """The number of draws that are uniform between 0 and 1."""


class BlackScholesModel(Protocol):
    """What a rule reads of `setup.model`, which is a `BlackScholes`. That class documents each."""

    @property
    def rate(self) -> float: ...
    @property
    def inflation(self) -> float: ...
    @property
    def drift(self) -> Vector: ...
    @property
    def covariance(self) -> np.ndarray: ...
    @property
    def loadings(self) -> np.ndarray: ...
    def premium(self, measure: str = ...) -> np.ndarray: ...
    def portfolio(self, weights: ArrayLike, measure: str = ...) -> tuple[float, float]: ...
    def growth_optimal(self) -> np.ndarray: ...


class Setup(eqx.Module):
    """The time grid and assumptions of a run.

    Its numbers are Python numbers on the host (`prepare`, `analytic`), and traced in `init`.
    """

    years: float
    """The horizon."""
    steps: int
    """The number of steps to the horizon."""
    steps_per_year: float
    """The number of steps in a year."""
    assets: int = eqx.field(static=True)
    """The number of risky assets."""
    measure: str = eqx.field(static=True)
    """`"real-world"` or `"risk-neutral"`."""
    rebalance: str = eqx.field(static=True)
    """`"continuous"`, or `"step"` if a portfolio is set at each step's start and held."""
    dtype: str = eqx.field(static=True)
    """The precision of the paths: `"float32"` or `"float64"`."""
    exact: bool = eqx.field(static=True)
    """Whether the paths follow `model`, so that its closed forms describe the market."""
    assumed: BlackScholesModel | None
    """The same as `model`, but None where that would be an error."""
    model_type: Callable[..., BlackScholesModel] = eqx.field(static=True, kw_only=True)
    """`BlackScholes`. It is handed in, because every market is built on this module."""
    normals: Scalars = ()
    """In `init`, the standard normals that `draws` asked for."""
    uniforms: Scalars = ()
    """In `init`, the uniforms that `draws` asked for."""
    path: Index | int = 0
    """In `init`, the path's index, modulo 2**32."""
    cash_rate: float | None = None
    """The `constant_rate` of a market that is not historical."""
    assumed_rate: float | None = None
    """The rate in `run.assume`, if that is given."""
    diffusive: bool = eqx.field(static=True, default=False)
    """Whether a portfolio is a geometric Brownian motion within each step, in the market itself."""
    tilted: bool = eqx.field(static=True, default=False)
    """Whether importance sampling will make the market's rarest draws common."""
    asset_names: tuple[str, ...] = eqx.field(static=True, default=())
    """The names of the risky assets, if the market gives them any."""

    @property
    def dt(self) -> float:
        """The length of a step, in years."""
        return 1 / self.steps_per_year

    @property
    def times(self) -> np.ndarray:
        """On the host, the `steps + 1` dates from 0 to the horizon."""
        return np.arange(self.steps + 1) / self.steps_per_year

    @property
    def model(self) -> BlackScholesModel:
        """The Black-Scholes parameters that a strategy's rule assumes."""
        if self.assumed is None:
            raise InputError(
                "run.assume",
                "this strategy needs Black-Scholes parameters, and the market has none. Give those "
                "that it should assume: assume = { rate = 0.02, drift = 0.06, volatility = 0.2 }.",
            )
        return self.assumed

    @property
    def rate(self) -> float:
        """The cash rate that a rule assumes. Unlike `model`, it needs no drift or volatility."""
        if self.assumed is not None:
            return self.assumed.rate
        rate = self.cash_rate if self.assumed_rate is None else self.assumed_rate
        if rate is None:
            raise InputError(
                "run.assume",
                "this strategy needs a constant cash rate, and the market has none. Give the one "
                "that it should assume: assume = { rate = 0.02 }.",
            )
        return rate

    @property
    def model_or_cash(self) -> BlackScholesModel:
        """On the host, `model`; or without one, a market in which every asset earns `rate`."""
        if self.assumed is not None:
            return self.assumed
        return self.model_type(self.rate, np.full(self.assets, self.rate), np.zeros(self.assets))

    @property
    def true_rate(self) -> bool:
        """On the host, whether cash always earns the assumed `rate`."""
        return self.cash_rate == self.rate

    @property
    def continuous(self) -> bool:
        """Whether closed forms for continuous rebalancing in `model` hold for these paths."""
        return self.exact and self.rebalance == "continuous"

    @property
    def risk_neutral(self) -> bool:
        """Whether the run is under the risk-neutral measure."""
        return self.measure == "risk-neutral"

    @property
    def start(self) -> Snapshot:
        """In a strategy's `init`, the market at time 0."""
        raise InputError("", "setup.start is known only in a strategy's init().")

    def initial_curve(self, terms: ArrayLike) -> np.ndarray:
        """In a strategy's `prepare`, today's zero-coupon prices for `terms` in years."""
        raise InputError("", "setup.initial_curve is known only in a strategy's prepare().")

    def facing(self, market: Observable, start: Snapshot | None = None) -> "Setup":
        """This setup as a strategy is given it, with the prepared market in view."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(Setup)}
        return _Facing(**fields, market=market, opening=start)

    def per_step(self, amount: Amount) -> Table:
        """On the host, a table of what an amount per year comes to in each step."""
        if isinstance(amount, Spec):
            return Table(paid_between(amount, self.times))
        return Table(np.array([amount * self.dt]))


class _Facing(Setup):
    """Kept apart from `Setup`, which is an argument of the compiled code beside the market."""

    market: Observable = eqx.field(kw_only=True)
    opening: Snapshot | None = None

    @property
    def start(self) -> Snapshot:
        return self.opening or super().start

    def initial_curve(self, terms: ArrayLike) -> np.ndarray:
        if self.opening:
            return super().initial_curve(terms)
        years = np.asarray(terms, float)
        prices = self.market.initial_curve(years)
        if np.any(years > self.market.longest_term * (1 + 1e-9)):
            raise InputError(
                "market",
                f"its curve ends at {self.market.longest_term:g} years, and this strategy needs "
                f"{years.max():g}. Shorten the strategy's terms, or use a longer curve.",
            )
        return prices
