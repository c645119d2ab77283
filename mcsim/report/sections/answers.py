"""The first page: each of a run's figures in a sentence or two."""

import math
import re

from mcsim.estimators.estimate import Estimate
from mcsim.estimators.output import Output
from mcsim.report import words
from mcsim.report.notation import Notation
from mcsim.report.page import Headline, Section
from mcsim.report.sections import glossary, questions
from mcsim.results.result import Result


def sections(result: Result) -> list[Section]:
    """The user's own measures, and then the strategy's outputs."""
    asked = [name for name in result.scenario["run"].get("measures", {}) if name in result]
    outputs = [name for name in result.outputs if name not in asked]
    # The first is what a strategy is about, and a single path has nothing that varies.
    level = [name for name in outputs[1:] if is_level(result[name]) and result.run["paths"] > 1]
    shown = [name for name in outputs if name not in level and not is_minor(result, name)]
    main = [_answer(result, name) for name in shown]
    main += [_derived(result, name) for name in result.derived]
    return [
        Section("The questions asked", answers=[_answer(result, name) for name in asked]),
        Section("Main results", answers=main, footnote=_footnote(result, level, asked + shown)),
    ]


def present_values(result: Result) -> Section:
    """Those that the first page leaves out."""
    names = [name for name in words.amounts(result) if is_minor(result, name)]
    rows = [_answer(result, name) for name in names]
    return Section("Present values", words.present_values(result), answers=rows)


def is_minor(result: Result, name: str) -> bool:
    """A present value is, unless it was asked for, comes first, is a burden or is a price."""
    quantity, run = result.quantity(name), result.scenario["run"]
    leads = name in run.get("measures", ()) or name == next(iter(result.outputs))
    matters = leads or quantity.better == "less" or run["measure"] == "risk-neutral"
    return quantity.unit == "present value" and not matters and result.run["paths"] > 1


def is_level(output: Output) -> bool:
    """Whether it is the same on every path, but for rounding."""
    return output.mean in (0, 1) if output.probability else output.std <= output.rounding


def title(result: Result, name: str) -> str:
    """A figure's label, with the run's last date in place of "at the end"."""
    label, run = words.label(result, name), result.scenario["run"]
    if name in run.get("measures", {}):
        return label
    return words.AT_THE_END.sub(f" {Notation.of(result.scenario).at(run['years'])}", label)


def with_ages(result: Result, name: str, text: str, form: str = "{} (age {:g})") -> str:
    """If a figure counts years from the start, each number of years is followed by the age then."""
    age, asked = Notation.of(result.scenario).given.start_age, questions.measure(result, name)
    from_start = (asked.of if asked else name) in ("years_funded", "exit_time")
    from_start |= asked is not None and asked.take == "first-passage"
    if age is None or not from_start or result.quantity(name).unit != "years":
        return text
    return re.sub(r"([\d.]+) years?", lambda x: form.format(x[0], age + float(x[1])), text)


def _answer(result: Result, name: str) -> Headline:
    found = _in_words(result, name)
    if result[name].probability:
        return found
    value, text = (with_ages(result, name, x) for x in (found.value, found.text))
    return found._replace(value=value, text=text)


def _in_words(result: Result, name: str) -> Headline:
    output, quantity = result[name], result.quantity(name)
    notation, heading = Notation.of(result.scenario), title(result, name)
    about, single = _meaning(result, name), result.run["paths"] == 1
    if output.nonfinite:
        return Headline(heading, "No figure", text="It could not be worked out.", about=about)
    if output.probability and single and output.mean in (0, 1):
        about = about.replace(notation.chance_that.capitalize(), "Whether")
        return Headline(heading, "Yes" if output.mean else "No", about=about)
    if output.probability:
        answer = _chance(heading, output, notation)
        meaning = answer.meaning * (not about)
        return answer._replace(meaning=meaning, text=f"{about} {answer.text}".strip())
    basis = words.terms(result, quantity)
    if single or is_level(output):
        value = notation.number(0 if _is_zero(output) else output.mean, quantity)
        everywhere = f"The same in every {notation.future}." * (not single)
        return Headline(heading, value, basis, everywhere, about=about)
    mean, spread = notation.number(output.estimate, quantity), _spread(output, notation)
    priced = quantity.unit == "present value" and result.scenario["run"]["measure"] != "real-world"
    if priced or 0.5 not in output.quantiles:  # a price is an average
        return Headline(heading, mean, _joined("average", basis), spread, about=about)
    median = notation.number(output.quantiles[0.5], quantity)
    text = f"{spread} The average is {mean}.".strip()
    return Headline(heading, median, _joined("median", basis), text, about=about)


