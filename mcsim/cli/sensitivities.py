"""`mcsim sensitivities`."""

from typing import Annotated

import typer

import mcsim
from mcsim.cli.common import Assignments, Json, Out, Source, open_scenario, progress_bar, show


def sensitivities(
    source: Source,
    fields: Annotated[
        list[str] | None,
        typer.Option(
            "--field",
            metavar="FIELD",
            help="Only this one, such as strategy.weights, or all in a table. Repeatable.",
        ),
    ] = None,
    assignments: Assignments = None,
    json: Json = False,
    out: Out = None,
) -> None:
    """Differentiate every output in every numeric field."""
    scenario = open_scenario(source, assignments, out)
    with progress_bar("fields") as progress:
        study = mcsim.sensitivities(scenario, fields=fields or None, progress=progress)
    show(study, json, out)
