"""`mcsim variance`."""

from typing import Annotated

import typer

import mcsim
from mcsim.cli.common import (
    Assignments,
    Json,
    Out,
    Plot,
    Source,
    check_drawings,
    draw,
    open_scenario,
    progress_bar,
    show,
)


def variance(
    source: Source,
    seeds: Annotated[int, typer.Option(help="The runs that each method gets.")] = 200,
    paths: Annotated[int, typer.Option(help="The paths in each run.")] = 16_384,
    method: Annotated[
        list[str] | None,
        typer.Option(help="controls, antithetic, sobol, importance, or a+b. Repeatable."),
    ] = None,
    plot: Plot = None,
    assignments: Assignments = None,
    json: Json = False,
    out: Out = None,
) -> None:
    """Measure each variance-reduction method: bias, coverage, gain.

    The exit status is 1 if an estimate is biased or an interval too narrow.
    """
    check_drawings(None, plot)
    scenario = open_scenario(source, assignments, out)
    with progress_bar("runs") as progress:
        study = mcsim.variance(
            scenario,
            seeds=seeds,
            paths=paths,
            methods=method,
            convergence=bool(plot),
            progress=progress,
        )
    show(study, json, out)
    draw(study, None, plot)
    if not study.honest:
        raise typer.Exit(1)
