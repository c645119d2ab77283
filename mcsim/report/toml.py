"""A scenario as TOML, to be read on a page and run again."""

import math
import re
from collections.abc import Mapping
from typing import Any

import tomli_w

from mcsim.formats.stored import Json

_LOCAL = ("checkpoint", "scheduler", "threads")
"""Keys of `[run]` that describe the author's machines, and change no figure."""
_WIDTH = 90
"""A longer line would wrap on paper, and break when it is copied from a PDF."""


def as_toml(scenario: Mapping[str, Any]) -> str:
    run = {key: value for key, value in scenario["run"].items() if key not in _LOCAL}
    return _table({**scenario, "run": run}, "").strip()


def _table(table: Mapping[str, Json], path: str, brackets: str = "[{}]") -> str:
    """As tomli-w would write it, but with each list of numbers on a line or two and not a page."""
    own, nested = "", ""
    for key, value in _given(table).items():
        inner = f"{path}.{_key(key)}".lstrip(".")
        if isinstance(value, dict):
            nested += _table(value, inner)
        elif isinstance(value, list) and value and all(isinstance(x, dict) for x in value):
            nested += "".join(_table(x, inner, "[[{}]]") for x in value)
        else:
            own += _folded(f"{_key(key)} = ", value) + "\n"
    needed = path and (own or not nested or brackets != "[{}]")
    return f"\n{brackets.format(path)}\n" * bool(needed) + own + nested


def _folded(start: str, value: Json) -> str:
    """With a line for each row of a matrix, and other breaks only where TOML allows them."""
    if isinstance(value, list) and value[1:] and isinstance(value[0], list):
        return f"{start}[\n" + "".join(f"{_folded('  ', row)},\n" for row in value) + "]"
    text = toml_value(value)
    if len(start + text) <= _WIDTH or not isinstance(value, list | str):
        return start + text
    if isinstance(value, list):
        pieces, end = ["[", *(f"{toml_value(x)}, " for x in value), "]"], ""
    else:  # a backslash joins lines, and drops the spaces that start the next
        pieces, end = ['"""', *re.findall(r" *(?:\\u.{4}|\\.|[^ ])? *", text[1:-1]), '"""'], "\\"
    lines = [start + "".join(pieces[:2])]
    for piece in pieces[2:]:
        if len(lines[-1] + piece) < _WIDTH:
            lines[-1] += piece
        else:
            lines[-1] += end
            lines.append(f"  {piece}")
    return "\n".join(line.rstrip() for line in lines)


def _given(table: Mapping[str, Json]) -> dict[str, Json]:
    """TOML has no null: a key is left out instead."""
    return {key: value for key, value in table.items() if value is not None}


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def toml_value(value: Json) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, dict):
        return (
            f"{{ {', '.join(f'{_key(k)} = {toml_value(v)}' for k, v in _given(value).items())} }}"
        )
    return tomli_w.dumps({"v": math.nan if value is None else value})[len("v = ") : -1]
