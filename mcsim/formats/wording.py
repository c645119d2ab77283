"""Values and counts in a sentence."""

import json
import math
import re
from collections.abc import Mapping

_NUMBER = re.compile(r"(?<![\w.])-?\d[\d,.]*(?:e[-+]?\d+)?")


def count(number: float, noun: str) -> str:
    """Such as "1 path" or "1,000 paths"."""
    digits = f"{number:g}" if isinstance(number, float) else f"{number:,}"
    return f"{digits} {noun}" if number == 1 else f"{digits} {noun}s"


def label(value: object) -> str:
    """A field's value in a table or a sentence."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value)


def outcome(value: float | None, digits: int) -> str:
    """An output's value on one path."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "n/a" if value is None else figure(value, digits)


def figure(value: float, digits: int = 6) -> str:
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else "infinite" if value > 0 else "minus infinite"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value + 0.0:,.{digits}g}"


def describe(point: Mapping[str, object]) -> str:
    """The values of several fields, such as "strategy.weights = 0.6 and run.years = 30"."""
    return " and ".join(f"{field} = {label(value)}" for field, value in point.items())


def without_numbers(warning: str) -> str:
    """What warnings of one kind from several runs have in common."""
    return _NUMBER.sub("", warning)
