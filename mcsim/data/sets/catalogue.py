"""What every layout of a scenario set offers."""

import abc
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcsim.core.errors import InputError
from mcsim.data.names import choose, some, words
from mcsim.data.sets.series import Series

_SCENARIO = re.compile(
    r"(scen|scn|scenarios?|szenario|sim|simulation|path|trial|run|iteration)"
    r"( ?(id|no|nr|num|number))?|id"
)


class Curves(NamedTuple):
    """The log price at date t of a bond of n years is phi[n - 1, t] + psi[n - 1] . states[:, s, t].

    Here s is the scenario, and the dates are a year apart.
    """

    phi: np.ndarray
    psi: np.ndarray
    states: Sequence[np.ndarray]

    def log_prices(self, terms: slice, rows: slice, dates: slice) -> np.ndarray:
        """(term, scenario, date)."""
        parts = zip(self.psi[terms].T, self.states, strict=True)
        return sum(
            (np.multiply.outer(p, x[rows, dates]) for p, x in parts), self.phi[terms, None, dates]
        )

    def growth(self, rows: slice, per_year: float) -> np.ndarray:
        """The gross returns of cash, which is a one-year bond held to its end."""
        return np.exp(-self.log_prices(slice(1), rows, slice(-1))[0])


class Catalogue(abc.ABC):
    """The series of a set, which are read only when they are asked for."""

    source: str
    names: list[str]
    together = False
    """Whether they share their dates, so that time 0 in one is time 0 in all."""
    cash: str | None = None
    inflation: str | None = None
    """This and `cash` name the series that the layout itself gives these roles."""

    @abc.abstractmethod
    def read(self, names: Sequence[str]) -> list[Series]: ...

    def curves(self) -> Curves | None:
        return None

    def find(self, name: str, key: str) -> str:
        return choose(name, self.names, key, self.source)

    def assets(self, taken: Sequence[str]) -> list[str]:
        """Those that are meant if none is named."""
        left = [name for name in self.names if name not in taken]
        if len(left) != 1:
            choice = f"Choose from: {some(left, 12)}." if left else "Add one."
            raise InputError("assets", f"{self.source} has {len(left)} series for assets. {choice}")
        return left

    def asset_name(self, name: str) -> str:
        return name


def names_scenarios(heading: str) -> bool:
    return _SCENARIO.fullmatch(words(heading)) is not None
