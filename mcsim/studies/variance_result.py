"""The verdicts of a variance study, as a table and a plot."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcsim.engine.scenario import check_format
from mcsim.errors import InputError
from mcsim.estimators.design import critical
from mcsim.estimators.estimate import Z95, Estimate
from mcsim.tables import Printable, Rows, data_frame, strict

FORMAT = 1
_LIMIT = 5
"""Standard errors of bias or coverage that count as a failure; a study makes many comparisons."""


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

    @classmethod
    def of(
        cls,
        method: str,
        output: str,
        statistic: str,
        runs: Sequence[Estimate],
        truth: Estimate,
        closed_form: bool,
        seconds: float,
    ) -> "Trial":
        values, errors = np.array(runs), np.array([run.stderr for run in runs])
        low, high = np.array([run.ci for run in runs]).T
        spread = float(np.std(values - values[0], ddof=1))
        plain = method in ("plain", "controls")
        sampling = critical("sobol" in method or not (plain or statistic == "mean")) * errors
        with np.errstate(invalid="ignore"):  # an unbounded interval has no floor to speak of
            floors = np.sqrt(
                np.maximum(
                    np.nan_to_num(np.minimum(high - values, values - low) ** 2 - sampling**2), 0
                )
            )
        floor = float(np.median(floors))
        repeats = np.unique(values, return_counts=True)[1].max() / len(runs)
        at_floor = bool(floor > 0.5 * np.median(sampling) or repeats > 0.1)

        unsure = (truth.ci[1] - truth.ci[0]) / (2 * Z95)
        centre = truth if at_floor or truth.stderr <= spread / 5 else values.mean()
        slack = (unsure * Z95 if at_floor else 0) + 1e-12 * abs(truth)
        coverage = float(np.mean((low - slack <= centre) & (centre <= high + slack)))
        bias = float(values.mean() - truth)
        error = math.hypot(spread / len(runs) ** 0.5, unsure, floor / Z95, 1e-12 * abs(truth))

        margin = _LIMIT * math.sqrt(0.95 * 0.05 / len(runs))
        verdict = "ok"
        # The quantile of a discrete output jumps between atoms, so its average means little.
        if abs(bias) > _LIMIT * error and not (statistic != "mean" and repeats > 0.1):
            verdict = "BIASED"
        elif coverage < 0.95 - margin:
            verdict = "TOO NARROW"
        elif coverage > 0.95 + margin and not at_floor:
            verdict = "wide"
        figures = bias, error, coverage, at_floor, spread**2, seconds
        return cls(method, output, statistic, float(truth), closed_form, *figures, verdict)


@dataclass(frozen=True, repr=False)
class VarianceStudy(Printable):
    scenario: dict[str, Any]
    seeds: int
    paths: int
    trials: list[Trial]
    preparation: dict[str, float]
    """Each method's seconds of tabulation and pilot runs, without compiling."""
    convergence: dict[str, dict[str, dict[int, float]]]
    """By method, output and path count: the standard deviation of the mean over seeds."""

    @property
    def honest(self) -> bool:
        """Whether no estimate is biased and no interval too narrow."""
        return all(trial.verdict.islower() for trial in self.trials)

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

    def to_dict(self) -> dict[str, Any]:
        curves = {
            method: {name: [list(point) for point in points.items()] for name, points in c.items()}
            for method, c in self.convergence.items()
        }
        table = {
            "format": FORMAT,
            "kind": "variance",
            "scenario": self.scenario,
            "seeds": self.seeds,
            "paths": self.paths,
        }
        table |= {"honest": self.honest, "pooled_coverage": self.pooled_coverage}
        table |= {"trials": self.records(), "preparation": self.preparation, "convergence": curves}
        return strict(table)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "VarianceStudy":
        check_format(table["format"], FORMAT)
        names = [field.name for field in dataclasses.fields(Trial)]
        rows: Any = [[math.nan if r[k] is None else r[k] for k in names] for r in table["trials"]]
        trials = [Trial(*row) for row in rows]
        curves = {
            method: {name: dict(points) for name, points in outputs.items()}
            for method, outputs in table["convergence"].items()
        }
        return cls(
            table["scenario"], table["seeds"], table["paths"], trials, table["preparation"], curves
        )

    def to_pandas(self) -> Any:
        return data_frame(self.records())

    def sections(self) -> list[str | Rows]:
        tables: dict[tuple[str, str], list[list[str]]] = {}
        varying = {(trial.output, trial.statistic) for trial in self.trials if trial.variance}
        for row in self.records():
            if row["statistic"] != "mean" and (row["output"], row["statistic"]) not in varying:
                continue
            if (key := (row["output"], row["statistic"])) not in tables:
                source = "closed form" if row["closed_form"] else "long run"
                title = f"{key[0]}, {key[1]}: {row['truth']:.7g} ({source})"
                tables[key] = [[title, "bias", "coverage", "variance ratio", "gain", "verdict"]]
            bias = str(Estimate.around(row["bias"], row["bias_stderr"]))
            coverage = f"{row['coverage']:.1%}{'*' if row['at_floor'] else ' '}"
            ratios = (_ratio(row[name]) for name in ("variance_ratio", "gain"))
            tables[key].append([row["method"], bias, coverage, *ratios, row["verdict"]])
        pooled, seconds = self.pooled_coverage, {t.method: t.seconds for t in self.trials}
        overall = [
            [m, f"{pooled[m]:.1%}" if m in pooled else "n/a", f"{seconds[m]:.3f}", f"{prepare:.3f}"]
            for m, prepare in self.preparation.items()
        ]
        return [
            f"{self.seeds:,} seeds of {self.paths:,} paths for each method",
            *tables.values(),
            [["method", "pooled coverage", "seconds a run", "seconds to prepare"], *overall],
            "Gain is in time to a given accuracy, against plain sampling. Each ratio is good to "
            f"about {2 / self.seeds**0.5:.0%}.\n* Rounding or an atom sets the interval: it may "
            "cover more, and is left out of the pool.",
        ]

    def plot(self) -> Any:
        """A Matplotlib figure of each output's error against the number of paths."""
        from matplotlib.figure import Figure

        if not self.convergence:
            raise InputError("convergence", "there is nothing to plot. Run with convergence=True.")
        names = list(self.convergence["plain"])
        columns = min(len(names), 2)
        rows = -(-len(names) // columns)
        figure = Figure(figsize=(max(5 * columns, 8), 3.4 * rows + 1), layout="constrained")
        for i, name in enumerate(names):
            axes = figure.add_subplot(rows, columns, i + 1, xscale="log", yscale="log")
            for method, curves in self.convergence.items():
                errors = [error or math.nan for error in curves[name].values()]
                style: Any = {"color": "black", "linestyle": "--"} if method == "plain" else {}
                axes.plot(list(curves[name]), errors, marker="o", label=method, **style)
            axes.set_title(name, parse_math=False)
            axes.set(xlabel="paths", ylabel="standard error over seeds")
            axes.grid(alpha=0.3)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        return figure


def _ratio(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:,.{int(value < 100)}f}×"
