"""From any result to its page or its figure."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcsim.core.errors import InputError, suggest
from mcsim.core.files import write_atomically
from mcsim.io.export import check_destination
from mcsim.report import canvas
from mcsim.report.page import Page
from mcsim.report.pages import (
    bench,
    comparison,
    martingale,
    optimum,
    run,
    sensitivities,
    solution,
    sweep,
    variance,
)
from mcsim.results.bench import Bench, Machines
from mcsim.results.comparison import Comparison
from mcsim.results.martingale import MartingaleTest
from mcsim.results.optimum import Optimum
from mcsim.results.reportable import Reportable
from mcsim.results.result import Result
from mcsim.results.sensitivities import Sensitivities
from mcsim.results.solution import Solution
from mcsim.results.sweep import Sweep
from mcsim.results.variance import VarianceStudy

_PAGES: dict[type, Callable[..., Page]] = {
    Result: run.page,
    Comparison: comparison.page,
    Sweep: sweep.page,
    Solution: solution.page,
    Sensitivities: sensitivities.page,
    Optimum: optimum.page,
    VarianceStudy: variance.page,
    MartingaleTest: martingale.page,
    Bench: bench.page,
    Machines: bench.page,
}


def page_of(result: Reportable, risk: str | None = None, reward: str | None = None) -> Page:
    choices = {key: name for key, name in (("risk", risk), ("reward", reward)) if name}
    if choices and not isinstance(result, Sweep):
        problem = "only a sweep has a frontier to choose this for. Leave it out."
        raise InputError(next(iter(choices)), problem)
    page = next(page for kind, page in _PAGES.items() if isinstance(result, kind))
    return page(result, **choices)


def write(page: Page, path: Path) -> None:
    check_destination(path, (".html", ".htm"))
    write_atomically(path, page.html().encode(errors="replace"))


def plot(
    charts: list[canvas.Chart], names: Sequence[str], ax: Axes | Iterable[Axes] | None
) -> Figure:
    drawn = dict.fromkeys(chart.name for chart in charts)
    if not charts:
        problem = "there is nothing to draw. Run with tracked_paths above 0, or with more outputs."
        raise InputError("plot", problem)
    for name in names:
        if not isinstance(name, str) or name not in drawn:
            raise InputError("plot", f"there is no chart of {name!r}. {suggest(name, drawn)}")
    named = [c for name in names for c in charts if c.name == name]
    charts = named or [chart for chart in charts if not chart.idle] or charts
    if ax is None:
        return canvas.figure(charts)
    places = np.ravel(np.array(ax, object)).tolist()
    if not places or not all(isinstance(place, Axes) for place in places):
        raise InputError("ax", f"expected Matplotlib axes, or a list of them, but got {ax!r}.")
    if len(places) < len(charts):  # the first chart of each quantity
        charts = [c for i, c in enumerate(charts) if c.name not in [x.name for x in charts[:i]]]
    if len(places) != len(charts):
        problem = f"there are {len(charts)} charts for {len(places)} axes."
        raise InputError("ax", f"{problem} Name a quantity for each, from: {', '.join(drawn)}.")
    return canvas.onto(places, charts)
