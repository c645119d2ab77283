"""Options and behaviour that the commands share."""

import functools
import inspect
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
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
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw to a .png, .svg or .pdf file.")
]

_QUIET_SECONDS = 1.0


@dataclass(kw_only=True)
class Delivery:
    """Where a result goes. Each field is an option of any command that takes one of these."""

    json: Json = False
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also save to a .json, .csv, .xlsx or .parquet file."),
    ] = None
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a report to an .html file.")
    ] = None
    plot: Plot = None

    def check(self) -> None:
        """Refuse a destination before any work is spent on what would go there."""
        if self.report:
            check_destination(self.report, (".html", ".htm"))
        if self.plot:
            check_figure_destination(self.plot)
        if self.out:
            check_destination(self.out)

    def deliver(self, result: Any, **choices: str | None) -> None:
        try:
            self.show(result)
        except InputError:
            self.draw(result, **choices)  # a workbook that is open should not cost the report too
            raise
        self.draw(result, **choices)

    def show(self, result: Any) -> None:
        """Print a result, with its warnings on stderr, and save it."""
        failure = None
        try:
            if self.out:
                save(result, self.out)
        except InputError as error:
            failure = error  # the result is still printed, so the work is not lost
        text = as_json(result.to_dict()) if self.json else result.text(warnings=False) + "\n"
        print(text, end="", flush=True)
        for warning in getattr(result, "warnings", ()):
            print(f"Warning: {warning}", file=sys.stderr)
        if failure:
            raise failure

    def draw(self, result: Any, **choices: str | None) -> None:
        if self.report:
            result.report(self.report, **choices)
        if self.plot:
            save_figure(result.plot(**choices), self.plot)


@dataclass(kw_only=True)
class Options(Delivery):
    """Those of every command that studies a scenario."""

    assignments: Assignments = None

    def open(self, source: str, *further: str) -> "Scenario":
        """Get ready to run: check the destinations, and read the scenario with any assignments."""
        self.check()
        from mcsim.io.load import load_scenario

        use_compile_cache()
        warnings.filterwarnings("ignore", "not finite on some paths")  # the result says it in full
        with progress_bar("MB") as progress, reporting(progress):
            return load_scenario(source, [*(self.assignments or ()), *further])


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, with the fields of its `options` as parameters of its own."""
    own = dict(inspect.signature(command).parameters)
    if "options" not in own:
        return command
    kind = own.pop("options").annotation
    shared = inspect.signature(kind).parameters

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def run(**given: object) -> None:
        options = kind(**{name: given.pop(name) for name in shared})
        command(options=options, **given)

    run.__signature__ = inspect.Signature([*own.values(), *shared.values()])  # type: ignore[attr-defined]
    return run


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
