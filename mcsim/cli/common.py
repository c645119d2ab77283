"""Options and behaviour that the commands share."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mcsim.cli.cache import use_compile_cache
from mcsim.core.errors import InputError
from mcsim.data.progress import reporting
from mcsim.io.export import as_json, check_destination, check_figure_destination, save, save_figure

if TYPE_CHECKING:
    from mcsim.scenarios.scenario import Scenario

Source = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A TOML file, a saved result or an example's name."),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the scenario, as in run.paths=1e7. Repeatable.",
    ),
]
Figures = Annotated[
    list[str] | None,
    typer.Option(
        "--figure",
        metavar="FIGURE",
        help="A statistic to show beside the means, such as terminal_wealth.median. Repeatable.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also save to a .json, .csv, .xlsx or .parquet file."),
]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw to a .png, .svg or .pdf file.")
]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write a report to an .html file.")
]

_QUIET_SECONDS = 1.0


def open_scenario(
    source: str, assignments: list[str] | None, out: Path | None = None
) -> "Scenario":
    """Get ready to run: check where the result will go, and read the scenario."""
    if out:
        check_destination(out)
    from mcsim.io.load import load_scenario

    use_compile_cache()
    warnings.filterwarnings("ignore", "not finite on some paths")  # the result says it in full
    with progress_bar("MB") as progress, reporting(progress):
        return load_scenario(source, assignments or ())


def show(result: Any, json: bool, out: Path | None = None) -> None:
    """Print a result, with its warnings on stderr, and save it."""
    failure = None
    try:
        if out:
            save(result, out)
    except InputError as error:
        failure = error  # the result is still printed, so the work is not lost
    sys.stdout.write(as_json(result.to_dict()) if json else result.text(warnings=False) + "\n")
    sys.stdout.flush()
    for warning in getattr(result, "warnings", ()):
        print(f"Warning: {warning}", file=sys.stderr)
    if failure:
        raise failure


def check_drawings(report: Path | None, plot: Path | None) -> None:
    """Refuse a destination before any work is spent on what would go there."""
    if report:
        check_destination(report, (".html", ".htm"))
    if plot:
        check_figure_destination(plot)


def draw(result: Any, report: Path | None, plot: Path | None, **choices: str | None) -> None:
    if report:
        result.report(report, **choices)
    if plot:
        save_figure(result.plot(**choices), plot)


@contextmanager
def progress_bar(unit: str = "paths") -> Iterator[Callable[[int, int], None]]:
    """A callback of (done, total) that shows a bar on a terminal once a second has passed."""
    start, bar = None, None
    with ExitStack() as stack:

        def update(done: int, total: int) -> None:
            nonlocal start, bar
            start = start or time.monotonic()
            if bar is None and time.monotonic() - start > _QUIET_SECONDS and sys.stderr.isatty():
                from rich.console import Console
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                bar.add_task("", total=total)
            if bar is not None:
                label = f"{done:,} of {total:,} {unit}"
                bar.update(bar.task_ids[0], completed=done, total=total, description=label)

        yield update
