"""The verdicts of a variance study, as a table and a plot."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from mcsim.estimators.estimate import Estimate
from mcsim.formats.tables import Rows
from mcsim.results.base import StudyResult

_COLUMNS = ("bias", "coverage", "width", "variance ratio", "gain", "verdict")


@dataclass(frozen=True)
class Trial:
    """One statistic of one output under one method, over all seeds."""

    method: str
    output: str
    statistic: str
    truth: float
    closed_form: bool
    bias: float
    bias_stderr: float
    """It allows for the error of the truth, and for rounding."""
    coverage: float
    """The share of seeds whose 95% interval holds the truth. Where the method is sharper than the
    truth is known, it is the share that hold the mean over seeds."""
    at_floor: bool
    """Whether rounding or an atom sets the interval, so that it may cover more."""
    variance: float
    seconds: float
    """Per run, with all cores busy, and without preparation."""
    verdict: str
    """`ok`, `wide`, `warned`, or one of the failures `BIASED`, `TOO NARROW` and `TOO WIDE`."""
    width: float = math.nan
    """The intervals' width, over the width that the spread over seeds calls for. It is NaN where
    they are at a floor or unbounded, or where runs warn of the output."""


@dataclass(frozen=True)
class Pool:
    """The width of the intervals of one method, or of one formula, over many trials."""

    name: str
    trials: int
    width: float
    width_stderr: float
    verdict: str
    """`ok`, `wide`, or one of the failures `TOO NARROW` and `TOO WIDE`."""


@dataclass(frozen=True, repr=False, eq=False)
class VarianceStudy(StudyResult):
    """Each variance-reduction method over many seeds: its bias, coverage, width and gain."""

    kind: ClassVar[str] = "variance"
    _also = ("honest", "pooled_coverage", "warnings")

    scenario: dict[str, Any]
    """The tables of the scenario that was studied."""
    seeds: int
    """The number of runs under each method."""
    paths: int
    """The number of paths in each run."""
    trials: list[Trial]
    """For each method, output and statistic: its `bias`, `coverage`, `variance` and `verdict`."""
    preparation: dict[str, float]
    """Each method's seconds of tabulation and pilot runs, without compiling."""
    convergence: dict[str, dict[str, dict[int, float]]]
    """By method, output and path count: the standard deviation of the mean over seeds."""
    pools: list[Pool] = field(default_factory=list)
    """The width of the intervals of each method or formula, judged over many trials together."""

    @property
    def honest(self) -> bool:
        """Whether no estimate is biased, and no interval too narrow or too wide."""
        verdicts = [trial.verdict for trial in self.trials] + [pool.verdict for pool in self.pools]
        return all(verdict.islower() for verdict in verdicts)

    @property
    def warnings(self) -> list[str]:
        """What the study cannot see, because its truth comes from the code under test."""
        checked = {trial.output for trial in self.trials if trial.closed_form}
        outputs = dict.fromkeys(t.output for t in self.trials if t.output not in checked)
        if not outputs:
            return []
        return [
            f"No closed form is known here for {', '.join(outputs)}, so the truth comes from the "
            "code under test, and a fault in the strategy or the market would go unseen. "
            "`mcsim validate` checks those."
        ]

    @property
    def pooled_coverage(self) -> dict[str, float]:
        """For each method, over the statistics whose interval is not set by a floor."""
        free = [trial for trial in self.trials if not trial.at_floor]
        methods = dict.fromkeys(trial.method for trial in free)
        return {m: float(np.mean([t.coverage for t in free if t.method == m])) for m in methods}

    def records(self) -> list[dict[str, Any]]:
        """One row per trial, with its variance ratio and gain in time to accuracy."""
        plain = {(t.output, t.statistic): t for t in self.trials if t.method == "plain"}
        rows = []
        for trial in self.trials:
            base = plain[trial.output, trial.statistic]
            ratio = base.variance / trial.variance if base.variance and trial.variance else math.nan
            gains = {"variance_ratio": ratio, "gain": ratio * base.seconds / trial.seconds}
            rows.append(dataclasses.asdict(trial) | gains)
        return rows

    def _contents(self) -> dict[str, object]:
        return super()._contents() | {"trials": self.records()}

    def _sections(self) -> list[str | Rows]:
        tables: dict[tuple[str, str], list[list[str]]] = {}
        varying = {(trial.output, trial.statistic) for trial in self.trials if trial.variance}
        for row in self.records():
            if row["statistic"] != "mean" and (row["output"], row["statistic"]) not in varying:
                continue
            if (key := (row["output"], row["statistic"])) not in tables:
                source = "closed form" if row["closed_form"] else "long run"
                title = f"{key[0]}, {key[1]}: {row['truth']:.7g} ({source})"
                tables[key] = [[title, *_COLUMNS]]
            bias = str(Estimate.around(row["bias"], row["bias_stderr"]))
            coverage = f"{row['coverage']:.1%}{'*' if row['at_floor'] else ' '}"
            ratios = (_ratio(row[name]) for name in ("variance_ratio", "gain"))
            width = "" if math.isnan(row["width"]) else f"{row['width']:.2f}"
            tables[key].append([row["method"], bias, coverage, width, *ratios, row["verdict"]])
        pooled, seconds = self.pooled_coverage, {t.method: t.seconds for t in self.trials}
        overall = [
            [m, f"{pooled[m]:.1%}" if m in pooled else "n/a", f"{seconds[m]:.3f}", f"{prepare:.3f}"]
            for m, prepare in self.preparation.items()
        ]
        widths = [
            [p.name, str(p.trials), f"{p.width:.3f} ± {p.width_stderr:.3f}", p.verdict]
            for p in self.pools
        ]
        return [
            f"{self.seeds:,} seeds of {self.paths:,} paths for each method",
            *tables.values(),
            *[[["pooled intervals", "statistics", "width", "verdict"], *widths]] * bool(widths),
            [["method", "pooled coverage", "seconds a run", "seconds to prepare"], *overall],
            "Gain is in time to a given accuracy, against plain sampling. Each ratio is good to "
            f"about {2 / self.seeds**0.5:.0%}.\n* Rounding or an atom sets the interval: it may "
            "cover more, and is left out of the pools.\nWidth is against what the spread over "
            "seeds calls for. A long run's truth comes from the code under test.",
        ]


def _ratio(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:,.{int(value < 100)}f}×"
