"""What a user's measure asks, in a sentence that is made from its definition."""

import re

from mcsim.formats.wording import count
from mcsim.report import words
from mcsim.report.notation import SHARE, Notation, is_money
from mcsim.results.result import Result
from mcsim.scenarios.measure import TIMES, Measure

_TAKES = {"lowest": "at the lowest point", "highest": "at the highest point", "mean": "on average"}
_EVENT_TAKES = {"lowest": "at all times", "highest": "at some time"}
_STEPS = {1: "a year", 4: "a quarter", 12: "a month", 52: "a week"}
_VARIABLES = {
    "inflation": "inflation over {step}",
    "short_rate": "the short rate",
    "(.+)_return": r"the return of \1 over {step}",
}
"""Those of the market that are rates, by the pattern of their names."""


def measure(result: Result, name: str) -> Measure | None:
    table = result.scenario["run"].get("measures", {}).get(name)
    return None if table is None else Measure.from_value(table)


def condition(result: Result, name: str) -> str:
    """Such as "only futures with “Ruin”", or nothing if every path counts."""
    asked = measure(result, name)
    if not (asked and asked.given):
        return ""
    return f"only {Notation.of(result.scenario).future}s with “{words.label(result, asked.given)}”"


def sentence(result: Result, name: str, asked: Measure) -> str:
    text = ", counting ".join(
        filter(None, (_question(result, name, asked), condition(result, name)))
    )
    return f"{text[:1].upper()}{text[1:]}."


def _question(result: Result, name: str, asked: Measure) -> str:
    notation, quantity = Notation.of(result.scenario), result.quantity(name)
    end = result.scenario["run"]["years"] if asked.end is None else asked.end
    during, at = notation.during(asked.start, end), notation.at(end)
    subject, state = _claim(result, name, asked)
    if asked.take == "first-passage":
        since = f", looking {notation.since(asked.start)}" * bool(asked.start)
        limit = f"counted no later than {notation.date(end)}"
        return f"how long from the start until {subject} is first {state}{since}, {limit}"
    if asked.take == "share-of-time" or (asked.take == "mean" and state == "true"):
        return f"the share of the time that {subject} is {state}, {during}"
    if asked.take == "drawdown":
        real = result.scenario["run"]["terms"] == "real" and is_money(result.quantity(asked.of))
        basis = ", after inflation," if quantity.real else ", before inflation," * real
        if not asked.side:
            return f"the largest fall in {subject} from an earlier peak{basis or ','} {during}"
        falls = "falls by more than" if asked.side > 0 else "never falls by as much as"
        fall = f"{subject} {falls} {notation.typed(asked.level, SHARE)} from an earlier peak"
        return f"{notation.chance_that} {fall}{basis} {during}"
    if state == "true":
        when = at if asked.take == "last" else f"{_EVENT_TAKES[asked.take]} {during}"
        return f"{notation.chance_that} {subject} is true {when}"
    if asked.take != "last":
        subject, at = f"{subject}, {_TAKES[asked.take]} {during}{',' * bool(state)}", ""
    text = f"{notation.chance_that} {subject} is {state}" if state else subject
    return f"{text} {at}".strip()


def _claim(result: Result, name: str, asked: Measure) -> tuple[str, str]:
    """What is looked at, and what is asked of it: such as "below 80%", "true" or nothing."""
    source, quantity = result.quantity(asked.of), result.quantity(name)
    label, run = words.subject(source), result.scenario["run"]
    if not asked.side and (asked.take in TIMES or "chance" in (source.unit, quantity.unit)):
        return f"“{label}”", "true"
    subject = words.in_sentence(label)
    if source.unit is None and asked.of not in (*result.outputs, *result.tracked):
        step = _STEPS.get(run["steps_per_year"], count(round(1 / run["steps_per_year"], 4), "year"))
        for pattern, text in _VARIABLES.items():
            if found := re.fullmatch(pattern, asked.of):
                subject, source = found.expand(text.format(step=step)).replace("_", " "), SHARE
    if not asked.side:
        return subject, ""
    basis = words.terms(result, source.replace({"real": quantity.real}))
    level = Notation.of(result.scenario).typed(asked.level, source) + f" ({basis})" * bool(basis)
    return subject, f"{'above' if asked.side > 0 else 'below'} {level}"
