"""Published figures beside our closed forms and simulations."""

import json
import math
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from mcsim.core import registry
from mcsim.core.errors import InputError, suggest, within
from mcsim.core.market import Market
from mcsim.core.published import Published
from mcsim.core.strategy import Strategy
from mcsim.engine.simulate import simulate
from mcsim.estimators.estimate import Z95, Estimate
from mcsim.estimators.output import Output
from mcsim.formats.stored import Json, to_json
from mcsim.formats.tables import Printable, Rows
from mcsim.results.result import Result
from mcsim.results.statistic import statistic
from mcsim.studies.runs import Progress

Z_LIMIT = 4.0
"""A correct simulation lies further from the truth than this once in 16,000 times."""
_WIDTH = 120


def z_score(estimate: Estimate, target: float, slack: float = 0.0) -> float:
    """How many errors an estimate lies above a target that is known to within `slack`.

    The error is read from the interval, on the target's side, because the interval also allows for
    rounding, for the histogram's resolution and for events too rare to have been seen.
    """
    gap = float(estimate - target)
    if not (math.isfinite(gap) and math.isfinite(estimate.stderr)):
        return math.nan
    if abs(gap) <= slack:
        return 0.0
    error = max(estimate.stderr, abs(estimate.ci[gap < 0] - estimate) / Z95)
    return math.copysign((abs(gap) - slack) / error if error else math.inf, gap)


@dataclass(frozen=True)
class Comparison:
    """A published row, and what its simulation gave."""

    model: str
    row: Published
    simulated: Estimate | None = None
    warnings: tuple[str, ...] = ()

    @property
    def tolerance(self) -> float:
        figure = self.row.figure
        if self.row.tolerance is not None:
            return self.row.tolerance
        return figure.unit if figure else 0.0

    @property
    def z(self) -> float | None:
        """Of the simulation against the closed form, or against the figure if there is none."""
        figure, closed_form = self.row.figure, self.row.closed_form
        if self.simulated is None:
            return None
        if closed_form is not None:
            return z_score(self.simulated, closed_form)
        assert figure is not None
        return z_score(self.simulated, figure.value, self.tolerance)

    @property
    def problems(self) -> list[str]:
        """Each test is written so that NaN fails it."""
        figure, closed_form, z, found = self.row.figure, self.row.closed_form, self.z, []
        if figure and closed_form is not None:
            gap = abs(closed_form - figure.value)
            if not gap <= self.tolerance + 4 * math.ulp(figure.value):
                allowed = f"{self.tolerance:.3g} is allowed"
                found.append(f"The closed form is {gap:.3g} from the figure; {allowed}.")
        if z is not None and not abs(z) <= Z_LIMIT:
            target = "figure" if closed_form is None else "closed form"
            found.append(f"The simulation is not within {Z_LIMIT:g} errors of the {target}.")
        return found

    @property
    def verdict(self) -> str:
        if self.problems:
            return "disagrees"
        return "ok" if self.row.corrected is None else "misprint"

    def to_dict(self) -> dict[str, Any]:
        row = self.row
        return {
            "model": self.model,
            "source": row.source,
            "quantity": row.quantity,
            "printed": row.printed,
            "corrected": row.corrected,
            "tolerance": self.tolerance,
            "closed_form": None if row.closed_form is None else float(row.closed_form),
            "simulation": None if self.simulated is None else self.simulated.to_dict(),
            "z": self.z,
            "verdict": self.verdict,
            "problems": self.problems,
            "note": row.note,
            "warnings": self.warnings,
        }


@dataclass(frozen=True, repr=False)
class Validation(Printable):
    """What `mcsim validate` prints."""

    comparisons: list[Comparison]
    unchecked: tuple[str, ...] = ()
    """The selected models that have no rows."""

    @property
    def passed(self) -> bool:
        """Whether there are rows, and all of them agree."""
        return bool(self.comparisons) and not any(c.problems for c in self.comparisons)

    def to_dict(self) -> Json:
        verdict = {"passed": self.passed, "unchecked": self.unchecked}
        return to_json({"format": 1, **verdict, "rows": self.comparisons})

    def _sections(self) -> list[str | Rows]:
        missing = f"Not checked, for want of rows: {', '.join(self.unchecked) or 'anything'}."
        if not self.comparisons:
            return [f"{missing}\nThat is no pass. Rows come from a strategy's `published` method."]
        groups: dict[str, list[Comparison]] = {}
        for comparison in self.comparisons:
            groups.setdefault(f"{comparison.model}: {comparison.row.source}", []).append(comparison)
        sections: list[str | Rows] = []
        for title, group in groups.items():
            notes: list[str] = []
            sections += [textwrap.fill(title, _WIDTH), _fit([_cells(c, notes) for c in group])]
            lines = (f"[{number}] {note}" for number, note in enumerate(notes, 1))
            if notes:
                wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="    ")
                sections.append("\n".join(map(wrapper.fill, lines)))
        count = [comparison.verdict for comparison in self.comparisons].count
        return [
            *sections,
            *[textwrap.fill(missing, _WIDTH)] * bool(self.unchecked),
            f"Values: {len(self.comparisons)}. In agreement: {count('ok')}. "
            f"Known misprints: {count('misprint')}. In disagreement: {count('disagrees')}.\n"
            "Simulations use no controls; ± is one standard error; z is against the closed form, "
            "or else the figure.",
        ]


