"""Lognormal assets that also jump, at the times of a Poisson process.

Merton (1976), "Option pricing when underlying stock returns are discontinuous".
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import pdtrc

from mcsim.core.errors import InputError
from mcsim.core.fields import Range, Rate, Vector
from mcsim.core.market import Clock, Market, Returns
from mcsim.core.named import check_names, per_asset
from mcsim.core.setup import Draws, Setup
from mcsim.kernels.scalars import at_least
from mcsim.kernels.shapes import Number, Numbers, Scalars
from mcsim.kernels.vectors import dot, each
from mcsim.markets.assets import Correlations, Drifts, Volatilities, check_assets
from mcsim.markets.black_scholes import BlackScholes
from mcsim.markets.lognormal import Diffusion, Lognormal, steady_rates

_MOST_JUMPS = 24
_FINEST = 1e-10
_SPARES = 3
"""The jumps of a step, after those drawn for it, that take their sizes from earlier draws."""
_AT_MEAN = 2
"""The jumps after those, which have the mean size."""


class Count(NamedTuple):
    """The law of the number N of jumps in a step, with an entry for each jump there is room for."""

    beyond: Numbers
    """Entry k is P(N > k)."""
    onward: Numbers
    """Entry k is P(N > k), given that N >= k."""

    @classmethod
    def poisson(cls, mean: float, steps: int, tolerance: float, tilted: bool = False) -> "Count":
        """The Poisson law, with room for as many jumps as a run of `steps` steps needs.

        Each jump that is drawn costs a normal on every path, so the rarest ones use spares. But a
        tilt can enlarge only the jumps that are drawn, so a `tilted` run draws all that matter.
        """
        beyond = pdtrc(np.arange(_MOST_JUMPS + _SPARES + _AT_MEAN), mean)

        def error(drawn: int) -> float:
            # The first keeps the use of a spare rare enough for the next one to be ready.
            spare = (2 * mean) ** (drawn + 2) / math.factorial(drawn + 2) / 2
            return float(max(spare, steps * beyond[drawn + _SPARES]))

        choices = range(1, _MOST_JUMPS, 2)
        if error(choices[-1]) > tolerance:
            raise InputError(
                "run.steps_per_year",
                f"{mean:g} jumps are expected in each step, which is too many to draw. "
                f"Take at least {max(math.ceil(mean), 2)} times as many steps.",
            )
        wanted = _FINEST if tilted else tolerance
        drawn = next((n for n in choices if error(n) <= wanted), choices[-1])
        beyond = beyond[: drawn + _SPARES + _AT_MEAN]
        return cls(beyond, beyond / np.maximum([1, *beyond[:-1]], np.finfo(float).tiny))

    @property
    def drawn(self) -> int:
        """How many jumps have a normal of their own in each step."""
        return len(self.beyond) - _SPARES - _AT_MEAN

    def compound(self, growth: Array, mean: Array, *returns: Array, uniform: Number) -> Array:
        """`growth` after the first N of these simple returns, scaled so as to keep its mean.

        A jump that takes everything ends the portfolio's exposure: later jumps count at their
        mean, so that a second crash cannot turn a debt back into wealth.
        """
        ahead: list[Number] = [1.0]  # entry k: the mean factor of the jumps after the first k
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
    log_mean: Numbers
    log_volatility: Numbers
    mean: Numbers
    """Each asset's expected simple return in a jump."""


@dataclass(frozen=True, kw_only=True)
class Jumping(Lognormal):
    """A diffusion times a factor of mean 1 for the jumps, before each of which one rebalances."""

    plan: Plan
    sizes: list[Scalars]
    """The assets' simple returns in each jump, should it happen."""
    uniform: Number

    def growth(self, weights: Scalars) -> Array:
        returns = (dot(weights, size) for size in (self.plan.mean, *self.sizes))
        smooth = at_least(super().growth(weights), 1e-30)  # a jump must still find it positive
        return self.plan.jumps.compound(smooth, *returns, uniform=self.uniform)


