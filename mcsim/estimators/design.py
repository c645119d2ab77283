"""How paths were sampled, which decides how their error bars are found."""

import math
from dataclasses import dataclass

import numpy as np

from mcsim.estimators.estimate import Z95

REPLICATES = 32
"""Sample s belongs to replicate s mod 32. Replicates are independent under every sampler."""
UNTILTED = 0.25
"""Under importance sampling, the share of paths that keep their own law. It bounds every weight by
4, so that the outputs the tilt was not made for stay reliable (Hesterberg, 1995)."""
_T95 = 2.039513446396408  # Student's t with 31 degrees of freedom


@dataclass(frozen=True)
class Design:
    group: int = 1
    """The consecutive paths that make one sample: 2 for an antithetic pair."""
    scrambled: bool = False
    """Whether the samples within a replicate depend on each other."""
    weighted: bool = False
    rounding: float = 0.0
    """A bound on the relative rounding error of a path."""

    @property
    def plain(self) -> bool:
        """Whether paths are independent and of equal weight."""
        return self.group == 1 and not self.scrambled and not self.weighted

    def replicate(self, paths: int) -> np.ndarray:
        """The replicate of each of the first `paths` of a batch."""
        return np.arange(paths) // self.group % REPLICATES


def critical(from_replicates: bool, samples: float = math.inf) -> float:
    """The multiple of a standard error that makes a 95% interval."""
    if from_replicates:
        return _T95
    if samples >= 1000:
        return Z95
    from scipy.special import stdtrit

    return float(stdtrit(samples - 1, 0.975))


def replicate_covariance(totals: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The covariance of sum(totals) / sum(sizes), from the spread over replicates (first axis)."""
    columns = totals.reshape(len(sizes), -1)
    residuals = columns - np.outer(sizes, columns.sum(0) / sizes.sum())
    used = np.count_nonzero(sizes)
    return residuals.T @ residuals * used / max(used - 1, 1) / sizes.sum() ** 2
