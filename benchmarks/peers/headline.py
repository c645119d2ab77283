"""The other headline strategies, each as a Numba loop and as a plain `lax.scan`.

A model's `step` and `outputs` take the array module, so that both tools run the same arithmetic.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numba
import numpy as np
from jax import lax

from peers.job import CHUNK

BLOCK = 4096


class Model(NamedTuple):
    start: tuple[float, ...]
    rows: np.ndarray
    """The coefficients of each step."""
    functions: Callable[[Any], tuple[Any, Any]]
    names: tuple[str, ...]


def bonus_fund(steps: int) -> Model:
    """Threshold and multiplier 1.5, from the threshold, with yearly bonuses for 40 years."""
    dt = 40 / steps
    trend, noise = (1.5 * 0.04 - (1.5 * 0.15) ** 2 / 2) * dt, 1.5 * 0.15 * math.sqrt(dt)
    caps = np.where(np.arange(1, steps + 1) % (steps // 40) == 0, 0.5, 1e30)

    def functions(xp: Any) -> tuple[Any, Any]:
        def step(state: Any, z: Any, row: Any) -> Any:
            grown = state[0] * xp.exp(trend + noise * z)
            kept = xp.minimum(grown, row[0])
            return kept, state[1] * (1 + (grown - kept) / 1.5), state[2] + (grown > kept)

        def outputs(state: Any) -> Any:
            return math.exp(0.03 * 40) * state[1] * (1 + state[0]) / 1.5, 1 + state[0], state[2]

        return step, outputs

    return Model((0.5, 1.0, 0.0), caps[:, None], functions, ("payout", "funding_ratio", "bonuses"))


def mean_variance(cushion: float, weights: np.ndarray) -> Model:
    """The wealth-scaled kind for 15 years, given its solved weights."""
    dt = 15 / len(weights)
    trend = (0.04 + 0.08 * weights - (0.2 * weights) ** 2 / 2) * dt

    def functions(xp: Any) -> tuple[Any, Any]:
        def step(state: Any, z: Any, row: Any) -> Any:
            return (state[0] * xp.exp(row[0] + row[1] * z),)

        return step, lambda state: state

    rows = np.stack([trend, 0.2 * math.sqrt(dt) * weights], axis=1)
    return Model((cushion,), rows, functions, ("terminal_wealth",))


def european_obpi(steps: int, consumption: float) -> Model:
    """Risk aversion 3 and a floor of 80,000 in 10 years, given the first consumption."""
    dt, s, rate, impatience = 10 / steps, 0.4 / 3, 0.04, 0.01
    drift = rate - ((impatience + 2 * rate) / 3 + s * s) - s * s / 2 + 0.4 * s
    trend, noise, times = drift * dt, s * math.sqrt(dt), np.arange(steps) * dt

    def flow(power: float, discount: float) -> np.ndarray:
        growth = power * drift + (power * s) ** 2 / 2 - discount
        return np.exp(-discount * times) * math.expm1(growth * dt) / growth

    def functions(xp: Any) -> tuple[Any, Any]:
        def step(state: Any, z: Any, row: Any) -> Any:
            level, spent, utility = state
            later = level * xp.exp(trend + noise * z)
            return later, spent + row[0] * level, utility + row[1] / (level * level)

        def outputs(state: Any) -> Any:
            last = xp.maximum(state[0], 80_000 / consumption)
            utility = (state[2] + math.exp(-10 * impatience) / (last * last)) / (
                -2 * consumption**2
            )
            return consumption * last, consumption * state[1], utility

        return step, outputs

    rows = np.stack([flow(1, rate), flow(-2, impatience)], axis=1)
    return Model((1.0, 0.0, 0.0), rows, functions, ("terminal_wealth", "spent_pv", "utility"))


def with_numba(model: Model) -> Callable[[int], dict[str, float]]:
    jit = numba.njit(nogil=True, fastmath=True)
    (step, outputs), start, count = map(jit, model.functions(np)), model.start, len(model.names)

    @jit
    def simulate(generator: np.random.Generator, rows: np.ndarray) -> np.ndarray:
        totals = np.zeros(count)
        for _ in range(CHUNK):
            state = start
            for i in range(len(rows)):
                state = step(state, generator.standard_normal(), rows[i])
            for k, value in enumerate(outputs(state)):
                totals[k] += value
        return totals

    def chunk(index: int) -> dict[str, float]:
        totals = simulate(np.random.Generator(np.random.SFC64(index)), model.rows)
        return dict(zip(model.names, totals, strict=True))

    return chunk


def with_scan(model: Model) -> Callable[[int], dict[str, float]]:
    step, outputs = model.functions(jnp)

    def block(key: jax.Array) -> jax.Array:
        state, _ = lax.scan(
            lambda state, x: (step(state, jax.random.normal(x[0], (BLOCK,)), x[1]), None),
            tuple(jnp.full(BLOCK, value, jnp.float32) for value in model.start),
            (jax.random.split(key, len(model.rows)), model.rows),
        )
        return jnp.stack([x.sum() for x in outputs(state)])

    @jax.jit
    def simulate(index: int) -> jax.Array:
        return lax.map(block, jax.random.split(jax.random.key(index), CHUNK // BLOCK)).sum(0)

    def chunk(index: int) -> dict[str, float]:
        return dict(zip(model.names, simulate(index).block_until_ready().tolist(), strict=True))

    return chunk
