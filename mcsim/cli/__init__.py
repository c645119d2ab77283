"""The `mcsim` command. Each command has a module, which imports JAX only when it runs."""

import atexit
import gc
import importlib
import sys

import typer

from mcsim.cli.common import expanded
from mcsim.core.errors import InputError

_COMMANDS = (
    *("run", "examples", "compare", "sweep", "optimize", "solve", "sensitivities", "report"),
    *("paths", "variance", "bench", "validate", "martingale", "data", "fit"),
)
"""In the order of the help. Each is a function in the module of its name."""

app = typer.Typer(
    help="Monte Carlo for pension, endowment and retirement strategies.",
    epilog="Try 'mcsim run endowment', or 'mcsim examples' for a scenario to start from. "
    "'mcsim COMMAND --help' describes a command.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for name in _COMMANDS:
    app.command()(expanded(getattr(importlib.import_module(f"mcsim.cli.{name}"), name)))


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
