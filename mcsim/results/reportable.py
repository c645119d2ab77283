"""`plot()` and `report()` for results. Matplotlib and Jinja load only when one is called."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Reportable:
    """The result of a run or of any study."""

    def plot(
        self,
        *names: str,
        risk: str | None = None,
        reward: str | None = None,
        ax: "Axes | Iterable[Axes] | None" = None,
    ) -> "Figure":
        """The report's charts as one Matplotlib figure, or only those of the quantities named.

        A sweep also has the chart "frontier", whose figures `risk` and `reward` choose.

        With `ax`, the first chart of the quantity named is drawn on those axes, in their own style.
        A list of axes takes one chart each.
        """
        from mcsim.report.pages import page_of, plot

        return plot(page_of(self, risk, reward).charts, names, ax)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        risk: str | None = None,
        reward: str | None = None,
        **keys: object,
    ) -> None:
        """Write a self-contained HTML report. `risk` and `reward` are those of `plot`.

        `keys` override the scenario's `[report]` table, as in `title="Our fund", currency="EUR"`.
        """
        from mcsim.report.pages import page_of, write
        from mcsim.report.retitle import retitled

        write(page_of(retitled(self, keys), risk, reward), Path(path))
