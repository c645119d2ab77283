"""The result of a sensitivity study."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from mcsim.core.errors import suggest
from mcsim.estimators.estimate import LEGEND
from mcsim.formats.tables import Record, Rows
from mcsim.formats.wording import count, label
from mcsim.results.assets import with_asset_name
from mcsim.results.base import Measured, StudyResult, error_columns
from mcsim.results.result import Result
from mcsim.results.statistic import statistic

_MARKS = {"pathwise": " ", "difference": "d", "one-sided difference": "o"}


@dataclass(frozen=True)
class Slope(Measured):
    """The derivative of a mean or another figure in a field. Its error bar includes truncation."""

    method: str
    """One of `pathwise`, `difference` and `one-sided difference`."""
    step: float | None
    """Of a difference, in the field's units."""


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivities(StudyResult):
    """`sensitivities["ruin"]["strategy.weights"]` is the slope of that output in that field."""

    kind: ClassVar[str] = "sensitivities"
    _index = ("output", "field")

    slopes: Annotated[dict[str, dict[str, Slope]], "sensitivities"]
    """By output and then by field: the slope's `mean`, `stderr`, `ci` and `method`."""
    values: dict[str, float]
    """Each field's value, at which the slopes are taken."""
    result: Result
    """The run at those values."""
    warnings: list[str]
    """What a reader must know before relying on the figures."""

    @property
    def scenario(self) -> dict[str, Any]:
        """The tables of the scenario at which the slopes are taken."""
        return self.result.scenario

    def __getitem__(self, name: str) -> dict[str, Slope]:
        if name not in self.slopes:
            raise KeyError(f"no output {name!r}. {suggest(name, self.slopes)}")
        return self.slopes[name]

    def records(self) -> list[Record]:
        """One flat row for each output and field."""
        return [
            {
                "output": name,
                "field": field,
                "value": self.values[field],
                "slope": slope.mean,
                **error_columns(slope.estimate),
                "method": slope.method,
                "step": slope.step,
            }
            for name, table in self.slopes.items()
            for field, slope in table.items()
        ]

    def _sections(self) -> list[str | Rows]:
        def cell(slope: Slope) -> str:
            return f"{slope.estimate} {_MARKS[slope.method]}"

        header = ["field", "value", *(f"{name}  " for name in self.slopes)]
        means = ["(value)", "", *(f"{statistic(self.result, name)}  " for name in self.slopes)]
        rows = [
            [
                with_asset_name(field, self.scenario),
                label(value),
                *(cell(table[field]) for table in self.slopes.values()),
            ]
            for field, value in self.values.items()
        ]
        paths = count(self.result.run["paths"], "path")
        return [
            f"Change in each figure per unit of each field, from {paths}",
            [header, means, *rows],
            *self.result._key(),
            f"{LEGEND}\nd: by a difference; o: by a one-sided one; others pathwise.\n"
            "A unit of a rate is 100%: divide by 100 for one percentage point.",
        ]
