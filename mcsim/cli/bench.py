"""`mcsim bench`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from mcsim.cli import common
from mcsim.core.errors import InputError
from mcsim.core.files import read_text

HEADLINE = ("endowment", "bonus-fund", "mean-variance", "obpi-european")
JOBS = ("endowment-board", "household", "protected-fund", "pension-plan")


def bench(
    options: common.Delivery,
    saved: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Saved results to compare, instead of measuring."),
    ] = None,
    scenario: Annotated[
        list[str] | None,
        typer.Option(help="A file or an example to time in place of the eight. Repeatable."),
    ] = None,
    backend: Annotated[
        list[str] | None, typer.Option(help="xla or fused; by default both. Repeatable.")
    ] = None,
    seconds: Annotated[
        float, typer.Option(min=0.01, max=600, help="The length of each timed run.")
    ] = 1.0,
) -> None:
    """Measure how fast mcsim runs on this machine.

    Times eight examples on each back end and in both precisions, which takes a few minutes. Given
    files that --out saved as .json, it compares those instead.

    The exit status is 1 if a case fails, or disagrees with its closed form or with the XLA loop.
    """
    options.check()
    from mcsim.results.bench import Machines

    if saved:
        machines = Machines({str(path): _load(path) for path in saved})
        options.show(machines)
    else:
        result = _measure(scenario or [*HEADLINE, *JOBS], backend, seconds)
        machines = Machines({result.title: result})
        options.show(result)
    options.draw(machines)
    if not saved and not result.correct:
        raise typer.Exit(1)


def _measure(sources: list[str], backends: list[str] | None, seconds: float) -> Any:
    """The compile cache stays off, since compile time is among the figures."""
    from mcsim.studies.bench import bench

    with common.progress_bar("cases") as progress:
        return bench(sources, backends or ["xla", "fused"], seconds, progress)


def _load(path: Path) -> Any:
    from mcsim.results.bench import Bench

    text = read_text(path, 16 << 20)
    try:
        result = Bench.from_dict(json.loads(text))
        result.text()
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, IndexError):
        problem = "this is not a saved benchmark. Make one with `mcsim bench --out FILE.json`."
        raise InputError(str(path), problem) from None
    return result
