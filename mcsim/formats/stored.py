"""The one serialiser: a dataclass's public fields are the keys of its JSON."""

import dataclasses
import math
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeAlias

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Json: TypeAlias = "bool | int | float | str | Sequence[Json] | Mapping[str, Json] | None"
_PARTS = ("mean", "stderr", "ci")


class Stored:
    """A dataclass that is written and read by its annotations. Old files may lack a default.

    `Annotated[T, "key"]` stores a field under another key. With three keys, an estimate or a table
    of estimates is spread over them: the values, the standard errors and the intervals.
    """

    if TYPE_CHECKING:  # every subclass is a dataclass
        __dataclass_fields__: ClassVar[dict[str, dataclasses.Field]]
    _also: ClassVar[tuple[str, ...]] = ()
    """Properties that are written too. One is read back only if `_name` is a field."""

    def to_dict(self) -> dict[str, Any]:
        """The stored form, which is strict JSON: None stands for a number that is not finite."""
        return {key: to_json(value) for key, value in self._contents().items()}

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """The object again, from what `to_dict` returned."""
        return cls(**_arguments(cls, table))

    def _contents(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self._also} | dict(_entries(self))


def to_json(value: object) -> Json:
    if isinstance(value, Stored):
        return value.to_dict()
    if hasattr(value, "to_dict"):
        return to_json(value.to_dict())
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return to_json(dict(_entries(value)))
    if hasattr(value, "_asdict"):
        return to_json(value._asdict())
    if hasattr(value, "tolist"):
        return to_json(value.tolist())
    if isinstance(value, Mapping) and not any(isinstance(key, int) for key in value):
        return {str(key): to_json(entry) for key, entry in value.items()}
    if isinstance(value, Mapping | list | tuple):  # whole numbers are no keys in JSON: write pairs
        return list(map(to_json, value.items() if isinstance(value, Mapping) else value))
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return typing.cast(Json, value)


def _from_json(kind: Any, value: Any) -> object:
    import numpy as np  # `mcsim --help` imports this module, and should not wait for NumPy

    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if type(None) in inner:
        return None if value is None else _from_json(inner[0], value)
    if origin in (dict, Mapping):
        return {inner[0](key): _from_json(inner[1], entry) for key, entry in dict(value).items()}
    if origin is list:
        return [_from_json(inner[0], entry) for entry in value]
    if build := getattr(kind, "from_dict", getattr(kind, "from_value", None)):
        return build(value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return kind(**_arguments(kind, value))
    if hasattr(kind, "_fields"):
        return kind(*(_from_json(t, value[name]) for name, t in kind.__annotations__.items()))
    if kind is np.ndarray:
        return np.array(value, float)
    return math.nan if value is None and kind is float else value


def _layout(field: dataclasses.Field) -> tuple[object, ...]:
    """A field's type, and then its keys."""
    annotated = typing.get_origin(field.type) is Annotated
    return typing.get_args(field.type) if annotated else (field.type, field.name.lstrip("_"))


def _entries(instance: "DataclassInstance") -> Iterator[tuple[str, object]]:
    for field in dataclasses.fields(instance):
        if field.name.startswith("_"):
            continue
        value, keys = getattr(instance, field.name), list(map(str, _layout(field)[1:]))
        if len(keys) == 1:
            yield keys[0], value
        elif isinstance(value, Mapping):
            for key, part in zip(keys, _PARTS, strict=True):
                yield key, {name: entry.to_dict()[part] for name, entry in value.items()}
        else:
            yield from zip(keys, value.to_dict().values(), strict=True)


def _arguments(cls: "type[DataclassInstance]", table: Mapping[str, Json]) -> dict[str, object]:
    arguments = {}
    for field in dataclasses.fields(cls):
        kind, *keys = _layout(field)
        optional = any(x is not dataclasses.MISSING for x in (field.default, field.default_factory))
        private = field.name.startswith("_") and keys[0] not in getattr(cls, "_also", ())
        if not (private or (optional and keys[0] not in table)):
            arguments[field.name] = _from_json(kind, _gathered(*(table[str(k)] for k in keys)))
    return arguments


def _gathered(*parts: Json) -> Json:
    """One value as it is, or estimates from the three parts that they were spread over."""
    tables = [part for part in parts if isinstance(part, Mapping)]
    if len(tables) == len(_PARTS):
        return {key: _gathered(*(table[key] for table in tables)) for key in tables[0]}
    return dict(zip(_PARTS, parts, strict=True)) if parts[1:] else parts[0]
