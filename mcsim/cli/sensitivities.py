"""`mcsim sensitivities`."""

import warnings
from typing import Annotated

import typer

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
    from mcsim.studies.sensitivities import sensitivities

    warnings.filterwarnings("ignore", "not finite on some paths")  # the result says it in full
    with progress_bar("fields") as progress:
        study = sensitivities(scenario, fields=fields or None, progress=progress)
    show(study, json, out)
