"""Names and numbers, written for a reader who is not a statistician."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from mcsim.core.quantity import Quantity
from mcsim.estimators.estimate import Estimate
from mcsim.formats import wording
from mcsim.formats.stored import Json
from mcsim.report.notation import in_percent
from mcsim.results.base import interval
from mcsim.results.result import Result
from mcsim.results.statistic import parts

_PRECISION = (
    "how precisely the simulation has found a figure. It does not allow for the assumptions being "
    "wrong, and it is not the range of what may happen."
)
INTERVALS = f"The 95% interval shows {_PRECISION}"
MARGINS = (
    f"± is one standard error, which shows {_PRECISION} The 95% interval reaches about twice as "
    "far. Where it reaches much further, as for a chance of 0% or 100%, it is given in brackets."
)
_BANDS = (0.05, 0.25)
_HEADLINE_DIGITS = 4
_STATISTICS = {
    "std": "standard deviation",
    "quantile": "{percent:g}% quantile",
    "shortfall": "average of lowest {percent:g}%",
    "upper_shortfall": "average of highest {percent:g}%",
    "certainty_equivalent": "certainty equivalent at risk aversion {number:g}",
}
_PATHS = {"rolling": "windows of history", "replay": "a replay of history"}


def about(result: Result, name: str) -> Quantity:
    """What any figure is: an output, or such as "Wealth at the end, 5% quantile"."""
    output, statistic = parts(name)
    if name in result or output not in result:
        return result.quantity(name)
    form, _, number = statistic.rpartition("_")
    words = _STATISTICS.get(statistic, statistic)
    if form:
        level = float(number)
        words = _STATISTICS[form].format(number=level, percent=100 * level)
    quantity = result.quantity(output)
    unit = None if statistic == "variance" or quantity.unit == "chance" else quantity.unit
    return quantity.replace({"label": f"{quantity.label}, {words}", "unit": unit})


def label(result: Result, name: str) -> str:
    return str(about(result, name).label)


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
    return value.digits()[0] + sign, interval(value) + sign * math.isfinite(value.stderr)


def with_margin(estimate: Estimate, quantity: Quantity) -> str:
    """The value ± one standard error, as in the terminal."""
    if not math.isfinite(estimate):
        return "n/a"
    value, sign = shown(estimate, quantity)
    if math.isinf(value.ci[1] - value.ci[0]):
        return f"{wording.figure(value, 3)}{sign} ± ?"
    if quantity.unit == "chance" and estimate in (0, 1) and value.ci[0] < value.ci[1]:
        # All paths agree, so the standard error would claim a certainty that they cannot give.
        return f"{value:.0f}% ({interval(value)}%)"
    text = str(value)
    if "(" in text:
        return f"{text.partition(' (')[0]}{sign} ({interval(value)}{sign})"
    return (text if "±" in text else trimmed(text)) + sign


def headline(estimate: Estimate, quantity: Quantity, exact: bool = False) -> str:
    """The value to the leading digit of its error, and at most four digits."""
    if not math.isfinite(estimate):
        return "n/a"
    value, sign = shown(estimate, quantity)
    error = 10 * max(value.stderr, (value.ci[1] - value.ci[0]) / 4)
    coarsest = abs(value) * 10.0 ** (2 - _HEADLINE_DIGITS)
    text = rounded(value, max(error, coarsest) if math.isfinite(error) else coarsest)
    return (trimmed(text) if exact else text) + sign


def rounded(value: float, scale: float) -> str:
    """The value to the two leading digits of `scale`."""
    return Estimate.around(value, scale).digits()[0]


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


def odds(chance: float) -> str:
    """A sentence such as "It happens on about 1 path in 8." """
    if chance in (0, 1):
        return f"It happened on {'every' if chance else 'no'} path."
    rarer = min(chance, 1 - chance)
    if rarer > 0.105:
        return f"It happens on about {100 * chance:.0f} paths in 100."
    among = f"{float(f'{1 / rarer:.2g}'):,.0f}"
    return f"It happens on {'all but ' * (chance > 0.5)}about 1 path in {among}."


def bands(levels: Collection[float]) -> list[tuple[float, float]]:
    """Up to two pairs of quantile levels that lie evenly about the median, the wider first."""
    pairs = {p: q for p in sorted(levels) for q in levels if p < q and math.isclose(p + q, 1)}
    usual = all(p in pairs for p in _BANDS)
    chosen = _BANDS if usual else dict.fromkeys([*pairs][:1] + [*pairs][-1:])
    return [(p, pairs[p]) for p in chosen]


def kind(table: Mapping[str, Json]) -> str:
    """The `type` of a strategy or market, without the module of a user's class."""
    return str(table["type"]).rpartition(":")[2]


def setting(result: Result) -> str:
    """A sentence on what was simulated, and one or two on the money that it is counted in."""
    run, market, paths = result.scenario["run"], result.scenario["market"], result.run["paths"]
    what = _PATHS.get(str(market.get("method")), "possible futures")
    return (
        f"{wording.count(paths, 'path')} ({what}) of {wording.count(run['years'], 'year')} in the "
        f"{kind(market)} market. {_terms(result)}"
    )


def _terms(result: Result) -> str:
    figures = [result.quantity(name) for name in result.outputs]
    present = any(quantity.unit == "present value" for quantity in figures)
    undiscounted = present and result.scenario["market"].get("cash") == 0
    sums = "Present values are plain sums of the amounts paid, since cash earns nothing here"
    real = result.scenario["run"]["terms"] == "real"
    # A measure may ask for other terms than the run's.
    others = [q.label for q in figures if q.real != real and (q.real or q.unit == "money")]
    exceptions = f", except in: {'; '.join(map(str, others))}" * bool(others)
    if not real:
        return f"Amounts are not adjusted for inflation{exceptions}." + f" {sums}." * undiscounted
    terms = f"Amounts at a date are in the prices of the start{exceptions}."
    if not any(quantity.real for quantity in figures):
        terms = "None of the main figures is in the prices of the start."
    basis = sums if undiscounted else "Present values are discounted at the cash rate"
    return terms + f" {basis}, and are not adjusted for inflation." * present


def cautions(scenario: Mapping[str, Any]) -> list[str]:
    if scenario["run"]["measure"] != "risk-neutral":
        return []
    return [
        "This run is risk-neutral: every asset earns the cash rate on average. Its present values "
        "are market prices, but its chances and ranges are not forecasts."
    ]
