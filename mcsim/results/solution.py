"""What `solve` finds: a solution, or that there is none."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from mcsim.core.errors import InputError
from mcsim.estimators.estimate import LEGEND, Estimate
from mcsim.formats.tables import Record, Rows
from mcsim.formats.wording import count
from mcsim.results.base import StudyResult, error_columns, interval
from mcsim.results.result import Result

JUMPS = "No value meets the target:"
"""Opens the warning that the figure jumps across the target."""


class OutOfReach(InputError):
    """No value of the field meets the target."""

    reachable: tuple[Estimate, Estimate]
    """The lowest and the highest figure that were found."""
    at: tuple[float, float]
    """The values of the field that give them."""


@dataclass(frozen=True, repr=False, eq=False)
class Solution(StudyResult):
    """The `value` of `field` at which `figure` reaches `target`, or last meets it."""

    kind: ClassVar[str] = "solution"
    _index = ("field",)

    field: str
    """The dotted path of the field that was varied."""
    figure: str
    """The name of the figure that had to meet the target."""
    target: float
    """The value that the figure had to reach."""
    value: Annotated[Estimate, "value", "stderr", "ci"]
    """The answer: the field's value, with its error bar."""
    result: Result
    """The run at that value."""
    runs: int
    """How many runs the search took."""
    warnings: list[str]
    """What a reader must know before relying on the figures."""
    tried: dict[float, Estimate] = dataclasses.field(default_factory=dict)
    """The figure at each value that the search ran, from the lowest value."""

    @property
    def stderr(self) -> float:
        """The standard error of `value`."""
        return self.value.stderr

    @property
    def ci(self) -> tuple[float, float]:
        """The 95% interval of `value`."""
        return self.value.ci

    @property
    def scenario(self) -> dict[str, Any]:
        """With the field at its solved value."""
        return self.result.scenario

    def records(self) -> list[Record]:
        row: Record = {"field": self.field, "value": float(self.value), **error_columns(self.value)}
        return [row | {"figure": self.figure, "target": self.target}]

    def _sections(self) -> list[str | Rows]:
        means = [[self.result._heading(k), str(v.estimate)] for k, v in self.result.outputs.items()]
        return [
            f"{self.figure} meets the target of {self.target:g} at {self.field} = {self.value}\n"
            f"The 95% interval of that value is {interval(self.value)}.",
            [["output at that value", "mean"], *means],
            f"{LEGEND}\n{count(self.runs, 'run')} of {count(self.result.run['paths'], 'path')}.",
        ]
