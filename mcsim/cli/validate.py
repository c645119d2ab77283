"""`mcsim validate`."""

from typing import Annotated

import typer

from mcsim.cli.common import Delivery, Json, progress_bar, use_compile_cache


def validate(
    model: Annotated[
        str | None,
        typer.Argument(metavar="[MODEL]", help="A strategy's or a market's type; by default all."),
    ] = None,
    json: Json = False,
) -> None:
    """Check mcsim against figures from published papers.

    Each figure is compared with mcsim's closed form and its simulation, where it has them.
    The exit status is 1 if any disagrees, or if there is none to check.
    """
    from mcsim.studies import validation

    use_compile_cache()
    with progress_bar("values") as progress:
        report = validation.validate(model, progress)
    Delivery(json=json).show(report)
    if not report.passed:
        raise typer.Exit(1)
