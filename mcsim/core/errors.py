"""The one error for bad input, which names the field at fault and the fix."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something that the user gave is wrong.

    Attributes:
        field: Where: a dotted path such as `strategy.wealth`, or a file and line.
        problem: What is wrong, and how to put it right.
    """

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field, self.problem = field, problem

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}" if self.field else self.problem


@contextmanager
def within(parent: str) -> Iterator[None]:
    """Put `parent` in front of the field of an error, unless that already starts at a table."""
    try:
        yield
    except InputError as error:
        if error.field.partition(".")[0] not in ("strategy", "market", "run"):
            error.field = ".".join(filter(None, (parent, error.field)))
            error.args = (error.field, error.problem)
        raise


@contextmanager
def restated(restate: Callable[[InputError], InputError]) -> Iterator[None]:
    """Raise what `restate` makes of an error, such as the same problem under another key."""
    try:
        yield
    except InputError as error:
        raise restate(error) from None


def suggest(name: object, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `name`, or else all of them."""
    names = list(valid)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.55)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(names)}." if names else "There are none to choose from."
