"""`plot()` and `report()` for results. Matplotlib and Jinja load only when one is called."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Reportable:
    """A result, a comparison or a sweep."""

    def plot(self, *names: str, risk: str | None = None, reward: str | None = None) -> "Figure":
        """The report's charts as one Matplotlib figure, or only those of the quantities named.

        A sweep also has the chart "frontier", whose figures `risk` and `reward` choose.
        """
        from mcsim.report.pages import page_of, plot

        return plot(page_of(self, risk, reward), names)

    def report(
        self, path: str | os.PathLike[str], *, risk: str | None = None, reward: str | None = None
    ) -> None:
        """Write a self-contained HTML report. `risk` and `reward` are those of `plot`."""
        from mcsim.report.pages import page_of, write

        write(page_of(self, risk, reward), Path(path))
