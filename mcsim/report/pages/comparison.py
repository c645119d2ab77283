"""The report of a comparison."""

import collections
import math
import shlex
from collections.abc import Mapping

from mcsim.core.quantity import Quantity
from mcsim.formats.tables import Rows
from mcsim.report import through_time, words
from mcsim.report.notation import Notation
from mcsim.report.page import Block, Page, Section
from mcsim.report.pages import common_ground
from mcsim.report.sections import accuracy, cautions, figures, ranges, risks, side_by_side
from mcsim.results.comparison import Comparison
from mcsim.results.result import Result
from mcsim.results.statistic import direction, statistic

_MEANINGS = {
    "Too close to call": "“Too close to call” means that the simulation cannot tell them apart.",
    "Mixed": "“Mixed” means that the average goes one way, and the usual outcome the other.",
    "Not comparable": "“Not comparable” means that they state the figure in different units.",
}


def page(stated: Comparison) -> Page:
    comparison, conflicts = common_ground.aligned(stated)
    results, baseline = comparison.results, comparison[comparison.baseline]
    every, notation = list(results.values()), Notation.of(baseline.scenario)
    derived = [key for result in every for key in result.derived]
    keys = side_by_side.worth_showing(every, dict.fromkeys([*comparison.wins, *derived]))
    signs = {key: direction(baseline, key) for key in keys if key in comparison.wins}
    unlike = [key for key in keys if not common_ground.is_comparable(stated, key)]
    verdicts, fans = _verdicts(comparison, keys, unlike, notation), through_time.compared(results)
    used = {cell.partition("\n")[0] for row in verdicts for cell in row}
    totals = [x for x in fans.charts if baseline.quantity(x.name).unit == "present value"]
    sections = [
        Section("Side by side", table=side_by_side.outcomes(results, keys, notation)),
        Section(
            f"Against {comparison.baseline}",
            table=verdicts,
            footnote=" ".join(text for word, text in _MEANINGS.items() if word in used),
        ),
        side_by_side.bad_cases(results, signs),
        fans._replace(charts=[chart for chart in fans.charts if chart not in totals]),
        Section(
            "What may happen",
            charts=[
                ranges.chart(results, k, _about(comparison, k))._replace(idle=k not in keys)
                for k in words.measures_first(baseline, comparison.wins)
            ],
        ),
        *(risks.worst(result, f" for {name}") for name, result in results.items()),
        *side_by_side.assumed(results),
    ]
    errors = side_by_side.sampling_errors(results, [*comparison.wins, *derived])
    blocks = [Block("Averages and chances", errors), *_paired(comparison)]
    own = [
        text
        for text in comparison.warnings
        if not any(text.endswith(w) for r in every for w in r.warnings)
    ]
    files = [f"{i + 1}.toml" for i in range(len(results))]
    return Page(
        title=notation.title(f"{len(results)} strategies compared"),
        answer=_answer(comparison, {k: x for k, x in signs.items() if k not in unlike}, notation),
        lead=side_by_side.lead(results, "each"),
        warnings=[
            *conflicts,
            *side_by_side.doubts(results),
            *cautions.plain(baseline, own),
            *side_by_side.warnings(results),
        ],
        sections=sections,
        appendix=[
            cautions.technical(comparison.warnings),
            Section(
                "Sampling errors",
                accuracy.margins(baseline),
                blocks=[x for x in blocks if x.rows[1:]],
            ),
            accuracy.checks({f"{name}: ": result for name, result in results.items()}),
            accuracy.step_size(every),
            Section("Further charts", charts=totals),
        ],
        reproduce="To repeat the comparison, save them as 1.toml, 2.toml and so on, and enter:",
        command=shlex.join(["mcsim", "compare", *files, *_options(stated, baseline)]),
        scenarios={name: result.scenario for name, result in stated.results.items()},
        versions=baseline.run["versions"],
    )


def _about(comparison: Comparison, key: str) -> Quantity:
    """As the baseline describes the figure, with a unit only if all agree."""
    first, *others = (words.about(result, key) for result in comparison.results.values())
    return first.replace({} if all(x.unit == first.unit for x in others) else {"unit": None})


def _answer(comparison: Comparison, signs: Mapping[str, int], notation: Notation) -> str:
    """Who is best in the reader's first measures, in the leading risk and in the first amount."""
    first, ranked = comparison[comparison.baseline], [key for key in signs if signs[key]]
    asked = [key for key in ranked if key in first.scenario["run"].get("measures", ())]
    amounts = [key for key in ranked if key not in asked and not first[key].probability]
    claims = collections.defaultdict(list)
    for key in dict.fromkeys([*asked[:2], *figures.leading_first(first, ranked)[:1], *amounts[:1]]):
        if found := _best(comparison, key, signs[key], notation):
            claims[found[0]].append(found[1])
    sentences = (f"{who} {' and '.join(what)}." for who, what in claims.items())
    return " ".join(sentences) or "None of the strategies is clearly the best."


