"""Amounts per year that may vary in time: a number, regular raises, or a list of levels."""

from typing import Annotated, Any

import numpy as np

from mcsim.core.errors import InputError
from mcsim.core.fields import NonNegative, Range, Rate
from mcsim.core.spec import Spec


class Raises(Spec):
    """`amount` a year, raised by the share `raise_by` at each of `raises_per_year` dates a year."""

    amount: NonNegative
    raise_by: Rate = 0.0
    raises_per_year: Annotated[float, Range(0, 366, strict=True)] = 1.0


class Levels(Spec):
    """`amounts[i]` a year from time `years[i]` on, and nothing before the first."""

    years: tuple[NonNegative, ...]
    amounts: tuple[NonNegative, ...]

    def check(self) -> None:
        check_stages(self, "years", "amounts", "Give one amount for each year listed.")


def check_stages(spec: Spec, marks: str, values: str, fix: str, extra: int = 0) -> None:
    """Refuse a field of `marks` that do not rise, or of `values` not one for each, plus `extra`."""
    listed, given = getattr(spec, marks), getattr(spec, values)
    if not given or len(given) != len(listed) + extra:
        raise InputError(values, f"there are {len(given)} for {len(listed)} {marks}. {fix}")
    if np.any(np.diff(listed) <= 0):
        raise InputError(marks, "these must increase. List each once, in order.")


Amount = NonNegative | Raises | Levels
"""The annotation of a field that holds an amount per year."""


def annuity_certain(rate: float, years: Any) -> Any:
    """On the host, the value at a continuous `rate` of 1 a year, paid continuously for `years`."""
    return -np.expm1(-rate * years) / rate if rate else years


def pieces(amount: Amount, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """The times, from 0, at which an amount takes a new level, and those levels."""
    if isinstance(amount, Raises):
        raises = np.arange(int(horizon * amount.raises_per_year) + 1)
        if raises[-1] * np.log10(1 + amount.raise_by) > 30:
            raise InputError(
                "",
                f"raise_by = {amount.raise_by:g}, {amount.raises_per_year:g} times a year, "
                "multiplies an amount by over 1e30. Give the share of one raise, not of a year.",
            )
        return raises / amount.raises_per_year, amount.amount * (1 + amount.raise_by) ** raises
    if isinstance(amount, Levels):
        return np.array([0.0, *amount.years]), np.array([0.0, *amount.amounts])
    return np.zeros(1), np.array([amount])


def paid_between(amount: Amount, times: np.ndarray, rate: float = 0.0) -> np.ndarray:
    """What a continuous flow pays between consecutive `times`, discounted at `rate` to time 0."""
    starts, levels = pieces(amount, times[-1])
    cuts = np.union1d(times, starts[(starts > times[0]) & (starts < times[-1])])
    level = levels[np.searchsorted(starts, cuts[:-1], side="right") - 1]
    value = level * np.exp(-rate * cuts[:-1]) * annuity_certain(rate, np.diff(cuts))
    interval = np.searchsorted(times, cuts[:-1], side="right") - 1
    return np.bincount(interval, value, minlength=len(times) - 1)
