"""The report of one run."""

import math
from collections.abc import Iterable, Iterator, Mapping

from mcsim.estimators.estimate import Estimate
from mcsim.estimators.output import Output
from mcsim.formats.tables import Rows
from mcsim.formats.wording import count, figure, outcome
from mcsim.report import distribution, through_time, words
from mcsim.report.canvas import Chart
from mcsim.report.notation import Notation
from mcsim.report.page import Headline, Page, Section
from mcsim.results.assets import by_asset
from mcsim.results.result import Result

_DISAGREES = "DISAGREES"


def page(result: Result) -> Page:
    scenario = result.scenario
    headlines = [_headline(result, name) for name in words.measures_first(result, result.outputs)]
    headlines += [_derived(result, name) for name in result.derived]
    others = [
        [name, figure(value)]
        for name, value in result.analytic.items()
        if name not in result.known_means or value != result.known_means[name]
    ]
    ranges = _ranges(result)
    unsure = any("?" in cell for row in ranges for cell in row[1:])
    sections = [
        Section("Main figures", words.INTERVALS * (result.run["paths"] > 1), headlines=headlines),
        through_time.section(result),
        Section("What may happen", charts=_distributions(result)),
        Section(
            "The range in figures",
            "A quantile is the value that this share of paths do not exceed. ± is one "
            f"standard error{', and ? says that too few paths lie that far out to tell' * unsure}.",
            table=ranges,
        ),
        worst(result),
        checks({"": result}),
        step_size([result]),
        Section(
            "Other values from formulas",
            "These are not simulated, and need not match the figures above: a formula may, for "
            "example, look beyond the last year. The strategy's manual defines each.",
            table=[["Name", "Value"], *others],
        ),
        assets({"": result}),
    ]
    warnings = [*words.cautions(scenario), *doubts(result), *result.warnings]
    if result.run["partial"]:
        done, planned = result.run["paths"], scenario["run"]["paths"]
        warnings.insert(0, f"The run was stopped early, after {done:,} of its {planned:,} paths.")
    return Page(
        title=Notation.of(scenario).title(
            f"Simulation of the {words.kind(scenario['strategy'])} strategy"
        ),
        lead=words.setting(result),
        warnings=warnings,
        sections=sections,
        reproduce="To repeat the run, save them as scenario.toml and enter:",
        command="mcsim run scenario.toml",
        scenarios={"": scenario},
        versions=result.run["versions"],
    )


def _headline(result: Result, name: str) -> Headline:
    output, quantity, title = result[name], result.quantity(name), words.label(result, name)
    if output.nonfinite:
        return Headline(
            title, "n/a", text=f"It is not finite on {count(output.nonfinite, 'path')}."
        )
    if given := result.scenario["run"].get("measures", {}).get(name, {}).get("given"):
        title += f", given: {words.label(result, given)}"
    single = result.run["paths"] == 1
    level = single or (not output.probability and output.std <= output.rounding)
    value = words.headline(output.estimate, quantity, exact=level)
    error = f"95% interval: {words.written(output.estimate, quantity)[1]}"
    if single and output.probability and output.mean in (0, 1):
        return Headline(title, "Yes" if output.mean else "No")
    if level:
        return Headline(title, value, "" if single else "on every path")
    if output.probability:
        return Headline(title, value, "chance", words.odds(output.mean), error)
    return Headline(title, value, "on average", _spread(output), error)


def _spread(output: Output) -> str:
    quantiles, sentences = output.quantiles, []

    def about(level: float) -> str:
        value, sign = words.shown(quantiles[level], output.quantity)
        scale = min(float(words.shown(output.std, output.quantity)[0]), abs(value) / 10)
        text = words.rounded(value, max(scale, 10 * value.stderr if value.stderr < math.inf else 0))
        return (text if value.stderr else words.trimmed(text)) + sign

    for low, high in words.bands(quantiles)[:1]:
        ends = [about(level) for level in (low, high)]
        if ends[0] == ends[1]:
            return f"At least {100 * (high - low):g}% of paths give {ends[0]}."
        sentences.append(f"{100 * (high - low):g}% of paths give {ends[0]} to {ends[1]}.")
    if 0.5 in quantiles:
        sentences.append(f"The middle one gives {about(0.5)}.")
    return " ".join(sentences)


def _derived(result: Result, name: str) -> Headline:
    value, quantity = result.derived[name], words.about(result, name)
    error = f"95% interval: {words.written(value, quantity)[1]}"
    return Headline(words.label(result, name), words.headline(value, quantity), error=error)


def _amounts(result: Result) -> dict[str, Output]:
    """The outputs that vary by more than rounding."""
    return {
        name: output
        for name, output in result.outputs.items()
        if not output.probability and output.std > output.rounding
    }


def _distributions(result: Result) -> list[Chart]:
    outlines = {name: output.outline for name, output in _amounts(result).items()}
    paths = result.run["paths"]
    return [distribution.chart(k, result.quantity(k), v, paths) for k, v in outlines.items() if v]


def _ranges(result: Result) -> Rows:
    amounts = _amounts(result)
    levels = sorted({level for output in amounts.values() for level in output.quantiles})
    if bands := words.bands(levels):
        levels = [level for level in levels if level in (0.5, *bands[0])]
    lowest = [level for level in levels[:1] if level < 0.5]
    header = ["", *("Median" if p == 0.5 else f"{100 * p:g}% quantile" for p in levels)]
    header += [*(f"Average of lowest {100 * p:g}%" for p in lowest), "Standard deviation"]
    rows = [header]
    for name, output in amounts.items():
        values = *map(output.quantile, levels), *map(output.expected_shortfall, lowest), output.std
        cells = (words.with_margin(value, output.quantity) for value in values)
        rows.append([words.label(result, name), *cells])
    return rows


def worst(result: Result, whose: str = "") -> Section:
    rows = [
        [w["label"], *(outcome(w["outputs"][k], 4) for k in result.outputs)] for w in result.worst
    ]
    names = [words.label(result, name) for name in result.outputs]
    text, rolling = "The worst comes first.", result.scenario["market"].get("method") == "rolling"
    title = f"The worst {'windows of history' if rolling else 'paths'}{whose}"
    table = [["Start" if rolling else "Path", *names], *rows]
    return Section(title, text, table=table if len(rows) > 1 else ())


def assets(results: Mapping[str, Result]) -> Section:
    """A row for each named asset, and a column for each field, or several where results differ."""
    tables = {whose: by_asset(result.scenario) for whose, result in results.items()}
    columns: dict[str, dict[str, float]] = {}
    for path in dict.fromkeys(path for table in tables.values() for path in table):
        own = {whose: table.get(path, {}) for whose, table in tables.items()}
        title, (first, *others) = path.partition(".")[2].capitalize(), own.values()
        same = all(values == first for values in others)
        columns |= {title: first} if same else {f"{title}, {k}": v for k, v in own.items()}
    rows = [
        [name, *(f"{100 * c[name]:.4g}%" if name in c else "n/a" for c in columns.values())]
        for name in dict.fromkeys(name for column in columns.values() for name in column)
    ]
    return Section("The assets", table=[["", *columns], *rows])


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
        f"{label}: the simulated {simulated} is too far from the exact {exact} to be chance. "
        "Find out why before relying on it."
        for label, exact, simulated, _, verdict in _checked(result)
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
