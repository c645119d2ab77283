"""The probability that level payments on a time grid ruin a lognormal fund, by quadrature.

A fund cannot make n payments of 1 exactly when Y(n), their sum discounted at its own returns,
exceeds its wealth. In law Y(n) = (1 + Y(n - 1)) / growth, so one pass over the density of log Y
gives every n. The kernel is Gaussian, for which the trapezoid rule converges geometrically.
"""

import math

import numpy as np
from scipy.special import ndtr

_MAX_POINTS = 2000
_REACH = 9
"""In standard deviations of one step."""


def ruin_by_step(payments: float, trend: float, spread: float, steps: int) -> np.ndarray | None:
    """The probability of ruin by each step's end; None if the grid would be too large.

    Args:
        payments: Wealth, as a multiple of the payment at each step's end.
        trend: The mean of one step's log return.
        spread: Its standard deviation.
        steps: How many.
    """
    low = -trend - _REACH * spread
    high = math.log(steps) + max(-trend * steps, -trend) + 8 * spread * math.sqrt(steps)
    spacing = min(spread / 1.5, 0.25)
    if not high - low < _MAX_POINTS * spacing or spread == 0:
        return None
    grid = np.arange(low, high, spacing)
    # The last source is Y(0) = 0.
    means = np.append(np.logaddexp(0, grid), 0) - trend
    # Each source reaches only the points near its mean; beyond the grid's ends, mass is lost.
    reach = math.ceil(_REACH * spread / spacing)
    near = np.rint((means[:, None] - low) / spacing).astype(int) + np.arange(-reach, reach + 1)
    kernel = np.exp(-(((low + spacing * near - means[:, None]) / spread) ** 2) / 2)
    kernel *= spacing / (spread * math.sqrt(2 * math.pi)) * ((near >= 0) & (near < len(grid)))
    targets = np.clip(near, 0, len(grid) - 1).ravel()
    exceeds = ndtr((means - math.log(payments)) / spread)
    mass, ruin = np.append(np.zeros_like(grid), 1), np.empty(steps)
    for n in range(steps):
        ruin[n] = mass @ exceeds
        mass = np.bincount(targets, (kernel * mass[:, None]).ravel(), len(mass))
    return np.minimum(ruin, 1)
