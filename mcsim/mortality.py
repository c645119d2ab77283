"""Laws of mortality. They work on the host, in float64, on numbers or arrays of ages."""

import abc
from typing import Annotated, Any, ClassVar

import numpy as np

from mcsim.fields import Fraction, Range
from mcsim.spec import Spec

MAX_AGE = 150.0
Age = Annotated[float, Range(0, 130)]


class Mortality(Spec):
    """The base of a law of mortality."""

    family: ClassVar[str] = "mortality"

    @abc.abstractmethod
    def hazard(self, age: Any) -> Any:
        """The force of mortality per year."""

    @abc.abstractmethod
    def cumulative_hazard(self, start: Any, end: Any) -> Any:
        """The integral of the hazard between two ages."""

    def survival(self, start: Any, end: Any) -> Any:
        """The probability that someone aged `start` reaches the age `end`."""
        return np.exp(-self.cumulative_hazard(start, end))

    def annuity(self, start: float, rate: float = 0.0, end: float = MAX_AGE) -> float:
        """The value at age `start` of 1 a year, paid continuously until death or the age `end`.

        At a rate of 0 it is the life expectancy.
        """
        # Panels end at whole ages, where the hazard of a life table jumps.
        cuts = np.unique(np.clip(np.arange(np.floor(start), end + 1, 0.25), start, end))
        nodes, weights = np.polynomial.legendre.leggauss(8)
        half = np.diff(cuts)[:, None] / 2
        ages = cuts[:-1, None] + half * (nodes + 1)
        value = np.exp(-rate * (ages - start)) * self.survival(start, ages)
        return float((half * weights * value).sum())


class Gompertz(Mortality):
    """The Gompertz-Makeham law: hazard = accident + exp((age - mode) / scale) / scale."""

    type_name: ClassVar[str] = "gompertz"
    mode: Annotated[float, Range(20, MAX_AGE)] = 88.18
    scale: Annotated[float, Range(1, 50)] = 10.5
    accident: Fraction = 0.0

    def hazard(self, age: Any) -> Any:
        return self.accident + np.exp((age - self.mode) / self.scale) / self.scale

    def cumulative_hazard(self, start: Any, end: Any) -> Any:
        ageing = np.exp((start - self.mode) / self.scale) * np.expm1((end - start) / self.scale)
        return self.accident * (end - start) + ageing
