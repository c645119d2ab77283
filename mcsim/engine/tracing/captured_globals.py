"""What a user's classes read from outside their fields, such as a constant in a notebook.

Tracing bakes such values into the compiled code, which must therefore not outlive them.
"""

import hashlib
import inspect
import types
from collections.abc import Iterator, Mapping

import jax
import numpy as np
from jaxtyping import PyTree

from mcsim.core.spec import Spec

_LIBRARIES = {"mcsim", "jax", "jaxlib", "equinox", "numpy", "scipy", "pandas", "builtins", "abc"}
_ON_HOST = {"check", "prepare", "analytic", "known_means", "control_means", "derived", "warnings"}
_DEPTH = 8
_VERSIONS: dict[str, str] = {}


def version(tree: PyTree) -> str:
    """Stands for the globals, closures and attributes that the code of classes in `tree` names."""
    digest = _digest(tree)
    return _VERSIONS.get(digest, digest)


def record(tree: PyTree, version: str) -> None:
    """Keep `version` for the globals as tracing left them, since it may count its calls there."""
    _VERSIONS[_digest(tree)] = version


def _digest(tree: PyTree) -> str:
    found, seen = hashlib.sha256(), set[int]()
    for cls in classes_in(tree):
        for part in _parts(cls, frozenset(), seen, _DEPTH):
            found.update(part)
    return found.hexdigest()


def classes_in(tree: PyTree) -> Iterator[type]:
    """The class of each description in `tree`, and of those within it."""
    for part in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Spec)):
        if isinstance(part, Spec):
            yield type(part)
            yield from classes_in([value for key, value in vars(part).items() if key != "plan"])


def _parts(value: object, names: frozenset[str], seen: set[int], depth: int) -> Iterator[bytes]:
    """`names` are those that the function in hand mentions, and so may read as attributes."""
    if isinstance(value, int | float | str | np.generic | None):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray | jax.Array):
        yield np.asarray(value).tobytes()
    elif depth and id(value) not in seen:
        if inspect.isfunction(value) or inspect.isclass(value):
            seen.add(id(value))
        if inspect.isfunction(value) and not _is_library(value):
            names = frozenset(_names(value.__code__))
            yield value.__code__.co_code + repr(value.__code__.co_consts).encode()
        for child in _children(value, names):
            yield from _parts(child, names, seen, depth - 1)


def _children(value: object, names: frozenset[str]) -> list[object]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.values())
    if isinstance(value, property):
        return [value.fget]
    if callable(value) and hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if _is_library(value):
        return []
    if inspect.isfunction(value):
        closure = inspect.getclosurevars(value).nonlocals if value.__closure__ else {}
        named = [value.__globals__.get(name) for name in sorted(names)]
        return [*named, *closure.values(), value.__defaults__]
    if inspect.isclass(value):
        own = [name for name in vars(value) if not name.startswith(("__", "_abc"))]
        return [*(vars(value)[name] for name in own if name not in _ON_HOST), *value.__bases__]
    attributes = getattr(value, "__dict__", {})
    return [attributes[name] for name in sorted(names) if name in attributes]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _is_library(value: object) -> bool:
    module = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return str(module).partition(".")[0] in _LIBRARIES
