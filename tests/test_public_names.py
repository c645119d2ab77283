"""public_names.txt lists what later releases must keep: add lines to it, and never remove one."""

import importlib
import inspect
from pathlib import Path

import typer

from mcsim.cli import app
from mcsim.engine.scenario import Run
from mcsim.spec import Spec

MODULES = ["mcsim", "mcsim.analytic", "mcsim.testing", "mcsim.strategies"]
MODULES += [f"mcsim.strategies.{name}" for name in ("endowment", "life_cycle", "spending")]


def signature(name, value):
    if not (inspect.isfunction(value) or (inspect.isclass(value) and issubclass(value, Spec))):
        return name
    function = value.__init__ if inspect.isclass(value) else value
    names = [
        parameter for parameter in inspect.signature(function).parameters if parameter != "self"
    ]
    return f"{name}({', '.join(names)})"


def surface():
    for module in map(importlib.import_module, MODULES):
        for name in sorted(module.__all__):
            yield signature(f"{module.__name__}.{name}", getattr(module, name))
    yield signature("[run]", Run)
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        flags = [flag for option in command.params for flag in option.opts if flag.startswith("-")]
        yield " ".join(["mcsim", name, *flags])


def test_the_public_names_are_those_listed():
    assert list(surface()) == Path(__file__).with_name("public_names.txt").read_text().splitlines()
