"""`mcsim sensitivities`."""

from typing import Annotated

import typer

import mcsim
from mcsim.cli import common


def sensitivities(
    source: common.Source,
    fields: Annotated[
        list[str] | None,
        typer.Option(
            "--field",
            metavar="FIELD",
            help="Only this field, such as strategy.weights, or table, such as market. Repeatable.",
        ),
    ] = None,
    assignments: common.Assignments = None,
    json: common.Json = False,
    out: common.Out = None,
    report: common.Report = None,
    plot: common.Plot = None,
    figures: common.Figures = None,
) -> None:
    """Show how much the results depend on each input.

    Gives the derivative of each output's mean with respect to the numeric fields of the strategy
    and the market. A long list, such as a network's weights, is left out unless --field names it.
    """
    common.check_drawings(report, plot)
    scenario = common.open_scenario(source, assignments, out)
    with common.progress_bar("fields") as progress:
        study = mcsim.sensitivities(
            scenario, fields=fields or None, progress=progress, figures=figures or ()
        )
    common.show(study, json, out)
    common.draw(study, report, plot)
