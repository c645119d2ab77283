"""The result of a comparison."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from mcsim.engine.result import Result
from mcsim.engine.scenario import check_format
from mcsim.errors import suggest
from mcsim.estimators.estimate import Estimate
from mcsim.estimators.output import stored
from mcsim.reportable import Reportable
from mcsim.studies.paired import Measured
from mcsim.tables import Printable, Rows, data_frame, strict

FORMAT = 1


@dataclass(frozen=True)
class Difference(Measured):
    """The mean of a strategy's output less the baseline's, on the same paths."""

    better: Estimate
    """The share of paths on which the strategy beats the baseline."""
    worse: Estimate

    def to_dict(self) -> dict[str, Any]:
        shares = {"better": self.better.to_dict(), "worse": self.worse.to_dict()}
        return self.estimate.to_dict() | shares

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Difference":
        mean = stored(table["mean"], table["stderr"], table["ci"])
        return cls(mean, stored(**table["better"]), stored(**table["worse"]))


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Printable, Reportable):
    """Strategies on the same paths. `comparison[name]` is the `Result` of one of them."""

    kind: ClassVar[str] = "comparison"

    results: dict[str, Result]
    """By name, with the baseline first. Their times are those of the whole comparison."""
    differences: dict[str, dict[str, Difference]]
    """By the name of each other strategy, and then by each output that all of them have."""
    wins: dict[str, dict[str, Estimate]]
    """By output and then by name: the share of paths on which that strategy alone is best."""
    lowest_wins: list[str]
    """The outputs in which less is better."""
    warnings: list[str]

    @property
    def baseline(self) -> str:
        return next(iter(self.results))

    @property
    def scenario(self) -> dict[str, Any]:
        """The baseline's. Each result holds its own."""
        return self.results[self.baseline].scenario

    def __getitem__(self, name: str) -> Result:
        if name not in self.results:
            raise KeyError(f"no strategy {name!r}. {suggest(name, self.results)}")
        return self.results[name]

    def to_dict(self) -> dict[str, Any]:
        def nested(tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
            return {k: {j: v.to_dict() for j, v in table.items()} for k, table in tables.items()}

        return strict(
            {
                "format": FORMAT,
                "kind": self.kind,
                "scenario": self.scenario,
                "baseline": self.baseline,
                "differences": nested(self.differences),
                "wins": nested(self.wins),
                "lowest_wins": self.lowest_wins,
                "results": {name: result.to_dict() for name, result in self.results.items()},
                "warnings": self.warnings,
            }
        )

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Comparison":
        check_format(table["format"], FORMAT)
        names = dict.fromkeys([table["baseline"], *table["results"]])
        return cls(
            results={name: Result.from_dict(table["results"][name]) for name in names},
            differences={
                name: {key: Difference.from_dict(entry) for key, entry in entries.items()}
                for name, entries in table["differences"].items()
            },
            wins={
                key: {name: stored(**entry) for name, entry in entries.items()}
                for key, entries in table["wins"].items()
            },
            lowest_wins=table["lowest_wins"],
            warnings=table["warnings"],
        )

    def records(self) -> list[dict[str, Any]]:
        """One flat row for each common output of each strategy."""
        rows = []
        for key, wins in self.wins.items():
            for name, result in self.results.items():
                figures = {"wins": wins[name]}
                row = {"output": key, "strategy": name}
                own: dict[str, Any] = {"mean": result[key].mean, "stderr": result[key].stderr}
                if gap := self.differences.get(name, {}).get(key):
                    figures.update(difference=gap.estimate, better=gap.better, worse=gap.worse)
                for label, value in figures.items():
                    own |= {label: float(value), f"{label}_stderr": value.stderr}
                rows.append(row | own)
        return rows

    def to_pandas(self) -> Any:
        """The `records`, as a data frame indexed by output and strategy."""
        return data_frame(self.records()).set_index(["output", "strategy"])

    def sections(self) -> list[str | Rows]:
        paths = self.results[self.baseline].run["paths"]
        notes = (
            f"± is one standard error. Differences are from {self.baseline}, path by path.\n"
            "Wins is the share of paths on which a strategy alone is best; the rest are ties."
        )
        return [
            f"{len(self.results)} strategies on the same {paths:,} paths",
            *map(self._table, self.wins),
            *self._derived(),
            notes,
        ]

    def _table(self, key: str) -> Rows:
        several = len(self.results) > 2
        title = f"{key} ({'lowest' if key in self.lowest_wins else 'highest'} wins)"
        rows = [[title, "mean", "difference", "wins", *["beats the first"] * several]]
        for name, result in self.results.items():
            gap = self.differences.get(name, {}).get(key)
            change, beats = (str(gap.estimate), _percent(gap.better)) if gap else ("", "")
            wins = _percent(self.wins[key][name])
            rows.append([name, str(result[key].estimate), change, wins, *[beats] * several])
        return rows

    def _derived(self) -> list[Rows]:
        keys = list(dict.fromkeys(k for result in self.results.values() for k in result.derived))
        rows = [
            [name, *(str(result.derived.get(key, "n/a")) for key in keys)]
            for name, result in self.results.items()
        ]
        return [[["derived", *keys], *rows]] if keys else []


def _percent(share: Estimate) -> str:
    text = str(Estimate(100 * share, 100 * share.stderr, [100 * end for end in share.ci]))
    return text if text == "n/a" else f"{text}%"
