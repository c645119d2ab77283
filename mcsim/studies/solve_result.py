"""What `solve` finds: a solution, or that there is none."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from mcsim.engine.result import Result
from mcsim.engine.scenario import check_format
from mcsim.errors import InputError
from mcsim.estimators.estimate import Estimate
from mcsim.estimators.output import stored
from mcsim.tables import Printable, Rows, data_frame, strict

FORMAT = 1


class OutOfReach(InputError):
    """No value of the field meets the target."""

    reachable: tuple[Estimate, Estimate]
    """The lowest and the highest figure that were found."""
    at: tuple[float, float]
    """The values of the field that give them."""

    @classmethod
    def of(
        cls, field: str, name: str, goal: float, tried: Mapping[float, Estimate]
    ) -> "OutOfReach":
        low, high = (pick(tried, key=tried.__getitem__) for pick in (min, max))
        problem = (
            f"{name} = {goal:g} is out of reach. With {field} from {min(tried):.6g} to "
            f"{max(tried):.6g}, {name} ranges from {tried[low]} (at {low:.4g}) to {tried[high]} "
            f"(at {high:.4g}). Aim inside that range, or vary another field."
        )
        error = cls("target", problem)
        error.reachable, error.at = (tried[low], tried[high]), (low, high)
        return error


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Printable):
    """The `value` of `field` at which `figure` equals `target`."""

    kind: ClassVar[str] = "solution"

    field: str
    figure: str
    target: float
    value: Estimate
    result: Result
    """The run at that value."""
    runs: int
    """How many runs the search took."""
    warnings: list[str]

    @property
    def stderr(self) -> float:
        return self.value.stderr

    @property
    def ci(self) -> tuple[float, float]:
        return self.value.ci

    @property
    def scenario(self) -> dict[str, Any]:
        """With the field at its solved value."""
        return self.result.scenario

    def to_dict(self) -> dict[str, Any]:
        table = {"format": FORMAT, "kind": self.kind, "scenario": self.scenario}
        table |= {"value": float(self.value), "stderr": self.stderr, "ci": self.ci}
        table |= {"field": self.field, "figure": self.figure, "target": self.target}
        table |= {"runs": self.runs, "result": self.result.to_dict(), "warnings": self.warnings}
        return strict(table)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Solution":
        check_format(table["format"], FORMAT)
        return cls(
            value=stored(table["value"], table["stderr"], table["ci"]),
            result=Result.from_dict(table["result"]),
            **{key: table[key] for key in ("field", "figure", "target", "runs", "warnings")},
        )

    def records(self) -> list[dict[str, Any]]:
        row = {"field": self.field, "value": float(self.value), "stderr": self.stderr}
        row |= {"ci_low": self.ci[0], "ci_high": self.ci[1]}
        return [row | {"figure": self.figure, "target": self.target}]

    def to_pandas(self) -> Any:
        return data_frame(self.records()).set_index("field")

    def sections(self) -> list[str | Rows]:
        _, low, high = self.value.digits(*self.ci)
        means = [[name, str(output.estimate)] for name, output in self.result.outputs.items()]
        return [
            f"{self.figure} is {self.target:g} at {self.field} = {self.value}\n"
            f"The 95% interval of that value is {low} to {high}.",
            [["output at that value", "mean"], *means],
            f"± is one standard error. {self.runs} runs of {self.result.run['paths']:,} paths.",
        ]
