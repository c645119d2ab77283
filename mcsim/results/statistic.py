"""The grammar of figures: `ruin`, `payout.quantile_0.05`, `payout - 0.1 * payout.variance`.

A figure is a sum of terms. Each can be read from a run's outputs, or scored path by path.
"""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np

from mcsim.core.errors import InputError, suggest, within
from mcsim.core.fields import Range, convert
from mcsim.core.quantity import Quantity
from mcsim.core.spec import looked_up
from mcsim.estimators import influence
from mcsim.estimators.estimate import Estimate
from mcsim.estimators.influence import Column
from mcsim.estimators.output import Output
from mcsim.estimators.utility import Doubtful, certainty_equivalent
from mcsim.results.result import Result


class Statistic(NamedTuple):
    read: Callable[..., Estimate]
    """From an `Output`, and the number that follows its name if one does."""
    scores: Callable[..., Column]
    """From the values of paths, and that number."""
    number: object = None
    """The annotation that checks the number."""


def _variance(output: Output) -> Estimate:
    std = output.std
    return Estimate(std**2, 2 * std * std.stderr, [max(end, 0) ** 2 for end in std.ci])


_Level = Annotated[float, Range(0, 1, strict=True, fraction=True)]
_STATISTICS = {
    "mean": Statistic(lambda output: output.estimate, lambda x: x),
    "variance": Statistic(_variance, influence.variance),
    "std": Statistic(lambda output: output.std, influence.std),
    "median": Statistic(lambda output: output.quantile(0.5), lambda x: influence.quantile(x, 0.5)),
    "quantile": Statistic(Output.quantile, influence.quantile, _Level),
    "shortfall": Statistic(Output.expected_shortfall, influence.shortfall, _Level),
    "upper_shortfall": Statistic(
        lambda output, level: output.expected_shortfall(level, "upper"),
        lambda x, level: -influence.shortfall(-x, level),
        _Level,
    ),
    "certainty_equivalent": Statistic(
        certainty_equivalent, influence.certainty_equivalent, Annotated[float, Range(0, 50)]
    ),
}
_IN_WORDS = {
    "mean": "average",
    "std": "standard deviation",
    "quantile": "{percent:.5g}% quantile",
    "shortfall": "average of the lowest {percent:.5g}%",
    "upper_shortfall": "average of the highest {percent:.5g}%",
    "certainty_equivalent": "certainty equivalent (risk aversion {number:g})",
}
SUFFIXES = (
    "An output's name may be followed by .variance, .std, .median, .quantile_0.05, "
    ".shortfall_0.05, .upper_shortfall_0.05 or .certainty_equivalent_3."
)
HEAVY_TAIL = (
    "A heavy tail or a few paths carry {}, so the error may be far above its bar. Take more paths, "
    "or choose a figure that weighs the tail less, such as a quantile or a lower risk aversion."
)
NUMBER = r"(?:\d+(?:_\d+)*(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(rf"\s*([-+]?)\s*(?:({NUMBER})\s*\*?\s*)?([^\W\d](?:\de-\d|[\w.])*)\s*")
_SUFFIXED = re.compile(rf"(.+)\.(({'|'.join(_STATISTICS)})(?:_({NUMBER}))?)")
_FIELD = re.compile(r"(strategy|market|run)\.")


class Term(NamedTuple):
    factor: float
    statistic: str
    name: str
    """Of an output, a derived figure or a field."""
    arguments: tuple[float, ...] = ()

    @property
    def words(self) -> str:
        """Its statistic, such as "5% quantile"."""
        number = self.arguments[0] if self.arguments else 0
        text = _IN_WORDS.get(self.statistic, self.statistic)
        return text.format(number=number, percent=100 * number)

    @property
    def is_field(self) -> bool:
        return bool(_FIELD.match(self.name))

    def scores(self, columns: Mapping[str, Column], given: Mapping[str, str] = {}) -> Column:
        """See `influence`. An output that is `given` an event counts only on that event's paths."""
        column, score = columns[self.name], _STATISTICS[self.statistic].scores
        if self.name not in given:
            return self.factor * score(column, *self.arguments)
        kept, scores = np.asarray(columns[given[self.name]]) > 0, np.full(len(column), math.nan)
        if kept.any():
            own = score(column[kept], *self.arguments)
            scores[:] = own.mean()
            scores[kept] += (own - own.mean()) / kept.mean()
        return self.factor * scores

    def read(self, outputs: Mapping[str, Output], others: Mapping[str, Estimate]) -> Estimate:
        if self.name in outputs:
            estimate = _STATISTICS[self.statistic].read(outputs[self.name], *self.arguments)
            return estimate.scaled(self.factor)
        if self.name in others and self.statistic == "mean":
            return others[self.name].scaled(self.factor)
        advice = suggest(self.name, [*outputs, *others])
        raise InputError("", f"there is no such figure. {advice} {SUFFIXES}")


