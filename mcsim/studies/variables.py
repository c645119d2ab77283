"""The fields of a scenario that a study varies, named by their dotted paths."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcsim.engine.scenario import Scenario
from mcsim.errors import InputError
from mcsim.spec import Spec

TABLES = ("strategy", "market", "run")


def check_path(scenario: Scenario, field: str) -> str:
    """`field`, if the scenario has it."""
    if not isinstance(field, str) or field.partition(".")[0] not in TABLES:
        ends = [path for path in _paths(scenario, "") if path.endswith(f".{field}")]
        example = ends[0] if ends else "market.rate"
        raise InputError(str(field), f"start with strategy, market or run, as in {example}.")
    scenario.lookup(field)
    return field


def _paths(spec: Spec, prefix: str) -> Iterator[str]:
    for name in spec.to_dict().keys() - {"type", "format"}:
        yield prefix + name
        if isinstance(value := spec.lookup(name), Spec):
            yield from _paths(value, f"{prefix}{name}.")


def plain_value(scenario: Scenario, field: str) -> Any:
    """The value at a dotted path, as JSON holds it."""
    value: Any = scenario.to_dict()
    for key in field.split("."):
        value = value[int(key) if isinstance(value, list) else key]
    return value


def number(scenario: Scenario, field: str) -> float:
    """The value of a field that can be varied continuously."""
    value = scenario.lookup(check_path(scenario, field))
    if isinstance(value, float | np.floating) and field not in ("run.years", "run.steps_per_year"):
        return float(value)
    if isinstance(value, np.ndarray | tuple):
        raise InputError(field, f"this is a list. Name one of its entries, such as {field}.0.")
    if isinstance(value, Spec):
        keys = ", ".join(key for key in value.to_dict() if key != "type")
        raise InputError(field, f"this is a table. Name one of its keys: {keys}.")
    if value is None:
        raise InputError(field, "this has no value. Set one to start from.")
    raise InputError(field, "this does not vary continuously. Try its values with a sweep.")


def label(value: Any) -> str:
    """A field's value in a table or a sentence."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value)


def describe(point: Mapping[str, Any]) -> str:
    return " and ".join(f"{field} = {label(value)}" for field, value in point.items())
