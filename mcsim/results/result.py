"""The result of a run."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from mcsim.core.errors import InputError, suggest
from mcsim.core.quantity import Quantity
from mcsim.estimators.estimate import LEGEND, Estimate
from mcsim.estimators.fan import Fan
from mcsim.estimators.output import Output
from mcsim.formats.tables import Record, Rows
from mcsim.formats.wording import count, figure, outcome
from mcsim.results.base import FORMAT, Document, error_columns, interval, with_errors
from mcsim.results.by_year import ByYear
from mcsim.results.reportable import Reportable
from mcsim.results.undescribed import with_descriptions
from mcsim.scenarios.scenario import check_format


@dataclass(frozen=True, repr=False, eq=False)
class Result(Document, Reportable):
    """Estimates with their error bars. `result["ruin"]` is the summary of that output."""

    _index = ("output",)
    _also = ("known_means",)

    scenario: dict[str, Any]
    """The tables that reproduce the run, with every default filled in."""
    run: dict[str, Any]
    """How it went: `paths`, `methods`, `controls`, `seconds`, `compile_seconds` and more."""
    outputs: dict[str, Output]
    """The summary of each output and measure, by name."""
    derived: dict[str, Estimate]
    """Functions of the outputs' means, such as a certainty equivalent."""
    analytic: dict[str, float]
    """The strategy's closed forms, where their assumptions hold."""
    tracked: dict[str, Fan]
    """For each quantity followed through time, its `mean` and `quantiles` at each of `times`."""
    worst: list[dict[str, Any]]
    """For a market that names its paths, as rolling history does, the lowest of them."""
    warnings: list[str]
    """What a reader must know before relying on the figures."""
    _known_means: Callable[[], dict[str, float]] | dict[str, float] = dict
    described: dict[str, Quantity] = field(default_factory=dict)
    """What the derived figures and the tracked quantities are."""

    @functools.cached_property
    def known_means(self) -> dict[str, float]:
        """The exact mean of each output that has one, found when it is first asked for."""
        try:
            known = self._known_means() if callable(self._known_means) else self._known_means
        except InputError as error:  # a faulty check must not cost the result that it checks
            self.warnings.append(f"The exact means are left out: {error}")
            return {}
        return {k: v for k, v in known.items() if k in self.outputs and math.isfinite(v)}

    def __getstate__(self) -> dict[str, object]:
        """Numbers only, so that a pickle needs none of the strategy's code."""
        return vars(self) | {"_known_means": self.known_means}

    def __getitem__(self, name: str) -> Output:
        if name not in self.outputs:
            raise KeyError(f"no output {name!r}. {suggest(name, self.outputs)}")
        return self.outputs[name]

    def by_year(self, name: str) -> ByYear:
        """A tracked quantity's mean and quantiles in each year, as a table."""
        return ByYear.of(self.tracked, name)

    def __contains__(self, name: object) -> bool:
        return name in self.outputs

    def quantity(self, name: str) -> Quantity:
        """The label, unit and direction of an output, a derived figure or a tracked quantity."""
        found = self[name].quantity if name in self else self.described.get(name, Quantity())
        return found.named(name)

    def _heading(self, name: str) -> str:
        """A name in a printed table, after its label if it is a measure that has one."""
        label = self.scenario["run"].get("measures", {}).get(name, {}).get("label")
        return f"{label} [{name}]" if label else name

    def _key(self) -> list[str]:
        """The measures' labels, for a table whose columns have no room for them."""
        labelled = [text for name in self.outputs if (text := self._heading(name)) != name]
        return ["\n".join(labelled)] if labelled else []

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        check_format(table["format"], FORMAT)
        return super().from_dict(table if "described" in table else with_descriptions(table))

    def to_dict(self, brief: bool = False) -> dict[str, Any]:
        """The stored form, which is strict JSON: None stands for a number that is not finite.

        `brief` leaves out what only this run's own report needs: outlines and exact means.
        """
        if not brief:
            return super().to_dict()
        outputs = {name: output.to_dict(brief) for name, output in self.outputs.items()}
        return replace(self, outputs={}, _known_means={}).to_dict() | {"outputs": outputs}

    def records(self) -> list[Record]:
        """One flat row for each output."""
        return [
            {"output": name, "mean": output.mean, **error_columns(output.estimate)}
            | {"variance_reduction": output.variance_reduction, **with_errors(spread_of(output))}
            | {"paths": self.run["paths"], "partial": self.run["partial"]}
            for name, output in self.outputs.items()
        ]

    def _sections(self) -> list[str | Rows]:
        derived = [[name, str(value)] for name, value in self.derived.items()]
        analytic = [[name, f"{value:,.8g}"] for name, value in self.analytic.items()]
        tables = [
            self._means(),
            self._distributions(),
            [["derived", "value"], *derived],
            [["closed form", "value"], *analytic],
            self._worst(),
        ]
        if self.run["paths"] == 1:  # what happened, which has no spread and no error bar
            values = [[self._heading(k), figure(v.mean)] for k, v in self.outputs.items()]
            return [self._title(), [["output", "value"], *values, *derived]]
        seconds = "{seconds:.2f} s on {device}, {compile_seconds:.2f} s compiling".format(
            **self.run
        )
        included = "rounding and step error" if self._stepped else "rounding"
        return [
            self._title(),
            *(table for table in tables if len(table) > 1),
            *(f"Step size: {text}" for text in self.run.get("approximations", ())),
            f"{LEGEND} Intervals include {included}. {seconds}.",
        ]

    @property
    def _stepped(self) -> bool:
        return "step_error" in self.run

    def _title(self) -> str:
        strategy, market, run = (self.scenario[key] for key in ("strategy", "market", "run"))
        paths = count(self.run["paths"], "path")
        if self.run["partial"]:
            paths = f"PARTIAL, {self.run['paths']:,} of {run['paths']:,} paths"
        deflated = ", ".join(self.run["deflated"])
        methods = ["antithetic"] * run["antithetic"] + ["Sobol"] * (run["sampler"] == "sobol")
        methods += ["learned hedges"] * ("learned hedges" in self.run.get("methods", ()))
        if run["importance"]:
            methods.append(f"tilted, effective sample size {self.run['effective_paths']:,.0f}")
        return (
            f"{strategy['type']} in {market['type']}, {run['measure']}"
            f"{f', with {deflated} in real terms' * bool(deflated)}\n"
            f"{paths} of {count(run['years'], 'year')}, "
            f"{count(run['steps_per_year'], 'step')} a year"
            f"{''.join(f', {method}' for method in methods)}"
        )

    def _means(self) -> Rows:
        reduced = any(output.variance_reduction != 1 for output in self.outputs.values())
        rows = [["output", "mean", "95% interval", *["variance reduction"] * reduced]]
        rows[0] += ["step error"] * self._stepped
        for name, output in self.outputs.items():
            factor = output.variance_reduction
            gain = "n/a" if output.nonfinite else f"{factor:,.{int(factor < 100)}f}×"
            figures = output.estimate.with_stderr(), interval(output.estimate)
            rows.append([self._heading(name), *figures, *[gain] * reduced])
            rows[-1] += [f"{output.step_error:.2g}"] * self._stepped
        return rows

    def _worst(self) -> Rows:
        rows = [
            [w["label"], *(outcome(w["outputs"][k], 5) for k in self.outputs)] for w in self.worst
        ]
        return [["worst paths", *self.outputs], *rows]

    def _distributions(self) -> Rows:
        columns = {
            name: spread_in_words(output)
            for name, output in self.outputs.items()
            if not output.probability and not output.nonfinite
        }
        labels = next(iter(columns.values()), {})
        rows = [[label, *(str(column[label]) for column in columns.values())] for label in labels]
        return [["distribution", *columns], *rows]


def spread_of(output: Output) -> dict[str, Estimate]:
    """The figures of an output's distribution, by their suffixes."""
    figures = {"std": output.std} | {f"quantile_{p}": v for p, v in output.quantiles.items()}
    return figures | {f"shortfall_{p}": v for p, v in output.expected_shortfalls.items()}


def spread_in_words(output: Output) -> dict[str, Estimate]:
    """The same figures, by their names in a table."""
    return (
        {"std deviation": output.std}
        | {f"{100 * p:g}% quantile": value for p, value in output.quantiles.items()}
        | {f"mean of lowest {100 * p:g}%": v for p, v in output.expected_shortfalls.items()}
    )


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. Its result so far is marked as partial.

    Attributes:
        result: The summary of the paths that had finished.
    """

    def __init__(self, result: Result) -> None:
        super().__init__(f"stopped after {result.run['paths']:,} paths; see .result")
        self.result = result
