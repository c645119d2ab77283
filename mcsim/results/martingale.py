"""The verdict of a martingale test."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, ClassVar

from mcsim.estimators.estimate import LEGEND, Estimate
from mcsim.formats.tables import Record, Rows
from mcsim.results.base import StudyResult, error_columns


@dataclass(frozen=True)
class Check:
    """One price today, against the mean of its discounted value at one date."""

    name: str
    time: float
    price: float
    value: Estimate
    z: float
    """The difference in standard errors, allowing for skewness and rounding."""
    p_value: float
    """Of this comparison by itself."""


@dataclass(frozen=True, repr=False, eq=False)
class MartingaleTest(StudyResult):
    """Whether a market's discounted prices keep their means, and its curve is repriced."""

    kind: ClassVar[str] = "martingale"
    _index = ("name", "time")
    _also = ("passed", "real_world", "limit")

    scenario: dict[str, Any]
    """The tables that reproduce the test."""
    paths: int
    """The number of paths that were run."""
    level: float
    """The chance that a sound market fails."""
    checks: list[Check]
    """For each price and date: its `name`, `time`, `price`, simulated `value` and `z`."""
    warnings: list[str]
    """What a reader must know before relying on the figures."""

    @property
    def real_world(self) -> bool:
        """Whether the market has only real-world paths, which are not meant to pass."""
        return self.scenario["run"]["measure"] == "real-world"

    @property
    def limit(self) -> float:
        """The largest |z| that passes. It shares `level` among the comparisons (Bonferroni)."""
        return -NormalDist().inv_cdf(self.level / (2 * len(self.checks)))

    @property
    def failures(self) -> list[Check]:
        """The `checks` that failed."""
        return [check for check in self.checks if not self._holds(check)]

    @property
    def passed(self) -> bool:
        """Whether every check held."""
        return not self.failures

    def records(self) -> list[Record]:
        """One row for each comparison."""
        return [
            {
                "name": c.name,
                "time": c.time,
                "price": c.price,
                "mean": float(c.value),
                **error_columns(c.value),
                "z": c.z,
                "p_value": c.p_value,
                "passed": self._holds(c),
            }
            for c in self.checks
        ]

    def _holds(self, check: Check) -> bool:
        return abs(check.z) <= self.limit

    def _sections(self) -> list[str | Rows]:
        run = self.scenario["run"]
        rows = [["held", "year", "price today", "mean discounted value", "z", ""]]
        for c in self.checks:
            z = "not finite" if math.isnan(c.z) else f"{round(c.z, 1) + 0.0:+,.1f}"
            mark = "" if self._holds(c) else "DIFFERS"
            rows.append([c.name, f"{c.time:.4g}", f"{c.price:.6g}", str(c.value), z, mark])
        return [
            f"{self.scenario['market']['type']}, {run['measure']}: {self.paths:,} paths to year "
            f"{run['years']:g}",
            rows,
            f"{LEGEND}\nWith {len(self.checks)} comparisons, a sound market has some |z| above "
            f"{self.limit:.2f} in at most about {100 * self.level:g}% of tests.",
            self._verdict(),
        ]

    def _verdict(self) -> str:
        verdict = "Passed: every price agrees with its mean discounted value."
        if self.failures:
            names = ", ".join(dict.fromkeys(check.name for check in self.failures))
            verdict = f"FAILED: {len(self.failures)} of {len(self.checks)} differ, in {names}."
        if self.real_world:
            verdict += (
                "\nThese paths are real-world, and are not meant to pass: their assets may earn a "
                "premium. Use them for risk, and not for prices."
            )
        return verdict
