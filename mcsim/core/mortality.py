"""Laws of mortality. They work on the host, in float64, on numbers or arrays of ages."""

import abc
from typing import Annotated, Any, ClassVar

import numpy as np

from mcsim.core.errors import InputError
from mcsim.core.fields import Fraction, Range
from mcsim.core.spec import Spec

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
        _, times, masses = panels(start, [0, max(end - start, 0)])
        return float((masses * np.exp(-rate * times) * self.survival(start, start + times)).sum())


class Gompertz(Mortality):
    """The Gompertz-Makeham law: hazard = accident + exp((age - mode) / scale) / scale.

    Args:
        mode: The most common age at death, apart from accidents.
        scale: How widely deaths are spread around that age, in years.
        accident: A hazard per year that is the same at every age.
    """

    type_name: ClassVar[str] = "gompertz"
    mode: Annotated[float, Range(20, MAX_AGE)] = 88.18
    scale: Annotated[float, Range(1, 50)] = 10.5
    accident: Fraction = 0.0

    def hazard(self, age: Any) -> Any:
        return self.accident + np.exp((age - self.mode) / self.scale) / self.scale

    def cumulative_hazard(self, start: Any, end: Any) -> Any:
        ageing = np.exp((start - self.mode) / self.scale) * np.expm1((end - start) / self.scale)
        return self.accident * (end - start) + ageing


class Scaled(Mortality):
    """Another law or life table, for a life that is healthier or frailer than it says.

    Args:
        mortality: The law to start from.
        factor: Multiplies its hazard at every age; 0.8 is "80% of the table".
        age_shift: Years added to the age at which it is read; -3 is a life three years younger.
    """

    type_name: ClassVar[str] = "scaled"
    mortality: Mortality
    factor: Annotated[float, Range(0, 20, strict=True, fraction=True)] = 1.0
    age_shift: Annotated[float, Range(-30, 30)] = 0.0

    def hazard(self, age: Any) -> Any:
        return self.factor * self.mortality.hazard(age + self.age_shift)

    def cumulative_hazard(self, start: Any, end: Any) -> Any:
        shift = self.age_shift
        return self.factor * self.mortality.cumulative_hazard(start + shift, end + shift)


def panels(age: float, dates: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Legendre panels for an integral over time, from 0 at `age` to the last of `dates`.

    They end at every date, and at whole ages, where the hazard of a life table jumps.

    Returns:
        The start of each panel, and the times and masses of the nodes as (panel, node).
    """
    quarters = np.arange(-(age % 1), np.max(dates), 0.25)
    cuts = np.union1d(dates, quarters[(quarters > 0) & (quarters < np.max(dates))])
    nodes, masses = np.polynomial.legendre.leggauss(8)
    half = np.diff(cuts)[:, None] / 2
    return cuts[:-1], cuts[:-1, None] + half * (nodes + 1), half * masses


def check_retirement(
    entry_age: float, retirement_age: float, mortality: Mortality | None = None
) -> None:
    """Refuse a retirement that is not after entry, or that next to nobody lives to see."""
    if retirement_age <= entry_age:
        problem = f"{retirement_age:g} is not after entry_age {entry_age:g}. Raise it."
        raise InputError("retirement_age", problem)
    if mortality is not None and not mortality.survival(entry_age, retirement_age) > 1e-9:
        problem = f"hardly anyone lives to {retirement_age:g}. Lower it, or change mortality."
        raise InputError("retirement_age", problem)
