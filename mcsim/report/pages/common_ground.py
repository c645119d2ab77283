"""What can be said of all the strategies in a comparison, whatever their scenarios state."""

from collections.abc import Sequence
from dataclasses import replace

from mcsim.formats.stored import Json
from mcsim.formats.wording import label
from mcsim.report import words
from mcsim.report.notation import is_money
from mcsim.report.retitle import retitled
from mcsim.report.sections import side_by_side
from mcsim.results.comparison import Comparison
from mcsim.results.result import Result

_STATED = {
    ("currency", "amounts_in"): (
        "The scenarios state their money in different units ({}). Each amount is shown as a bare "
        "number in its scenario's own, and none has been converted."
    ),
    ("start_year", "start_age"): (
        "The scenarios start in different years or at different ages ({}). Dates count from the "
        "start of each."
    ),
}
"""Keys of `[report]` that go together, and what it means if the scenarios disagree on them."""


def aligned(stated: Comparison) -> tuple[Comparison, list[str]]:
    """With the same notation and directions in all its results, and a warning for each conflict."""
    shared, conflicts = _presentation(stated)
    every = [_judged(result, stated) for result in retitled(stated, shared).results.values()]
    results = dict(zip(stated.results, side_by_side.undated(every), strict=True))
    return replace(stated, results=results), conflicts


def _stating(comparison: Comparison, keys: Sequence[str]) -> dict[str, tuple[Json, ...]]:
    """These keys of `[report]`, for each scenario that gives any of them."""
    tables = {name: r.scenario.get("report", {}) for name, r in comparison.results.items()}
    return {name: tuple(map(x.get, keys)) for name, x in tables.items() if x.keys() & keys}


def _presentation(comparison: Comparison) -> tuple[dict[str, Json], list[str]]:
    """One `[report]` table that is true of all, and a warning for what had to be left out."""
    titles = {r.scenario.get("report", {}).get("title") for r in comparison.results.values()}
    shared, conflicts = {"title": titles.pop() if len(titles) == 1 else None}, []
    for keys, warning in _STATED.items():
        stating = _stating(comparison, keys)
        shared |= dict.fromkeys(keys)
        if len(set(stating.values())) > 1:
            own = {
                k: " ".join(label(x) for x in row if x is not None) for k, row in stating.items()
            }
            conflicts.append(warning.format("; ".join(map(": ".join, own.items()))))
        elif stating:
            shared |= zip(keys, next(iter(stating.values())), strict=True)
    return shared, conflicts


def _judged(result: Result, comparison: Comparison) -> Result:
    """With this comparison's direction for each output, which its other figures then follow."""
    outputs = dict(result.outputs)
    for key in comparison.wins:
        better = "less" if key in comparison.lowest_wins else "more"
        judged = {"better": None if key in comparison.no_winner else better}
        outputs[key] = replace(result[key], quantity=result[key].quantity.replace(judged))
    return replace(result, outputs=outputs)


def is_comparable(comparison: Comparison, key: str) -> bool:
    """Not if only some adjust it for inflation, or if it is money in different units."""
    about = [words.about(result, key) for result in comparison.results.values()]
    units = set(_stating(comparison, ("currency", "amounts_in")).values())
    return len({x.real for x in about}) == 1 and (len(units) < 2 or not any(map(is_money, about)))
