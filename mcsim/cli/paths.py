"""`mcsim paths`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mcsim.cli import common


def paths(
    source: common.Source,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .parquet file to write.")],
    count: Annotated[
        float | None,
        typer.Option("--paths", metavar="N", help="How many. By default run.paths, or else 1,000."),
    ] = None,
    assignments: common.Assignments = None,
) -> None:
    """Write simulated paths to a file.

    Each path and date has a row, with the market's returns and what the strategy tracks.
    """
    scenario = common.Options(assignments=assignments).open(source)
    from mcsim.studies.export_paths import save_paths

    with common.progress_bar() as progress:
        written = save_paths(scenario, out, count, progress)
    print(f"Wrote {written:,} paths of {scenario.run.steps + 1:,} dates to {out}.")
    if scenario.run.importance:
        print("Warning: run.importance was left out, so paths have equal weight.", file=sys.stderr)
