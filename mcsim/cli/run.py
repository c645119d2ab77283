"""`mcsim run`."""

import warnings

import typer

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
    from mcsim.engine.result import Interrupted, Result
    from mcsim.engine.simulate import Halted, simulate

    def deliver(result: Result | None) -> None:
        show(result, json, out)
        draw(result, report, plot)

    warnings.filterwarnings("ignore", "not finite on some paths")  # the result says it in full
    try:
        with progress_bar() as progress:
            result = simulate(scenario, progress=progress)
    except Interrupted as interruption:
        deliver(interruption.result)
        raise typer.Exit(130) from None
    except Halted as failure:
        deliver(failure.result)
        raise
    deliver(result)
    if any(output.nonfinite for output in result.outputs.values()):
        raise typer.Exit(1)
