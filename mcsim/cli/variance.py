"""`mcsim variance`."""

from typing import Annotated

import typer

import mcsim
from mcsim.cli import common


def variance(
    options: common.Options,
    source: common.Source,
    seeds: Annotated[int, typer.Option(help="How many runs each method gets.")] = 200,
    paths: Annotated[int, typer.Option(help="The paths in each run.")] = 16_384,
    method: Annotated[
        list[str] | None,
        typer.Option(
            help="controls, learned, antithetic, sobol, importance, or a combination such as "
            "controls+sobol. Repeatable."
        ),
    ] = None,
    figures: common.Figures = None,
) -> None:
    """Check the error bars and gain of each sampling method.

    Runs the scenario on many seeds with each variance-reduction method, and measures its bias, how
    often its 95% intervals hold the truth, and how much variance it removes.

    The exit status is 1 if an estimate is biased, or an interval too narrow or too wide.
    """
    scenario = options.open(source)
    with common.progress_bar("runs") as progress:
        study = mcsim.variance(
            scenario,
            seeds=seeds,
            paths=paths,
            methods=method,
            convergence=bool(options.plot),
            progress=progress,
            figures=figures or (),
        )
    options.deliver(study)
    if not study.honest:
        raise typer.Exit(1)
