"""The result of a sweep."""

import collections
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from mcsim.engine.result import Result
from mcsim.engine.scenario import check_format
from mcsim.estimators.estimate import Estimate
from mcsim.reportable import Reportable
from mcsim.studies.statistic import statistic
from mcsim.studies.variables import describe, label
from mcsim.tables import Printable, Rows, data_frame, strict

FORMAT = 1


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Printable, Reportable):
    """A result for each point of a grid. `sweep["ruin"]` lists that figure, point by point."""

    kind: ClassVar[str] = "sweep"

    scenario: dict[str, Any]
    """Before any field was varied."""
    points: list[dict[str, Any]]
    """The values of the varied fields. The last field changes fastest."""
    results: list[Result]

    @property
    def fields(self) -> list[str]:
        return list(self.points[0])

    @property
    def figures(self) -> list[str]:
        """The outputs and derived figures that any point has."""
        return list(dict.fromkeys(name for r in self.results for name in (*r.outputs, *r.derived)))

    @property
    def warnings(self) -> list[str]:
        """Those of the results, each once, with the points where it arose."""
        places = collections.defaultdict(list)
        for point, result in zip(self.points, self.results, strict=True):
            for warning in result.warnings:
                places[warning].append(point)

        def where(points: list[dict[str, Any]]) -> str:
            others = f" and {len(points) - 1} more" * (len(points) > 1)
            return f"At {describe(points[0])}{others}: " * (len(points) < len(self.points))

        return [where(points) + warning for warning, points in places.items()]

    def __getitem__(self, name: str) -> list[Estimate]:
        """An output's mean, a derived figure, or such as `terminal_wealth.quantile_0.05`."""
        if name not in self.figures:
            return [statistic(result, name) for result in self.results]
        return [
            statistic(r, name) if name in r.outputs or name in r.derived else Estimate.missing()
            for r in self.results
        ]

    def frontier(self, risk: str, reward: str) -> list[int]:
        """The positions of the points that no other beats in both figures, from the least risk.

        Less `risk` is better, unless it is a quantile or a shortfall, which should be high.
        """
        sign = -1 if ".quantile_" in risk or ".shortfall_" in risk else 1
        pairs = zip(self[risk], self[reward], strict=True)
        ranked = sorted((sign * x, -y, i) for i, (x, y) in enumerate(pairs) if math.isfinite(x + y))
        efficient, best = [], math.inf
        for _, loss, i in ranked:
            if loss < best:
                best = loss
                efficient.append(i)
        return efficient

    def to_dict(self) -> dict[str, Any]:
        points = [
            {"values": point} | result.to_dict(brief=True)
            for point, result in zip(self.points, self.results, strict=True)
        ]
        table = {"format": FORMAT, "kind": self.kind, "scenario": self.scenario}
        return strict(table | {"fields": self.fields, "points": points, "warnings": self.warnings})

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Sweep":
        check_format(table["format"], FORMAT)
        points = [{field: p["values"][field] for field in table["fields"]} for p in table["points"]]
        if not points:
            raise ValueError("it has no points")
        return cls(table["scenario"], points, list(map(Result.from_dict, table["points"])))

    def records(self) -> list[dict[str, Any]]:
        """One flat row for each point: the fields, the means, and then the distributions."""
        rows = []
        for point, result in zip(self.points, self.results, strict=True):
            figures = {name: output.estimate for name, output in result.outputs.items()}
            figures |= result.derived
            for name, output in result.outputs.items():
                if not output.probability:
                    figures[f"{name}.std"] = output.std
                    figures |= {f"{name}.quantile_{p}": v for p, v in output.quantiles.items()}
                    shortfalls = output.expected_shortfalls
                    figures |= {f"{name}.shortfall_{p}": v for p, v in shortfalls.items()}
            row = {k: label(v) if isinstance(v, list | dict) else v for k, v in point.items()}
            for name, value in figures.items():
                row |= {name: float(value), f"{name}_stderr": value.stderr}
            rows.append(row)
        return rows

    def to_pandas(self) -> Any:
        """The `records`, as a data frame indexed by the varied fields."""
        return data_frame(self.records()).set_index(self.fields)

    def sections(self) -> list[str | Rows]:
        columns = [self[name] for name in self.figures]
        rows = [
            [*map(label, point.values()), *(str(column[i]) for column in columns)]
            for i, point in enumerate(self.points)
        ]
        counts = sorted({result.run["paths"] for result in self.results})
        paths = f"{counts[0]:,}" + f" to {counts[-1]:,}" * (len(counts) > 1)
        seconds, compiling = (
            sum(result.run[key] for result in self.results)
            for key in ("seconds", "compile_seconds")
        )
        return [
            f"{len(self.points):,} point{'s' * (len(self.points) > 1)} of {paths} paths each",
            [[*self.fields, *self.figures], *rows],
            f"Means, ± one standard error. {seconds:.2f} s, and {compiling:.2f} s compiling.",
        ]
