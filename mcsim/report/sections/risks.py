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
from mcsim.report.sections import answers, questions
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


def _levels(stored: Collection[float], paths: int) -> list[float]:
    """The shares of paths in a tail, from the mildest. A tail holds at least one path."""
    tails = sorted({round(min(p, 1 - p), 12) for p in stored} - {0.5}, reverse=True)
    return [p for p in tails if p * paths > 1 - 1e-9][-_MOST_LEVELS:]


def _at(values: Mapping[float, Estimate], level: float) -> Estimate:
    return next((x for p, x in values.items() if abs(p - level) < 1e-12), Estimate.missing())


def _bounds(quantiles: Mapping[float, Estimate], levels: list[float], side: str) -> list[Estimate]:
    """The median, and the bound of each tail."""
    return [_at(quantiles, p if side == "low" else 1 - p) for p in (0.5, *levels)]


def _header(levels: list[float]) -> list[str]:
    return ["", "Median", *(f"Worst {words.out_of(p, 'in')}" for p in levels)]


def _block(title: str, rows: list[list[str]]) -> Block:
    """Without the columns that the simulation did not record for any row."""
    kept = [column for column in zip(*rows, strict=True) if set(column[1:]) != {"n/a"}]
    return Block(title, [list(row) for row in zip(*kept, strict=True)] if kept[1:] else ())


def _outputs(result: Result, names: list[str]) -> Block:
    notation = Notation.of(result.scenario)
    levels = _levels(result.scenario["run"]["quantiles"], result.run["paths"])
    deep = [0.05] if 0.05 in levels else levels[-1:]
    rows = [_header(levels) + [f"Average of the worst {words.out_of(p, 'in')}" for p in deep]]
    for name in names if levels else ():
        output, quantity = result[name], result.quantity(name)
        for side in _SIDES[quantity.direction]:
            means = output.expected_shortfalls if side == "low" else output.upper_shortfalls
            remarks = [f"if {side} is bad" * (not quantity.direction), _terms(result, quantity)]
            remark = ", ".join(filter(None, (*remarks, questions.condition(result, name))))
            values = _bounds(output.quantiles, levels, side) + [_at(means, p) for p in deep]
            (cells,) = notation.table([values], quantity)
            cells = [answers.with_ages(result, name, x, "{}\nage {:g}") for x in cells]
            rows.append([f"{answers.title(result, name)}\n{remark}".strip(), *cells])
    return _block("", rows)


def _terms(result: Result, quantity: Quantity) -> str:
    """Where they are not those of the run."""
    differs = quantity.real != (result.scenario["run"]["terms"] == "real")
    return words.terms(result, quantity) * differs


def _by_date(result: Result) -> Block | None:
    """The first amount that the strategy follows, at round dates."""
    notation = Notation.of(result.scenario)
    for name, fan in result.tracked.items():
        quantity = result.quantity(name)
        varies = np.nan_to_num(fan.stderr).any() and not through_time.is_constant(result, name)
        levels = _levels(fan.quantiles, fan.paths)
        if not (varies and quantity.direction and levels):
            continue
        (side,), errors, values, dates = _SIDES[quantity.direction], fan.quantiles_stderr, [], []
        for i in _dates(fan):
            at = {p: Estimate.around(x[i], errors[p][i]) for p, x in fan.quantiles.items()}
            values.append(_bounds(at, levels, side))
            dates.append(notation.date(fan.times[i]).capitalize())
        rows = [[x, *row] for x, row in zip(dates, notation.table(values, quantity), strict=True)]
        title = f"{words.subject(quantity)} along the way", _terms(result, quantity)
        return _block(", ".join(filter(None, title)), [_header(levels), *rows])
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

    def column(name: str) -> list[str]:
        values = [path["outputs"][name] for path in result.worst]
        if any(isinstance(value, bool | None) for value in values):
            return [answers.title(result, name), *(outcome(value, 3) for value in values)]
        cells = notation.table([[value] for value in values], result.quantity(name))
        return [answers.title(result, name), *(cell for (cell,) in cells)]

    text, rolling = "The worst comes first.", result.scenario["market"].get("method") == "rolling"
    title = f"The worst {'periods of history' if rolling else 'scenarios'}{whose}"
    for name in [name for name, x in result.outputs.items() if not x.probability][:1]:
        if result.quantity(name).direction < 1:  # they are chosen by it, whichever way is better
            title = title.replace("worst", "lowest", 1)
            text = f"They are those with the lowest “{answers.title(result, name)}”."
    labels = ["Start" if rolling else "Scenario", *(path["label"] for path in result.worst)]
    table = [list(row) for row in zip(labels, *map(column, result.outputs), strict=True)]
    return Section(title, text, table=table if table[2:] else ())
