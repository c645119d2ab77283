"""Stocks and bond funds over a random short rate, with constant or random inflation.

The rates, their integrals and the log returns of a step are jointly normal, and are drawn as such.
"""

import dataclasses
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsim.core.errors import InputError, within
from mcsim.core.fields import Range, Rate, Vector
from mcsim.core.market import Clock, Market, Returns
from mcsim.core.named import check_names, per_asset
from mcsim.core.setup import Draws, Setup
from mcsim.kernels.shapes import Number, Numbers, Scalar, Scalars
from mcsim.kernels.table import Table
from mcsim.kernels.vectors import dot, each
from mcsim.markets import correlation as correlations
from mcsim.markets.assets import Correlations, Drifts, Volatilities, check_assets
from mcsim.markets.lognormal import Diffusion, Lognormal, steady_prices
from mcsim.markets.reverting import HullWhite, Inflation, ShortRate, duration

_INSTANT = 1e-6


class Deviation(NamedTuple):
    """How far a rate is from its trend on one path, and the integral of that so far."""

    now: Number = 0.0
    accrued: Number = 0.0


class Accrual(NamedTuple):
    """One step of a reverting rate. `shock` and `noise` are responses to the step's normals."""

    trend: Table
    """What the trend accrues in each step."""
    trend_so_far: Table
    """Its running sum, which is kept out of the state so that rounding does not build up."""
    reversion: Number
    duration: Number
    shock: Numbers
    """Of sigma times the Brownian increment."""
    noise: Numbers
    """Of the rate's integral over the step."""

    def mean(self, deviation: Deviation, index: Array) -> Array:
        """The mean of the rate's integral over the step, given its start."""
        return self.trend[index] + self.duration * deviation.now

    def step(
        self, deviation: Deviation, index: Array, normals: Scalars
    ) -> tuple[Deviation, Array, Array]:
        """The next deviation, and the rate's integral over the step and from time 0."""
        extra = self.duration * deviation.now + dot(self.noise, normals)
        now = deviation.now - self.reversion * extra + dot(self.shock, normals)
        later = Deviation(now, deviation.accrued + extra)
        return later, self.trend[index] + extra, self.trend_so_far[index] + later.accrued


class Plan(NamedTuple):
    diffusion: Diffusion
    """Without interest, which each path supplies."""
    accruals: list[Accrual]
    """The short rate's, and inflation's if that is random."""
    convexity: Numbers
    """Half the variance of a step's interest."""
    covariances: Numbers
    """Of each asset's noise with a step's interest."""
    trend: Table
    """The short rate at each date, apart from its deviation."""
    dt: float
    price_of_risk: float
    """That of the run's measure."""


@dataclass(frozen=True, kw_only=True)
class Floating(Lognormal):
    """Lognormal returns on top of interest that is not known at the step's start."""

    expected_cash: Scalar
    expected_premium: Scalars
    """The logarithm of each asset's expected return over that of cash."""

    def expected_growth(self, weights: Scalars) -> Array:
        return self.expected_cash * jnp.exp(dot(weights, self.expected_premium))


