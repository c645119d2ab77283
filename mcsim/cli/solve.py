"""`mcsim solve`."""

from typing import Annotated

import typer

import mcsim
from mcsim.cli import common
from mcsim.core.errors import InputError


def solve(
    options: common.Options,
    source: common.Source,
    field: Annotated[
        str,
        typer.Option(
            "--for", metavar="FIELD", help="The field to vary, such as strategy.spending.amount."
        ),
    ],
    target: Annotated[
        str,
        typer.Option(
            metavar="FIGURE=VALUE",
            help="What to reach, such as ruin=0.1 or terminal_wealth.median=50.",
        ),
    ],
    between: Annotated[
        str | None, typer.Option(metavar="LOW:HIGH", help="The range to search, such as 0:1.")
    ] = None,
) -> None:
    """Find the value of a field that meets a target."""
    name, equals, goal = (part.strip() for part in target.rpartition("="))
    if not equals or not name:
        raise InputError("--target", f"expected FIGURE=VALUE, such as ruin=0.1, not {target!r}.")
    if between is not None and between.count(":") != 1:
        raise InputError("--between", f"expected LOW:HIGH, such as 0:1, not {between!r}.")
    scenario = options.open(source)
    from mcsim.io.load import parse_value

    limits = None if between is None else [parse_value(end.strip()) for end in between.split(":")]
    with common.progress_bar("runs") as progress:
        solution = mcsim.solve(
            scenario,
            vary=field,
            target={name: parse_value(goal)},
            between=limits,
            progress=progress,
        )
    options.deliver(solution)
