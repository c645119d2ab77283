"""Runs a scenario under each variance-reduction method, for many seeds."""

import dataclasses
import math
import re
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import Annotated, Any

import numpy as np

from mcsim.core.errors import InputError, suggest
from mcsim.core.fields import Range, convert_field
from mcsim.core.market import Market
from mcsim.core.strategy import Strategy
from mcsim.engine.assemble import allowances, widened
from mcsim.engine.execution.driver import drive
from mcsim.engine.execution.ranges import summarise
from mcsim.engine.job import Job
from mcsim.engine.method import MOST_HEDGES, sharpened
from mcsim.engine.model import Model
from mcsim.engine.tracing.compiled import compile_seconds
from mcsim.estimators.utility import Doubtful
from mcsim.results.variance import VarianceStudy
from mcsim.scenarios.scenario import Scenario
from mcsim.studies.reading import Reader
from mcsim.studies.runs import Progress, names_in, repeatable, with_run
from mcsim.studies.variance.statistics import checked
from mcsim.studies.variance.truth import MOST_SEEDS, find_truths, not_finite
from mcsim.studies.variance.verdicts import Reading, judge, pooled

_PARTS = ("controls", "learned", "antithetic", "sobol", "importance")
_METHODS = ("controls", "antithetic", "sobol", "controls+antithetic", "controls+sobol")
_TILTED = ("importance", "controls+importance", "controls+antithetic+sobol+importance")
_CURVE_SEEDS = 24


def variance(
    strategy: Strategy | Scenario,
    market: Market | None = None,
    *,
    seeds: int = 200,
    paths: int = 16_384,
    methods: Sequence[str] | None = None,
    convergence: bool = False,
    progress: Progress | None = None,
    figures: Sequence[str] = (),
    **settings: Any,
) -> VarianceStudy:
    """Run a scenario under each method for many seeds, and compare the results with the truth.

    It checks each output's mean, standard deviation, 5% quantile and median, and the means of its
    lowest and highest 5%. The truth is the strategy's `known_means` where it has them. Otherwise it
    is read by sorting from 256 times the paths, with Sobol points and no controls: that checks the
    estimators, but not the strategy or the market. All seeds of a method share one pilot.

    Args:
        strategy: A strategy, or a scenario.
        market: The market, unless a scenario is given.
        seeds: How many runs each method gets.
        paths: The paths in each.
        methods: Each is `controls`, `antithetic`, `sobol`, `importance`, or several joined by `+`.
            `learned` is the controls of a large run, whatever `paths` is. Plain sampling is always
            included.
        convergence: Whether to measure the error at several path counts too, for `plot`.
        progress: Called with the runs finished and the runs in all.
        figures: Further figures to check, such as `"payout.certainty_equivalent_3"`.
        **settings: As for `simulate`. Of the methods among them, only the output that `importance`
            names is used.
    """
    scenario = Scenario.of(strategy, market, settings)
    seeds = convert_field("seeds", Annotated[int, Range(10, MOST_SEEDS)], seeds)
    methods, study = names_in("methods", methods or ()), _Study(scenario, paths)
    figures = checked(study.plain.schema, names_in("figures", figures))
    reader = Reader(scenario, study.plain, figures, ())
    reader.check()
    names = ["plain", *dict.fromkeys(m for m in methods or study.usual_methods() if m != "plain")]
    scenarios = {name: study.under(name) for name in names}
    judged, curves, preparation = [], {}, {}
    with drive(scenarios["plain"].run) as (_, pool):
        truths = find_truths(pool, Job.prepare(study.reference()), reader)
        for number, name in enumerate(names):
            start, compiled = time.perf_counter(), compile_seconds()
            hedges = MOST_HEDGES if "learned" in name.split("+") else None
            job = sharpened(Job.prepare(scenarios[name]), scenarios[name].run, hedges)
            reader = Reader(scenarios[name], job, figures, allowances(scenarios[name], job))
            preparation[name] = time.perf_counter() - start - (compile_seconds() - compiled)
            job.kernel.compile()
            start, runs = time.perf_counter(), []
            for readings in _repeat(pool, reader, job, seeds):
                runs.append(readings)
                if progress:
                    progress(number * seeds + len(runs), len(names) * seeds)
            seconds = (time.perf_counter() - start) / seeds
            judged += [
                judge(
                    name, figure, [run[figure.text] for run in runs], truths[figure.text], seconds
                )
                for figure in reader.figures
            ]
            if convergence:
                curves[name] = _curve(pool, reader, job)
    trials, pools = [entry.trial for entry in judged], pooled(judged)
    return VarianceStudy(scenario.to_dict(), seeds, study.paths, trials, preparation, curves, pools)


