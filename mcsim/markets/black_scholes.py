"""Correlated geometric Brownian motions and a constant cash rate."""

from typing import Self

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from mcsim.core.errors import InputError
from mcsim.core.fields import Rate
from mcsim.core.market import Clock, Market, Returns
from mcsim.core.named import check_names
from mcsim.core.setup import Setup
from mcsim.kernels.shapes import Scalars
from mcsim.markets import correlation as correlations
from mcsim.markets.assets import Correlations, Drifts, Volatilities, check_assets
from mcsim.markets.lognormal import Diffusion, Lognormal, steady_rates


class BlackScholes(Market[object, Diffusion]):
    """Lognormal assets, sampled exactly at any step size.

    Args:
        rate: The cash rate, continuously compounded.
        drift: The expected (arithmetic) rate of return; a list for several assets.
        volatility: The volatility per year, such as 0.2; a list for several assets.
        correlation: Between the assets: a matrix, or one number for every pair.
        inflation: The simple rise in prices per year.
        assets: A name for each risky asset, by which weights and fees may then be given.
    """

    rate: Rate
    drift: Drifts
    volatility: Volatilities
    correlation: Correlations = 0.0
    inflation: Rate = 0.0
    assets: tuple[str, ...] = eqx.field(default=(), kw_only=True)

    def check(self) -> None:
        check_assets("drift", self.drift, self.volatility, self.correlation)
        check_names(self.assets, self.asset_count)

    @property
    def asset_count(self) -> int:
        return np.size(self.drift)

    def as_black_scholes(self) -> Self:
        return self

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

    def portfolio(self, weights: ArrayLike, measure: str = "real-world") -> tuple[float, float]:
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

    def prepare(self, setup: Setup) -> Diffusion:
        return diffusion(self, setup.dt, setup.measure)

    def step(
        self, state: object, clock: Clock, normals: Scalars, uniforms: Scalars
    ) -> tuple[object, Returns]:
        steady = steady_rates(self.rate, self.inflation, clock)
        return state, Lognormal.draw(self.plan, normals, clock.dt, **steady)


def diffusion(model: BlackScholes, years: float, measure: str) -> Diffusion:
    """On the host, the parameters of a step of this length."""
    return Diffusion(
        interest=model.rate * years,
        premium=model.premium(measure) * years,
        loadings=model.loadings.T * np.sqrt(years),
        variances=np.diag(model.covariance) * years,
    )
