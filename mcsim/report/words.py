"""Names and numbers, written for a reader who is not a statistician."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from typing import Any

from mcsim.core.quantity import Quantity
from mcsim.estimators.estimate import Estimate
from mcsim.estimators.output import Output
from mcsim.formats import wording
from mcsim.formats.stored import Json
from mcsim.report.canvas import MINUS
from mcsim.report.notation import Notation, in_percent, is_money
from mcsim.results.base import interval
from mcsim.results.result import Result
from mcsim.results.statistic import about as about

_PRECISION = (
    "how precisely the simulation has found a figure. It does not allow for the assumptions being "
    "wrong, and it is not the range of what may happen."
)
INTERVALS = f"The 95% interval shows {_PRECISION}"
MARGINS = (
    f"± is one standard error, which shows {_PRECISION} The 95% interval reaches about twice as "
    "far. Where it reaches much further, as for a chance of 0% or 100%, it is given in brackets."
)
AT_THE_END = re.compile(" at the end(?=,|$)")
_WITH_THE = re.compile(r"(\w+ ratio|liability|surplus|reserve|share in|guaranteed|pension)\b")
"""The labels that need an article."""
_BANDS = (0.05, 0.25)


def label(result: Result, name: str) -> str:
    quantity = about(result, name)
    # An amount per unit is written as money, so the unit must be too.
    one = Notation.of(result.scenario).number(1, quantity) if quantity.unit == "money" else "1"
    return str(quantity.label).replace(" per 1 paid", f" per {one} paid")


def subject(quantity: Quantity) -> str:
    """An output's label for any date: "Wealth" for "Wealth at the end"."""
    return AT_THE_END.sub("", str(quantity.label))


def in_sentence(label: str) -> str:
    """Such as "wealth", "the funding ratio" or "the present value of spending"."""
    text = lowered(label)
    what = text.removesuffix(", present value")
    return "the present value of " * (what != text) + "the " * bool(_WITH_THE.match(what)) + what


def terms(result: Result, quantity: Quantity) -> str:
    """Such as "in 2026 prices". It is empty where the lead has said so for all amounts."""
    real = result.scenario["run"]["terms"] == "real"
    if quantity.real:
        prices = Notation.of(result.scenario).prices
        return f"in {prices}" if is_money(quantity) else "after inflation"
    return "not adjusted for inflation" * (real and quantity.unit == "money")


def measures_first(result: Result, names: Iterable[str]) -> list[str]:
    """A reader's own questions come before the strategy's outputs."""
    return sorted(names, key=lambda name: name not in result.scenario["run"].get("measures", ()))


def shown(estimate: Estimate, quantity: Quantity) -> tuple[Estimate, str]:
    """The number to write, and the sign that follows it."""
    return (estimate.scaled(100), "%") if in_percent(quantity) else (estimate, "")


def written(estimate: Estimate, quantity: Quantity) -> tuple[str, str]:
    """The value and its 95% interval, to the digits that the error supports."""
    if not math.isfinite(estimate):
        return "n/a", "n/a"
    value, sign = shown(estimate, quantity)
    ends = interval(value)
    if quantity.unit == "chance" and estimate in (0, 1):  # the bound is all that is known
        ends = " to ".join(map(trimmed, ends.split(" to ")))
    return value.digits()[0] + sign, ends + sign * math.isfinite(value.stderr)


def with_margin(estimate: Estimate, quantity: Quantity) -> str:
    """The value ± one standard error, as in the terminal."""
    if not math.isfinite(estimate):
        return "n/a"
    value, sign = shown(estimate, quantity)
    if math.isinf(value.ci[1] - value.ci[0]):
        return f"{wording.figure(value, 3)}{sign} ± ?"
    if quantity.unit == "chance" and estimate in (0, 1) and value.ci[0] < value.ci[1]:
        # All paths agree, so the standard error would claim a certainty that they cannot give.
        return f"{value:.0f}% ({written(estimate, quantity)[1]})"
    text = str(value)
    if "(" in text:
        return f"{text.partition(' (')[0]}{sign} ({interval(value)}{sign})"
    return (text if "±" in text else trimmed(text)) + sign


def trimmed(number: str) -> str:
    """Without the zeros that end its decimals."""
    return number.rstrip("0").rstrip(".") if "." in number and "e" not in number else number


