"""Immutable, checked descriptions that read from and write to a scenario's tables."""

import dataclasses
import functools
import inspect
import sys
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
import jax
import numpy as np

from mcsim.core import registry
from mcsim.core.errors import InputError, suggest, within
from mcsim.core.fields import convert_field, is_traced
from mcsim.core.named import ByName


class Spec(eqx.Module):
    """An immutable object whose fields are checked against their annotations, and are TOML keys.

    Where a table's `type` picks one of several classes, their base sets `family`, and each is named
    by an entry point in the group `mcsim.<family>` or by its own `type_name`.
    """

    family: ClassVar[str | None] = None
    """The kind of thing among which a table's `type` chooses, such as `"markets"`."""
    type_name: ClassVar[str | None] = None
    """The `type` that picks this class, if no entry point names it."""
    _bare_key: ClassVar[str | None] = None
    """The key that a value stands for, if it is given in place of a table."""

    if not TYPE_CHECKING:

        def __new__(cls, *arguments, **keywords):
            if arguments or keywords:  # copy and pickle pass neither
                _check_keys(cls, keywords, len(arguments))
            return super().__new__(cls)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for name in inspect.get_annotations(cls):
            inherited = [vars(base)[name] for base in cls.__mro__[1:] if name in vars(base)]
            if any(name == "plan" or inspect.isfunction(inspect.unwrap(x)) for x in inherited):
                problem = f"{cls.__name__} needs this name for itself. Give the field another."
                raise InputError(name, problem)

    def __check_init__(self) -> None:
        for name, annotation in _annotations(type(self)).items():
            object.__setattr__(self, name, convert_field(name, annotation, getattr(self, name)))
        if not is_traced(self):
            self.check()

    def check(self) -> None:
        """Raise `InputError` if the fields, each valid by itself, do not fit together."""

    @classmethod
    def from_value(cls, value: Any) -> Self:
        """An instance as it is, or one built from a table."""
        if isinstance(value, cls):
            return value
        if cls._bare_key and not isinstance(value, Mapping):
            value = {cls._bare_key: value}
        if not isinstance(value, Mapping):
            raise InputError("", f"expected {_wanted(cls)}, but got {value!r}.")
        table, chosen = dict(value), cls
        if cls.family and ("type" in table or registry.is_base(cls)):
            with within("type"):
                chosen = registry.find(cls, table.pop("type", None))
        _check_keys(chosen, table, 0)
        return chosen(**table)

    def to_dict(self) -> dict[str, Any]:
        """The table that builds this object again, with every default filled in."""
        table = {name: plain(getattr(self, name)) for name in _annotations(type(self))}
        return {"type": registry.name_of(type(self)), **table} if self.family else table

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with new values at dotted paths, such as `{"spending.amount": 5}`."""
        return replaced(self, changes, self._names_in_paths())

    def lookup(self, path: str) -> Any:
        """The value at a dotted path. A number in the path picks an entry of a list."""
        return looked_up(self, path, self._names_in_paths())

    def _names_in_paths(self) -> Sequence[str]:
        """The assets, whose names may stand for their positions in a dotted path."""
        return ()

    def __repr__(self) -> str:
        fields = (f"{name}={getattr(self, name)!r}" for name in _annotations(type(self)))
        return f"{type(self).__name__}({', '.join(fields)})"


@functools.lru_cache(maxsize=1024)
def _annotations(cls: Any) -> dict[str, Any]:
    def resolve(field: dataclasses.Field) -> Any:
        if not isinstance(field.type, str):
            return field.type
        owner = next(c for c in cls.__mro__ if field.name in inspect.get_annotations(c))
        scope = getattr(sys.modules.get(owner.__module__), "__dict__", {})
        holder = type("Holder", (), {"__annotations__": {"field": field.type}})
        try:
            return typing.get_type_hints(holder, scope, include_extras=True)["field"]
        except NameError:
            return Any

    return {field.name: resolve(field) for field in dataclasses.fields(cls) if field.init}


def _check_keys(cls: Any, given: Mapping[str, Any], positional: int) -> None:
    if missing := sorted(getattr(cls, "__abstractmethods__", ())):
        raise InputError("", f"{cls.__name__} has no method {missing[0]}(). Add it, spelled so.")
    parameters = _parameters(cls)
    if any(p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL) for p in parameters.values()):
        return
    for key in given:
        if key not in parameters:
            raise InputError(str(key), f"unknown key. {suggest(key, parameters)}")
    for name, parameter in list(parameters.items())[positional:]:
        if name not in given and parameter.default is parameter.empty:
            raise InputError(name, "this is required, but missing. Add it.")


@functools.lru_cache(maxsize=1024)
def _parameters(cls: Any) -> dict[str, inspect.Parameter]:
    return dict(list(inspect.signature(cls.__init__).parameters.items())[1:])


def _wanted(cls: type[Spec]) -> str:
    if registry.is_base(cls):
        return f"a table whose type is one of {', '.join(registry.names(cls))}"
    return f"a table with the keys {', '.join(_annotations(cls))}"


def replaced(value: Any, changes: Mapping[str, object], assets: Sequence[str] = ()) -> Any:
    """A copy of a `Spec`, a table or a list, with new values at dotted paths.

    Changes below one key are made and checked together. A table gains the keys that it lacks, and
    an entry of a correlation matrix takes its twin along.
    """
    value = {} if value is None else value
    if isinstance(value, int | float) and len(assets) == 1 and assets[0] in changes:
        return changes[assets[0]]  # the only asset's value, given without a list
    groups: dict[str, dict[str, object]] = {}
    for path, new in changes.items():
        key, rest = _split(value, path, assets)
        groups.setdefault(key, {})[rest] = new
    if is_correlation(value):
        for i, row in list(groups.items()):
            for path, new in list(row.items()):
                if (j := _split(value, path, assets)[0]) in map(str, range(len(value))):
                    groups.setdefault(j, {}).setdefault(i, new)
    entries = {}
    for key, inner in groups.items():
        entry = inner.pop("", value.get(key) if isinstance(value, dict) else _entry(value, key))
        with within(key):
            entries[key] = replaced(entry, inner, assets) if inner else entry
    if isinstance(value, Spec):
        return dataclasses.replace(value, **entries)
    if isinstance(value, dict):
        return {**value, **entries}
    return [entries.get(str(i), entry) for i, entry in enumerate(value)]


def is_correlation(value: object) -> bool:
    """Whether this is a symmetric matrix with ones on its diagonal."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(rows, list) or any(not isinstance(row, list) for row in rows):
        return False
    symmetric = rows == list(map(list, zip(*rows, strict=False)))
    return symmetric and all(row[i] == 1 for i, row in enumerate(rows))


