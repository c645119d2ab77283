"""Field annotations that check and convert what a user gives."""

import math
import numbers
import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import jax
import numpy as np

from mcsim.core.errors import InputError, suggest, within

_FOLDER = ContextVar("folder", default=Path())


@dataclass(frozen=True)
class Range:
    """Limits on a number, or on each number of a list: `Annotated[float, Range(0, 1)]`."""

    low: float = -math.inf
    """The least value allowed."""
    high: float = math.inf
    """The greatest value allowed."""
    strict: bool = False
    """Whether `low` itself is refused."""
    fraction: bool = False
    """Whether a value out of range may be a percentage given by mistake."""

    def __call__(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            for name, entry in value.items():
                convert_field(name, Annotated[float, self], entry)
            return value
        for number in np.ravel(value).tolist():
            if not self._holds(number):
                raise InputError("", f"{_show(number)} is out of range. {self._fix(number)}")
        return value

    def _holds(self, number: float) -> bool:
        return self.low <= number <= self.high and not (self.strict and number == self.low)

    def _fix(self, number: float) -> str:
        limits = []
        if self.low > -math.inf:
            limits.append(f"{'above' if self.strict else 'at least'} {_show(self.low)}")
        if self.high < math.inf:
            limits.append(f"at most {_show(self.high)}")
        fix = f"It must be {' and '.join(limits)}."
        if self.fraction and self._holds(number / 100):
            fraction = np.format_float_positional(number / 100, precision=8, min_digits=2)
            fix += f" It is a fraction: for {number:g}%, write {fraction}."
        return fix


def _array(dimensions: int, wanted: str, value: Any) -> float | np.ndarray:
    """A number as it is, or lists that are nested `dimensions` deep as an array."""

    def entries(nested: Any, depth: int) -> Any:
        if depth == 0:
            return _number(nested)
        if not _is_list(nested) or len(nested) == 0:
            raise InputError("", f"expected {wanted}, but got {value!r}.")
        return [entries(entry, depth - 1) for entry in nested]

    if not _is_list(value):
        return _number(value)
    rows = entries(value, dimensions)
    if dimensions == 2 and len(set(map(len, rows))) > 1:
        raise InputError("", "the rows differ in length. Give each the same number of entries.")
    return np.array(rows)


Positive = Annotated[float, Range(0, strict=True)]
"""A number above 0."""
NonNegative = Annotated[float, Range(0)]
"""A number that is at least 0."""
Rate = Annotated[float, Range(-0.5, 0.75, fraction=True)]
"""A rate per year, from -0.5 to 0.75. A 5 that was meant as 5% is refused with that hint."""
Fraction = Annotated[float, Range(0, 1, fraction=True)]
"""A number from 0 to 1."""
Vector = Annotated[float | np.ndarray, partial(_array, 1, "a number or a list of numbers")]
"""A number, or a list of numbers that becomes an array."""
Matrix = Annotated[float | np.ndarray, partial(_array, 2, "a list of rows of numbers")]
"""A number, or a list of rows that becomes an array."""


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """A context in which a relative path in a `Path` field starts from `folder`."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)


def convert(annotation: Any, value: Any) -> Any:
    """`value` as the type that `annotation` describes; an unfamiliar annotation accepts anything.

    Metadata in `Annotated` that can be called is applied in turn. A class converts its own
    values if it has a `from_value` method.
    """
    if isinstance(value, jax.core.Tracer):
        return value
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        value = convert(arguments[0], value)
        for check in filter(callable, arguments[1:]):
            value = check(value)
        return value
    if origin in (typing.Union, types.UnionType):
        return _either(arguments, value)
    if origin is Literal:
        if not isinstance(value, str) or value not in arguments:
            raise InputError("", f"{value!r} is not an option. {suggest(value, arguments)}")
        return value
    if origin is tuple and arguments[-1:] == (...,):
        return tuple(_entries(arguments[0], value))
    if origin is list and arguments:
        return list(_entries(arguments[0], value))
    if origin is dict and arguments[:1] == (str,) and hasattr(arguments[1], "from_value"):
        return convert_table(arguments[1], _instance(value, Mapping, "a table of entries by name"))
    if hasattr(annotation, "from_value"):
        return annotation.from_value(value)
    if annotation is float:
        return _number(value)
    if annotation is int:
        return _whole(value)
    if annotation is Path:
        path = Path(_instance(value, (str, Path), "the name of a file")).expanduser()
        return (_FOLDER.get() / path).absolute()
    if annotation is bool:
        return bool(_instance(value, (bool, np.bool_), "true or false"))
    if annotation is str:
        return _instance(value, str, "text in quotes")
    return value


def convert_field(name: str, annotation: Any, value: Any) -> Any:
    """Like `convert`, with errors that name the field or argument."""
    with within(name):
        return convert(annotation, value)


def convert_table(annotation: Any, table: Mapping[str, object]) -> dict[str, Any]:
    """A table by name, with each entry converted."""
    names = [convert_field(str(name), str, name) for name in table]
    return {name: convert_field(name, annotation, table[name]) for name in names}


def _entries(annotation: Any, values: Any) -> Iterator[Any]:
    for position, value in enumerate(values if _is_list(values) else [values]):
        yield convert_field(str(position) if isinstance(value, Mapping) else "", annotation, value)


def _either(options: Sequence[Any], value: Any) -> Any:
    """Convert by the first option that works, trying those of the value's own kind first."""
    if value is None and type(None) in options:
        return None

    def same_kind(option: Any) -> bool:
        if isinstance(value, str):
            return option in (str, Path) or typing.get_origin(option) is Literal
        if not hasattr(option, "from_value"):
            return False
        if isinstance(value, Mapping):
            return not value.keys().isdisjoint(option.__dataclass_fields__)
        return isinstance(value, option)

    errors = []
    for option in sorted(options, key=same_kind, reverse=True):
        if option is not type(None):
            try:
                return convert(option, value)
            except InputError as error:
                errors.append(error)
    raise errors[0]


def is_traced(tree: object) -> bool:
    """Whether JAX is tracing some number in `tree`, so that the host cannot look at it."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def refuse_tracers(tree: object) -> None:
    """Stop `jax.grad`, `jax.jit` and `jax.vmap` before they reach code that runs on the host."""
    if is_traced(tree):
        raise InputError(
            "",
            "jax.grad, jax.jit and jax.vmap cannot pass through simulate or a study. Use "
            'mcsim.as_function(scenario, fields=["market.drift"]), which they accept.',
        )


def _number(value: Any) -> float:
    if isinstance(value, jax.core.Tracer):
        refuse_tracers(value)
    if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        hint = " Write it without quotes, commas or a percent sign." * isinstance(value, str)
        raise InputError("", f"expected a number, but got {value!r}.{hint}")
    if not abs(value) < 1e300:  # type: ignore[operator]
        raise InputError("", f"{value} is not a finite number. Give an ordinary number.")
    return float(value)


def _whole(value: Any) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    number = _number(value)
    if not number.is_integer():
        raise InputError("", f"expected a whole number, but got {value!r}.")
    return int(number)


def _instance(value: Any, kinds: Any, wanted: str) -> Any:
    if not isinstance(value, kinds):
        raise InputError("", f"expected {wanted}, but got {value!r}.")
    return value


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _show(number: float) -> str:
    return f"{int(number):,}" if number == int(number) and abs(number) < 1e20 else f"{number:g}"
