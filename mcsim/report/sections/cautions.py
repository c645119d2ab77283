"""A result's warnings, as what they mean for someone who reads its figures."""

import functools
import re
import tomllib
from collections.abc import Iterable
from importlib import resources
from typing import Any

from mcsim.report import words
from mcsim.report.notation import Notation
from mcsim.report.page import Section
from mcsim.results.result import Result

_OPTION = re.compile(r"\w_\w|\w = |[a-z]{2}\.[a-z]{2}|`|Take more paths")
"""Marks a sentence as advice to whoever runs the simulation."""


@functools.cache
def wordings() -> list[dict[str, Any]]:
    text = resources.files(__package__).joinpath("cautions.toml").read_text("utf-8")
    return tomllib.loads(text)["warnings"]


def plain(result: Result, warnings: Iterable[str] | None = None) -> list[str]:
    """Of the result's warnings, or of others about its figures. `technical` has them all."""
    texts = (_plain(result, text) for text in (result.warnings if warnings is None else warnings))
    return [text for text in dict.fromkeys(texts) if text]


def sources(result: Result) -> list[str]:
    """The warnings that only say what a data file held."""
    return [text for text in result.warnings if _find(result, text)[0].get("source")]


def technical(warnings: Iterable[str]) -> Section:
    text = "In full, for whoever ran the simulation."
    return Section("Technical warnings", text, notes=list(warnings))


def _keys(result: Result) -> list[str]:
    """The longest first, so that none is taken for one that it starts with."""
    keys = {*result.outputs, *result.derived, *result.tracked, *result.analytic}
    return sorted(keys, key=lambda key: (-len(key), key))


def _find(result: Result, warning: str) -> tuple[dict[str, Any], dict[str, str]]:
    """The wording that fits, and what stood for its words in braces."""
    names = "|".join(map(re.escape, _keys(result)))
    for wording in wordings():
        pieces = re.split(r"\{(\w+)\}", wording["reads"])
        pattern = "".join(
            f"(?P<{x}>{names if x == 'name' else '.+?'})" if i % 2 else re.escape(x)
            for i, x in enumerate(pieces)
        )
        if found := re.search(rf"(?<!\w){pattern}", warning):
            return wording, found.groupdict()
    return {}, {}


def _plain(result: Result, warning: str) -> str:
    wording, parts = _find(result, warning)
    future = Notation.of(result.scenario).future
    if not wording:
        return _reworded(result, warning)
    if "name" in parts:
        parts["name"] = f"“{words.label(result, parts['name'])}”"
    return wording.get("says", "").format(**parts, future=future)


def _reworded(result: Result, warning: str) -> str:
    """Any other warning, with labels for keys, and without the advice that follows it."""
    # A key that is an ordinary word, such as ruin, counts only where it opens the warning.
    keys = [re.escape(key) if "_" in key else f"^{re.escape(key)}" for key in _keys(result)]
    pattern = rf"(?<![\w.])(?:{'|'.join(keys)})(?!\w)"
    text = re.sub(pattern, lambda key: f"“{words.label(result, key[0])}”", warning)
    first, *rest = re.split(r"(?<=\.) (?=[A-Z])", text)
    return " ".join([first, *(sentence for sentence in rest if not _OPTION.search(sentence))])