class StochasticRates(Market[list[Deviation], Plan]):
    """A Vasicek or Hull-White cash rate. The assets are the stocks, and then the bond funds.

    Args:
        short_rate: A table with `type` "vasicek" or "hull-white".
        premium: A stock's expected rate of return above the short rate; a list for several.
        volatility: Of each stock, per square root of a year.
        correlation: Between the stocks: a matrix, or one number for every pair.
        rate_correlation: Of a stock with the short rate; a number, or one for each stock.
        bond_maturity: The term, in years, of the zero-coupon bonds that a bond fund rolls; a list
            for several funds. By default there is none.
        inflation: The simple rise in prices per year, or a table that makes it random.
        assets: A name for each risky asset, by which weights and fees may then be given.
    """

    short_rate: ShortRate
    premium: Drifts
    volatility: Volatilities
    correlation: Correlations = 0.0
    rate_correlation: Annotated[Vector, Range(-1, 1, fraction=True)] = 0.0
    bond_maturity: Annotated[Vector, Range(0, 100)] | None = None
    inflation: Rate | Inflation = 0.0
    assets: tuple[str, ...] = eqx.field(default=(), kw_only=True)

    def check(self) -> None:
        check_assets("premium", self.premium, self.volatility, self.correlation)
        matrix, stocks = self._correlations(), np.size(self.premium)
        for size, name in enumerate(["rate_correlation", "inflation"], stocks + 1):
            if not correlations.possible(matrix[:size, :size]):
                problem = "these correlations are impossible together with the others."
                raise InputError(name, f"{problem} Move them towards 0.")
        check_names(self.assets, self.asset_count)

    @property
    def asset_count(self) -> int:
        return np.size(self.premium) + len(self._maturities())

    def draws(self) -> Draws:
        """A Brownian increment for each stock and rate, and then what each rate does on the way."""
        return Draws(normals=np.size(self.premium) + 2 * len(self._rates()))

    def prepare(self, setup: Setup) -> Plan:
        stocks, rate, matrix = np.size(self.premium), self.short_rate, self._correlations()
        brownian = correlations.factor(matrix) * np.sqrt(setup.dt)
        accruals = self._accruals(setup, matrix[stocks:, stocks:], brownian[stocks:])

        bonds = rate.volatility * duration(rate.reversion, self._maturities())
        loadings = np.vstack(
            [
                np.reshape(self.volatility, (-1, 1)) * brownian[:stocks],
                np.outer(-bonds, brownian[stocks]),
            ]
        )
        premium = np.append(self.premium, rate.price_of_risk * bonds) * (not setup.risk_neutral)
        diffusion = Diffusion(0.0, premium * setup.dt, loadings.T, np.sum(loadings**2, axis=1))
        noise = accruals[0].noise
        now, soon = (rate.accrued(setup.times + x, setup.risk_neutral) for x in (0, _INSTANT))
        trend = Table((soon - now) / _INSTANT)
        moments = noise @ noise / 2, loadings @ noise[: len(matrix)]
        price_of_risk = rate.price_of_risk * (not setup.risk_neutral)
        return Plan(diffusion, accruals, *moments, trend, setup.dt, price_of_risk)

    def init(self, setup: Setup) -> list[Deviation]:
        return [Deviation() for _ in self.plan.accruals]

    def step(
        self, state: list[Deviation], clock: Clock, normals: Scalars, uniforms: Scalars
    ) -> tuple[list[Deviation], Returns]:
        plan = self.plan
        steps = (a.step(x, clock.index, normals) for a, x in zip(plan.accruals, state, strict=True))
        later, in_step, so_far = zip(*steps, strict=True)
        prices: dict[str, Number]
        if isinstance(self.inflation, Inflation):
            prices = {"inflation": jnp.expm1(in_step[1]), "price_level": jnp.exp(so_far[1])}
        else:
            prices = steady_prices(self.inflation, clock)

        cash = jnp.exp(plan.accruals[0].mean(state[0], clock.index) + plan.convexity)
        premium = each(jnp.add, plan.diffusion.premium, plan.covariances)
        returns = Floating.draw(
            plan.diffusion._replace(interest=plan.diffusion.interest + in_step[0]),
            normals[: len(plan.diffusion.loadings)],
            clock.dt,
            discount=jnp.exp(-so_far[0]),
            interest=in_step[0],
            expected_cash=cash,
            expected_premium=premium,
            **prices,
        )
        expected = each(lambda p: cash * jnp.exp(p), premium)
        return list(later), dataclasses.replace(returns, expected=expected)

    def variables(self, state: list[Deviation], date: Array) -> dict[str, Array]:
        return {"short_rate": self.plan.trend[date] + state[0].now}

    def bond_prices(self, state: list[Deviation], date: Array, terms: Array) -> Array:
        time = date.astype(terms.dtype) * self.plan.dt
        return self.short_rate.bond_prices(time, terms, state[0].now, self.plan.price_of_risk)

    def initial_curve(self, terms: np.ndarray) -> np.ndarray:
        return self.short_rate.initial_curve(terms)

    def _from_files(self) -> dict[str, object]:
        """A few yields of a curve that came from a file, for a report."""
        if not isinstance(rate := self.short_rate, HullWhite) or rate.curve is None:
            return {}
        last = np.max(rate.curve.read().years)
        terms = np.array([*(term for term in (1, 2, 5, 10, 20, 30, 50) if term < last), last])
        yields = np.round(-np.log(rate.initial_curve(terms)) / terms, 4)
        return {"short_rate": rate.to_dict() | {"years": terms.tolist(), "yields": yields.tolist()}}

    def warnings(self, setup: Setup) -> list[str]:
        return self.short_rate.warnings(setup.years)

    def _maturities(self) -> np.ndarray:
        return np.atleast_1d([] if self.bond_maturity is None else self.bond_maturity)

    def _rates(self) -> list[ShortRate | Inflation]:
        return [
            r for r in (self.short_rate, self.inflation) if isinstance(r, ShortRate | Inflation)
        ]

    def _correlations(self) -> np.ndarray:
        """Of the Brownian motions of the stocks and then the rates."""
        stocks = np.size(self.premium)
        lower = np.zeros((stocks + len(self._rates()),) * 2)
        lower[:stocks, :stocks] = np.tril(correlations.as_matrix(self.correlation, stocks), -1)
        lower[stocks, :stocks] = per_asset("rate_correlation", self.rate_correlation, stocks)
        if isinstance(prices := self.inflation, Inflation):
            with within("inflation"):
                lower[-1, :stocks] = per_asset(
                    "stock_correlation", prices.stock_correlation, stocks
                )
            lower[-1, stocks] = prices.rate_correlation
        return lower + lower.T + np.eye(len(lower))

    def _accruals(self, setup: Setup, matrix: np.ndarray, brownian: np.ndarray) -> list[Accrual]:
        """A rate's integral has the noise sigma * integral of B(dt - s) dW(s).

        The mean of B multiplies the Brownian increment, and the rest of B gives a normal that is
        independent of all increments. Quadrature avoids the cancellation in the closed forms.
        """
        rates, dt = self._rates(), setup.dt
        nodes, weights = np.polynomial.legendre.leggauss(64)
        kernels = np.array([duration(rate.reversion, dt * (nodes + 1) / 2) for rate in rates])
        means = kernels @ weights / 2
        rests = (kernels - means[:, None]) * np.sqrt(weights * dt / 2)
        sizes = np.linalg.norm(rests, axis=1, keepdims=True)
        between = sizes * correlations.factor(matrix * ((rests / sizes) @ (rests / sizes).T))

        def accrual(i: int, rate: ShortRate | Inflation) -> Accrual:
            accrued = rate.accrued(setup.times, setup.risk_neutral)
            return Accrual(
                trend=Table(np.diff(accrued)),
                trend_so_far=Table(accrued[1:]),
                reversion=rate.reversion,
                duration=duration(rate.reversion, dt),
                shock=rate.volatility * np.append(brownian[i], np.zeros(len(rates))),
                noise=rate.volatility * np.append(means[i] * brownian[i], between[i]),
            )

        return [accrual(i, rate) for i, rate in enumerate(rates)]