def _chance(heading: str, output: Output, notation: Notation) -> Headline:
    chance, (low, high) = output.estimate, output.ci
    if chance == 0:
        known = 0 < high < 1 and not notation.past
        bound = f" The chance is likely below {notation.bound(high)}." * known
        return Headline(heading, "Not seen", text=f"It happened in no {notation.future}.{bound}")
    if chance == 1:
        return Headline(heading, "Always", text=f"It happened in every {notation.future}.")
    # The interval is worth a trustee's time only where it is wide enough to change a decision.
    rough = high - low > 0.4 * min(chance, 1 - chance) and not notation.past
    ends = " and ".join(notation.percent(end) for end in (low, high))
    text = f"A rough figure: it is likely between {ends}." * rough
    what = "of periods" if notation.past else "chance"
    return Headline(heading, notation.chance(chance).capitalize(), what, text)


def _spread(output: Output, notation: Notation) -> str:
    for levels in words.bands(output.quantiles)[:1]:
        ends, median = [output.quantiles[p] for p in levels], output.quantiles.get(0.5, math.inf)
        # An end that is rounded more coarsely than the median must not seem to pass it.
        close = any(abs(end - median) < 0.06 * abs(end) for end in ends)
        low, high = notation.span(ends[0], ends[1], output.quantity, 3 if close else 2)
        most = f"{words.out_of(levels[1] - levels[0])} {notation.future}s"
        if low == high:
            return f"It is {low} in at least {most}."
        return f"In {_at_least(*ends)}{most} it is between {low} and {high}."
    # Without a pair of quantiles, the one that is nearest to the worst 1 in 20.
    worst = 0.95 if output.quantity.direction < 0 else 0.05
    for level in sorted(output.quantiles.keys() - {0.5}, key=lambda p: abs(p - worst))[:1]:
        few = f"{words.out_of(min(level, 1 - level))} {notation.future}s"
        bound = notation.number(output.quantiles[level], output.quantity)
        beyond = "less" if level < 0.5 else "more"
        return f"In {_at_least(output.quantiles[level])}{few} it is {bound} or {beyond}."
    return ""


def _at_least(*ends: Estimate) -> str:
    """Many paths can lie right on a quantile, such as zero, and so can the outermost of few."""
    return "" if all(0 < end.stderr < math.inf for end in ends) else "at least "


def _derived(result: Result, name: str) -> Headline:
    value = Notation.of(result.scenario).number(result.derived[name], words.about(result, name))
    return Headline(title(result, name), value)


def _is_zero(output: Output) -> bool:
    return abs(output.mean) <= (0 if output.probability else output.rounding)


def _footnote(result: Result, level: list[str], shown: list[str]) -> str:
    """What never varies. An amount that stays at zero plays no part, and is left out."""
    notation, outputs = Notation.of(result.scenario), {name: result[name] for name in level}
    events = {title(result, k): x.mean for k, x in outputs.items() if x.probability}
    groups = {
        "Not seen in any {}": [label for label, chance in events.items() if not chance],
        "Seen in every {}": [label for label, chance in events.items() if chance],
        "The same in every {}": [
            f"{title(result, name)}, {notation.number(output.mean, output.quantity)}"
            for name, output in outputs.items()
            if not output.probability and not _is_zero(output)
        ],
    }
    sentences = [
        f"{opening.format(notation.future)}: {'; '.join(map(words.lowered, labels))}."
        for opening, labels in groups.items()
        if labels
    ]
    varying = [result[name] for name in shown if not is_level(result[name])]
    priced = result.scenario["run"]["measure"] != "real-world"
    middling = [x for x in varying if not (priced and x.quantity.unit == "present value")]
    if any(0.5 in output.quantiles and not output.probability for output in middling):
        sentences.append(f"The median is the middle outcome of all the {notation.future}s.")
    if any(output.quantity.unit == "present value" for output in varying):
        sentences.append(words.present_values(result))
    return " ".join(sentences)


def _meaning(result: Result, name: str) -> str:
    notation, run = Notation.of(result.scenario), result.scenario["run"]
    if asked := questions.measure(result, name):
        return questions.sentence(result, name, asked)
    part = glossary.known("strategy", result.scenario["strategy"]) or {}
    dates = {"at": notation.at(run["years"]), "by": notation.during(0, run["years"])}
    text = part.get("outputs", {}).get(name, "")
    return text.format(
        **dates, end=notation.date(run["years"]), chance=notation.chance_that.capitalize()
    )


def _joined(*texts: str) -> str:
    return ", ".join(filter(None, texts))
