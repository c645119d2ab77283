"""Returns as they are handed to a market or a fit."""

from dataclasses import dataclass

import numpy as np

from mcsim.data.calendar.dates import Frequency
from mcsim.formats.wording import count


@dataclass(frozen=True, eq=False)
class Record:
    """Gross returns in consecutive periods, with a column for each asset, cash and prices."""

    assets: list[str]
    gross: np.ndarray
    days: np.ndarray
    """The date of each period's row; for prices, that of the closing price."""
    starts: np.ndarray
    """As text, each period's date; for prices, that of the opening price."""
    end: str
    frequency: Frequency
    gaps: list[str]
    """The dates before which periods are missing."""
    notes: list[str]
    """What was left out, or read against appearances."""
    hints: list[str]
    """Choices of assets that are allowed, but are usually mistakes."""

    @property
    def years(self) -> float:
        return len(self.gross) / self.frequency.per_year

    @property
    def geometric_means(self) -> np.ndarray:
        """Each column's compound return per year."""
        with np.errstate(divide="ignore", over="ignore"):  # a total loss, or a few wild days
            return np.expm1(np.log(self.gross).sum(axis=0) / self.years)

    @property
    def span(self) -> str:
        periods = count(len(self.gross), f"{self.frequency.name} return")
        return f"{periods} from {self.starts[0]} to {self.end}"
