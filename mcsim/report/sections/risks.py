"""Tables of the bad outcomes: the low ones, or the high ones where less is better."""

from collections.abc import Collection, Mapping

import numpy as np

from mcsim.core.quantity import Quantity
from mcsim.estimators.estimate import Estimate
from mcsim.estimators.fan import Fan
from mcsim.formats.wording import outcome
from mcsim.report import through_time, words
from mcsim.report.notation import Notation
from mcsim.report.page import Block, Section
from mcsim.report.sections import answers
from mcsim.results.result import Result

_SIDES = {1: ["low"], -1: ["high"], 0: ["low", "high"]}
_MOST_LEVELS = 3
_MOST_DATES = 12


def section(result: Result) -> Section:
    future = Notation.of(result.scenario).future
    text = (
        f"A column such as “Worst 1 in 20” gives the level at which the worst 1 in 20 {future}s "
        "begin: all of them are at least this bad."
    )
    names = [name for name in words.amounts(result) if not answers.is_minor(result, name)]
    names = words.measures_first(result, names)
    directions = {result.quantity(name).direction for name in names}
    text += " Where less is better, the worst are the highest." * (-1 in directions)
    text += " Where neither more nor less is better, both ends are shown." * (0 in directions)
    blocks = [_outputs(result, names), _by_date(result)]
    followed = {fan.paths for fan in result.tracked.values()} - {result.run["paths"]}
    footnote = "".join(
        f"Figures along the way come from {paths:,} of the {future}s, so the last row can differ a "
        "little from the main results."
        for paths in (followed if blocks[1] else ())
    )
    shown = [block for block in blocks if block and block.rows[1:]]
    if any("n/a" in row for block in shown for row in block.rows):
        footnote = f"“n/a” marks a figure that the simulation did not record. {footnote}".strip()
    return Section("If things go badly", text, blocks=shown, footnote=footnote)


def _levels(stored: Collection[float]) -> list[float]:
    """The shares of paths in a tail, from the mildest."""
    tails = sorted({round(min(p, 1 - p), 12) for p in stored} - {0.5}, reverse=True)
    return tails[-_MOST_LEVELS:]


def _at(values: Mapping[float, Estimate], level: float) -> Estimate:
    return next((x for p, x in values.items() if abs(p - level) < 1e-12), Estimate.missing())


def _cells(
    quantiles: Mapping[float, Estimate], side: str, quantity: Quantity, notation: Notation
) -> list[str]:
    """The median, and the bound of each tail."""
    cells = [notation.number(_at(quantiles, 0.5), quantity)]
    for level in _levels(quantiles):
        cells.append(
            notation.number(_at(quantiles, level if side == "low" else 1 - level), quantity)
        )
    return cells


def _header(stored: Collection[float]) -> list[str]:
    return ["", "Median", *(f"Worst {words.out_of(p, 'in')}" for p in _levels(stored))]


def _outputs(result: Result, names: list[str]) -> Block:
    notation, stored = Notation.of(result.scenario), result.scenario["run"]["quantiles"]
    levels = _levels(stored)
    deep = [0.05] if 0.05 in levels else levels[-1:]
    rows = [_header(stored) + [f"Average of the worst {words.out_of(p, 'in')}" for p in deep]]
    for name in names if levels else ():
        output, quantity = result[name], result.quantity(name)
        sides = _SIDES[quantity.direction]
        for side in sides:
            means = output.expected_shortfalls if side == "low" else output.upper_shortfalls
            label = _label(result, answers.title(result, name), quantity)
            label += f": {side} end" * (quantity.direction < 1)
            cells = _cells(output.quantiles, side, quantity, notation)
            rows.append([label, *cells, *(notation.number(_at(means, p), quantity) for p in deep)])
    return Block("", rows)


def _label(result: Result, label: str, quantity: Quantity) -> str:
    """With its terms, where they are not those of the run."""
    differs = quantity.real != (result.scenario["run"]["terms"] == "real")
    basis = answers.terms(result, quantity) * differs
    return label + f" ({basis})" * bool(basis)


def _by_date(result: Result) -> Block | None:
    """The first amount that the strategy follows, at round dates."""
    notation = Notation.of(result.scenario)
    for name, fan in result.tracked.items():
        quantity = result.quantity(name)
        varies = np.nan_to_num(fan.stderr).any() and not through_time.is_constant(result, name)
        if not (varies and quantity.direction and _levels(fan.quantiles)):
            continue
        rows, (side,) = [_header(fan.quantiles)], _SIDES[quantity.direction]
        for i in _dates(fan):
            errors = fan.quantiles_stderr
            at = {p: Estimate.around(x[i], errors[p][i]) for p, x in fan.quantiles.items()}
            date = notation.date(fan.times[i])
            rows.append([date[:1].upper() + date[1:], *_cells(at, side, quantity, notation)])
        return Block(
            _label(result, f"{through_time.subject(quantity)} along the way", quantity), rows
        )
    return None


def _dates(fan: Fan) -> list[int]:
    """Positions in `times`: whole years at an even spacing, and the last."""
    horizon = fan.times[-1]
    spacings = (n * 10**power for power in range(5) for n in (1, 2, 5))
    every = next(years for years in spacings if horizon / years <= _MOST_DATES)
    counts = fan.times / every
    whole = np.flatnonzero(np.isclose(counts, np.round(counts), rtol=0, atol=1e-6))
    return sorted({*whole[1:].tolist(), len(fan.times) - 1})


def worst(result: Result, whose: str = "") -> Section:
    """The lowest paths, where the market names them."""
    notation = Notation.of(result.scenario)

    def cell(name: str, value: float | None) -> str:
        if isinstance(value, bool | None):
            return outcome(value, 3)
        return notation.number(value, result.quantity(name))

    rows = [[w["label"], *(cell(k, w["outputs"][k]) for k in result.outputs)] for w in result.worst]
    names = [words.label(result, name) for name in result.outputs]
    text, rolling = "The worst comes first.", result.scenario["market"].get("method") == "rolling"
    title = f"The worst {'periods of history' if rolling else 'scenarios'}{whose}"
    table = [["Start" if rolling else "Scenario", *names], *rows]
    return Section(title, text, table=table if len(rows) > 1 else ())
