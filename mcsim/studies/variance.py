"""Measures each variance-reduction method over many seeds: bias, coverage and gain."""

import dataclasses
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Annotated, Any

import numpy as np

from mcsim.engine.compiled import compile_seconds
from mcsim.engine.diagnose import explained
from mcsim.engine.job import Job
from mcsim.engine.model import Model
from mcsim.engine.ranges import summarise
from mcsim.engine.scenario import Scenario
from mcsim.engine.simulate import simulate
from mcsim.engine.threads import thread_count
from mcsim.errors import InputError, suggest, within
from mcsim.estimators.conclude import Conclusion
from mcsim.estimators.design import critical
from mcsim.estimators.estimate import Z95, Estimate
from mcsim.estimators.output import Output
from mcsim.fields import Range, convert
from mcsim.market import Market
from mcsim.strategy import Strategy
from mcsim.studies.results.variance import Trial, VarianceStudy
from mcsim.studies.runs import Progress, repeatable, with_run

_PARTS = ("controls", "antithetic", "sobol", "importance")
_METHODS = ("controls", "antithetic", "sobol", "controls+antithetic", "controls+sobol")
_TILTED = ("importance", "controls+importance", "controls+antithetic+sobol+importance")
_LEVELS = (0.05, 0.5)
_REFERENCE_SIZE = 256
_CURVE_SEEDS = 24
_LIMIT = 5
"""Standard errors of bias or coverage that count as a failure; a study makes many comparisons."""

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
    progress: Progress | None = None,
    **settings: Any,
) -> VarianceStudy:
    """Run a scenario under each method for many seeds, and compare the results with the truth.

    The truth is the strategy's `known_means` where it has them, and otherwise a run of 256 times
    the paths with Sobol points and no controls. All seeds of a method share one pilot.

    Args:
        strategy: A strategy, or a scenario.
        market: The market, unless a scenario is given.
        seeds: How many runs each method gets.
        paths: The paths in each.
        methods: Each is `controls`, `antithetic`, `sobol`, `importance`, or several joined by `+`.
            Plain sampling is always included.
        convergence: Whether to measure the error at several path counts too, for `plot`.
        progress: Called with the runs finished and the runs in all.
        **settings: As for `simulate`. Of the methods among them, only the output that `importance`
            names is used.
    """
    scenario = Scenario.of(strategy, market, settings)
    with within("seeds"):
        seeds = convert(Annotated[int, Range(10, 100_000)], seeds)
    with within("methods"):
        methods = convert(tuple[str, ...], methods or ())
    study = _Study(scenario, paths)
    names = ["plain", *dict.fromkeys(m for m in methods or study.usual_methods() if m != "plain")]
    scenarios = {name: study.under(name) for name in names}
    trials, curves, preparation = [], {}, {}
    truths, known = study.truths()
    with ThreadPoolExecutor(thread_count(scenario.run), "mcsim") as pool:
        for number, name in enumerate(names):
            start, compiled = time.perf_counter(), compile_seconds()
            job = Job.prepare(scenarios[name])
            preparation[name] = time.perf_counter() - start - (compile_seconds() - compiled)
            job.kernel.compile()
            start, runs = time.perf_counter(), []
            for estimates in _repeat(pool, job, seeds):
                runs.append(estimates)
                if progress:
                    progress(number * seeds + len(runs), len(names) * seeds)
            seconds = (time.perf_counter() - start) / seeds
            trials += [
                _trial(name, *key, [run[key] for run in runs], truth, key in known, seconds)
                for key, truth in truths.items()
            ]
            if convergence:
                curves[name] = _curve(pool, job)
    return VarianceStudy(scenario.to_dict(), seeds, study.paths, trials, preparation, curves)


