"""Several results in columns: their outcomes, their bad cases, their assumptions and warnings."""

import collections
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from mcsim.estimators.output import Output
from mcsim.formats.tables import Rows
from mcsim.formats.wording import label, without_numbers
from mcsim.report import words
from mcsim.report.notation import Notation
from mcsim.report.page import Block, Section
from mcsim.report.sections import accuracy, answers, assumptions, cautions, figures
from mcsim.results.result import Result
from mcsim.results.statistic import statistic

_TAIL = 0.05
_ABSENT = "\N{EN DASH}"
_VARIES = "varies"
_RUN = {
    "years": "Years simulated",
    "steps_per_year": "Steps a year",
    "terms": "Amounts are",
    "measure": "Returns are",
}
_SAME_DRAWS = "seed", "sampler", "antithetic", "steps_per_year", "measure"


def lead(results: Mapping[str, Result], each: str) -> str:
    """What they were followed through, which is the same only if their markets and runs are."""
    (name, first), *_ = results.items()

    def differ(table: str, *keys: str) -> bool:
        own = [result.scenario[table] for result in results.values()]
        return any(x.get(key) != own[0].get(key) for x in own for key in keys or {*x, *own[0]})

    setting = words.setting(first)
    if differ("run", "years", "terms") or len({r.run["paths"] for r in results.values()}) > 1:
        return f"We followed “{name}” through {setting} That does not hold for all the others."
    if differ("run", *_SAME_DRAWS):
        return f"We followed {each} through its own {setting}"
    if differ("market"):
        return f"We followed {each} through {setting} The markets differ, but meet the same luck."
    return f"We followed {each} through the same {setting}"


def undated(results: Sequence[Result]) -> list[Result]:
    """If their horizons differ, with labels that will not be given the last date of one."""
    if len({result.scenario["run"]["years"] for result in results}) == 1:
        return list(results)

    def relabelled(result: Result, name: str) -> Output:
        text = words.label(result, name).replace(" at the end", " in the last year")
        return replace(result[name], quantity=result.quantity(name).replace({"label": text}))

    return [replace(r, outputs={name: relabelled(r, name) for name in r.outputs}) for r in results]


def worth_showing(results: Sequence[Result], names: Iterable[str]) -> list[str]:
    """The reader's measures, and then the figures that are not one value in every future."""
    asked, names = results[0].scenario["run"].get("measures", {}), list(names)

    def is_idle(name: str) -> bool:
        if not all(name in result and answers.is_level(result[name]) for result in results):
            return False
        means = [result[name].mean for result in results]
        return max(means) - min(means) <= 2 * max(result[name].rounding for result in results)

    kept = [name for name in names if name in asked or not is_idle(name)]
    return words.measures_first(results[0], kept or names[:1])


def having(results: Sequence[Result], name: str) -> Result:
    """The first that can say what a figure is."""
    return next((x for x in results if name in x or name in x.derived), results[0])


def heading(result: Result, name: str) -> str:
    """Of a row of `outcome`s. Its second line says what they are."""
    if name not in result:
        return figures.heading(figures.about(result, name))
    output, bands = result[name], words.bands(result[name].quantiles)
    middle = "median" if figures.has_median(result, name) else "average"
    what = ["chance" if output.probability else middle]
    for low, high in bands[: not output.probability]:
        what.append(f"range of {words.out_of(high - low, 'in')}")
    what += filter(None, [words.terms(result, result.quantity(name))] * (not output.probability))
    return f"{answers.title(result, name)}\n{', '.join(what)}"


def outcome(result: Result, name: str, notation: Notation) -> str:
    """A chance, or else a median with its range on a second line."""
    if name not in result:
        known = name in result.derived
        return (
            notation.number(result.derived[name], figures.about(result, name)) if known else "n/a"
        )
    output, quantity = result[name], result.quantity(name)
    if output.nonfinite:
        return "n/a"
    if output.probability:
        return figures.written(output.estimate, quantity.replace({"unit": "chance"}), notation)
    if answers.is_level(output):
        return notation.number(output.mean * (abs(output.mean) > output.rounding), quantity)
    middle = output.quantiles[0.5] if figures.has_median(result, name) else output.estimate
    lines = [notation.number(middle, quantity)]
    for levels in words.bands(output.quantiles)[:1]:
        ends = list(map(output.quantile, levels))
        low, high = (notation.number(end, quantity) for end in ends)
        low, high = (low, high) if low != high else notation.span(ends[0], ends[1], quantity)
        lines += [f"{low} to {high}"] * (low != high)
    return "\n".join(lines)


def outcomes(results: Mapping[str, Result], names: Sequence[str], notation: Notation) -> Rows:
    rows = [["", *results]]
    for name in names:
        first = having(list(results.values()), name)
        real = words.about(first, name).real
        rows.append([heading(first, name)])
        for result in results.values():
            own = words.about(result, name).real
            other = own != real and having([result, first], name) is result
            terms = "\nafter inflation" if own else "\nnot adjusted for inflation"
            rows[-1].append(outcome(result, name, notation) + terms * other)
    return rows


