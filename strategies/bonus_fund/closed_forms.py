"""The closed forms of a bonus fund that is rebalanced continuously in Black-Scholes."""

import math
from dataclasses import dataclass

import numpy as np

from mcsim.analytic.bonuses import payout_moments
from mcsim.analytic.walks import NormalWalk
from mcsim.strategies.bonus_fund import quadrature
from mcsim.strategies.bonus_fund.quadrature import Stationary

MAX_PERIODS = 20_000
"""Beyond this many bonus dates, the closed forms would take longer than the simulation."""


@dataclass(frozen=True)
class Dynamics:
    """How the cushion moves, given the risky portfolio's premium over cash and its volatility."""

    multiplier: float
    premium: float
    volatility: float

    @property
    def max_multiplier(self) -> float:
        """The multiplier below which the funding ratio has a stationary law."""
        if self.premium <= 0:
            return 0.0
        return 2 * self.premium / self.volatility**2 if self.volatility else math.inf

    def walk(self, years: float) -> NormalWalk:
        """The walk of minus the cushion's logarithm, relative to cash, in steps of `years`."""
        volatility = self.multiplier * self.volatility
        trend = self.multiplier * self.premium - volatility**2 / 2
        return NormalWalk(mean=-trend * years, std=volatility * math.sqrt(years))


def payout(
    dynamics: Dynamics, threshold: float, start: float | Stationary, period: float, years: float
) -> tuple[float, float]:
    """The discounted payout's mean and standard deviation, from a funding ratio or a law.

    They are not finite where they overflow, or would take too long.
    """
    periods = math.floor(years / period + 1e-9)
    walk, last = dynamics.walk(period), dynamics.walk(max(years - periods * period, 0))
    if start == 1 or dynamics.multiplier == 0:
        return 1.0, 0.0
    if periods > MAX_PERIODS:
        return math.nan, math.nan
    with np.errstate(over="ignore", invalid="ignore"):
        if walk.std == 0:
            ratio = threshold if isinstance(start, Stationary) else start
            return _certain([walk] * periods, last, threshold, ratio), 0.0
        if start == threshold:
            mean, square = (payout_moments(walk, threshold, periods, p, last)[-1] for p in (1, 2))
        else:
            if not isinstance(start, Stationary):
                start = math.log((threshold - 1) / (start - 1))
            mean, square = (
                quadrature.payout_moment(walk, threshold, start, periods, p, last) for p in (1, 2)
            )
        return float(mean), float(np.sqrt(np.maximum(square - np.square(mean), 0)))


def _certain(steps: list[NormalWalk], last: NormalWalk, threshold: float, ratio: float) -> float:
    value = 1.0
    for step in [*steps, last]:
        grown = 1 + (ratio - 1) * step.transform(1).real
        value, ratio = value * grown / ratio, min(grown, threshold)
    return float(value)