class Figure(NamedTuple):
    text: str
    terms: tuple[Term, ...]

    @classmethod
    def parse(cls, text: str, names: Collection[str] = ()) -> "Figure":
        """Any of the `names` may hold characters that would otherwise end a term."""
        if text in names:
            return cls(text, (Term(1.0, "mean", text),))
        if parts(text)[0] in names:
            return cls(text, (_term(1.0, text),))
        terms: list[Term] = []
        position = 0
        while position < len(text) or not terms:
            found = _TERM.match(text, position)
            if not found or (terms and not found[1]):
                fix = "Write an output's name, or a sum such as payout - 0.1 * payout.variance."
                raise InputError("", f"cannot read {text!r}. {fix}")
            terms.append(_term(convert(float, float(found[1] + (found[2] or "1"))), found[3]))
            position = found.end()
        return cls(text, tuple(terms))

    @property
    def statistic(self) -> str:
        """What its one term takes, such as `mean` or `std`; a median is a `quantile`."""
        first, *others = self.terms
        return "sum" if others else first.statistic.replace("median", "quantile")

    def scores(self, columns: Mapping[str, Column], given: Mapping[str, str] = {}) -> Column:
        first, *others = (term.scores(columns, given) for term in self.terms)
        return sum(others, first)

    def read(self, outputs: Mapping[str, Output], others: Mapping[str, Estimate]) -> Estimate:
        """The terms' errors are added in full, which holds however they are correlated."""
        with within(self.text):
            terms = [term.read(outputs, others) for term in self.terms]
        kind = Doubtful if any(isinstance(term, Doubtful) for term in terms) else Estimate
        ci = [sum(term.ci[end] for term in terms) for end in (0, 1)]
        return kind(sum(terms), sum(term.stderr for term in terms), ci)


def _term(factor: float, word: str) -> Term:
    found = _SUFFIXED.fullmatch(word)
    if not found or _FIELD.match(found[1]):
        return Term(factor, "mean", word)
    name, _, kind, number = found.groups()
    annotation = _STATISTICS[kind].number
    if bool(annotation) != bool(number):
        raise InputError("", f"cannot read {word!r}. {SUFFIXES}")
    return Term(factor, kind, name, (convert(annotation, float(number)),) if number else ())


def parts(name: str) -> tuple[str, str]:
    """A figure's output, and what is taken of it: `mean`, `std`, `quantile_0.05` and so on."""
    found = _SUFFIXED.fullmatch(name)
    return (found[1], found[2]) if found else (name, "mean")


def about(result: Result, name: str) -> Quantity:
    """What any figure is: an output, or such as "Wealth at the end, 5% quantile"."""
    output, statistic = parts(name)
    if name in result or output not in result:
        return result.quantity(name)
    form, _, number = statistic.rpartition("_")
    words = (Term(1, form, output, (float(number),)) if form else Term(1, statistic, output)).words
    quantity = result.quantity(output)
    unit = None if statistic == "variance" or quantity.unit == "chance" else quantity.unit
    return quantity.replace({"label": f"{quantity.label}, {words}", "unit": unit})


def figure_of(result: Result, name: str) -> Figure:
    with within(name):
        return Figure.parse(name, [*result.outputs, *result.derived])


def statistic(result: Result, name: str) -> Estimate:
    """The figure `name` in a result."""
    figure = figure_of(result, name)
    fields = {term.name: _field(result, term.name) for term in figure.terms if term.is_field}
    return figure.read(result.outputs, fields | result.derived)


def _field(result: Result, path: str) -> Estimate:
    try:
        value = looked_up(result.scenario, path, result.scenario["market"].get("assets") or ())
        return Estimate.around(convert(float, value), 0)
    except (LookupError, TypeError, ValueError):
        raise InputError(path, "the scenario holds no number here. Name one that it has.") from None


def direction(result: Result, name: str) -> int:
    """1 if more of a figure is better, -1 if less is, and 0 if its outputs do not say."""
    with within(name):  # one that `with_figures` put among the derived ones is still of its output
        figure = Figure.parse(name, [*result.outputs, *result.described])
    signs = {
        int(np.sign(term.factor)) * result.quantity(term.name).direction
        for term in figure.terms
        if not term.is_field and term.statistic not in ("std", "variance")
    }
    return signs.pop() if len(signs) == 1 else 0


def figure_warnings(result: Result, name: str) -> list[str]:
    """About a figure that the run's own checks do not cover."""
    if name in result.outputs or name in result.derived:
        return []
    estimate, terms = statistic(result, name), figure_of(result, name).terms
    if math.isnan(estimate) and any(term.statistic == "certainty_equivalent" for term in terms):
        return [f"There is no estimate of {name}. A certainty equivalent needs positive amounts."]
    return [HEAVY_TAIL.format(name)] if isinstance(estimate, Doubtful) else []


def with_figures(result: Result, names: Iterable[str]) -> Result:
    """The result with these figures among its derived ones, so that it prints and stores them."""
    found = {name: statistic(result, name) for name in names if name not in result}
    notes = [note for name in found for note in figure_warnings(result, name)]
    return replace(result, derived=result.derived | found, warnings=result.warnings + notes)