def _best(comparison: Comparison, key: str, sign: int, notation: Notation) -> tuple[str, ...]:
    """The opening of a sentence on who is best, and its end. Nothing, if all are alike."""
    results = comparison.results
    median = all(figures.has_median(r, key) for r in results.values())
    name = key + ".median" * median
    values = {whose: statistic(result, name) for whose, result in results.items()}
    if not all(map(math.isfinite, values.values())) or len(set(values.values())) == 1:
        return ()
    best, second, *_ = sorted(values, key=lambda whose: -sign * values[whose])
    about = figures.about(results[best], name)
    clear = values[best].scaled(sign).ci[0] > values[second].scaled(sign).ci[1]
    if comparison.baseline in (best, second):  # then the paths themselves were compared
        rival = second if best == comparison.baseline else best
        if gap := comparison.differences[rival].get(name):
            clear = gap.estimate.scaled(sign if rival == best else -sign).ci[0] > 0
    most = f"the {'highest' if sign > 0 else 'lowest'} {about.label}"
    if not clear:
        return f"“{best}” and “{second}” are too close to call for", most
    return f"“{best}” has", f"{most} ({figures.written(values[best], about, notation)})"


def _verdicts(
    comparison: Comparison, keys: list[str], unlike: list[str], notation: Notation
) -> Rows:
    first, gaps = comparison[comparison.baseline], comparison.differences
    return [["", *gaps]] + [
        [
            side_by_side.heading(first, key).partition("\n")[0],
            *(
                "Not comparable" if key in unlike else _verdict(comparison, name, key, notation)
                for name in gaps
            ),
        ]
        for key in keys
        if all(key in own for own in gaps.values())
    ]


def _verdict(comparison: Comparison, name: str, key: str, notation: Notation) -> str:
    """A word, and on a second line the figures behind it."""
    gap, quantity = comparison.differences[name][key], _about(comparison, key)
    sign = direction(comparison[comparison.baseline], key)
    higher, lower = (gap.worse, gap.better) if sign < 0 else (gap.better, gap.worse)
    if math.isnan(gap.mean):
        return "n/a"
    if not (higher or lower):
        return "The same"
    if gap.ci[0] <= 0 <= gap.ci[1]:
        return "Too close to call"
    way = 1 if gap.mean > 0 else -1
    word = {1: "Better", -1: "Worse", 0: "Higher" if way > 0 else "Lower"}[way * sign]
    size = figures.gap(gap.estimate, quantity, notation)
    if quantity.unit == "chance" or math.isnan(higher):
        return f"{word}\n{size}"
    shares = sorted(((higher, "higher"), (lower, "lower")), reverse=True)
    (share, usual), (rest, other) = shares
    often = f"{usual} in {words.share(share)} of {notation.future}s"
    if share + rest < 0.99:  # the others are ties
        often += f", {other} in {words.share(rest) if rest else 'none'}"
    word = word if way * (higher - lower) >= 0 else "Mixed"
    return f"{word}\n{often}\n{size} on average"


def _paired(comparison: Comparison) -> list[Block]:
    gaps, chance = comparison.differences, Quantity(unit="chance")
    differences, wins = [["", *gaps]], [["", *comparison.results]]
    for key in next(iter(gaps.values())):
        about = _about(comparison, key)
        cells = (words.with_margin(own[key].estimate, about) for own in gaps.values())
        differences.append([str(about.label), *cells])
        shares = (
            [comparison.wins[key][name] for name in comparison.results]
            if key in comparison.wins
            else []
        )
        if any(share != 0 for share in shares):
            cells = (words.with_margin(share, chance) for share in shares)
            wins.append([f"{about.label} ({comparison.rule(key)})", *cells])
    return [
        Block(f"Differences from {comparison.baseline}, path by path", differences),
        Block("Share of paths on which each beats all the others", wins),
    ]


def _options(comparison: Comparison, judged: Result) -> list[str]:
    """For outputs that were not won in their usual direction, and for figures."""
    signs = {key: direction(judged, key) for key in comparison.wins}
    return [
        f"--{'highest' if sign > 0 else 'lowest'}-wins={key}"
        for key, sign in signs.items()
        if sign and any(sign != direction(result, key) for result in comparison.results.values())
    ] + [f"--figure={key}" for key in comparison.figures]
