"""What `optimize` found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from mcsim.engine.result import Result
from mcsim.engine.scenario import Scenario, check_format
from mcsim.estimators.estimate import Estimate
from mcsim.estimators.output import stored
from mcsim.network import Network
from mcsim.tables import Printable, Rows, data_frame, strict

FORMAT = 1


@dataclass(frozen=True, repr=False, eq=False)
class Optimum(Printable):
    """The best values found. Every estimate comes from paths that the search did not use."""

    kind: ClassVar[str] = "optimize"

    values: dict[str, Any]
    """By dotted path."""
    start: dict[str, float]
    """Where the numeric fields started."""
    goal: str
    objective: Estimate
    improvement: Estimate
    """The objective less that at the start, on the same paths."""
    constraints: dict[str, Estimate]
    """The left side of each."""
    history: list[float]
    """The objective in each iteration, on that iteration's paths."""
    batch: int
    result: Result
    """A run of the best scenario."""
    warnings: list[str]
    _best: Scenario | None = None

    @property
    def best(self) -> Scenario:
        """The scenario with the best values."""
        return self._best or Scenario.from_value(self.result.scenario)

    def to_dict(self) -> dict[str, Any]:
        return strict(
            {
                "format": FORMAT,
                "kind": self.kind,
                "scenario": self.result.scenario,
                "goal": self.goal,
                "values": self.values,
                "start": self.start,
                "objective": self.objective.to_dict(),
                "improvement": self.improvement.to_dict(),
                "constraints": {text: value.to_dict() for text, value in self.constraints.items()},
                "history": self.history,
                "batch": self.batch,
                "result": self.result.to_dict(),
                "warnings": self.warnings,
            }
        )

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Optimum":
        check_format(table["format"], FORMAT)
        return cls(
            **{k: table[k] for k in ("values", "start", "goal", "history", "batch", "warnings")},
            objective=stored(**table["objective"]),
            improvement=stored(**table["improvement"]),
            constraints={text: stored(**entry) for text, entry in table["constraints"].items()},
            result=Result.from_dict(table["result"]),
        )

    def records(self) -> list[dict[str, Any]]:
        """A row for each numeric field, and then for each figure."""
        rows: list[dict[str, Any]] = [
            {"name": name, "start": start, "value": self.values[name]}
            for name, start in self.start.items()
        ]
        return rows + [
            {
                "name": name,
                "value": float(e),
                "stderr": e.stderr,
                "ci_low": e.ci[0],
                "ci_high": e.ci[1],
            }
            for name, e in self._figures().items()
        ]

    def to_pandas(self) -> Any:
        return data_frame(self.records()).set_index("name")

    def sections(self) -> list[str | Rows]:
        fields = [
            [name, f"{self.start[name]:,.6g}", _rounded(value)]
            if name in self.start
            else [name, "", repr(Network.from_value(value))]
            for name, value in self.values.items()
        ]
        figures = [[name, str(value)] for name, value in self._figures().items()]
        return [
            f"{len(self.history):,} iterations of {self.batch:,} paths",
            [["field", "start", "best"], *fields],
            [["on fresh paths", "value"], *figures],
            *self.result.sections(),
        ]

    def _figures(self) -> dict[str, Estimate]:
        own = {self.goal: self.objective, "change from the start": self.improvement}
        return own | self.constraints


def _rounded(value: float) -> str:
    """To the three digits that a search on random paths can usually tell."""
    return f"{float(f'{value:.3g}'):,.10g}"
