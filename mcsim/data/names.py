"""Matching the names that a user types, and listing things in a message."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from mcsim.core.errors import InputError, suggest


def choose(wanted: str, names: Sequence[str], key: str, file: str) -> str:
    """The name that `wanted` means: exactly, or else but for case, spaces and punctuation."""
    found = matching(wanted, names)
    if len(found) == 1:
        return found[0]
    if found:
        problem = f"{file} has several columns named {wanted!r}. Choose from: {', '.join(found)}."
    else:
        problem = f"{file} has no column of numbers named {wanted!r}. {suggest(wanted, names)}"
    raise InputError(key, problem)


def matching(wanted: str, names: Sequence[str]) -> list[str]:
    """The names that are nearest to being `wanted`, if any is. "-1%" is never "+1%"."""
    names = [name for name in names if _signs(name) == _signs(wanted)]
    for fold in str, str.casefold, plain:
        if found := [name for name in names if fold(name) == fold(wanted)]:
            return found
    return [name for name in names if plain(unnumbered(name)) == plain(wanted)]


def _signs(name: str) -> list[bool]:
    return [sign == "+" for sign in re.findall(r"(?:\+|(?<!\w)[-\u2212\u2013])(?=\d)", name)]


def distinct(names: Mapping[int, str]) -> dict[int, str]:
    """Columns' names by position, with the column's number where one is empty or repeated."""
    counts = Counter(names.values())
    return {
        j: name if name and counts[name] == 1 else numbered(name, j) for j, name in names.items()
    }


def numbered(name: str, column: int) -> str:
    return f"{name} (column {column + 1})" if name else f"column {column + 1}"


def unnumbered(name: str) -> str:
    return re.sub(r" \(column \d+\)$", "", name)


def words(text: str) -> str:
    """A text in lower case and without accents, with one space in place of any punctuation."""
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
        text = unicodedata.normalize("NFC", text)
    return re.sub(r"[\W_]+", " ", text.casefold()).strip()


def plain(name: str) -> str:
    """A name in lower case, with only its letters and digits."""
    return words(name).replace(" ", "")


def some(items: Sequence[object] | np.ndarray, limit: int = 4) -> str:
    """A list of up to `limit` items whole; of a longer one, the first few and the last."""
    shown = items if len(items) <= limit else [*items[: limit - 2], "...", items[-1]]
    return ", ".join(map(str, shown))
