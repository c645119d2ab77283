"""Plain JAX: `lax.scan` over steps with `jax.random.normal`, in blocks that stay in cache."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from peers.job import CHUNK, DISCOUNTS, DT, NOISE, PAYMENT, STEPS, TREND, WEALTH

BLOCK = 4096


def _step(state: Any, inputs: Any) -> Any:
    (wealth, funded, spent), (key, discount) = state, inputs
    wealth *= jnp.exp(TREND + NOISE * jax.random.normal(key, (BLOCK,)))
    paid = jnp.minimum(wealth, PAYMENT)
    return (wealth - paid, funded + (wealth >= PAYMENT), spent + discount * paid), None


def _block(key: jax.Array) -> dict[str, jax.Array]:
    start = jnp.full(BLOCK, WEALTH), jnp.zeros(BLOCK), jnp.zeros(BLOCK)
    inputs = jax.random.split(key, STEPS), jnp.array(DISCOUNTS)
    (wealth, funded, spent), _ = lax.scan(_step, start, inputs)
    outputs = {"terminal_wealth": wealth, "ruin": funded < STEPS}
    return jax.tree.map(jnp.sum, outputs | {"years_funded": funded * DT, "spent_pv": spent})


@jax.jit
def _chunk(index: int) -> dict[str, jax.Array]:
    keys = jax.random.split(jax.random.key(index), CHUNK // BLOCK)
    return jax.tree.map(jnp.sum, lax.map(_block, keys))


def chunk(index: int) -> dict[str, float]:
    return jax.tree.map(float, jax.block_until_ready(_chunk(index)))
