"""The `mcsim` command. Each command has a module, which imports JAX only when it runs."""

import atexit
import gc
import sys

import typer

from mcsim.cli import (
    bench,
    compare,
    data,
    examples,
    fit,
    martingale,
    optimize,
    paths,
    report,
    run,
    sensitivities,
    solve,
    sweep,
    validate,
    variance,
)
from mcsim.core.errors import InputError

app = typer.Typer(
    help="Monte Carlo for pension, endowment and retirement strategies.",
    epilog="Try 'mcsim run endowment', or 'mcsim examples' for a scenario to start from. "
    "'mcsim COMMAND --help' describes a command.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run.run)
app.command()(examples.examples)
app.command()(compare.compare)
app.command()(sweep.sweep)
app.command()(optimize.optimize)
app.command()(solve.solve)
app.command()(sensitivities.sensitivities)
app.command()(report.report)
app.command()(paths.paths)
app.command()(variance.variance)
app.command()(bench.bench)
app.command()(validate.validate)
app.command()(martingale.martingale)
app.command()(data.data)
app.command()(fit.fit)


def main() -> None:
    # Importing and tracing make many objects and little garbage, so collecting only costs time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="mcsim")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
