"""What `optimize` found."""

from dataclasses import dataclass
from typing import Any, ClassVar

from mcsim.core.network import Network
from mcsim.estimators.estimate import Estimate
from mcsim.formats.tables import Record, Rows
from mcsim.results.assets import with_asset_name
from mcsim.results.base import StudyResult, error_columns
from mcsim.results.result import Result
from mcsim.scenarios.scenario import Scenario

IN_SAMPLE = (
    "This market has a fixed set of paths, so there are no fresh ones. The search saw the paths "
    "that judge it, and its result flatters."
)
MISSED = "The constraint {} is missed:"


@dataclass(frozen=True, repr=False, eq=False)
class Optimum(StudyResult):
    """The best values found. The estimates come from fresh paths, if the market has any."""

    kind: ClassVar[str] = "optimize"
    _index = ("name",)

    values: dict[str, Any]
    """The best value of each varied field, by its dotted path."""
    start: dict[str, float]
    """Where the numeric fields started."""
    goal: str
    """What was maximised or minimised, in words."""
    objective: Estimate
    """That figure at the best values."""
    improvement: Estimate
    """The objective less that at the start, on the same paths."""
    constraints: dict[str, Estimate]
    """For each constraint, the figure that it limits, at the best values."""
    history: list[float]
    """The objective in each iteration, on that iteration's paths."""
    batch: int
    """The number of paths in each iteration."""
    result: Result
    """A run of the best scenario."""
    warnings: list[str]
    """What a reader must know before relying on the figures."""
    _best: Scenario | None = None

    @property
    def best(self) -> Scenario:
        """The scenario with the best values."""
        return self._best or Scenario.from_value(self.scenario)

    @property
    def scenario(self) -> dict[str, Any]:
        """The tables of `best`."""
        return self.result.scenario

    def records(self) -> list[Record]:
        """A row for each numeric field, and then for each figure."""
        rows: list[Record] = [
            {"name": name, "start": start, "value": self.values[name]}
            for name, start in self.start.items()
        ]
        figures = self.figures.items()
        return rows + [{"name": name, "value": float(e), **error_columns(e)} for name, e in figures]

    def _sections(self) -> list[str | Rows]:
        fields = [
            [with_asset_name(name, self.scenario), f"{self.start[name]:,.6g}", _rounded(value)]
            if name in self.start
            else [name, "", repr(Network.from_value(value))]
            for name, value in self.values.items()
        ]
        figures = [[name, str(value)] for name, value in self.figures.items()]
        where = "on the paths of the search" if IN_SAMPLE in self.warnings else "on fresh paths"
        return [
            f"{len(self.history):,} iterations of {self.batch:,} paths",
            [["field", "start", "best"], *fields],
            [[where, "value"], *figures],
            *self.result._sections(),
        ]

    @property
    def figures(self) -> dict[str, Estimate]:
        """The objective, the improvement and the constraints, by their printed names."""
        own = {self.goal: self.objective, "change from the start": self.improvement}
        return own | self.constraints


def _rounded(value: float) -> str:
    """To the three digits that a search on random paths can usually tell."""
    return f"{float(f'{value:.3g}'):,.10g}"
