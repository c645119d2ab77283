"""The chart of the researcher's notebook, which its own code draws."""

import contextlib
import tempfile

from matplotlib.axes import Axes

from docs.charts import chart
from docs.notebook import notebook


@chart
def research(left: Axes, right: Axes) -> None:
    names: dict = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for cell in notebook().cells:
            if cell.cell_type == "code":
                exec(cell.source, names)
    names["draw"](left, right)
