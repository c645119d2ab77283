"""Scenario files and saved results."""

import json
import os
import re
import sys
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mcsim import examples
from mcsim.core.errors import InputError, suggest
from mcsim.core.fields import relative_to
from mcsim.core.files import read_text
from mcsim.core.spec import replaced
from mcsim.formats.stored import Json
from mcsim.results.base import Document
from mcsim.results.bench import Bench
from mcsim.results.comparison import Comparison
from mcsim.results.martingale import MartingaleTest
from mcsim.results.optimum import Optimum
from mcsim.results.result import Result
from mcsim.results.sensitivities import Sensitivities
from mcsim.results.solution import Solution
from mcsim.results.sweep import Sweep
from mcsim.results.variance import VarianceStudy
from mcsim.scenarios.scenario import Scenario

_LIMIT = 64 << 20
_IMPORTED: dict[str, Path] = {}
"""The modules that were found beside a scenario."""
_STUDIES = Comparison, Sweep, Solution, Sensitivities, Optimum, VarianceStudy, MartingaleTest
_CLASSES: dict[str | None, type[Document]] = {None: Result, **{c.kind: c for c in _STUDIES}}
"""By the `kind` that a saved result states."""


def load(source: str | os.PathLike[str]) -> Any:
    """The `Scenario` of a TOML file or a bundled example, or what a saved JSON file holds.

    That is a `Result`, or the result of a study, such as a `Comparison` or a `Sweep`.

    A scenario whose `type` is `module:Class` imports that module, so load only those that you
    trust. Loading a result runs no code.

    Args:
        source: The path of a file, or the name of a bundled example such as `"endowment"`.
    """
    path = _locate(source)
    table = _parse(path)
    return _open_result(table, path) if _is_result(table) else _build(table, path)


def load_result(path: Path) -> Document:
    """A saved result. A scenario is refused, since loading it could import code."""
    if path.is_file() and _is_result(table := _parse(path)):
        return _open_result(table, path)
    raise InputError(
        str(path), "expected a saved result. Save one with `mcsim run SCENARIO --out result.json`."
    )


def _open_result(table: Mapping[str, Any], path: Path) -> Document:
    try:
        if (kind := table.get("kind")) not in _CLASSES:
            problem = f"a result of the kind {kind!r} cannot be opened. Upgrade mcsim."
            raise InputError(str(path), problem)
        return (Bench if _is_bench(table) else _CLASSES[kind]).from_dict(table)
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError, IndexError) as error:
        problem = f"this result is damaged ({type(error).__name__}: {error}). Run it again."
        raise InputError(str(path), problem) from None


def load_scenario(source: str | os.PathLike[str], assignments: Sequence[str] = ()) -> Scenario:
    """A scenario, also from a saved result, after changes written as `run.paths=1e7`."""
    path = _locate(source)
    table = _parse(path)
    if _is_result(table) and not _is_bench(table):
        table = table["scenario"]
    if path in examples.files().values():
        # The example's own file is beside it, but one that the user names is theirs.
        if file := table["market"].get("file"):
            table["market"]["file"] = str(path.with_name(file))
        path = Path(path.name) if assignments else path
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(
                "--set", f"expected KEY=VALUE, such as run.paths=1e7, not {assignment!r}."
            )
        table = replaced(table, {key.strip(): parse_value(text.strip())}, _asset_names(table))
    return _build(table, path)


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that a word needs no quotes in a shell."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return float(text) if re.fullmatch(r"[-+]?\.\d+", text) else text


def _locate(source: str | os.PathLike[str]) -> Path:
    path, bundled = Path(source), examples.files()
    if str(source) in bundled and not path.is_file():
        return bundled[str(source)]
    if not os.path.exists(path):
        nearby = [str(p) for p in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []
        problem = f"no such file or bundled example. {suggest(source, [*bundled, *nearby])}"
        raise InputError(str(source), problem)
    return path


def _parse(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in (".csv", ".xlsx", ".parquet"):
        problem = "expected a saved result or a scenario. Only a result saved as .json opens again."
        raise InputError(str(path), problem)
    text = read_text(path, _LIMIT)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        table = json.loads(text) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(str(path), _syntax_error(error, text, is_json)) from None
    if not isinstance(table, dict):
        raise InputError(str(path), "expected the tables market, strategy and run.")
    return table


def _syntax_error(error: Exception, text: str, is_json: bool) -> str:
    problem = f"not valid {'JSON' if is_json else 'TOML'}: {error}."
    found = re.search(r"line (\d+)", str(error))
    lines = text.rstrip().split("\n")
    line = lines[min(int(found[1]), len(lines)) - 1 if found else -1].strip(" \t")[:200]
    fix = 'Write key = value, with text in "straight quotes" and numbers like 0.04 or 1_000_000.'
    if hidden := [c for c in line if not c.isprintable() and c != "\t"]:
        fix = f"It holds an invisible character, U+{ord(hidden[0]):04X}. Type the line again."
    return f"{problem}\n    {line}\n{'Correct that line.' if is_json else fix}"


def _is_result(table: Mapping[str, Json]) -> bool:
    simulated = isinstance(table.get("scenario"), dict) and ("outputs" in table or "kind" in table)
    return simulated or _is_bench(table)


def _is_bench(table: Mapping[str, Json]) -> bool:
    return "machine" in table and "measurements" in table


def _asset_names(table: Mapping[str, Json]) -> list[str]:
    """Those that a scenario's tables give, which have not been checked yet."""
    market = table.get("market")
    names = market.get("assets") if isinstance(market, dict) else None
    return list(map(str, names)) if isinstance(names, list) else []


def _build(table: Json, path: Path) -> Scenario:
    folder = path.resolve().parent
    with _importable(folder), relative_to(folder):
        return Scenario.from_value(table)


@contextmanager
def _importable(folder: Path) -> Iterator[None]:
    """Let `module:Class` be found beside the scenario or in the working folder."""
    added = [str(folder), os.getcwd()]
    for name, file in list(_IMPORTED.items()):
        twin = folder / f"{name}.py"
        if twin != file and twin.is_file():  # another scenario's module of the same name
            del _IMPORTED[name]
            sys.modules.pop(name, None)
    before = set(sys.modules)
    sys.path.extend(added)  # last, so that a stray file never shadows an installed package
    try:
        yield
    finally:
        for name in sys.modules.keys() - before:
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            if str(file.parent) in added:
                _IMPORTED[name] = file
        for entry in added:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(entry)]
