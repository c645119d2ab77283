"""Correlated geometric Brownian motions and a constant cash rate."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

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


class Diffusion(NamedTuple):
    """The parameters of one step, each already multiplied by its length."""

    interest: Any
    premium: Any
    """Each asset's drift above the cash rate."""
    loadings: Any
    """Entry (j, i) is the response of asset i's log return to normal j."""
    variances: Any


@dataclass(frozen=True, kw_only=True)
class Lognormal(Returns):
    """Returns of a diffusion, in which a constant mix is exactly lognormal."""

    diffusion: Diffusion
    normals: Any

    @classmethod
    def draw(cls, diffusion: Diffusion, normals: Any, dt: Any, **rest: Any) -> "Lognormal":
        interest, premium, loadings, variances = diffusion
        noise = matvec(loadings.T, normals)
        return cls(
            cash=jnp.exp(interest),
            assets=each(
                lambda p, v, z: jnp.exp(interest + p - v / 2 + z), premium, variances, noise
            ),
            expected=each(lambda p: jnp.exp(interest + p), premium),
            brownian=each(lambda z: jnp.sqrt(dt) * z, normals),
            diffusion=diffusion,
            normals=normals,
            **rest,
        )

    def growth(self, weights: Any) -> Array:
        exposure = matvec(self.diffusion.loadings, weights)
        trend = self._drift(weights) - dot(exposure, exposure) / 2
        return jnp.exp(trend + dot(exposure, self.normals))

    def expected_growth(self, weights: Any) -> Array:
        return jnp.exp(self._drift(weights))

    def variance(self, weights: Any) -> Array:
        exposure = matvec(self.diffusion.loadings, weights)
        return dot(exposure, exposure)

    def _drift(self, weights: Any) -> Array:
        return self.diffusion.interest + dot(weights, self.diffusion.premium)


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
    drift: Annotated[Vector, Range(-0.75, 0.75, fraction=True)]
    volatility: Annotated[Vector, Range(0, 2, fraction=True)]
    correlation: Annotated[Matrix, Range(-1, 1, fraction=True)] = 0.0
    inflation: Rate = 0.0

    def check(self) -> None:
        if self.asset_count > MAX_ASSETS:
            raise InputError(
                "drift", f"{self.asset_count} assets are over the limit of {MAX_ASSETS}."
            )
        if np.size(self.volatility) != self.asset_count:
            counts = f"{np.size(self.volatility)} given, but drift has {self.asset_count}"
            raise InputError("volatility", f"{counts}. Give one of each for every asset.")
        correlations.check(self.correlation, self.asset_count)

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
        return Diffusion(
            interest=self.rate * setup.dt,
            premium=self.premium(setup.measure) * setup.dt,
            loadings=self.loadings.T * np.sqrt(setup.dt),
            variances=np.diag(self.covariance) * setup.dt,
        )

    def step(self, state: Any, clock: Clock, normals: Any, uniforms: Any) -> tuple[Any, Returns]:
        end, rise = clock.time + clock.dt, jnp.log1p(self.inflation)
        return state, Lognormal.draw(
            self.plan,
            normals,
            clock.dt,
            discount=jnp.exp(-self.rate * end),
            inflation=jnp.expm1(rise * clock.dt),
            price_level=jnp.exp(rise * end),
        )
