"""The result of a sweep."""

import collections
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from mcsim.estimators.estimate import LEGEND, Estimate
from mcsim.formats.tables import Record, Rows
from mcsim.formats.wording import count, describe, label, without_numbers
from mcsim.results.base import StudyResult, with_errors
from mcsim.results.result import Result, spread_of
from mcsim.results.statistic import direction, parts, statistic


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(StudyResult):
    """A result for each point of a grid. `sweep["ruin"]` lists that figure, point by point."""

    kind: ClassVar[str] = "sweep"
    _also = ("fields", "warnings")

    scenario: dict[str, Any]
    """Before any field was varied."""
    points: list[dict[str, Any]]
    """The values of the varied fields. The last field changes fastest."""
    results: list[Result]
    """The result at each of `points`."""

    @property
    def fields(self) -> list[str]:
        """The dotted paths of the varied fields."""
        return list(self.points[0])

    _index = fields  # type: ignore[assignment]

    @property
    def figures(self) -> list[str]:
        """The outputs and derived figures that any point has."""
        return list(dict.fromkeys(name for r in self.results for name in (*r.outputs, *r.derived)))

    @property
    def warnings(self) -> list[str]:
        """Those of the results, with the points where they arose.

        Of several that differ only in their numbers, the first stands for all.
        """
        alike = collections.defaultdict(list)
        for i, result in enumerate(self.results):
            seen: collections.Counter[str] = collections.Counter()  # one run's never merge
            for warning in result.warnings:
                seen[form := without_numbers(warning)] += 1
                alike[form, seen[form]].append((i, warning))

        def merged(cases: list[tuple[int, str]]) -> str:
            (first, warning), others = cases[0], len(cases) - 1
            same = all(text == warning for _, text in cases)
            if same and others + 1 == len(self.points):
                return warning
            more = f" and {others} more" if same else f", and with other numbers at {others} more"
            return f"At {describe(self.points[first])}{more * bool(others)}: {warning}"

        return list(map(merged, alike.values()))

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

        An output is better in the direction in which it wins a comparison. If that is not known,
        more `reward` is better; and less `risk` is, unless it is a quantile or a shortfall.
        """
        tail = parts(risk)[1].startswith(("quantile", "shortfall"))
        safer, richer = self._better(risk) or (1 if tail else -1), self._better(reward) or 1
        pairs = enumerate(zip(self[risk], self[reward], strict=True))
        ranked = sorted((-safer * x, -richer * y, i) for i, (x, y) in pairs if math.isfinite(x + y))
        efficient, best = [], math.inf
        for _, loss, i in ranked:
            if loss < best:
                best = loss
                efficient.append(i)
        return efficient

    def _contents(self) -> dict[str, object]:
        points = [
            {"values": point} | result.to_dict(brief=True)
            for point, result in zip(self.points, self.results, strict=True)
        ]
        return {k: v for k, v in super()._contents().items() if k != "results"} | {"points": points}

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        points = [{field: p["values"][field] for field in table["fields"]} for p in table["points"]]
        if not points:
            raise ValueError("it has no points")
        return super().from_dict({**table, "points": points, "results": table["points"]})

    def records(self) -> list[Record]:
        """One flat row for each point: the fields, the means, and then the distributions."""
        rows = []
        for point, result in zip(self.points, self.results, strict=True):
            figures = {name: output.estimate for name, output in result.outputs.items()}
            figures |= result.derived
            for name, output in result.outputs.items():
                if not output.probability:
                    figures |= {f"{name}.{k}": v for k, v in spread_of(output).items()}
            row = {k: label(v) if isinstance(v, list | dict) else v for k, v in point.items()}
            rows.append(row | with_errors(figures))
        return rows

    def _sections(self) -> list[str | Rows]:
        columns = [self[name] for name in self.figures]
        rows = [
            [*map(label, point.values()), *(str(column[i]) for column in columns)]
            for i, point in enumerate(self.points)
        ]
        counts = sorted({result.run["paths"] for result in self.results})
        paths = f"{counts[0]:,} to " * (len(counts) > 1) + count(counts[-1], "path")
        seconds, compiling = (
            sum(result.run[key] for result in self.results)
            for key in ("seconds", "compile_seconds")
        )
        return [
            f"{count(len(self.points), 'point')} of {paths} each",
            [[*self.fields, *self.figures], *rows],
            *self.results[0]._key(),
            f"{LEGEND}\nOutputs are means. {seconds:.2f} s, and {compiling:.2f} s compiling.",
        ]

    def _better(self, figure: str) -> int:
        having = [result for result in self.results if figure in result or figure in result.derived]
        return next(filter(None, (direction(r, figure) for r in having or self.results)), 0)
