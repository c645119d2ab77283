"""`mcsim martingale`."""

from typing import Annotated

import typer

import mcsim
from mcsim.cli import common

_UNUSED = 'strategy={ type = "mcsim.studies.martingale:Holder" }', "run.measures={}"
"""The test holds the assets itself, so a scenario needs no strategy, and its measures are idle."""


def martingale(
    options: common.Options,
    source: common.Source,
    bond: Annotated[
        list[float] | None,
        typer.Option(
            metavar="YEARS", help="The term of a bond to test; by default 5 and 20. Repeatable."
        ),
    ] = None,
    level: Annotated[float, typer.Option(help="The chance that a sound market fails.")] = 0.01,
) -> None:
    """Test whether a market is fit for valuation.

    In risk-neutral paths, the mean discounted value of each asset and bond must be its price
    today. The exit status is 1 if one differs by more than sampling error explains.
    """
    scenario = options.open(source, *_UNUSED)
    with common.progress_bar() as progress:
        test = mcsim.martingale(scenario, bonds=bond or (5, 20), level=level, progress=progress)
    options.deliver(test)
    if not test.passed:
        raise typer.Exit(1)
