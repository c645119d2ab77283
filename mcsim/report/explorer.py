"""A control that shows one point of a sweep at a time. It needs no script."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mcsim.formats.tables import Rows


class Choice(NamedTuple):
    """A field, and its values in words."""

    title: str
    values: Sequence[str]
    first: int
    """The position of the value that is chosen when the page opens."""


class Explorer(NamedTuple):
    choices: Sequence[Choice]
    tables: Sequence[tuple[str, Rows]]
    """For each point, its `classes` and its answers."""


def classes(positions: Iterable[int]) -> str:
    """For what belongs to one point, from the position of its value in each field.

    The page hides the class of each value that is not chosen, which leaves just one point.
    """
    return " ".join(f"v{field}-{value}" for field, value in enumerate(positions))
