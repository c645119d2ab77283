"""`mcsim optimize`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mcsim.cli import common
from mcsim.core.errors import InputError
from mcsim.io.export import check_destination

_FIGURE = (
    "The goal: an output's mean, a statistic such as terminal_wealth.shortfall_0.05, a varied "
    "field, or a sum of multiples of those."
)


def optimize(
    options: common.Options,
    source: common.Source,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="FIELD[=LOW:HIGH]",
            help="A field to tune, as in strategy.weights=0:1. Either bound may be left out. "
            "Repeatable.",
        ),
    ],
    maximize: Annotated[str | None, typer.Option(metavar="FIGURE", help=_FIGURE)] = None,
    minimize: Annotated[
        str | None, typer.Option(metavar="FIGURE", help="A goal to make small, such as ruin.")
    ] = None,
    subject_to: Annotated[
        list[str] | None,
        typer.Option(metavar="LIMIT", help="A constraint, such as 'ruin<=0.1'. Repeatable."),
    ] = None,
    iterations: Annotated[
        int | None,
        typer.Option(help="The steps of the search; by default 120, or 500 for a network."),
    ] = None,
    batch: Annotated[
        int | None,
        typer.Option(help="The paths in each step; by default 16384, or 512 for a network."),
    ] = None,
    save_network: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the trained network to a .json file.")
    ] = None,
    keep_total: Annotated[
        bool | None,
        typer.Option(
            "--keep-total/--free-total",
            help="Whether a list of weights keeps its total. By default it does in a portfolio, "
            "and where the assets have names.",
        ),
    ] = None,
) -> None:
    """Find the best values of fields, or train a network.

    Give a goal with --maximize or --minimize. The answer is judged on paths that the search did
    not use.
    """
    bounds = dict(map(_bounds, vary))
    if len(bounds) < len(vary):
        raise InputError("--vary", "a field is named twice. Name each once.")
    if save_network:
        check_destination(save_network, (".json",))
    scenario = options.open(source)
    from mcsim.studies.optimize.study import network_among, optimize

    network = network_among(scenario, bounds)
    if save_network and not network:
        raise InputError("--save-network", "no network is trained. Add --vary strategy.network.")
    with common.progress_bar("iterations") as progress:
        optimum = optimize(
            scenario,
            vary=bounds,
            maximize=maximize,
            minimize=minimize,
            subject_to=subject_to or (),
            iterations=iterations,
            batch=batch,
            progress=progress,
            keep_total=keep_total,
        )
    try:
        if network and save_network:
            optimum.best.lookup(network).save(save_network)
    finally:
        options.deliver(optimum)


def _bounds(text: str) -> tuple[str, Any]:
    field, equals, ends = (part.strip() for part in text.partition("="))
    try:
        low, high = (
            float(end) if end.strip() else None for end in (ends if equals else ":").split(":")
        )
    except ValueError:
        problem = f"expected FIELD or FIELD=LOW:HIGH, such as strategy.weights=0:1, not {text!r}."
        raise InputError("--vary", problem) from None
    return field, (low, high)
