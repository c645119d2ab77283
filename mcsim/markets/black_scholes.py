"""Correlated geometric Brownian motions and a constant cash rate."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsim.errors import InputError
from mcsim.fields import Matrix, Range, Rate, Vector
from mcsim.kernels.vectors import dot, each, matvec
from mcsim.market import Market, Returns
from mcsim.markets import correlation as correlations
from mcsim.move import Clock
from mcsim.setup import Setup

MAX_ASSETS = 500

Drifts = Annotated[Vector, Range(-0.75, 0.75, fraction=True)]
Volatilities = Annotated[Vector, Range(0, 2, fraction=True)]
Correlations = Annotated[Matrix, Range(-1, 1, fraction=True)]


def check_assets(name: str, values: Any, volatility: Any, correlation: Any) -> None:
    """Refuse volatilities and correlations that do not fit the field that lists the assets."""
    count = np.size(values)
    if count > MAX_ASSETS:
        raise InputError(name, f"{count} assets are over the limit of {MAX_ASSETS}.")
    if np.size(volatility) != count:
        counts = f"{np.size(volatility)} given, but {name} has {count}"
        raise InputError("volatility", f"{counts}. Give one of each for every asset.")
    correlations.check(correlation, count)


def per_asset(name: str, values: Any, count: int) -> np.ndarray:
    """One entry for each asset, from a list or from one number that they share."""
    if np.ndim(values) and len(values) != count:
        raise InputError(name, f"{len(values)} given. Give one number, or a list of {count}.")
    return np.zeros(count) + values


def steady_prices(inflation: Any, clock: Clock) -> dict[str, Array]:
    """The fields of `Returns` that follow from constant inflation."""
    rise = jnp.log1p(inflation)
    return {
        "inflation": jnp.expm1(rise * clock.dt),
        "price_level": jnp.exp(rise * (clock.time + clock.dt)),
    }


def steady_rates(rate: Any, inflation: Any, clock: Clock) -> dict[str, Array]:
    """The fields of `Returns` that follow from a constant cash rate and constant inflation."""
    return {"discount": jnp.exp(-rate * (clock.time + clock.dt)), **steady_prices(inflation, clock)}


class Diffusion(NamedTuple):
    """The parameters of one step, each already multiplied by its length."""

    interest: Any
    premium: Any
    """Each asset's drift above the cash rate."""
    loadings: Any
    """Entry (j, i) is the response of asset i's log return to normal j."""
    variances: Any

    @classmethod
    def of(cls, model: "BlackScholes", years: float, measure: str) -> "Diffusion":
        return cls(
            interest=model.rate * years,
            premium=model.premium(measure) * years,
            loadings=model.loadings.T * np.sqrt(years),
            variances=np.diag(model.covariance) * years,
        )

    def drift(self, weights: Any) -> Array:
        """The logarithm of a constant mix's expected growth."""
        return self.interest + dot(weights, self.premium)

    def variance(self, weights: Any) -> Array:
        exposure = matvec(self.loadings, weights)
        return dot(exposure, exposure)

    def log_growth(self, weights: Any, normals: Any) -> Array:
        exposure = matvec(self.loadings, weights)
        return self.drift(weights) - dot(exposure, exposure) / 2 + dot(exposure, normals)

    def log_returns(self, normals: Any) -> Any:
        """`log_growth` of each asset by itself."""
        noise = matvec(self.loadings.T, normals)
        return each(
            lambda p, v, z: self.interest + p - v / 2 + z, self.premium, self.variances, noise
        )

    def expected_returns(self) -> Any:
        return each(lambda p: jnp.exp(self.interest + p), self.premium)


@dataclass(frozen=True, kw_only=True)
class Lognormal(Returns):
    """Returns of a diffusion, in which a constant mix is exactly lognormal."""

    diffusion: Diffusion
    normals: Any

    @classmethod
    def draw(cls, diffusion: Diffusion, normals: Any, dt: Any, **rest: Any) -> Self:
        return cls(
            cash=jnp.exp(diffusion.interest),
            assets=each(jnp.exp, diffusion.log_returns(normals)),
            expected=diffusion.expected_returns(),
            brownian=each(lambda z: jnp.sqrt(dt) * z, normals),
            diffusion=diffusion,
            normals=normals,
            **rest,
        )

    def growth(self, weights: Any) -> Array:
        return jnp.exp(self.diffusion.log_growth(weights, self.normals))

    def expected_growth(self, weights: Any) -> Array:
        return jnp.exp(self.diffusion.drift(weights))

    def variance(self, weights: Any) -> Array:
        return self.diffusion.variance(weights)


class BlackScholes(Market):
    """Lognormal assets, sampled exactly at any step size.

    Args:
        rate: The cash rate, continuously compounded.
        drift: The expected (arithmetic) rate of return; a list for several assets.
        volatility: Per square root of a year; a list for several assets.
        correlation: A matrix, or one number for every pair.
        inflation: The simple rise in prices per year.
    """

    rate: Rate
    drift: Drifts
    volatility: Volatilities
    correlation: Correlations = 0.0
    inflation: Rate = 0.0

    def check(self) -> None:
        check_assets("drift", self.drift, self.volatility, self.correlation)

    @property
    def asset_count(self) -> int:
        return np.size(self.drift)

    @property
    def covariance(self) -> np.ndarray:
        """On the host, the covariance matrix of log returns per year."""
        matrix = correlations.as_matrix(self.correlation, self.asset_count)
        return np.outer(self.volatility, self.volatility) * matrix

    @property
    def loadings(self) -> np.ndarray:
        """On the host, the response of each asset (rows) to each entry of `move.brownian`."""
        matrix = correlations.as_matrix(self.correlation, self.asset_count)
        return np.atleast_1d(self.volatility)[:, None] * correlations.factor(matrix)

    def premium(self, measure: str = "real-world") -> np.ndarray:
        """On the host, each asset's drift above the cash rate under a measure."""
        return (np.atleast_1d(self.drift) - self.rate) * (measure == "real-world")

    def portfolio(self, weights: Any, measure: str = "real-world") -> tuple[float, float]:
        """On the host, the drift and volatility of a constant mix."""
        vector = np.atleast_1d(weights)
        volatility = np.linalg.norm(vector @ self.loadings)
        return float(self.rate + vector @ self.premium(measure)), float(volatility)

    def growth_optimal(self) -> np.ndarray:
        """On the host, the weights that maximise the expected logarithm of wealth."""
        weights = np.linalg.pinv(self.covariance, hermitian=True) @ self.premium()
        if not np.allclose(self.covariance @ weights, self.premium(), rtol=0, atol=1e-10):
            raise InputError(
                "market.volatility",
                "a riskless portfolio earns more than cash, so no weights are best. "
                "Give it some volatility, or a drift equal to the rate.",
            )
        return weights

    def same_returns(self, other: "BlackScholes") -> bool:
        """Whether two markets give cash and the assets the same law."""
        mine, theirs = (np.hstack([m.rate, m.drift, *m.covariance]) for m in (self, other))
        return np.array_equal(mine, theirs)

    def prepare(self, setup: Setup) -> Diffusion:
        return Diffusion.of(self, setup.dt, setup.measure)

    def step(self, state: Any, clock: Clock, normals: Any, uniforms: Any) -> tuple[Any, Returns]:
        steady = steady_rates(self.rate, self.inflation, clock)
        return state, Lognormal.draw(self.plan, normals, clock.dt, **steady)
