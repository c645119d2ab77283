"""A finished result with other entries in its scenario's `[report]` table."""

import copy
from collections.abc import Mapping, Sequence
from typing import TypeVar

from mcsim.core.errors import InputError, within
from mcsim.io.load import parse_value
from mcsim.results.base import Document
from mcsim.scenarios.presentation import Presentation

T = TypeVar("T")


def assigned(assignments: Sequence[str]) -> dict[str, object]:
    """The changes that are written as `report.title=Our fund`."""
    changes = {}
    for assignment in assignments:
        path, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not path.startswith("report."):
            problem = f"expected a key of [report], as in report.currency=EUR, not {assignment!r}."
            raise InputError("--set", f"{problem} To change anything else, run it again.")
        changes[path.removeprefix("report.")] = parse_value(text)
    return changes


def retitled(result: T, changes: Mapping[str, object]) -> T:
    """A copy of a result or a study, and of each result inside it. None removes a key."""
    if not changes:
        return result
    if isinstance(result, list):
        return [retitled(entry, changes) for entry in result]  # type: ignore[return-value]
    if isinstance(result, dict):
        return {k: retitled(v, changes) for k, v in result.items()}  # type: ignore[return-value]
    if not isinstance(result, Document):
        return result
    twin = copy.copy(result)
    vars(twin).update(retitled(vars(twin), changes))
    if scenario := vars(twin).get("scenario"):
        with within("report"):
            table = Presentation.from_value({**scenario.get("report", {}), **changes})
        vars(twin)["scenario"] = scenario | {"report": table.to_dict()}
    return twin
