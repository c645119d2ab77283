"""Measures each variance-reduction method over many seeds: bias, coverage and gain."""

import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any

import numpy as np

from mcsim.engine.compiled import compile_seconds
from mcsim.engine.job import Job
from mcsim.engine.machine import core_count
from mcsim.engine.merge import MergeTree
from mcsim.engine.scenario import Scenario
from mcsim.errors import InputError, suggest, within
from mcsim.estimators.conclude import Conclusion
from mcsim.estimators.estimate import Estimate
from mcsim.fields import Range, convert
from mcsim.market import Market
from mcsim.strategy import Strategy
from mcsim.studies.variance_result import Trial, VarianceStudy

_PARTS = ("controls", "antithetic", "sobol", "importance")
_METHODS = ("controls", "antithetic", "sobol", "controls+antithetic", "controls+sobol")
_TILTED = ("importance", "controls+importance", "controls+antithetic+sobol+importance")
_LEVELS = (0.05, 0.5)
_REFERENCE_SIZE = 256
_CURVE_SEEDS = 24

Estimates = dict[tuple[str, str], Estimate]
"""By output and statistic."""


def variance(
    strategy: Strategy | Scenario,
    market: Market | None = None,
    *,
    seeds: int = 200,
    paths: int = 16_384,
    methods: Sequence[str] | None = None,
    convergence: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> VarianceStudy:
    """Run a scenario under each method for many seeds, and compare the results with the truth.

    The truth is the strategy's `known_means` where it has them, and otherwise a run of 256 times
    the paths with Sobol points and no controls. All seeds of a method share one pilot.

    Args:
        strategy: A strategy, or a scenario.
        market: The market, unless a scenario is given.
        XX Its own choice of methods is ignored, but for the `importance`
        output. seeds: How many runs each method gets. paths: The paths in each. methods: Each is
        `controls`, `antithetic`, `sobol`, `importance`, or several joined by `+`.
            Plain sampling is always included.
        convergence: Whether to measure the error at several path counts too, for `plot`.
        progress: Called with the runs finished and the runs in all.
        **settings: As for `simulate`. Of the methods among them, only the `importance` output
        counts.
    """
    scenario = Scenario.of(strategy, market, settings)
    with within("seeds"):
        seeds = convert(Annotated[int, Range(10, 100_000)], seeds)
    study = _Study(scenario, paths)
    names = ["plain", *dict.fromkeys(m for m in methods or study.usual_methods() if m != "plain")]
    scenarios = {name: study.under(name) for name in names}
    trials, curves, preparation = [], {}, {}
    with ThreadPoolExecutor(scenario.run.threads or core_count()) as pool:
        truths, known = study.truths(pool)
        for number, name in enumerate(names):
            start, compiled = time.perf_counter(), compile_seconds()
            job = Job.prepare(scenarios[name])
            preparation[name] = time.perf_counter() - start - (compile_seconds() - compiled)
            job.compile()
            start, runs = time.perf_counter(), []
            for estimates in study.repeat(pool, job, seeds):
                runs.append(estimates)
                if progress:
                    progress(number * seeds + len(runs), len(names) * seeds)
            seconds = (time.perf_counter() - start) / seeds
            trials += [
                Trial.of(name, *key, [run[key] for run in runs], truth, key in known, seconds)
                for key, truth in truths.items()
            ]
            if convergence:
                curves[name] = study.curve(pool, job)
    return VarianceStudy(scenario.to_dict(), seeds, study.paths, trials, preparation, curves)


class _Study:
    def __init__(self, scenario: Scenario, paths: int) -> None:
        self._scenario, self.paths, self._rare = scenario, paths, scenario.run.importance
        self._plain = Job.prepare(self.under("plain"))
        self.paths = self._plain.paths
        self._normals = self._plain.model.draws[0].normals > 0
        events = [name for name in self._plain.frame.grids if name in self._plain.frame.events]
        self._rare = self._rare or next(iter(events), None)

    def usual_methods(self) -> list[str]:
        if not self._normals:
            return [method for method in _METHODS if "sobol" not in method]
        return [*_METHODS, *(_TILTED if self._rare else ["controls+antithetic+sobol"])]

    def under(self, method: str) -> Scenario:
        parts = [] if method == "plain" else method.split("+")
        for part in parts:
            if part not in _PARTS:
                raise InputError("method", f"{part!r} is not a method. {suggest(part, _PARTS)}")
        if "importance" in parts and not self._rare:
            raise InputError("run.importance", "name the output that the tilt should aim at.")
        settings = {
            "paths": self.paths,
            "tolerance": None,
            "scheduler": None,
            "controls": "controls" in parts,
            "antithetic": "antithetic" in parts,
            "sampler": "sobol" if "sobol" in parts else "pseudo",
            "importance": self._rare if "importance" in parts else None,
        }
        return Scenario.of(self._scenario, None, settings)

    def truths(self, pool: ThreadPoolExecutor) -> tuple[Estimates, set[tuple[str, str]]]:
        """The true values, and which of them are closed forms."""
        parts = ["sobol"] * self._normals + ["importance"] * bool(self._scenario.run.importance)
        job = Job.prepare(self.under("+".join(parts) or "plain"))
        job = dataclasses.replace(job, paths=self.paths * _REFERENCE_SIZE)
        truths = _estimates(job, pool.map(job.summary, range(job.batches)))
        if failed := [name for (name, _), truth in truths.items() if math.isnan(truth)]:
            raise InputError(
                "strategy", f"{failed[0]} is not finite on some paths; see `mcsim run`."
            )
        means = self._plain.model.known_means()
        exact = {(name, "mean"): Estimate.around(mean, 0) for name, mean in means.items()}
        return {key: exact.get(key, truth) for key, truth in truths.items()}, set(exact)

    def repeat(self, pool: ThreadPoolExecutor, job: Job, seeds: int) -> Any:
        def run(offset: int) -> Estimates:
            again = dataclasses.replace(job, seed=job.seed + 1 + offset)
            return _estimates(again, map(again.summary, range(again.batches)))

        return pool.map(run, range(seeds))

    def curve(self, pool: ThreadPoolExecutor, job: Job) -> dict[str, dict[int, float]]:
        """For each output, the standard deviation of its mean over seeds, by path count."""
        curve: dict[str, dict[int, float]] = {name: {} for name in job.frame.grids}
        for paths in sorted({max(256, self.paths * 4**k // 32 * 2) for k in range(4)}):
            runs = list(self.repeat(pool, dataclasses.replace(job, paths=paths), _CURVE_SEEDS))
            for name, points in curve.items():
                points[paths] = float(np.std([run[name, "mean"] for run in runs], ddof=1))
        return curve


def _estimates(job: Job, summaries: Any) -> Estimates:
    merged = MergeTree()
    for summary in summaries:
        merged.add(summary)
    estimates = {}
    for name, output in Conclusion(job.frame, merged.total()).outputs.items():
        estimates[name, "mean"] = output.estimate
        for level in () if output.probability else _LEVELS:
            estimates[name, f"{level:.0%} quantile"] = output.quantile(level)
    return estimates
