"""`mcsim compare`."""

from pathlib import Path
from typing import Annotated

import typer

from mcsim.cli import common
from mcsim.core.errors import InputError


def compare(
    options: common.Options,
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SCENARIO...", help="Two or more files or examples. The first is the baseline."
        ),
    ],
    lowest_wins: Annotated[
        list[str] | None,
        typer.Option(metavar="OUTPUT", help="Less is better, as it is for ruin. Repeatable."),
    ] = None,
    highest_wins: Annotated[
        list[str] | None,
        typer.Option(metavar="OUTPUT", help="More is better, as it is for wealth. Repeatable."),
    ] = None,
    figures: common.Figures = None,
) -> None:
    """Compare scenarios on the same random numbers.

    Shows how far each output differs from the baseline's, and how often it is better or worse.
    Where a strategy does not say whether more or less of an output is better, say so with
    --highest-wins or --lowest-wins. --set changes every scenario.
    """
    if len(sources) < 2:
        raise InputError("SCENARIO", "there is nothing to compare with. Name two or more.")
    scenarios = [options.open(source) for source in sources]
    from mcsim.studies.compare import by_title, compare

    stems = [Path(source).stem for source in sources]
    names = stems if len(set(stems)) == len(set(sources)) else sources
    with common.progress_bar() as progress:
        comparison = compare(
            by_title(scenarios, names),
            lowest_wins=lowest_wins or (),
            highest_wins=highest_wins or (),
            progress=progress,
            figures=figures or (),
        )
    options.deliver(comparison)