def validate(model: str | None = None, progress: Progress | None = None) -> Validation:
    """Check the published values of one strategy type, of one market type, or all of them."""
    strategies, markets = registry.names(Strategy), registry.names(Market)
    if model is None:
        return compare_rows({name: _rows(name) for name in strategies}, progress)
    if model in markets and model not in strategies:
        market = registry.find(Market, model)
        simulated = (row for name in strategies for row in _rows(name) if row.scenario)
        rows = [row for row in simulated if isinstance(row.scenario.market, market)]
        return compare_rows({model: rows}, progress)
    if ":" not in model and model not in strategies:
        raise InputError("MODEL", f"unknown type {model!r}. {suggest(model, strategies + markets)}")
    return compare_rows({model: _rows(model)}, progress)


def _rows(name: str) -> list[Published]:
    with within("MODEL"):
        strategy = registry.find(Strategy, name)
    return list(strategy.published())


def compare_rows(
    rows: Mapping[str, Iterable[Published]], progress: Progress | None = None
) -> Validation:
    """Simulate each distinct scenario among the rows of each model once."""
    todo = [(model, row) for model, own in rows.items() for row in own]
    results: dict[Any, Result] = {}

    def compare(model: str, row: Published) -> Comparison:
        if row.read is None:
            return Comparison(model, row)
        key = type(row.scenario.strategy), json.dumps(row.scenario.to_dict())
        if key not in results:
            results[key] = simulate(row.scenario, controls=False, tracked_paths=0)
        result = results[key]
        value = statistic(result, row.read) if isinstance(row.read, str) else row.read(result)
        estimate = value.estimate if isinstance(value, Output) else value
        return Comparison(model, row, estimate, tuple(result.warnings))

    comparisons = []
    for model, row in todo:
        comparisons.append(compare(model, row))
        if progress:
            progress(len(comparisons), len(todo))
    checked = {model for model, _ in todo}
    return Validation(comparisons, tuple(model for model in rows if model not in checked))


def _cells(comparison: Comparison, notes: list[str]) -> dict[str, str]:
    """One line of a table. Its footnotes are added to `notes`."""
    row, figure, z = comparison.row, comparison.row.figure, comparison.z
    own = [row.note] if row.note else []
    if comparison.problems:
        own += [*comparison.problems, *comparison.warnings]
    notes += [note for note in own if note not in notes]
    scale, suffix = (100, "%") if figure and figure.percent else (1, "")

    closed_form = simulation = ""
    if row.closed_form is not None:
        digits = 8
        if figure and figure.value:  # two more than the figure has
            digits = 3 + math.floor(math.log10(abs(figure.value) / figure.unit) + 1e-9)
        closed_form = f"{scale * row.closed_form:,.{min(max(digits, 4), 12)}g}{suffix}"
    if comparison.simulated is not None:
        simulation = f"{comparison.simulated.scaled(scale)}{suffix}"
    return {
        "quantity": row.quantity + "".join(f" [{notes.index(note) + 1}]" for note in own),
        "printed": row.printed or "",
        "corrected": row.corrected or "",
        "closed form": closed_form,
        "simulation": simulation,
        "z": "" if z is None else f"{z:+z.1f}",
        "verdict": comparison.verdict.upper() if comparison.problems else comparison.verdict,
    }


def _fit(lines: list[dict[str, str]]) -> Rows:
    """A table without empty columns, whose labels wrap into the width that the others leave."""
    header = [name for name in lines[0] if any(line[name] for line in lines)]
    label, *others = header
    used = sum(2 + max(len(name), *(len(line[name]) for line in lines)) for name in others)
    table = [header]
    for line in lines:
        first, *rest = textwrap.wrap(line[label], max(_WIDTH - used, 20), subsequent_indent="  ")
        table.append([first, *(line[name] for name in others)])
        table += [[more, *[""] * len(others)] for more in rest]
    return table
