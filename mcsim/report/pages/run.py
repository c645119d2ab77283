"""The report of one run."""

from mcsim.formats.wording import count
from mcsim.report import distribution, through_time, words
from mcsim.report.canvas import Chart
from mcsim.report.notation import Notation
from mcsim.report.page import Page, Section
from mcsim.report.sections import accuracy, answers, assumptions, cautions, glossary, risks
from mcsim.report.sections.accuracy import checks, doubts, step_size
from mcsim.report.sections.risks import worst
from mcsim.results.result import Result

_FEW = 100
_HOW_OFTEN = {1: "once a year", 2: "twice a year", 4: "every quarter", 12: "every month"}


def page(result: Result) -> Page:
    scenario, notation = result.scenario, Notation.of(result.scenario)
    fans, outcomes = through_time.charts(result), _distributions(result)
    assumed = assumptions.section(scenario, result.described, result.run.get("read"))
    steps = scenario["run"]["steps_per_year"]
    valued = f"The fund is valued {_HOW_OFTEN.get(steps, f'{steps:g} times a year')}."
    sections = [
        *answers.sections(result),
        Section("Through time", charts=[x for x in fans if not _is_total(result, x.name)]),
        risks.section(result),
        Section(
            "What may happen", charts=[x for x in outcomes if not answers.is_minor(result, x.name)]
        ),
        worst(result),
        answers.present_values(result),
        assumed._replace(footnote=" ".join([valued, *cautions.sources(result)])),
    ]
    further = [x for x in fans if _is_total(result, x.name)]
    further += [x for x in outcomes if answers.is_minor(result, x.name)]
    appendix = [
        cautions.technical(result.warnings),
        accuracy.sampling_errors(result),
        checks({"": result}),
        step_size([result]),
        accuracy.formulas(result),
        Section("Further charts", charts=further),
    ]
    warnings = [*words.cautions(scenario), *doubts(result), *cautions.plain(result)]
    if result.run["partial"]:
        done, planned = result.run["paths"], scenario["run"]["paths"]
        stopped = f"after {done:,} of its {planned:,} {notation.future}s"
        warnings.insert(0, f"The simulation was stopped early, {stopped}, so it is less precise.")
    if result.run["paths"] < _FEW and not notation.past:
        few = count(result.run["paths"], notation.future)
        warnings.append(f"With only {few}, every figure is rough, and bad cases may be missed.")
    return Page(
        title=notation.title(_title(result, notation)),
        lead=_lead(result, notation),
        warnings=warnings,
        sections=sections,
        reproduce="To repeat the run, save them as scenario.toml and enter:",
        command="mcsim run scenario.toml",
        scenarios={"": scenario},
        versions=result.run["versions"],
        appendix=appendix,
    )


def _title(result: Result, notation: Notation) -> str:
    name, years = (
        glossary.type_title("strategy", result.scenario["strategy"]),
        result.scenario["run"]["years"],
    )
    if notation.past:
        return f"{name}: how it would have fared in the past"
    dated = notation.given.start_year is not None or notation.given.start_age is not None
    reach = f"to {notation.date(years)}" if dated else f"over {count(years, 'year')}"
    return f"{name}: the outlook {reach}"


def _lead(result: Result, notation: Notation) -> str:
    """What is followed, from where, and through what."""
    start = ""
    for name, fan in list(result.tracked.items())[:1]:
        quantity = result.quantity(name)
        # What is left of a start at nothing is the rounding of larger amounts.
        given = fan.stderr[0] == 0 and abs(fan.mean[0]) > 1e-4 * abs(fan.mean[1])
        if quantity.unit in ("money", "share") and given and " per " not in str(quantity.label):
            subject = words.in_sentence(words.subject(quantity))
            first = notation.number(fan.mean[0], quantity)
            start = f"{subject[:1].upper()}{subject[1:]} starts at {first}. "
    caveat = "The results follow from the assumptions listed below, and are not a promise."
    return f"{start}We followed the strategy through {words.setting(result, brief=True)} {caveat}"


def _is_total(result: Result, name: str) -> bool:
    """A running total of discounted amounts is for the analyst."""
    return result.quantity(name).unit == "present value"


def _distributions(result: Result) -> list[Chart]:
    notation, charts = Notation.of(result.scenario), []
    for name in words.measures_first(result, words.amounts(result)):
        quantity = result.quantity(name).replace({"label": answers.title(result, name)})
        if outline := result[name].outline:
            charts.append(
                distribution.chart(name, quantity, outline, result.run["paths"], notation)
            )
    return charts
