"""From any result to its page or its figure."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from mcsim.errors import InputError, suggest
from mcsim.files import write_atomically
from mcsim.io.export import check_destination
from mcsim.report import canvas, comparison_page, run_page, sweep_page
from mcsim.report.page import Page

_PAGES: dict[str, Callable[..., Page]] = {
    "run": run_page.page,
    "comparison": comparison_page.page,
    "sweep": sweep_page.page,
}


def page_of(result: Any, **choices: str | None) -> Page:
    return _PAGES[getattr(result, "kind", "run")](result, **choices)


def write(result: Any, path: Path, **choices: str | None) -> None:
    check_destination(path, (".html", ".htm"))
    write_atomically(path, page_of(result, **choices).html().encode(errors="replace"))


def plot(result: Any, names: Sequence[str] = (), **choices: str | None) -> Figure:
    charts = page_of(result, **choices).charts
    drawn = dict.fromkeys(chart.name for chart in charts)
    if not charts:
        problem = "there is nothing to draw. Run with tracked_paths above 0, or with more outputs."
        raise InputError("plot", problem)
    for name in names:
        if not isinstance(name, str) or name not in drawn:
            raise InputError("plot", f"there is no chart of {name!r}. {suggest(name, drawn)}")
    return canvas.figure([c for name in names for c in charts if c.name == name] or charts)
