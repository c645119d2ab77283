"""The result of a sensitivity study."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from mcsim.engine.result import Result
from mcsim.engine.scenario import check_format
from mcsim.errors import suggest
from mcsim.estimators.output import stored
from mcsim.studies.paired import Measured
from mcsim.studies.variables import label
from mcsim.tables import Printable, Rows, data_frame, strict

FORMAT = 1
_MARKS = {"pathwise": " ", "difference": "d", "one-sided difference": "o"}


@dataclass(frozen=True)
class Slope(Measured):
    """The derivative of an output's mean in a field. Its error bar includes truncation."""

    method: str
    """One of `pathwise`, `difference` and `one-sided difference`."""
    step: float | None
    """Of a difference, in the field's units."""

    def to_dict(self) -> dict[str, Any]:
        return self.estimate.to_dict() | {"method": self.method, "step": self.step}

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Slope":
        estimate = stored(table["mean"], table["stderr"], table["ci"])
        return cls(estimate, table["method"], table["step"])


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivities(Printable):
    """`sensitivities["ruin"]["strategy.weights"]` is the slope of that output in that field."""

    kind: ClassVar[str] = "sensitivities"

    slopes: dict[str, dict[str, Slope]]
    values: dict[str, float]
    """Each field's value, at which the slopes are taken."""
    result: Result
    """The run at those values."""
    warnings: list[str]

    @property
    def scenario(self) -> dict[str, Any]:
        return self.result.scenario

    def __getitem__(self, name: str) -> dict[str, Slope]:
        if name not in self.slopes:
            raise KeyError(f"no output {name!r}. {suggest(name, self.slopes)}")
        return self.slopes[name]

    def to_dict(self) -> dict[str, Any]:
        slopes = {
            name: {field: slope.to_dict() for field, slope in table.items()}
            for name, table in self.slopes.items()
        }
        table = {"format": FORMAT, "kind": self.kind, "scenario": self.scenario}
        table |= {"sensitivities": slopes, "values": self.values}
        return strict(table | {"result": self.result.to_dict(), "warnings": self.warnings})

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Sensitivities":
        check_format(table["format"], FORMAT)
        slopes = {
            name: {field: Slope.from_dict(entry) for field, entry in entries.items()}
            for name, entries in table["sensitivities"].items()
        }
        return cls(slopes, table["values"], Result.from_dict(table["result"]), table["warnings"])

    def records(self) -> list[dict[str, Any]]:
        """One flat row for each output and field."""
        return [
            {"output": name, "field": field, "value": self.values[field]}
            | {"slope": slope.mean, "stderr": slope.stderr}
            | {"ci_low": slope.ci[0], "ci_high": slope.ci[1]}
            | {"method": slope.method, "step": slope.step}
            for name, table in self.slopes.items()
            for field, slope in table.items()
        ]

    def to_pandas(self) -> Any:
        """The `records`, as a data frame indexed by output and field."""
        return data_frame(self.records()).set_index(["output", "field"])

    def sections(self) -> list[str | Rows]:
        def cell(slope: Slope) -> str:
            return f"{slope.estimate} {_MARKS[slope.method]}"

        header = ["field", "value", *(f"{name}  " for name in self.slopes)]
        means = ["(mean)", "", *(f"{self.result[name].estimate}  " for name in self.slopes)]
        rows = [
            [field, label(value), *(cell(table[field]) for table in self.slopes.values())]
            for field, value in self.values.items()
        ]
        return [
            f"Change in each mean per unit of each field, from {self.result.run['paths']:,} paths",
            [header, means, *rows],
            "± is one standard error. d: by a difference; o: by a one-sided one; others pathwise.\n"
            "A unit of a rate is 100%: divide by 100 for one percentage point.",
        ]
