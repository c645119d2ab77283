"""Stochastic gradient ascent with Optax, within bounds and under constraints."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import jax
import numpy as np
import optax

from mcsim.studies.optimize_figures import Figure

_MEMORY = 0.9
_PENALTY = 4.0
"""At a distance of 1 / `_PENALTY` beyond its limit, a constraint pulls as hard as the objective."""
_DUAL_RATE = 0.15


class Space(Protocol):
    """What is varied, in coordinates in which a step of `rate` is large but not reckless."""

    start: np.ndarray
    rate: float

    def measure(self, point: np.ndarray, iteration: int) -> tuple[np.ndarray, np.ndarray]:
        """Each figure's value and its gradient, on the paths of one iteration."""

    def move(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The point as far along `step` as is allowed."""


class Ascent(NamedTuple):
    best: np.ndarray
    """The mean of the points in the last quarter of the iterations, which averages noise out."""
    earlier: np.ndarray
    """The mean in the quarter before."""
    values: np.ndarray
    """(iteration, figure)."""
    responsive: np.ndarray
    """For each coordinate, whether any figure had a slope in it in the last half."""

    @property
    def noise(self) -> np.ndarray:
        """For each figure, the standard error with which the last quarter saw it."""
        last = np.array_split(self.values, 4)[-1]
        return last.std(0) / np.sqrt(len(last))


def ascend(
    space: Space,
    figures: Sequence[Figure],
    iterations: int,
    progress: Callable[[int, int], None] | None = None,
) -> Ascent:
    """Run Adam on an augmented Lagrangian. The first figure is the objective.

    Each figure is divided by the recent length of its gradient. Its unit then plays no part, and a
    constraint's value is about the distance to where it is met.
    """
    rates = optax.cosine_decay_schedule(space.rate, iterations, alpha=0.01)
    adam = optax.adam(rates, b1=0.6, b2=0.95)
    point, update = space.start, jax.jit(adam.update)
    state = adam.init(point.astype(np.float32))
    signs = np.array([figure.sign for figure in figures])
    limits = np.array([figure.limit for figure in figures])
    lengths, multipliers = np.zeros(len(figures)), np.zeros(len(figures) - 1)
    quarters, counts = np.zeros((4, len(point))), np.zeros(4)
    history, responsive = [], np.zeros(len(point), bool)
    for i in range(iterations):
        values, gradients = space.measure(point, i)
        lengths += (1 - _MEMORY) * (np.linalg.norm(gradients, axis=1) - lengths)
        units = np.maximum(lengths / (1 - _MEMORY ** (i + 1)), 1e-200)
        excess = _PENALTY * np.clip(signs * (limits - values), -units, units)[1:] / units[1:]
        pulls = np.append(1, np.maximum(multipliers + excess, 0))
        multipliers = np.maximum(multipliers + _DUAL_RATE * excess, 0)
        uphill = (pulls * signs) @ (gradients / units[:, None])
        step, state = update(-uphill.astype(np.float32), state)
        point = space.move(point, np.asarray(step, float))

        quarter = 4 * i // iterations
        counts[quarter] += 1
        quarters[quarter] += (point - quarters[quarter]) / counts[quarter]
        responsive |= gradients.any(0) & (quarter >= 2)
        history.append(values)
        if progress:
            progress(i + 1, iterations)
    return Ascent(quarters[3], quarters[2], np.array(history), responsive)
