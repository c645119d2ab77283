"""Fields of a built-in rule whose names a user's subclass is free to take for its own."""

import dataclasses
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx

from mcsim.core.component import Component, PlanT

GIVES_WAY = {"gives_way": True}
"""The metadata of such a field."""
_FIELDS = "__dataclass_fields__"


def setting(rule: object, name: str) -> Any:
    """The value of such a field; None if the rule's class has taken the name."""
    field = getattr(rule, _FIELDS).get(name)
    return getattr(rule, name) if field and field.metadata.get("gives_way") else None


class _GivingWay(type(eqx.Module)):  # type: ignore[misc]
    """Builds a class as if its bases lacked those of these fields whose names it uses.

    A dataclass would otherwise give its own field their default and their place in the order.
    """

    def __new__(
        mcs, name: str, bases: tuple[type, ...], namespace: dict[str, Any], **keywords: object
    ) -> type:
        ancestors = {c: vars(c)[_FIELDS] for b in bases for c in b.__mro__ if _FIELDS in vars(c)}
        offered = {key for fields in ancestors.values() for key in _giving_way(fields)}
        annotated = _annotations(namespace)
        taken = offered & {*namespace, *annotated}
        taken = taken.union(*(getattr(base, "_taken", ()) for base in bases))
        namespace["_taken"] = frozenset(taken)
        for key in (taken & annotated.keys()) - namespace.keys():
            namespace[key] = dataclasses.field()
        changed = {c: fields for c, fields in ancestors.items() if taken & _giving_way(fields)}
        try:
            for ancestor, fields in changed.items():
                setattr(ancestor, _FIELDS, {k: v for k, v in fields.items() if k not in taken})
            return super().__new__(mcs, name, bases, namespace, **keywords)
        finally:
            for ancestor, fields in changed.items():
                setattr(ancestor, _FIELDS, fields)


def _annotations(namespace: dict[str, Any]) -> dict[str, Any]:
    """Of a class that is not made yet. From Python 3.14 its body holds a function for them."""
    if sys.version_info >= (3, 14):
        import annotationlib

        if annotate := annotationlib.get_annotate_from_class_namespace(namespace):
            return annotationlib.call_annotate_function(annotate, annotationlib.Format.FORWARDREF)
    return namespace.get("__annotations__", {})


def _giving_way(fields: Mapping[str, dataclasses.Field]) -> set[str]:
    return {name for name, field in fields.items() if field.metadata.get("gives_way")}


if TYPE_CHECKING:  # a checker would not see the fields through a metaclass that it cannot read
    GivingWay = Component
else:

    class GivingWay(Component[PlanT], metaclass=_GivingWay):
        """The base of a class that has such fields."""
