"""`mcsim run`."""

import typer

import mcsim
from mcsim.cli.common import (
    Assignments,
    Json,
    Out,
    Plot,
    Report,
    Source,
    check_drawings,
    draw,
    open_scenario,
    progress_bar,
    show,
)


def run(
    source: Source,
    assignments: Assignments = None,
    json: Json = False,
    out: Out = None,
    report: Report = None,
    plot: Plot = None,
) -> None:
    """Simulate a scenario. Ctrl-C prints the result so far."""
    check_drawings(report, plot)
    scenario = open_scenario(source, assignments, out)

    def deliver(result: mcsim.Result | None) -> None:
        show(result, json, out)
        draw(result, report, plot)

    try:
        with progress_bar() as progress:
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
