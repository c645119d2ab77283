"""`mcsim report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mcsim.cli.common import Delivery, Json, Plot
from mcsim.core.errors import InputError
from mcsim.io.export import as_json


def report(
    source: Annotated[
        Path, typer.Argument(metavar="RESULT", help="A run or any study, saved as .json.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", "--report", metavar="FILE", help="By default RESULT, as .html."),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="As in report.currency=EUR. Repeatable."),
    ] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Make an HTML report from a saved result. Nothing is run again."""
    from mcsim.io.load import load_result
    from mcsim.report.retitle import assigned, retitled

    result = retitled(load_result(source), assigned(assignments or ()))
    out = out or source.with_suffix(".html")
    delivery = Delivery(report=out, plot=plot)
    delivery.check()
    try:
        delivery.draw(result)
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError, ArithmeticError) as error:
        problem = f"this result is damaged ({type(error).__name__}: {error}). Run it again."
        raise InputError(str(source), problem) from None
    sys.stdout.write(as_json({"report": str(out)}) if json else f"Wrote {out}\n")