class _Study:
    def __init__(self, scenario: Scenario, paths: int) -> None:
        self._scenario, self.paths, self._rare = scenario, paths, scenario.run.importance
        if scenario.run.step_error:
            problem = "this study judges the error of sampling, at one step size. Set it to false."
            raise InputError("run.step_error", problem)
        if Model.prepare(scenario).fixed_paths:
            problem = "this has a fixed set of paths, which no seed changes. Use a random one."
            raise InputError("market", problem)
        self.plain = Job.prepare(self.under("plain"))
        self.paths = self.plain.paths
        self._normals = self.plain.model.draws[0].normals > 0
        events = [name for name in self.plain.schema.grids if name in self.plain.schema.events]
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
        return with_run(
            repeatable(self._scenario),
            paths=self.paths,
            tolerance=None,
            scheduler=None,
            controls="controls" in parts or "learned" in parts,
            antithetic="antithetic" in parts,
            sampler="sobol" if "sobol" in parts else "pseudo",
            importance=self._rare if "importance" in parts else None,
        )

    def reference(self) -> Scenario:
        """How the long run is sampled."""
        parts = ["sobol"] * self._normals + ["importance"] * bool(self._scenario.run.importance)
        return self.under("+".join(parts) or "plain")


def _repeat(pool: Executor, reader: Reader, job: Job, seeds: int) -> Iterator[dict[str, Reading]]:
    """Runs with other seeds, and one pilot for all of them."""
    jobs = (dataclasses.replace(job, seed=job.seed + 1 + offset) for offset in range(seeds))
    return pool.map(lambda job: _read(reader, job), jobs)


def _read(reader: Reader, job: Job) -> dict[str, Reading]:
    estimator, readings = reader.estimator(job.schema, summarise(job, range(job.batches))), {}
    outputs = widened(estimator.outputs, reader.allowed)
    for figure, estimate in zip(reader.figures, reader.read(estimator), strict=True):
        if math.isnan(estimate):
            raise not_finite(figure.text)
        names = [term.name for term in figure.terms if term.name in outputs]
        rounding = [
            job.schema.design.rounding * abs(estimate),
            *(outputs[k].rounding for k in names),
        ]
        warned = any(re.match(rf"{re.escape(k)}\b", w) for k in names for w in estimator.warnings)
        # What runs warn of is a tail with too few paths in it, which spares the quantiles.
        excused = isinstance(estimate, Doubtful) or (warned and figure.statistic != "quantile")
        readings[figure.text] = Reading(estimate, max(rounding), excused)
    return readings


def _curve(pool: Executor, reader: Reader, job: Job) -> dict[str, dict[int, float]]:
    """For each output, the standard deviation of its mean over seeds, by path count."""
    curve: dict[str, dict[int, float]] = {name: {} for name in job.schema.grids}
    for paths in sorted({max(256, job.paths * 4**k // 32 * 2) for k in range(4)}):
        runs = list(_repeat(pool, reader, dataclasses.replace(job, paths=paths), _CURVE_SEEDS))
        for name, points in curve.items():
            points[paths] = float(np.std([run[name].estimate for run in runs], ddof=1))
    return curve