def figure(value: float, quantity: Quantity, digits: int = 6) -> str:
    """A number that has no error."""
    scaled, sign = shown(Estimate.around(value, 0), quantity)
    return wording.figure(scaled, digits) + sign


def share(value: float) -> str:
    """A share of the paths, which reads as 0% or 100% only if it is."""
    if 0 < value < 0.001 or 0.999 < value < 1 - 1e-9:
        return "under 0.1%" if value < 0.5 else "over 99.9%"
    return f"{value:.0%}" if 0.1 <= value <= 0.99 else f"{value:.1%}".replace(".0%", "%")


def out_of(share: float, joint: str = "of") -> str:
    """An exact share, such as "9 of 10" or "1 in 40"."""
    fraction = Fraction(share).limit_denominator(10**7)
    return f"{fraction.numerator:,} {joint} {fraction.denominator:,}"


def lowered(label: str) -> str:
    """For the middle of a sentence. An abbreviation keeps its capitals."""
    return label[:1].lower() + label[1:] if label[1:2].islower() else label


def signed(number: str) -> str:
    """With a minus sign in place of a hyphen."""
    return MINUS + number[1:] if number.startswith("-") else number


def amounts(result: Result) -> dict[str, Output]:
    """The outputs that are not chances, and that vary by more than rounding."""
    return {
        name: output
        for name, output in result.outputs.items()
        if not output.probability and output.std > output.rounding
    }


def bands(levels: Collection[float]) -> list[tuple[float, float]]:
    """Up to two pairs of quantile levels that lie evenly about the median, the wider first."""
    pairs = {p: q for p in sorted(levels) for q in levels if p < q and math.isclose(p + q, 1)}
    usual = all(p in pairs for p in _BANDS)
    chosen = _BANDS if usual else dict.fromkeys([*pairs][:1] + [*pairs][-1:])
    return [(p, pairs[p]) for p in chosen]


def kind(table: Mapping[str, Json]) -> str:
    """The `type` of a strategy or market, without the module of a user's class."""
    return str(table["type"]).rpartition(":")[2]


def setting(result: Result, brief: bool = False) -> str:
    """A sentence on what was simulated, and one on the money that it is counted in.

    Unless it is `brief`, it also says what a present value is, if there is one.
    """
    notation, run, paths = Notation.of(result.scenario), result.scenario["run"], result.run["paths"]
    years, given = run["years"], notation.given
    what = wording.count(paths, notation.future.replace("future", "possible future"))
    dates = f", from {notation.date(0)} to {notation.date(years)}"
    dated = given.start_year is not None or given.start_age is not None
    text = f"{what} of {wording.count(years, 'year')}{dates * dated}. {_terms(result)}"
    present = any(output.quantity.unit == "present value" for output in result.outputs.values())
    return f"{text} {present_values(result)}" if present and not brief else text


def _terms(result: Result) -> str:
    prices = Notation.of(result.scenario).prices
    figures = [result.quantity(name) for name in (*result.outputs, *result.tracked)]
    real = result.scenario["run"]["terms"] == "real"
    others = any(q.real for q in figures)  # a measure may ask for other terms than the run's
    if not real:
        unless = f", unless they are said to be in {prices}" * others
        return f"Amounts are not adjusted for inflation{unless}."
    if not any(quantity.real for quantity in figures):
        return "None of the figures is adjusted for inflation."
    unless = ", unless marked otherwise" * any(q.unit == "money" and not q.real for q in figures)
    return f"Amounts at a date are in {prices}, that is, after inflation{unless}."


def present_values(result: Result) -> str:
    if result.scenario["strategy"]["type"] == "mean-variance":
        return "The reward is discounted to the start at the investor's rate of impatience."
    if result.scenario["market"].get("cash") == 0:
        return "Present values are plain sums of the amounts paid, since cash earns nothing here."
    instead = ", and not adjusted for inflation" * (result.scenario["run"]["terms"] == "real")
    return f"A present value is discounted to the start at the interest on cash{instead}."


def cautions(scenario: Mapping[str, Any]) -> list[str]:
    if scenario["run"]["measure"] != "risk-neutral":
        return []
    return [
        "This run is for pricing (it is risk-neutral): every asset earns the interest on cash on "
        "average. Its present values are market prices, but its chances and ranges are not "
        "forecasts."
    ]
