"""`mcsim sweep`."""

from typing import Annotated

import typer

from mcsim.cli import common
from mcsim.core.errors import InputError


def sweep(
    options: common.Options,
    source: common.Source,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="FIELD=VALUES",
            help="A range FIRST:LAST:STEP such as strategy.weights=0:1:0.1, or a list such as "
            "market.rate=0,0.02. Repeat it for a grid.",
        ),
    ],
    risk: Annotated[
        str | None,
        typer.Option(
            metavar="FIGURE", help="The risk axis of the risk-return chart, such as ruin."
        ),
    ] = None,
    reward: Annotated[
        str | None, typer.Option(metavar="FIGURE", help="Its return axis, such as spent_pv.")
    ] = None,
    figures: common.Figures = None,
) -> None:
    """Run a scenario for each of several values of its fields.

    Every point uses the same random numbers, so the differences between points are sharp.
    """
    axes: dict[str, str] = {}
    for text in vary:
        field, equals, values = (part.strip() for part in text.partition("="))
        if not equals or not field:
            problem = f"expected FIELD=VALUES, such as strategy.weights=0:1:0.1, not {text!r}."
            raise InputError("--vary", problem)
        if field in axes:
            raise InputError(field, "this is varied twice. Put its values in one list.")
        axes[field] = values
    if (risk or reward) and not (options.report or options.plot):
        option = "--risk" if risk else "--reward"
        raise InputError(option, "this chooses an axis of a chart. Add --plot or --report.")
    scenario = options.open(source)
    from mcsim.studies.sweep import run_grid

    with common.progress_bar("points") as progress:
        result = run_grid(scenario, axes, progress, figures or (), filter(None, (risk, reward)))
    options.deliver(result, risk=risk, reward=reward)
