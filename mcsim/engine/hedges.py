"""The controls that the engine adds to a strategy's own: gains from bets on the market's shocks.

Each bet is fixed before its step and has mean zero, so the gains have mean zero at any step size,
however poor the model behind the bet. Each can be switched off without recompiling.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from mcsim.kernels.dataflow import ENTRY_COST, LOOKUP_COST
from mcsim.kernels.table import Table
from mcsim.kernels.vectors import dot
from mcsim.market import Returns
from mcsim.move import Clock

ROWS = 512
"""The most dates in a table; a longer run shares each between several steps."""
POINTS = 512
MARKET_FACTORS = 4


class Axis(eqx.Module):
    """Grid points that are about evenly spaced in log(x - origin), located without a logarithm."""

    origin: Any
    first: Any
    """The bits of the first point's float32 distance from the origin."""
    spacing: Any

    def position(self, x: Array) -> Array:
        bits = lax.bitcast_convert_type((x - self.origin).astype(jnp.float32), jnp.int32)
        return (bits.astype(x.dtype) - self.first) * (1 / self.spacing)

    def points(self) -> Array:
        bits = (self.first + self.spacing * jnp.arange(POINTS)).astype(jnp.int32)
        return self.origin + lax.bitcast_convert_type(bits, jnp.float32)


class Hedges(eqx.Module):
    """One running gain for each of `names`, of which those marked in `active` are computed."""

    names: tuple[str, ...] = eqx.field(static=True)
    active: Any

    cost = 0
    """The work per step of one active gain."""

    def step(self, gains: list[Array], *known: Any) -> list[Array]:
        return [
            lax.cond(
                self.active[i] > 0, lambda gain, bet=bet: gain + bet(), lambda gain: gain, gain
            )
            for i, (gain, bet) in enumerate(zip(gains, self.bets(*known), strict=True))
        ]

    def bets(
        self, state: Any, clock: Clock, normals: Array, returns: Returns
    ) -> list[Callable[[], Array]]:
        raise NotImplementedError


class ValueHedges(Hedges):
    """For each output, the delta and gamma of its tabulated value function."""

    driver: int = eqx.field(static=True)
    """The leaf of the strategy's state that the value functions depend on."""
    axis: Axis
    steps_per_row: Any
    directions: Table
    """(row, factor): the unit combination of normals that moves the driver."""
    slopes: tuple[Table, ...]
    """(row, point): delta and gamma as the two bfloat16 halves of a word, for a single look-up."""

    cost = LOOKUP_COST + 2 * ENTRY_COST

    def bets(
        self, state: Any, clock: Clock, normals: Array, returns: Returns
    ) -> list[Callable[[], Array]]:
        row = clock.index // self.steps_per_row
        z = normals[0] if len(normals) == 1 else dot(self.directions.row(row), normals)
        point = (self.axis.position(jax.tree.leaves(state)[self.driver]) + 0.5).astype(jnp.int32)

        def bet(table: Table) -> Array:
            delta, gamma = unpack(table[row, point])
            return delta * z + gamma * (z * z - 1)

        return [lambda table=table: bet(table) for table in self.slopes]  # type: ignore[misc]


class MarketHedges(Hedges):
    """Each of the first few shocks, summed evenly and summed with a weight that falls in time."""

    cost = 2 * ENTRY_COST

    def bets(
        self, state: Any, clock: Clock, normals: Array, returns: Returns
    ) -> list[Callable[[], Array]]:
        def bet(i: int) -> Array:
            factor, falling = divmod(i, 2)
            shock = (
                normals[factor]
                if len(normals)
                else returns.assets[factor] - returns.expected[factor]
            )
            return shock * (1 - clock.time / clock.horizon) if falling else shock

        return [lambda i=i: bet(i) for i in range(len(self.names))]  # type: ignore[misc]


def pack(delta: Array, gamma: Array) -> Array:
    high, low = (
        lax.bitcast_convert_type(x.astype(jnp.bfloat16), jnp.uint16) for x in (delta, gamma)
    )
    return (high.astype(jnp.uint32) << 16) | low


def unpack(word: Array) -> tuple[Array, Array]:
    delta, gamma = (
        lax.bitcast_convert_type(w, jnp.float32) for w in (word >> 16 << 16, word << 16)
    )
    return delta, gamma
