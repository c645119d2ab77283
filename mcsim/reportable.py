"""`plot()` and `report()` for results. Matplotlib and Jinja load only when one is called."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Reportable:
    """A result, a comparison or a sweep."""

    def plot(self, *names: str, **choices: str | None) -> "Figure":
        """The report's charts as one Matplotlib figure, or only those of the quantities named.

        A sweep also has the chart "frontier", whose figures `risk=` and `reward=` choose.
        """
        from mcsim.report.pages import plot

        return plot(self, names, **choices)

    def report(self, path: str | os.PathLike[str], **choices: str | None) -> None:
        """Write a self-contained HTML report. A sweep takes `risk=` and `reward=`, as in `plot`."""
        from mcsim.report.pages import write

        write(self, Path(path), **choices)
