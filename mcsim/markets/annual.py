"""The lognormal law whose simple returns over a year have given means and covariances."""

import functools
from collections.abc import Sequence

import numpy as np

from mcsim.core.errors import InputError
from mcsim.markets import correlation as correlations

REPAIRABLE = 0.01
"""The most that a repair may move a correlation: one unit of the last digit usually published."""


def lognormal(
    names: Sequence[str],
    expected: np.ndarray,
    volatility: np.ndarray,
    correlation: np.ndarray,
    geometric: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Match the figures exactly, after any repair of correlations that rounding has spoilt.

    Returns:
        The drifts, volatilities and correlations of Black-Scholes, and a note on any repair.
    """
    mean = 1 + expected
    if geometric:
        mean = mean * np.sqrt((1 + np.sqrt(1 + 4 * (volatility / mean) ** 2)) / 2)
    spread = np.outer(volatility / mean, volatility / mean)
    sigma = np.sqrt(np.log1p(np.diag(spread)))
    scale = np.outer(sigma, sigma)
    # The diagonal, and the rows of riskless assets, need no conversion.
    free = (scale > 0) & ~np.eye(len(mean), dtype=bool)
    logs = np.eye(len(mean))
    logs[free] = np.log1p(np.maximum(correlation * spread, -0.999)[free]) / scale[free]
    if correlations.possible(logs):
        return np.log(mean), sigma, logs, []

    logs, repaired = _nearest(logs.tobytes(), len(logs)), correlation.copy()
    repaired[free] = np.expm1(logs * scale)[free] / spread[free]
    moves = np.abs(repaired - correlation)
    i, j = np.unravel_index(moves.argmax(), moves.shape)
    largest = (
        f"that of {names[i]!r} with {names[j]!r}, from {correlation[i, j]:.4g} to "
        f"{repaired[i, j]:.4f}"
    )
    cause = " for lognormal returns with these volatilities" * correlations.possible(correlation)
    if moves[i, j] > REPAIRABLE:
        blame = (moves**2).sum(axis=1)
        worst = [k for k in np.argsort(-blame)[:6] if blame[k] > blame.max() / 10]
        raise InputError(
            "correlation",
            f"these are impossible together{cause}, by more than rounding explains. Most at "
            f"fault: {', '.join(repr(names[k]) for k in worst)}. The nearest possible matrix "
            f"moves {largest}. Correct their correlations, or leave some of them out of assets.",
        )
    note = (
        f"The correlations are slightly impossible together{cause}, so the nearest possible ones "
        f"were used. The largest change is {largest}. Give more digits to avoid this."
    )
    return np.log(mean), sigma, logs, [note]


@functools.lru_cache(maxsize=4)  # a run asks for its market's law many times
def _nearest(matrix: bytes, size: int) -> np.ndarray:
    return correlations.nearest(np.frombuffer(matrix).reshape(size, size), margin=1e-6)
