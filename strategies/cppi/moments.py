"""The law of an uncapped cushion in Black-Scholes, per unit and relative to cash."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr


class Cushion(NamedTuple):
    mean: float
    std: float
    breach: float


def continuous(premium: float, volatility: float, years: float) -> Cushion:
    """With continuous rebalancing it is lognormal. The parameters are the cushion's own."""
    mean = np.exp(premium * years)
    return Cushion(mean, mean * np.sqrt(np.expm1(volatility**2 * years)), 0.0)


def stepwise(multiplier: float, premium: float, variance: float, steps: int) -> Cushion:
    """Rebalanced once a step, and frozen once negative. The parameters are the asset's, per step.

    A step multiplies the cushion by G = 1 + multiplier (R - 1), with R lognormal.
    """
    if variance == 0:
        growth = np.float64(1 + multiplier * math.expm1(premium))
        return Cushion(growth if growth < 0 else growth**steps, 0.0, float(growth < 0))
    orders, std = np.arange(3), math.sqrt(variance)
    gap = math.log1p(-1 / multiplier) if multiplier > 1 else -math.inf
    edge = (gap - premium + variance / 2) / std - orders * std
    asset = np.exp(orders * premium + orders * (orders - 1) * variance / 2)
    a, b = 1 - multiplier, multiplier
    binomial = np.array([[1, 0, 0], [a, b, 0], [a * a, 2 * a * b, b * b]])
    kept, lost = binomial @ (asset * ndtr(-edge)), binomial @ (asset * ndtr(edge))
    frozen = lost * (kept[:, None] ** np.arange(steps)).sum(1)
    _, mean, square = kept**steps + frozen
    return Cushion(mean, np.sqrt(np.maximum(square - mean**2, 0)), frozen[0])
