"""Lognormal assets that also jump, at the times of a Poisson process.

Merton (1976), "Option pricing when underlying stock returns are discontinuous".
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsim.errors import InputError
from mcsim.fields import Range, Rate, Vector
from mcsim.kernels.vectors import dot, each
from mcsim.market import Market, Returns
from mcsim.markets.assets import Correlations, Drifts, Volatilities, check_assets, per_asset
from mcsim.markets.black_scholes import BlackScholes
from mcsim.markets.lognormal import Diffusion, Lognormal, steady_rates
from mcsim.move import Clock
from mcsim.setup import Draws, Setup

_MOST_JUMPS = 24


class Count(NamedTuple):
    """The law of the number N of jumps in a step, with an entry for each jump there is room for."""

    beyond: Any
    """Entry k is P(N > k)."""
    onward: Any
    """Entry k is P(N > k), given that N >= k."""

    @classmethod
    def poisson(cls, mean: float, tolerance: float) -> "Count":
        """The law on 0 to K, for the least K that will do, whose first K moments are Poisson's.

        Each jump that a step has room for costs a draw on every path. Matching moments, and not
        just cutting off the tail, makes the errors of successive steps largely cancel.
        """
        # An even K keeps E[a^N] positive for every a, as it is under the Poisson law.
        for most in range(2, _MOST_JUMPS + 1, 2):
            if (2 * mean) ** (most + 1) / math.factorial(most + 1) / 2 <= tolerance:
                break
        else:
            raise InputError(
                "run.steps_per_year",
                f"{mean:g} jumps are expected in each step, which is too many to draw. "
                f"Take at least {math.ceil(mean)} times as many steps.",
            )
        terms = np.array([mean**k / math.factorial(k) for k in range(most + 1)])
        chances = np.maximum(terms * np.cumsum(terms * (-1) ** np.arange(most + 1))[::-1], 0)
        at_least = np.cumsum(chances[::-1])[::-1] / chances.sum()
        return cls(at_least[1:], at_least[1:] / np.maximum(at_least[:-1], np.finfo(float).tiny))

    def compound(self, growth: Array, mean: Array, *returns: Array, uniform: Array) -> Array:
        """`growth` after the first N of these simple returns, scaled so as to keep its mean.

        A jump that takes everything ends the portfolio's exposure: later jumps count at their
        mean, so that a second crash cannot turn a debt back into wealth.
        """
        ahead: list[Any] = [1.0]  # entry k: the mean factor of the jumps after the first k
        for k in reversed(range(len(returns))):
            ahead.insert(0, 1 + self.onward[k] * ((1 + mean) * ahead[0] - 1))
        scale = ahead[0]
        for k, simple in enumerate(returns):
            struck = (uniform < self.beyond[k]) & (growth > 0)
            growth = jnp.where(struck, growth * (1 + simple), growth)
            scale = jnp.where(struck & (simple < -1), ahead[0] / ahead[k + 1], scale)
        # XLA computes a quotient once, but would repeat a product for every entry of the state.
        return growth / scale


class Plan(NamedTuple):
    diffusion: Diffusion
    jumps: Count
    log_mean: Any
    log_volatility: Any
    mean: Any
    """Each asset's expected simple return in a jump."""


@dataclass(frozen=True, kw_only=True)
class Jumping(Lognormal):
    """A diffusion times a factor of mean 1 for the jumps, before each of which one rebalances."""

    plan: Plan
    sizes: list[Any]
    """The assets' simple returns in each jump, should it happen."""
    uniform: Any

    def growth(self, weights: Any) -> Array:
        returns = (dot(weights, size) for size in (self.plan.mean, *self.sizes))
        return self.plan.jumps.compound(super().growth(weights), *returns, uniform=self.uniform)


class JumpDiffusion(Market):
    """Black-Scholes with lognormal jumps, which strike all the assets together.

    Args:
        rate: The cash rate, continuously compounded.
        drift: The expected (arithmetic) rate of return, jumps included; a list for several assets.
        volatility: Between jumps, per square root of a year; a list for several assets.
        jump_rate: The expected number of jumps a year (lambda).
        jump_mean: The mean change of a log price in a jump; a number, or one for each asset.
        jump_volatility: The standard deviation of that change; a number, or one for each asset.
        correlation: Between jumps: a matrix, or one number for every pair.
        inflation: The simple rise in prices per year.
        tolerance: The largest error in any probability about the number of jumps in one step.
    """

    rate: Rate
    drift: Drifts
    volatility: Volatilities
    jump_rate: Annotated[float, Range(0, 1000)]
    jump_mean: Annotated[Vector, Range(-3, 1, fraction=True)]
    jump_volatility: Annotated[Vector, Range(0, 1, fraction=True)] = 0.0
    correlation: Correlations = 0.0
    inflation: Rate = 0.0
    tolerance: Annotated[float, Range(1e-10, 1e-3)] = 1e-4

    def check(self) -> None:
        check_assets("drift", self.drift, self.volatility, self.correlation)
        self._log_jump()

    @property
    def asset_count(self) -> int:
        return np.size(self.drift)

    def prepare(self, setup: Setup) -> Plan:
        smooth = BlackScholes(self.rate, self.drift, self.volatility, self.correlation)
        count = Count.poisson(self.jump_rate * setup.dt, self.tolerance)
        mean, volatility = self._log_jump()
        expected = np.expm1(mean + volatility**2 / 2)
        return Plan(smooth.prepare(setup), count, mean, volatility, expected)

    def draws(self) -> Draws:
        """The diffusion's normals come first, so Black-Scholes on the same seed shares them."""
        return Draws(normals=self.asset_count + len(self.plan.jumps.beyond) - 1, uniforms=1)

    def init(self, setup: Setup) -> Any:
        """A spare jump. The last one that a step has room for is too rare to be worth a draw."""
        return self._size(setup.normals[-1])

    def step(self, state: Any, clock: Clock, normals: Any, uniforms: Any) -> tuple[Any, Returns]:
        plan, count, uniform = self.plan, self.asset_count, uniforms[0]
        sizes = [*(self._size(normals[i]) for i in range(count, len(normals))), state]
        smooth = Jumping.draw(
            plan.diffusion,
            normals[:count],
            clock.dt,
            plan=plan,
            sizes=sizes,
            uniform=uniform,
            **steady_rates(self.rate, self.inflation, clock),
        )
        compound = functools.partial(plan.jumps.compound, uniform=uniform)
        assets = each(compound, smooth.assets, plan.mean, *sizes)

        def next_spare(spare: Array, drawn: Array, mean: Array) -> Array:
            """A draw that went unused. Until there is one, the mean stands in for a spent spare."""
            kept = jnp.where(uniform < plan.jumps.beyond[-1], mean, spare)
            return jnp.where(uniform < plan.jumps.beyond[-2], kept, drawn)

        spare = each(next_spare, state, sizes[-2], plan.mean)
        return spare, dataclasses.replace(smooth, assets=assets)

    def _size(self, normal: Array) -> Any:
        """Each asset's simple return in a jump."""
        plan = self.plan
        return each(lambda m, s: jnp.exp(m + s * normal) - 1, plan.log_mean, plan.log_volatility)

    def _log_jump(self) -> tuple[np.ndarray, np.ndarray]:
        return (
            per_asset("jump_mean", self.jump_mean, self.asset_count),
            per_asset("jump_volatility", self.jump_volatility, self.asset_count),
        )
