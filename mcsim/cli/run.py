"""`mcsim run`."""

from typing import Annotated

import typer

import mcsim
from mcsim.cli import common


def run(
    options: common.Options,
    source: common.Source,
    by_year: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Also print a quantity, such as wealth, by year. Repeatable."
        ),
    ] = None,
) -> None:
    """Simulate a scenario, and print results with error bars.

    Ctrl-C prints the result so far. The exit status is 1 if an output is not finite on some path.
    """
    scenario = options.open(source)

    def deliver(result: mcsim.Result | None) -> None:
        options.deliver(result)
        if result and not options.json:  # the JSON holds every tracked quantity
            for name in by_year or ():
                print(f"\n{result.by_year(name)}")

    try:
        with common.progress_bar() as progress:
            result = mcsim.simulate(scenario, progress=progress)
    except mcsim.Interrupted as interruption:
        deliver(interruption.result)
        raise typer.Exit(130) from None
    except mcsim.Halted as failure:
        deliver(failure.result)
        raise
    deliver(result)
    if any(output.nonfinite for output in result.outputs.values()):
        raise typer.Exit(1)
