"""What a reader calls the figures that a study looks at, and their values in words."""

from collections.abc import Sequence

from mcsim.core.quantity import Quantity
from mcsim.estimators.estimate import Estimate
from mcsim.report import words
from mcsim.report.notation import Notation
from mcsim.report.sections import answers
from mcsim.report.sections.fields import Field
from mcsim.results.result import Result
from mcsim.results.statistic import Figure, Term


def about(result: Result, name: str) -> Quantity:
    """Any figure, with a label for mid-sentence, such as "median wealth in 2076"."""
    terms = Figure.parse(name, [*result.outputs, *result.described]).terms
    found, label = [_term(result, term) for term in terms], ""
    for term, quantity in zip(terms, found, strict=True):
        joint = (
            (" plus " if term.factor > 0 else " less ") if label else "minus " * (term.factor < 0)
        )
        label += f"{joint}{f'{abs(term.factor):g} × ' * (abs(term.factor) != 1)}{quantity.label}"
    if len(terms) == 1 and terms[0].factor == 1:
        return found[0]
    units = {quantity.unit for quantity in found}
    return Quantity(label, "money" if units == {"money"} else None)


def heading(quantity: Quantity) -> str:
    label = str(quantity.label)
    return label[:1].upper() + label[1:]


def _term(result: Result, term: Term) -> Quantity:
    if term.is_field:
        field = Field.of(result, term.name)
        return field.quantity.replace({"label": words.lowered(field.label)})
    quantity, label = result.quantity(term.name), answers.title(result, term.name)
    if quantity.unit == "chance" and term.statistic == "mean":
        # Most events are labelled by a clause, which cannot follow "chance of" unquoted.
        event = words.lowered(label) if term.name.endswith("ruin") else f"“{label}”"
        return quantity.replace({"label": f"chance of {event}"})
    label = words.lowered(label)
    if term.name in result:
        label = f"{term.words}{' of' * (term.statistic not in ('mean', 'median'))} {label}"
    unitless = term.statistic == "variance" or quantity.unit == "chance"
    return quantity.replace({"label": label, "unit": None if unitless else quantity.unit})


def has_median(result: Result, name: str) -> bool:
    """Whether a figure is shown by its median. A price is not: it is an average."""
    if name not in result or result[name].probability or 0.5 not in result[name].quantiles:
        return False
    priced = result.scenario["run"]["measure"] == "risk-neutral"
    return not (priced and result.quantity(name).unit == "present value")


def leading_first(result: Result, names: Sequence[str]) -> list[str]:
    """With the one that a report opens with in front: the first chance of something bad."""
    quantities = zip(names, map(result.quantity, names), strict=True)
    dangers = [name for name, x in quantities if (x.unit, x.better) == ("chance", "less")]
    return list(dict.fromkeys([*dangers[:1], *names]))


def written(value: Estimate, quantity: Quantity, notation: Notation) -> str:
    """A chance that no future met is given by its bound, since it need not be 0."""
    if quantity.unit != "chance":
        return notation.number(value, quantity)
    if notation.past or not value == 0 < value.ci[1] < 1:
        return notation.percent(value)
    return f"under {notation.bound(value.ci[1])}"


def gap(difference: Estimate, quantity: Quantity, notation: Notation) -> str:
    """Such as "€320 million higher" or "4.6 percentage points lower"."""
    way = 1 if difference > 0 else -1
    size = notation.number(difference.scaled(way), quantity, 2)
    if quantity.unit in ("chance", "share"):
        size = f"{size[:-1]} percentage point{'s' * (size != '1%')}"
    return f"{size} {'higher' if way > 0 else 'lower'}"
