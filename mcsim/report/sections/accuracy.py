"""For the appendix: sampling errors, checks against exact values, and the step size."""

import math
from collections.abc import Iterable, Iterator, Mapping

from mcsim.estimators.estimate import Estimate
from mcsim.estimators.output import Output
from mcsim.formats.tables import Rows
from mcsim.formats.wording import figure
from mcsim.report import words
from mcsim.report.notation import SHARE, Notation
from mcsim.report.page import Block, Section
from mcsim.results.result import Result

_DISAGREES = "DISAGREES"


def sampling_errors(result: Result) -> Section:
    means = [["", "Average or chance", "95% interval"]]
    figures = {name: output.estimate for name, output in result.outputs.items()} | result.derived
    for name, estimate in figures.items():
        value, interval = words.written(estimate, words.about(result, name))
        if name in result and _only_rounded(result[name]):
            value, interval = words.figure(estimate, result.quantity(name)), "does not vary"
        means.append([words.label(result, name), value, interval])
    ranges = _ranges(result)
    unsure = any("?" in cell for row in ranges for cell in row[1:])
    footnote = (
        "A quantile is the value that this share of outcomes do not exceed. The worst are the "
        "lowest, or the highest where less is better. ± is one standard "
        f"error{', and ? says that too few lie that far out to tell' * unsure}."
    )
    blocks = [Block("", rows) for rows in (means, ranges) if rows[1:] and result.run["paths"] > 1]
    text = f"{words.INTERVALS} {_units(result)}".strip()
    return Section("Sampling errors", text, blocks=blocks, footnote=footnote * bool(ranges[1:]))


def _only_rounded(output: Output) -> bool:
    level = not output.probability and output.std <= output.rounding
    return level and output.ci[1] - output.ci[0] <= 2.5 * output.rounding


def margins(result: Result) -> str:
    """How to read a table of figures with their standard errors."""
    return f"{words.MARGINS} {_units(result)}".strip()


def _units(result: Result) -> str:
    given = Notation.of(result.scenario).given
    units = " of ".join(filter(None, (given.amounts_in, given.currency)))
    return f"Amounts in this appendix's tables are in {units}." * bool(units)


def _ranges(result: Result) -> Rows:
    amounts = words.amounts(result)
    levels = sorted({level for output in amounts.values() for level in output.quantiles})
    if bands := words.bands(levels):
        levels = [level for level in levels if level in (0.5, *bands[0])]
    tails = [level for level in levels[:1] if level < 0.5]
    header = ["", *("Median" if p == 0.5 else f"{_percent(p)} quantile" for p in levels)]
    rows = [[*header, *(f"Average of worst {_percent(p)}" for p in tails), "Standard deviation"]]
    for name, output in amounts.items():
        worst = (
            output.upper_shortfalls if output.quantity.direction < 0 else output.expected_shortfalls
        )
        means = (worst.get(p, worst.get(round(p, 12), Estimate.missing())) for p in tails)
        values = *map(output.quantile, levels), *means, output.std
        cells = (words.with_margin(value, output.quantity) for value in values)
        rows.append([words.label(result, name), *cells])
    return rows


def _percent(level: float) -> str:
    return Notation.of({}).typed(level, SHARE)


def formulas(result: Result) -> Section:
    rows = [
        [name, figure(value)]
        for name, value in result.analytic.items()
        if name not in result.known_means or value != result.known_means[name]
    ]
    text = (
        "These are not simulated, and need not match the figures above: a formula may, for "
        "example, look beyond the last year. The strategy's manual defines each."
    )
    return Section("Other values from formulas", text, table=[["Name", "Value"], *rows])


def checks(results: Mapping[str, Result]) -> Section:
    """Of results by the words that go before their rows."""
    rows = [["", "Exact", "Simulated", "95% interval", "Verdict"]]
    for whose, result in results.items():
        rows += [[whose + label, *cells] for label, *cells in _checked(result)]
    text = (
        "These averages can also be worked out without simulation. By chance, about one in twenty "
        "will lie a little outside its interval."
    )
    return Section("Checked against exact values", text, table=rows)


def step_size(results: Iterable[Result]) -> Section:
    """Where the steps of these results only approximate continuous time."""
    runs = [result.run for result in results]
    notes = dict.fromkeys(text for run in runs for text in run.get("approximations", ()))
    measured = all("step_error" in run for run in runs)
    text = "Steps only approximate continuous time here. " + (
        "The intervals include the error that this causes."
        if measured
        else "The intervals leave that error out, unless the run has step_error = true."
    )
    return Section("Step size", text, notes=list(notes))


def doubts(result: Result) -> list[str]:
    return [
        f"“{label}” failed a check: the simulation is too far from the exact value to be chance. "
        "Do not rely on it until that is explained."
        for label, *_, verdict in _checked(result)
        if verdict == _DISAGREES
    ]


def _checked(result: Result) -> Iterator[list[str]]:
    for name, exact in result.known_means.items():
        output = result[name]
        estimate, quantity = output.estimate, output.quantity
        shown = words.written(Estimate(exact, output.stderr, output.ci), quantity)[0]
        verdict = _verdict(exact, estimate)
        yield [words.label(result, name), shown, *words.written(estimate, quantity), verdict]


def _verdict(exact: float, estimate: Estimate) -> str:
    if math.isnan(estimate):
        return "no estimate"
    # The last term is for an exact value that is itself rounded.
    gap = abs(exact - estimate) - 1e-12 * abs(exact)
    reach = abs(estimate.ci[exact > estimate] - estimate)
    return "agrees" if gap <= reach else "a little outside" if gap <= 2 * reach else _DISAGREES
