"""Runs several strategies on the same paths."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcsim.core.errors import InputError, suggest
from mcsim.core.market import Market
from mcsim.core.strategy import Strategy
from mcsim.engine.assemble import Course, Stopwatch, allowances, assemble
from mcsim.engine.execution.driver import drive
from mcsim.engine.job import Job
from mcsim.engine.trajectories import Tracker
from mcsim.estimators.estimate import Estimate
from mcsim.estimators.estimator import Estimator
from mcsim.estimators.halves import replicated
from mcsim.estimators.output import Output
from mcsim.estimators.summary import SummarySchema, Values
from mcsim.results.comparison import Comparison
from mcsim.results.result import Result
from mcsim.results.statistic import with_figures
from mcsim.scenarios.scenario import DEFAULT_PATHS, Run, Scenario
from mcsim.studies import paired
from mcsim.studies.differences import Pair
from mcsim.studies.reading import Reader
from mcsim.studies.runs import Progress, located, names_in, with_fixed_paths, with_run

_SHARED = ("paths", "seed", "sampler", "antithetic", "tolerance")
_LIKE_FOR_LIKE = ("years", "steps_per_year", "measure", "terms")

Entry = Strategy | Scenario


def compare(
    strategies: Sequence[Entry] | Mapping[str, Entry],
    market: Market | None = None,
    *,
    lowest_wins: Sequence[str] = (),
    highest_wins: Sequence[str] = (),
    progress: Progress | None = None,
    figures: Sequence[str] = (),
    **settings: Any,
) -> Comparison:
    """Run strategies on the same paths, and measure each against the first.

    Args:
        strategies: Two or more strategies or scenarios, as a list or by name. The first is the
            baseline, and its `paths`, `seed`, `sampler`, `antithetic`, `tolerance` and `scheduler`
            hold for all.
        market: The market, unless scenarios are given.
        lowest_wins: Outputs in which less is better, whatever their `quantity` says.
        highest_wins: Outputs in which more is better. An output with no stated direction has
            differences, but no winner.
        progress: Called now and then with the paths finished and the paths in all.
        figures: Further figures to compare beside the outputs' means, such as
            `"terminal_wealth.quantile_0.05"`.
        **settings: As for `simulate`. `importance` and `checkpoint` are not used.
    """
    stopwatch = Stopwatch()
    scenarios, warnings = _aligned(_named(strategies, market, settings))
    jobs = _prepared(scenarios)
    figures = names_in("figures", figures)
    contest = _Contest(scenarios, jobs, figures, lowest_wins, highest_wins)
    with drive(next(iter(scenarios.values())).run) as driver:
        allowed = {name: allowances(scenarios[name], job, driver) for name, job in jobs.items()}
        readers = {k: Reader(scenarios[k], jobs[k], contest.figures, allowed[k]) for k in jobs}
        for name, reader in readers.items():
            with located(f"in {name}"):
                reader.check()
        kernels = [job.kernel for job in jobs.values()]
        tallies = paired.tally(kernels, contest.combine, contest.schema, driver, progress)

    fans = {name: Tracker(job, scenarios[name].run).fans() for name, job in jobs.items()}
    course, results = Course(stopwatch, driver.workers), {}
    for name, job in jobs.items():
        summary = tallies["own", name].summary
        result = assemble(scenarios[name], job, summary, fans[name], course, allowed[name])
        results[name] = with_figures(result, figures)
    return contest.judge(results, tallies, readers, warnings + _warnings(results))


def by_title(scenarios: Sequence[Scenario], otherwise: Sequence[str]) -> dict[str, Scenario]:
    """By their titles if those tell them apart, or else by other names, numbered if repeated."""
    titles = [scenario.report.title for scenario in scenarios if scenario.report.title]
    names = titles if len(set(titles)) == len(scenarios) else otherwise
    unique = [f"{name} #{i}" if names.count(name) > 1 else name for i, name in enumerate(names, 1)]
    return dict(zip(unique, scenarios, strict=True))


def _named(
    entries: object, market: Market | None, settings: Mapping[str, object]
) -> dict[str, Scenario]:
    if not isinstance(entries, Mapping | list | tuple) or len(entries) < 2:
        raise InputError("strategies", "give two or more, as a list or as a dictionary by name.")
    if isinstance(entries, Mapping):
        return {str(name): Scenario.of(entry, market, settings) for name, entry in entries.items()}
    scenarios = [Scenario.of(entry, market, settings) for entry in entries]
    names = [scenario.strategy.to_dict()["type"].rpartition(":")[2] for scenario in scenarios]
    return by_title(scenarios, names)


def _in_effect(run: Run, key: str) -> object:
    """A saved result spells out the defaults that its scenario file left open."""
    value = getattr(run, key)
    defaults = {} if run.tolerance else {"paths": DEFAULT_PATHS, "sampler": "pseudo"}
    return defaults.get(key, value) if value in (None, "auto") else value


def _aligned(scenarios: dict[str, Scenario]) -> tuple[dict[str, Scenario], list[str]]:
    """Scenarios that draw the same paths, and warnings about what that changed or cannot mend."""
    baseline, first = next(iter(scenarios.items()))
    warnings = []
    for keys, consequence in (
        (_SHARED, f"All use that of {baseline}, so that they share their paths."),
        (_LIKE_FOR_LIKE, "The outputs, and the wins above all, are not like for like."),
    ):
        for key in keys:
            if len({repr(_in_effect(scenario.run, key)) for scenario in scenarios.values()}) > 1:
                warnings.append(f"The scenarios differ in run.{key}. {consequence}")
    for name in first.run.measures:
        asked = [s.run.measures[name] for s in scenarios.values() if name in s.run.measures]
        if len({repr(measure.replace({"label": None})) for measure in asked}) > 1:
            warnings.append(f"The scenarios differ in run.measures.{name}. Make them agree.")
    if any(scenario.run.importance for scenario in scenarios.values()):
        warnings.append("run.importance is not used: each strategy would tilt the paths its way.")
    unused = dict.fromkeys(("importance", "checkpoint"))
    stepped = any(scenario.run.step_error for scenario in scenarios.values())
    first, missed = with_fixed_paths(with_run(first, **unused))
    warnings += [f"{baseline}: {warning}" for warning in missed]
    shared = {key: getattr(first.run, key) for key in _SHARED} | unused | {"step_error": stepped}
    return {name: with_run(s, **shared) for name, s in scenarios.items()}, warnings


def _prepared(scenarios: dict[str, Scenario]) -> dict[str, Job]:
    jobs = []
    for name, scenario in scenarios.items():
        with located(f"in {name}"):
            # `allowances` measures the step error.
            jobs.append(Job.prepare(with_run(scenario, step_error=False)))
    jobs = paired.same_batches(jobs)
    for job in jobs:
        job.kernel.compile()
    return dict(zip(scenarios, jobs, strict=True))


def _warnings(results: dict[str, Result]) -> list[str]:
    names = collections.defaultdict(list)
    for name, result in results.items():
        for warning in dict.fromkeys(result.warnings):
            names[warning].append(name)
    return [f"{', '.join(whose)}: {warning}" for warning, whose in names.items()]


class _Contest:
    """The per-path figures of a comparison, in groups named by their kind and their strategy."""

    def __init__(
        self,
        scenarios: dict[str, Scenario],
        jobs: dict[str, Job],
        figures: Sequence[str],
        lowest: Sequence[str],
        highest: Sequence[str],
    ) -> None:
        self._jobs = jobs
        self.baseline, *self.rivals = jobs
        first = jobs[self.baseline]
        if len({job.paths for job in jobs.values()}) > 1:
            problem = "the markets fix different numbers of paths. Use one market and one horizon."
            raise InputError("market", problem)
        self.outputs = [
            key
            for key in first.schema.grids
            if all(key in job.schema.grids for job in jobs.values())
        ]
        if not self.outputs:
            lists = "; ".join(f"{k} has {', '.join(job.schema.grids)}" for k, job in jobs.items())
            raise InputError("strategies", f"no output is common to all: {lists}.")
        lowest, highest = self._known("lowest_wins", lowest), self._known("highest_wins", highest)
        given = [k for k in self.outputs if any(k in job.schema.given for job in jobs.values())]
        self.figures = given + [name for name in figures if name not in self.outputs]
        """Those that have no value on each path, and so no wins."""
        self.signs = {}
        for key in self.outputs:
            stated = {scenario.quantity(key).direction for scenario in scenarios.values()}
            self.signs[key] = 1 if key in highest else -1 if key in lowest else sum(stated)

    def _known(self, field: str, given: Sequence[str]) -> Sequence[str]:
        names = names_in(field, given)
        for name in names:
            if name not in self.outputs:
                problem = f"{name!r} is not an output of all. {suggest(name, self.outputs)}"
                raise InputError(field, problem)
        return names

    def combine(self, parts: list[Values]) -> dict[tuple[str, str], Values]:
        values = dict(zip(self._jobs, parts, strict=True))
        base = values[self.baseline]
        groups = {("own", name): part for name, part in values.items()}
        groups |= {("figures", name): part for name, part in values.items() if self.figures}
        scores = {
            key: np.stack([part.outputs[key] for part in parts], dtype=float)
            * (self.signs[key] or 1)
            for key in self.outputs
            if key not in self.figures
        }
        best = {key: score == score.max(0) for key, score in scores.items()}
        alone = {key: tops & (tops.sum(0) == 1) for key, tops in best.items()}
        for i, (name, part) in enumerate(values.items()):
            groups["wins", name] = Values({key: tops[i] for key, tops in alone.items()}, {})
            if name != self.baseline:
                gaps = {k: paired.less(part.outputs[k], base.outputs[k]) for k in scores}
                controls = paired.joint_controls({self.baseline: base, name: part})
                groups["gap", name] = Values(gaps, controls)
                groups["better", name] = Values({k: s[i] > s[0] for k, s in scores.items()}, {})
                groups["worse", name] = Values({k: s[i] < s[0] for k, s in scores.items()}, {})
        return groups

    def schema(self, group: tuple[str, str], values: Values) -> SummarySchema:
        own = self._jobs[group[1]].schema
        if group[0] in ("own", "figures"):
            return own if group[0] == "own" else replicated(own)
        return SummarySchema.fit(values, paired.control_means(self._jobs), own.design)

    def judge(
        self,
        results: dict[str, Result],
        tallies: dict[tuple[str, str], paired.Tally],
        readers: dict[str, Reader],
        warnings: list[str],
    ) -> Comparison:
        def outputs(group: str, name: str) -> dict[str, Output]:
            return Estimator(*tallies[group, name]).outputs

        resampled = {
            k: readers[k].resample(*x) for (kind, k), x in tallies.items() if kind == "figures"
        }
        differences = {}
        for name in self.rivals:
            pair = Pair(
                names=(name, self.baseline),
                jobs=(self._jobs[name], self._jobs[self.baseline]),
                results=(results[name], results[self.baseline]),
                gaps=tallies["gap", name],
                shares=(outputs("better", name), outputs("worse", name)),
            )
            differences[name] = {
                key: pair.of_figure(key, resampled[name][key], resampled[self.baseline][key])
                if key in self.figures
                else pair.of_mean(key)
                for key in dict.fromkeys(self.outputs + self.figures)
            }
            warnings = warnings + pair.warnings()
        shares = {name: outputs("wins", name) for name in results}
        wins = {key: dict.fromkeys(results, Estimate.missing()) for key in self.outputs}
        for key in shares[self.baseline]:
            if self.signs[key] and not any(r[key].nonfinite for r in results.values()):
                wins[key] = {name: shares[name][key].estimate for name in shares}
        lowest, neither = ([k for k in self.outputs if self.signs[k] == sign] for sign in (-1, 0))
        return Comparison(results, differences, wins, lowest, warnings, neither)
