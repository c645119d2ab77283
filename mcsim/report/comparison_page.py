"""The report of a comparison."""

import itertools
import math
import shlex
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mcsim.estimators.estimate import Estimate
from mcsim.estimators.fan import Fan
from mcsim.estimators.output import Output
from mcsim.report import run_page, through_time, words
from mcsim.report.canvas import COLOURS, INK, Chart, as_percent, legend, literal
from mcsim.report.page import Headline, Page, Section
from mcsim.studies.compare import ADVERSE
from mcsim.studies.compare_result import Comparison
from mcsim.tables import Rows


def page(comparison: Comparison) -> Page:
    results, baseline = comparison.results, comparison[comparison.baseline]
    gaps = [
        Section(
            f"{name} against {comparison.baseline}",
            headlines=[_headline(comparison, name, key) for key in differences],
        )
        for name, differences in comparison.differences.items()
    ]
    checks = [
        [f"{name}: {label}", *cells]
        for name, result in results.items()
        for label, *cells in run_page.checks(result).table[1:]
    ]
    sections = [
        *gaps,
        Section("Averages and chances", words.MARGINS, table=_means(comparison)),
        Section(
            "How often each is best",
            "The share of paths on which one strategy beats all the others. The rest are ties.",
            table=_wins(comparison),
        ),
        Section("Through time", charts=_through_time(comparison)),
        Section("What may happen", charts=[_ranges(comparison, key) for key in comparison.wins]),
        *(run_page.worst(result, f" for {name}") for name, result in results.items()),
        (section := run_page.checks(baseline))._replace(table=[section.table[0], *checks]),
    ]
    scenarios = {name: result.scenario for name, result in results.items()}
    settings = {name: words.setting(r.scenario, r.run["paths"]) for name, r in results.items()}
    lead = f"Each meets the same {settings[comparison.baseline]}"
    if len(set(settings.values())) > 1:
        lead = f"{comparison.baseline} meets {settings[comparison.baseline]} The others differ."
    cautions = dict.fromkeys(text for s in scenarios.values() for text in words.cautions(s))
    doubts = [f"{name}, {text}" for name, r in results.items() for text in run_page.doubts(r)]
    files = [f"{i + 1}.toml" for i in range(len(results))]
    return Page(
        title=f"Comparison of {len(results)} strategies",
        lead=lead,
        warnings=[*cautions, *doubts, *comparison.warnings],
        sections=sections,
        reproduce="To repeat the comparison, save them as 1.toml, 2.toml and so on, and enter:",
        command=shlex.join(["mcsim", "compare", *files, *_directions(comparison)]),
        scenarios=scenarios,
        versions=baseline.run["versions"],
    )


def _headline(comparison: Comparison, name: str, key: str) -> Headline:
    gap, title = comparison.differences[name][key], words.label(key)
    if math.isnan(gap.mean):
        return Headline(title, "n/a", "", "It is not finite on some paths.", "")
    sides = comparison[name][key], comparison[comparison.baseline][key]
    chance = all(side.probability for side in sides)
    own, base = (words.headline(side.estimate, chance) for side in sides)
    higher, lower = gap.better, gap.worse
    if key in comparison.lowest_wins:
        higher, lower = lower, higher
    if not (higher or lower):
        return Headline(title, "The same", "", f"{own} for both, with no path differing.", "")
    text = f"{own} against {base}{' on average' * (not chance)}."
    if not chance:
        text += f" Higher on {words.share(higher)} of paths, and lower on {words.share(lower)}."
    # The interval is of the size, in the direction that the words give.
    size = gap.estimate
    if gap.mean < 0 and gap.ci[1] < 0:
        size = Estimate(-gap.mean, gap.stderr, (-gap.ci[1], -gap.ci[0]))
    error = f"95% interval: {words.written(size, chance, ' points')[1]}"
    if size.ci[0] <= 0:
        return Headline(title, "Too close", "to call", text, error)
    way = "points " * chance + ("higher" if gap.mean > 0 else "lower")
    return Headline(title, words.headline(size, chance).removesuffix("%"), way, text, error)


def _directions(comparison: Comparison) -> list[str]:
    """The options for outputs that were not won in their usual direction."""
    return [
        f"--{'highest' if key in ADVERSE else 'lowest'}-wins={key}"
        for key in comparison.wins
        if (key in ADVERSE) != (key in comparison.lowest_wins)
    ]


