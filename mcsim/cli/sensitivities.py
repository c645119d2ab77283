"""`mcsim sensitivities`."""

from typing import Annotated

import typer

import mcsim
from mcsim.cli import common


def sensitivities(
    options: common.Options,
    source: common.Source,
    fields: Annotated[
        list[str] | None,
        typer.Option(
            "--field",
            metavar="FIELD",
            help="Only this field, such as strategy.weights, or table, such as market. Repeatable.",
        ),
    ] = None,
    figures: common.Figures = None,
) -> None:
    """Show how much the results depend on each input.

    Gives the derivative of each output's mean with respect to the numeric fields of the strategy
    and the market. A long list, such as a network's weights, is left out unless --field names it.
    """
    scenario = options.open(source)
    with common.progress_bar("fields") as progress:
        study = mcsim.sensitivities(
            scenario, fields=fields or None, progress=progress, figures=figures or ()
        )
    options.deliver(study)