class _Study:
    def __init__(self, scenario: Scenario, paths: int) -> None:
        self._scenario, self.paths, self._rare = scenario, paths, scenario.run.importance
        model = Model.prepare(scenario)
        with explained(model.market, "market"):
            if model.market.fixed_paths(model.setup):
                problem = "this has a fixed set of paths, which no seed changes. Use a random one."
                raise InputError("market", problem)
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
        return with_run(
            repeatable(self._scenario),
            paths=self.paths,
            tolerance=None,
            scheduler=None,
            controls="controls" in parts,
            antithetic="antithetic" in parts,
            sampler="sobol" if "sobol" in parts else "pseudo",
            importance=self._rare if "importance" in parts else None,
        )

    def truths(self) -> tuple[Estimates, set[tuple[str, str]]]:
        """The true values, and which of them are closed forms."""
        parts = ["sobol"] * self._normals + ["importance"] * bool(self._scenario.run.importance)
        result = simulate(
            self.under("+".join(parts) or "plain"), paths=self.paths * _REFERENCE_SIZE
        )
        exact = {(k, "mean"): Estimate.around(mean, 0) for k, mean in result.known_means.items()}
        return _estimates(result.outputs) | exact, set(exact)


def _repeat(pool: Executor, job: Job, seeds: int) -> Iterator[Estimates]:
    def run(offset: int) -> Estimates:
        again = dataclasses.replace(job, seed=job.seed + 1 + offset)
        return _estimates(Conclusion(job.frame, summarise(again, range(job.batches))).outputs)

    return pool.map(run, range(seeds))


def _curve(pool: Executor, job: Job) -> dict[str, dict[int, float]]:
    """For each output, the standard deviation of its mean over seeds, by path count."""
    curve: dict[str, dict[int, float]] = {name: {} for name in job.frame.grids}
    for paths in sorted({max(256, job.paths * 4**k // 32 * 2) for k in range(4)}):
        runs = list(_repeat(pool, dataclasses.replace(job, paths=paths), _CURVE_SEEDS))
        for name, points in curve.items():
            points[paths] = float(np.std([run[name, "mean"] for run in runs], ddof=1))
    return curve


def _estimates(outputs: Mapping[str, Output]) -> Estimates:
    estimates = {}
    for name, output in outputs.items():
        if output.nonfinite:
            raise InputError("strategy", f"{name} is not finite on some paths; see `mcsim run`.")
        estimates[name, "mean"] = output.estimate
        for level in () if output.probability else _LEVELS:
            estimates[name, f"{level:.0%} quantile"] = output.quantile(level)
    return estimates


def _trial(
    method: str,
    output: str,
    statistic: str,
    runs: Sequence[Estimate],
    truth: Estimate,
    closed_form: bool,
    seconds: float,
) -> Trial:
    values, errors = np.array(runs), np.array([run.stderr for run in runs])
    low, high = np.array([run.ci for run in runs]).T
    spread = float(np.std(values - values[0], ddof=1))
    atom = np.unique(values, return_counts=True)[1].max() / len(runs) > 0.1

    # The floor is the part of an interval that sampling does not explain.
    plain = method in ("plain", "controls")
    sampling = critical("sobol" in method or not (plain or statistic == "mean")) * errors
    with np.errstate(invalid="ignore"):  # an unbounded interval has no floor to speak of
        excess = np.nan_to_num(np.minimum(high - values, values - low) ** 2 - sampling**2)
    floor = float(np.median(np.sqrt(np.maximum(excess, 0))))
    at_floor = bool(floor > 0.5 * np.median(sampling) or atom)

    unsure = (truth.ci[1] - truth.ci[0]) / (2 * Z95)
    centre = truth if at_floor or truth.stderr <= spread / 5 else values.mean()
    slack = (unsure * Z95 if at_floor else 0) + 1e-12 * abs(truth)
    coverage = float(np.mean((low - slack <= centre) & (centre <= high + slack)))
    bias = float(values.mean() - truth)
    error = math.hypot(spread / len(runs) ** 0.5, unsure, floor / Z95, 1e-12 * abs(truth))

    margin, verdict = _LIMIT * math.sqrt(0.95 * 0.05 / len(runs)), "ok"
    # The quantile of a discrete output jumps between atoms, so its average means little.
    if abs(bias) > _LIMIT * error and not (atom and statistic != "mean"):
        verdict = "BIASED"
    elif coverage < 0.95 - margin:
        verdict = "TOO NARROW"
    elif coverage > 0.95 + margin and not at_floor:
        verdict = "wide"
    figures = bias, error, coverage, at_floor, spread**2, seconds
    return Trial(method, output, statistic, float(truth), closed_form, *figures, verdict)
