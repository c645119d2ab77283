"""A figure from a paper, with what it takes to check it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Published:
    """One row of `mcsim validate`. Figures are text, so that their digits set their tolerance."""

    source: str
    """The paper and the place in it, such as "Schumacher (2020), Table 2"."""
    quantity: str
    printed: str | None = None
    """As in the paper; it may end in "%". None if the paper gives no figure."""
    corrected: str | None = None
    """The right figure, where the printed one is known to be wrong."""
    tolerance: float | None = None
    """How far the closed form may lie from the figure; by default one unit of its last digit."""
    closed_form: float | None = None
    """Our value, by a formula or a numerical method that shares no code with the simulation."""
    scenario: Any = None
    """A `Scenario` to simulate, with controls off. Rows that hold the same one share a run."""
    read: str | Callable[[Any], Any] | None = None
    """The output whose mean is compared, or a function from the `Result` to an `Estimate`."""
    note: str = ""