def looked_up(value: object, path: str, assets: Sequence[str]) -> object:
    """What a `Spec`, a table or a list holds at a dotted path."""
    if isinstance(value, ByName) and path in assets:
        return value.get(path, 0.0)
    if isinstance(value, float) and (path,) == tuple(assets):
        return value
    key, rest = _split(value, path, assets)
    entry = _entry(value, key)
    with within(key):
        return looked_up(entry, rest, assets) if rest else entry


def _split(value: object, path: str, assets: Sequence[str]) -> tuple[str, str]:
    """The first key of a path into `value`, and the rest. An asset's name may itself hold dots."""
    if isinstance(value, ByName):
        return path, ""
    names = [name for name in assets if f"{path}.".startswith(f"{name}.") and not name.isdecimal()]
    key = max(names, key=len, default=path.partition(".")[0])
    listed = names and isinstance(value, list | np.ndarray)
    return str(assets.index(key)) if listed else key, path[len(key) + 1 :]


def _entry(value: object, key: str) -> object:
    if isinstance(value, Spec | dict):
        keys = value if isinstance(value, dict) else _annotations(type(value))
        if key not in keys:
            problem = "there is no such asset" if isinstance(value, ByName) else "unknown key"
            raise InputError(key, f"{problem}. {suggest(key, keys)}")
        return value[key] if isinstance(value, dict) else getattr(value, key)
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(key, f"there is no such entry: there is nothing inside {value!r}.")
    if key not in map(str, range(len(value))):
        raise InputError(key, f"expected a position from 0 to {len(value) - 1}.")
    return value[int(key)]


def plain(value: Any) -> Any:
    """A field's value as JSON holds it."""
    if isinstance(value, Spec):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [plain(entry) for entry in value]
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, Path):
        return str(value)
    return value if isinstance(value, str | int | float | None) else repr(value)