def bad_cases(results: Mapping[str, Result], directions: Mapping[str, int]) -> Section:
    """For each amount, the tail that hurts: both, if neither more nor less is better."""
    first = next(iter(results.values()))
    notation, rows = Notation.of(first.scenario), [["", *results]]
    for name, direction in directions.items():
        varying = [set(r[name].quantiles) for r in results.values() if name in words.amounts(r)]
        for side in (direction,) if direction else (1, -1):
            levels = [p for p in set.intersection(*varying or [set()]) if side * (0.5 - p) > 0]
            if levels:
                level = min(levels, key=lambda p: abs(min(p, 1 - p) - _TAIL))
                end, tail = ("lowest", level) if side > 0 else ("highest", 1 - level)
                title = f"{answers.title(first, name)}\nthe {end} {words.out_of(tail, 'in')}"
                rows.append([title, *(_tail(r, name, level, notation) for r in results.values())])
    text = f"The worst {notation.future}s for each figure, and their average."
    return Section("If things go badly", text, table=rows)


def _tail(result: Result, name: str, level: float, notation: Notation) -> str:
    """What lies beyond a quantile."""
    output, quantity, low = result[name], result.quantity(name), level < 0.5
    if name not in words.amounts(result):
        return outcome(result, name, notation)
    means = output.expected_shortfalls if low else output.upper_shortfalls
    mean = means.get(level if low else round(1 - level, 12))
    bound = notation.number(output.quantiles[level], quantity)
    if mean == output.quantiles[level]:  # the whole tail has one value, such as 0
        return bound
    bound += " or less" if low else " or more"
    return bound if mean is None else f"{bound}\n{notation.number(mean, quantity)} on average"


def sampling_errors(results: Mapping[str, Result], names: Iterable[str]) -> Rows:
    """A row for each result."""
    about = {name: words.about(having(list(results.values()), name), name) for name in names}

    def cell(result: Result, name: str) -> str:
        known = name in result or name in result.derived
        return words.with_margin(statistic(result, name), about[name]) if known else "n/a"

    header = ["", *(str(quantity.label) for quantity in about.values())]
    return [header] + [[whose, *(cell(r, name) for name in about)] for whose, r in results.items()]


def warnings(results: Mapping[str, Result], some: str = "") -> list[str]:
    """Each kind once. Unless it holds for all, it opens with `some`, or else with their names."""
    kinds: dict[str, dict[str, str]] = collections.defaultdict(dict)
    for name, result in results.items():
        for text in (*words.cautions(result.scenario), *cautions.plain(result)):
            kinds[without_numbers(text) if some else text].setdefault(name, text)
    found = []
    for texts in kinds.values():
        common = len(texts) == len(results) and len(set(texts.values())) == 1
        found.append(f"{some or ', '.join(texts)}: " * (not common) + next(iter(texts.values())))
    return found


def doubts(results: Mapping[str, Result]) -> list[str]:
    return [f"{name}: {text}" for name, r in results.items() for text in accuracy.doubts(r)]


def assumed(results: Mapping[str, Result]) -> list[Section]:
    """What differs, in columns, and then what all share."""
    sections = {
        name: assumptions.section(r.scenario, r.described, r.run.get("read"), "What they share")
        for name, r in results.items()
    }
    cells = {name: dict(_cells(section.blocks)) for name, section in sections.items()}
    for name, result in results.items():
        cells[name] |= {("", k, ""): label(result.scenario["run"][key]) for key, k in _RUN.items()}
    keys = dict.fromkeys(key for own in cells.values() for key in own)
    rows = {key: [own.get(key, _ABSENT) for own in cells.values()] for key in keys}
    differing = [key for key, row in rows.items() if len(set(row)) > 1]
    table = [["", *results], *([_title(*key), *rows[key]] for key in differing)]
    dashes = any(_ABSENT in row for row in table)
    footnote = "A dash means that the setting does not apply, or has its usual value." * dashes
    first = next(iter(sections.values()))
    shared = [_shared(block, differing) for block in first.blocks]
    return [
        Section("What differs between them", table=table, footnote=footnote),
        first._replace(blocks=[block for block in shared if block.pairs or block.rows]),
    ]


def _cells(blocks: Iterable[Block]) -> Iterator[tuple[tuple[str, str, str], str]]:
    """By the block's title without its type, and then the row and the column."""
    for block in blocks:
        title, _, kind = block.title.partition(": ")
        yield (title, "", ""), kind
        yield from (((title, row, ""), value) for row, value in block.pairs)
        for row, *values in block.rows[1:]:
            columns = zip(block.rows[0][1:], values, strict=True)
            yield from (((title, row, column), value) for column, value in columns if value)


def _title(block: str, row: str, column: str) -> str:
    if column:
        return f"{column}: {row}" if block == "The assets" else f"{block}: {row} and {column}"
    return f"{row}\n{block}" if row and block else row or block


def _shared(block: Block, differing: Sequence[tuple[str, str, str]]) -> Block:
    title = block.title.partition(": ")[0]
    own = [(row, column) for whose, row, column in differing if whose == title]
    header, *body = block.rows or [[]]
    body = [
        [_VARIES if (row[0], column) in own else x for column, x in zip(header, row, strict=True)]
        for row in body
    ]
    kept = [i for i in range(len(header)) if any(row[i] != _VARIES for row in body)]
    rows = [[row[i] for i in kept] for row in (header, *body)]
    return block._replace(
        title=title if ("", "") in own else block.title,
        pairs=[pair for pair in block.pairs if (pair[0], "") not in own],
        rows=rows if kept[1:] else (),
    )
