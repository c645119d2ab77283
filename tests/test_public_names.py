"""public_names.txt lists what later releases must keep: add lines to it, and never remove one."""

import importlib
import inspect
import re
from pathlib import Path

import typer

from mcsim.cli import app
from mcsim.core.component import Component
from mcsim.core.spec import Spec
from mcsim.scenarios.scenario import Run

MODULES = ["mcsim", "mcsim.analytic", "mcsim.testing", "mcsim.strategies"]
MODULES += [f"mcsim.strategies.{name}" for name in ("endowment", "life_cycle", "parts", "spending")]


def signature(name, value):
    if not (inspect.isfunction(value) or (inspect.isclass(value) and issubclass(value, Spec))):
        return name
    function = value.__init__ if inspect.isclass(value) else value
    names = [p for p in inspect.signature(function).parameters if p not in ("self", "cls")]
    return f"{name}({', '.join(names)})"


def members(cls, listed):
    """A class's public methods and attributes, apart from those of a base that is listed itself."""
    inherited = {name for base in cls.__mro__[1:] if base in listed for name in dir(base)}
    own = [base for base in cls.__mro__ if base.__module__.startswith("mcsim")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    arguments = inspect.signature(cls.__init__).parameters if issubclass(cls, Spec) else ()
    for name in sorted(names - inherited - set(arguments)):
        if not name.startswith("_"):
            value = getattr(cls, name, None)
            yield signature(f"    .{name}", getattr(value, "__func__", value))


def exports():
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(importlib.import_module, MODULES)
        for name in sorted(module.__all__)
    }


def positional(value):
    parameters = inspect.signature(value.__init__ if inspect.isclass(value) else value).parameters
    return [name for name, p in parameters.items() if p.kind == p.POSITIONAL_OR_KEYWORD]


def surface():
    exported = exports()
    # The released list has what a component offers under each kind of component.
    classes = [x for x in exported.values() if inspect.isclass(x) and x is not Component]
    yield "every description"
    yield from members(Spec, classes)
    for name, value in exported.items():
        yield signature(name, value)
        yield from members(value, classes) if inspect.isclass(value) and value is not Spec else ()
    yield signature("[run]", Run)
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        flags = [flag for option in command.params for flag in option.opts if flag.startswith("-")]
        # Flags work in any order. The list keeps the released one, with later flags at the end.
        first = [flag for flag in released().get(f"mcsim {name}", ()) if flag in flags]
        yield " ".join(dict.fromkeys(["mcsim", name, *first, *flags]))


def test_the_public_names_are_those_listed():
    assert list(surface()) == Path(__file__).with_name("public_names.txt").read_text().splitlines()


def entries(lines):
    """By its owner and name, the arguments or flags of each line."""
    found, owner = {}, ""
    for line in lines:
        command = line.startswith("mcsim ")
        words = line.split() if command else re.findall(r"[^(), ]+", line)
        name = " ".join(words[: 1 + command])
        owner = owner if name.startswith(".") else name
        found[owner + name * name.startswith(".")] = words[1 + command :]
    return found


def released():
    listed = Path(__file__).parent / "stored" / "5c8277b" / "public_names.txt"
    return entries(listed.read_text().splitlines())


def test_every_released_name_is_kept_with_its_arguments_in_order():
    now = entries(surface())
    for name, arguments in released().items():
        if name.startswith("mcsim "):
            assert set(arguments) <= set(now[name]), name
        else:
            assert [word for word in now[name] if word in arguments] == arguments, name
            if name.startswith("mcsim.") and arguments and name in exports():
                kept = [word for word in positional(exports()[name]) if word in arguments]
                assert now[name][: len(kept)] == kept, name
