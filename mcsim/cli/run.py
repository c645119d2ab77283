"""`mcsim run`."""

import warnings

import typer

from mcsim.cli.common import Assignments, Json, Out, Source, open_scenario, progress_bar, show


def run(
    source: Source, assignments: Assignments = None, json: Json = False, out: Out = None
) -> None:
    """Simulate a scenario. Ctrl-C prints the result so far."""
    scenario = open_scenario(source, assignments, out)
    from mcsim.engine.result import Interrupted
    from mcsim.engine.simulate import Halted, simulate

    warnings.filterwarnings("ignore", "not finite on some paths")  # the result says it in full
    try:
        with progress_bar() as progress:
            result = simulate(scenario, progress=progress)
    except Interrupted as interruption:
        show(interruption.result, json, out)
        raise typer.Exit(130) from None
    except Halted as failure:
        show(failure.result, json, out)
        raise
    show(result, json, out)
    if any(output.nonfinite for output in result.outputs.values()):
        raise typer.Exit(1)