class JumpDiffusion(Market[list[Scalars], Plan]):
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
        tolerance: The largest chance that any jump on a path is given the mean size, for speed.
        assets: A name for each risky asset, by which weights and fees may then be given.
    """

    rate: Rate
    drift: Drifts
    volatility: Volatilities
    jump_rate: Annotated[float, Range(0, 1000)]
    jump_mean: Annotated[Vector, Range(-3, 1, fraction=True)]
    jump_volatility: Annotated[Vector, Range(0, 1, fraction=True)] = 0.0
    correlation: Correlations = 0.0
    inflation: Rate = 0.0
    tolerance: Annotated[float, Range(_FINEST, 1e-3)] = 1e-4
    assets: tuple[str, ...] = eqx.field(default=(), kw_only=True)

    def check(self) -> None:
        check_assets("drift", self.drift, self.volatility, self.correlation)
        self._log_jump()
        check_names(self.assets, self.asset_count)

    @property
    def asset_count(self) -> int:
        return np.size(self.drift)

    def prepare(self, setup: Setup) -> Plan:
        smooth = BlackScholes(self.rate, self.drift, self.volatility, self.correlation)
        count = Count.poisson(self.jump_rate * setup.dt, setup.steps, self.tolerance, setup.tilted)
        mean, volatility = self._log_jump()
        expected = np.expm1(mean + volatility**2 / 2)
        return Plan(smooth.prepare(setup), count, mean, volatility, expected)

    def draws(self) -> Draws:
        """The diffusion's normals come first, so Black-Scholes on the same seed shares them."""
        return Draws(normals=self.asset_count + self.plan.jumps.drawn, uniforms=1)

    def init(self, setup: Setup) -> list[Scalars]:
        """The spares: a step's last jumps are too rare to be worth a draw in every step."""
        normals = setup.normals[::-1][:_SPARES]
        spares = [self._size(normals[i]) for i in range(len(normals))]
        return spares + [each(lambda mean: mean, self.plan.mean)] * (_SPARES - len(spares))

    def step(
        self, state: list[Scalars], clock: Clock, normals: Scalars, uniforms: Scalars
    ) -> tuple[list[Scalars], Returns]:
        plan, count, uniform = self.plan, self.asset_count, uniforms[0]
        drawn = [self._size(normals[i]) for i in range(count, len(normals))]
        sizes = [*drawn, *state, *[plan.mean] * _AT_MEAN]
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

        def unless_struck(jump: int, size: Scalars, otherwise: Scalars) -> Scalars:
            struck = uniform < plan.jumps.beyond[jump]
            return each(functools.partial(jnp.where, struck), otherwise, size)

        # A draw that went unused joins the spares. Until then, the mean stands in for a spent one.
        kept = [unless_struck(k, spare, plan.mean) for k, spare in enumerate(state, len(drawn))]
        moved_up = zip([drawn[-1], *state], kept, strict=False)
        spares = [unless_struck(len(drawn) - 1, *pair) for pair in moved_up]
        return spares, dataclasses.replace(smooth, assets=assets)

    def surprises(
        self, state: list[Scalars], clock: Clock, normals: Scalars, uniforms: Scalars
    ) -> list[Number]:
        """The count of jumps, alone and times each shock, and the normals of their sizes."""
        beyond, first = self.plan.jumps.beyond, self.asset_count
        struck = [uniforms[0] < beyond[k] for k in range(self.plan.jumps.drawn + 1)]
        sizes = [normals[i] for i in range(first, len(normals))]
        count = sum(hit - beyond[k] for k, hit in enumerate(struck))
        return [
            count,
            *(count * normals[i] for i in range(first)),
            sum(hit * z for hit, z in zip(struck, sizes, strict=False)),
            sum(hit * (z * z - 1) for hit, z in zip(struck, sizes, strict=False)),
        ]

    def _size(self, normal: Number) -> Scalars:
        """Each asset's simple return in a jump."""
        plan = self.plan
        return each(lambda m, s: jnp.exp(m + s * normal) - 1, plan.log_mean, plan.log_volatility)

    def _log_jump(self) -> tuple[np.ndarray, np.ndarray]:
        return (
            per_asset("jump_mean", self.jump_mean, self.asset_count),
            per_asset("jump_volatility", self.jump_volatility, self.asset_count),
        )
