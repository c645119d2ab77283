"""Diffrax: Euler on a block of paths, with its cheapest Brownian path. It follows wealth only."""

import diffrax
import jax
import jax.numpy as jnp
import lineax
from jax import lax

from peers.job import CHUNK, DRIFT, DT, PAYMENT, STEPS, VOLATILITY, WEALTH

BLOCK = 4096
BIAS = 0.005
"""The relative error allowed to Euler's scheme, on top of sampling error."""


def _block(key: jax.Array) -> dict[str, jax.Array]:
    terms = diffrax.MultiTerm(
        diffrax.ODETerm(lambda t, wealth, args: DRIFT * wealth - PAYMENT / DT),
        diffrax.ControlTerm(
            lambda t, wealth, args: lineax.DiagonalLinearOperator(VOLATILITY * wealth),
            diffrax.UnsafeBrownianPath((BLOCK,), key),
        ),
    )
    solution = diffrax.diffeqsolve(
        terms,
        diffrax.Euler(),
        0,
        STEPS * DT,
        DT,
        jnp.full(BLOCK, WEALTH),
        adjoint=diffrax.ForwardMode(),
        max_steps=STEPS + 1,
        throw=False,
    )
    wealth = solution.ys[-1]  # once negative, it stays so
    return {"terminal_wealth": jnp.maximum(wealth, 0).sum(), "ruin": (wealth < 0).sum()}


@jax.jit
def _chunk(index: int) -> dict[str, jax.Array]:
    keys = jax.random.split(jax.random.key(index), CHUNK // BLOCK)
    return jax.tree.map(jnp.sum, lax.map(_block, keys))


def chunk(index: int) -> dict[str, float]:
    return jax.tree.map(float, jax.block_until_ready(_chunk(index)))
