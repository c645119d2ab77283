"""Numba: a scalar loop without the GIL, which leaves a path as soon as it is ruined."""

import math

import numba
import numpy as np

from peers.job import CHUNK, DISCOUNTS, DT, NOISE, PAYMENT, TREND, WEALTH

_DISCOUNTS = np.array(DISCOUNTS)


@numba.njit(nogil=True, fastmath=True)
def _simulate(generator: np.random.Generator, discounts: np.ndarray) -> tuple[float, ...]:
    terminal = ruined = funded = spent = 0.0
    for _ in range(CHUNK):
        wealth = WEALTH
        for discount in discounts:
            wealth *= math.exp(TREND + NOISE * generator.standard_normal())
            if wealth < PAYMENT:
                spent += discount * wealth
                ruined += 1
                wealth = 0.0
                break
            wealth -= PAYMENT
            spent += discount * PAYMENT
            funded += DT
        terminal += wealth
    return terminal, ruined, funded, spent


def chunk(index: int) -> dict[str, float]:
    totals = _simulate(np.random.Generator(np.random.SFC64(index)), _DISCOUNTS)
    return dict(zip(("terminal_wealth", "ruin", "years_funded", "spent_pv"), totals, strict=True))
