"""The result of a comparison."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from mcsim.core.errors import suggest
from mcsim.estimators.estimate import LEGEND, Estimate
from mcsim.formats.tables import Record, Rows
from mcsim.formats.wording import count
from mcsim.results.base import Measured, StudyResult, with_errors
from mcsim.results.result import Result
from mcsim.results.statistic import statistic


@dataclass(frozen=True)
class Difference(Measured):
    """A strategy's mean or other figure less the baseline's, on the same paths."""

    better: Estimate
    """The share of paths on which the strategy beats the baseline; missing for other figures."""
    worse: Estimate


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(StudyResult):
    """Strategies on the same paths. `comparison[name]` is the `Result` of one of them."""

    kind: ClassVar[str] = "comparison"
    _index = ("output", "strategy")
    _also = ("baseline",)

    results: dict[str, Result]
    """By name, with the baseline first. Their times are those of the whole comparison."""
    differences: dict[str, dict[str, Difference]]
    """By the name of each other strategy, and then by each output that all have, or figure."""
    wins: dict[str, dict[str, Estimate]]
    """By output and then by name: the share of paths on which that strategy alone is best."""
    lowest_wins: list[str]
    """The outputs in which less is better."""
    warnings: list[str]
    """What a reader must know before relying on the figures."""
    no_winner: list[str] = field(default_factory=list)
    """The outputs with no known direction. Their `wins` are missing, and `better` means higher."""

    @property
    def baseline(self) -> str:
        """The name of the first strategy, against which the others are measured."""
        return next(iter(self.results))

    @property
    def scenario(self) -> dict[str, Any]:
        """The baseline's. Each result holds its own."""
        return self.results[self.baseline].scenario

    @property
    def figures(self) -> list[str]:
        """Those that were asked for beside the outputs. They have differences, but no wins."""
        return [key for key in next(iter(self.differences.values())) if key not in self.wins]

    def __getitem__(self, name: str) -> Result:
        if name not in self.results:
            raise KeyError(f"no strategy {name!r}. {suggest(name, self.results)}")
        return self.results[name]

    def rule(self, output: str) -> str:
        """Which value of an output wins, in words."""
        if output in self.no_winner:
            return "no winner"
        return "lowest wins" if output in self.lowest_wins else "highest wins"

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        first = {table["baseline"]: None}  # a tool may have sorted the keys
        return super().from_dict({**table, "results": first | table["results"]})

    def records(self) -> list[Record]:
        """One flat row for each common output or figure of each strategy."""
        rows = []
        for key in (*self.wins, *self.figures):
            for name, result in self.results.items():
                wins = self.wins[key][name] if key in self.wins else Estimate.missing()
                figures, own = {"wins": wins}, statistic(result, key)
                row: Record = {"output": key, "strategy": name}
                row |= {"mean": float(own), "stderr": own.stderr}
                if gap := self.differences.get(name, {}).get(key):
                    figures.update(difference=gap.estimate, better=gap.better, worse=gap.worse)
                rows.append(row | with_errors(figures))
        return rows

    def _sections(self) -> list[str | Rows]:
        paths = self.results[self.baseline].run["paths"]
        notes = (
            f"{LEGEND}\nDifferences are from {self.baseline}, path by path.\n"
            "Wins is the share of paths on which a strategy alone is best; the rest are ties."
        )
        if self.no_winner:
            notes += "\nTo rank an output with no winner, name it in lowest_wins or highest_wins."
        return [
            f"{len(self.results)} strategies on the same {count(paths, 'path')}",
            *self[self.baseline]._key(),
            *map(self._table, self.wins),
            *map(self._figure, self.figures),
            *self._derived(),
            notes,
        ]

    def _table(self, key: str) -> Rows:
        several = len(self.results) > 2 and key not in self.no_winner
        title = f"{key} ({self.rule(key)})"
        rows = [[title, "mean", "difference", "wins", *["beats the first"] * several]]
        for name, result in self.results.items():
            gap = self.differences.get(name, {}).get(key)
            change, beats = (str(gap.estimate), _percent(gap.better)) if gap else ("", "")
            wins = _percent(self.wins[key][name])
            rows.append([name, str(result[key].estimate), change, wins, *[beats] * several])
        return rows

    def _figure(self, key: str) -> Rows:
        gaps = {name: str(gaps[key].estimate) for name, gaps in self.differences.items()}
        rows = [[k, str(statistic(r, key)), gaps.get(k, "")] for k, r in self.results.items()]
        return [[key, "value", "difference"], *rows]

    def _derived(self) -> list[Rows]:
        keys = list(dict.fromkeys(k for result in self.results.values() for k in result.derived))
        keys = [key for key in keys if key not in self.figures]
        rows = [
            [name, *(str(result.derived.get(key, "n/a")) for key in keys)]
            for name, result in self.results.items()
        ]
        return [[["derived", *keys], *rows]] if keys else []


def _percent(share: Estimate) -> str:
    if math.isnan(share):
        return "n/a"
    text = str(share.scaled(100))
    return text.replace(" (", "% (").replace(")", "%)") if "(" in text else f"{text}%"