def _means(comparison: Comparison) -> Rows:
    results = comparison.results.values()
    rows = [["", *comparison.results]]
    for key in comparison.wins:
        cells = (words.with_margin(r[key].estimate, r[key].probability) for r in results)
        rows.append([words.label(key), *cells])
    for key in dict.fromkeys(key for result in results for key in result.derived):
        cells = (words.with_margin(r.derived[key]) if key in r.derived else "n/a" for r in results)
        rows.append([words.label(key), *cells])
    return rows


def _wins(comparison: Comparison) -> Rows:
    rows = [["", *comparison.results]]
    for key, wins in comparison.wins.items():
        best = "lowest" if key in comparison.lowest_wins else "highest"
        cells = (words.with_margin(wins[name], True) for name in comparison.results)
        rows.append([f"{words.label(key)} ({best} wins)", *cells])
    return rows


def _through_time(comparison: Comparison) -> list[Chart]:
    results = comparison.results
    return [
        _overlay(key, {name: r.tracked[key] for name, r in results.items()}, chance)
        for key in results[comparison.baseline].tracked
        if all(key in result.tracked for result in results.values())
        if not all(through_time.is_constant(result.tracked[key]) for result in results.values())
        for chance in [all(through_time.is_chance(result, key) for result in results.values())]
    ]


def _overlay(key: str, fans: dict[str, Fan], chance: bool) -> Chart:
    levels = set.intersection(*(set(fan.quantiles) for fan in fans.values()))
    band = words.bands(levels)[:1]

    def draw(axes: Axes) -> None:
        entries = []
        for (name, fan), colour in zip(fans.items(), itertools.cycle(COLOURS)):
            middle = fan.quantiles[0.5] if 0.5 in levels else fan.mean
            entries.append((axes.plot(fan.times, middle, color=colour, linewidth=2)[0], name))
            for level in itertools.chain(*band):
                axes.plot(
                    fan.times, fan.quantiles[level], color=colour, linewidth=1, linestyle="--"
                )
            if chance:
                edges = through_time.interval(fan)
                axes.fill_between(fan.times, *edges, color=colour, alpha=0.2, linewidth=0)
        if chance:
            axes.set_ylim(bottom=0)
            as_percent(axes.yaxis)
        through_time.years(axes, max(fan.times[-1] for fan in fans.values()))
        legend(axes, entries)

    if chance:
        caption = "The share of paths at each date. Shading is the 95% interval."
    else:
        caption = f"Thick lines are {'medians' if 0.5 in levels else 'averages'}."
    for low, high in band:
        caption += f" At each date, {100 * (high - low):g}% of paths lie between the dashed ones."
    return Chart(key, through_time.title(key, chance), caption, draw)


def _ranges(comparison: Comparison, key: str) -> Chart:
    outputs = {name: result[key] for name, result in comparison.results.items()}
    chance = all(output.probability for output in outputs.values())
    known = [set(output.quantiles) for output in outputs.values() if not output.nonfinite]
    bands = [] if chance or not known else words.bands(set.intersection(*known))

    def draw(axes: Axes) -> None:
        for i, (output, colour) in enumerate(zip(outputs.values(), itertools.cycle(COLOURS))):
            if not output.nonfinite:
                _range(axes, i, output, colour, chance, bands)
        axes.set_yticks(np.arange(len(outputs)), [literal(name, 16) for name in outputs])
        axes.set_ylim(len(outputs) - 0.4, -0.6)
        axes.grid(False)
        axes.grid(axis="x", color="#e1e5e9")
        axes.locator_params(axis="x", nbins=4)
        if chance:
            axes.set_xlim(left=0)
            as_percent(axes.xaxis)

    if chance:
        return Chart(key, f"{words.label(key)}: chance", "The line is the 95% interval.", draw)
    shades = zip(("light", "dark"), bands, strict=False)
    notes = [f"The {shade} bar holds {100 * (q - p):g}% of paths." for shade, (p, q) in shades]
    caption = " ".join(["The dot is the average.", *notes])
    return Chart(key, f"{words.label(key)}: range of outcomes", caption, draw)


def _range(axes: Axes, row: int, output: Output, colour: str, chance: bool, bands: Any) -> None:
    if chance:
        axes.barh(row, output.mean, 0.5, color=colour, alpha=0.7)
        axes.plot(output.ci, [row, row], color=INK, marker="|")
        return
    axes.use_sticky_edges = False
    for levels, alpha in zip(bands, (0.3, 0.6), strict=False):
        low, high = (output.quantiles[level] for level in levels)
        axes.barh(row, high - low, 0.5, left=low, color=colour, alpha=alpha, edgecolor=colour)
    axes.plot(output.mean, row, "o", color=INK)
