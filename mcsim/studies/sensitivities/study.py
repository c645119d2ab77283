"""Takes each slope in two ways, and chooses between them.

The pathwise derivative has no truncation error, but misses all that comes from jumps in an output,
as at ruin or a barrier. A difference on common random numbers sees everything. So both are taken on
every path, and the pathwise one is reported where the two agree. A figure that is not a plain mean
has only the difference.
"""

import collections
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from mcsim.core.errors import InputError
from mcsim.core.market import Market
from mcsim.core.strategy import Strategy
from mcsim.engine.assemble import allowances
from mcsim.engine.execution.driver import Driver, drive
from mcsim.engine.job import Job
from mcsim.engine.kernel import Kernel
from mcsim.engine.model import Model
from mcsim.engine.simulate import simulate
from mcsim.estimators.design import critical, widened
from mcsim.estimators.estimate import Estimate
from mcsim.estimators.estimator import Estimator
from mcsim.estimators.halves import Resampled, contrast, replicated
from mcsim.estimators.margin import Allowance
from mcsim.estimators.output import Output
from mcsim.estimators.summary import SummarySchema, Values
from mcsim.estimators.support import FEW, Support, varies
from mcsim.results.result import Result
from mcsim.results.sensitivities import Sensitivities, Slope
from mcsim.results.statistic import statistic, with_figures
from mcsim.scenarios.scenario import Scenario
from mcsim.studies import paired
from mcsim.studies.identical import apart_when_wild, identical
from mcsim.studies.reading import Reader
from mcsim.studies.runs import Progress, names_in, repeatable, with_run
from mcsim.studies.sensitivities.steps import around, choose, shifted
from mcsim.studies.sensitivities.tangent import tangent
from mcsim.studies.stencil import Stencil
from mcsim.studies.variables import entries, number, numbers

_LONGEST_LIST = 25
_FAILED = "Some slopes are missing, as nearby paths are not finite: {}."
_THIN = (
    "Some slopes rest on few paths or have a heavy tail, and their errors may be too small: {}. "
    "Take more paths."
)
_UNSEEN = (
    "Some slopes are 0 on every path, but rarer paths respond, and the interval only guesses "
    "at their size: {}. Take more paths."
)


def sensitivities(
    strategy: Strategy | Scenario,
    market: Market | None = None,
    *,
    fields: Sequence[str] | None = None,
    progress: Progress | None = None,
    figures: Sequence[str] = (),
    **settings: Any,
) -> Sensitivities:
    """The derivative of each output's mean in each field, with error bars.

    Args:
        strategy: A strategy, or a scenario.
        market: The market, unless a scenario is given.
        fields: Dotted paths, such as `"strategy.spending.amount"`; a table or a list stands for
            all the numbers in it. By default, those of the strategy and the market.
        progress: Called with the fields finished and the fields in all.
        figures: Further figures to differentiate beside the outputs' means, such as
            `"terminal_wealth.quantile_0.05"`.
        **settings: As for `simulate`. `checkpoint` and `tracked_paths` are not used.
    """
    scenario = Scenario.of(strategy, market, settings)
    if scenario.run.step_error:
        problem = "slopes cannot allow for it. Leave it out, and compare them at twice the steps."
        raise InputError("run.step_error", problem)
    warnings: list[str] = []
    scenario = repeatable(scenario)
    paths = _fields(scenario, fields, warnings)
    figures = names_in("figures", figures)
    result, run = with_figures(simulate(scenario), figures), scenario.run
    # The stencils' scenarios travel to a cluster's workers, which a Dask client cannot.
    scenario = with_run(scenario, tolerance=None, paths=result.run["paths"], scheduler=None)
    plain = Job.prepare(with_run(scenario, controls=False))
    others = [name for name in figures if name not in result] + list(plain.schema.given)
    base = _Base(scenario, plain, result, others, allowances(scenario, plain) if others else [])

    slopes: dict[str, dict[str, Slope]] = {name: {} for name in (*result.outputs, *figures)}
    values, stuck, doubts = {}, [], dict[str, list[str]]({_FAILED: [], _THIN: [], _UNSEEN: []})
    with drive(run) as driver:
        for done, field in enumerate(paths):
            if progress:
                progress(done, len(paths))
            try:
                stencil = choose(scenario, field, plain)
            except InputError:
                if len(paths) == 1:
                    raise
                stuck.append(field)
                continue
            values[field] = number(scenario, field)
            if _is_unread(stencil, result, figures):
                for table in slopes.values():
                    table[field] = Slope(Estimate(0.0, 0.0, (0.0, 0.0)), "pathwise", None)
                continue
            derivative = _Derivative(base, field, stencil, driver)
            for name, table in slopes.items():
                table[field] = derivative.slope(name)
            for doubt, names in derivative.doubts.items():
                doubts[doubt].append(f"{field} ({', '.join(names)})")
    if stuck:
        warnings.append(
            f"Left out, since the scenario refuses a small change: {', '.join(stuck)}. "
            "Ask for one by itself to see why."
        )
    warnings += [doubt.format("; ".join(cases)) for doubt, cases in doubts.items() if cases]
    return Sensitivities(slopes, values, result, warnings + result.warnings)


def _fields(scenario: Scenario, named: Sequence[str] | None, warnings: list[str]) -> list[str]:
    if named is None:
        fields = entries(scenario, "strategy") | entries(scenario, "market")
        for field, paths in fields.items():
            if len(paths) > _LONGEST_LIST:
                warnings.append(f"{field} has {len(paths):,} entries. Name it to include it.")
        return [path for paths in fields.values() if len(paths) <= _LONGEST_LIST for path in paths]
    if not (named := names_in("fields", named)):
        raise InputError("fields", "this is empty. Name a field, or leave it out.")
    return list(dict.fromkeys(path for field in named for path in numbers(scenario, field)))


def _is_unread(stencil: Stencil[Model], result: Result, figures: Sequence[str]) -> bool:
    """Whether the field reaches no output, as the correlation of one asset, so it needs no run."""
    if not all(math.isfinite(statistic(result, name)) for name in (*result.outputs, *figures)):
        return False
    first, *others = stencil.near
    return all(identical(first, other, name) for other in others for name in result.outputs)


class _Base(NamedTuple):
    """The point at which all slopes are taken."""

    scenario: Scenario
    plain: Job
    """Without controls."""
    result: Result
    figures: list[str]
    """Those that are not a mean over all paths."""
    allowed: list[Allowance]


class _Derivative:
    """All slopes in one field."""

    def __init__(self, base: _Base, field: str, stencil: Stencil[Model], driver: Driver) -> None:
        self._field, self._stencil, self._result = field, stencil, base.result
        self._means = [name for name in base.result.outputs if name not in base.figures]
        self._method = "difference" if stencil.central else "one-sided difference"
        scenarios = [shifted(base.scenario, field, node * stencil.step) for node in stencil.nodes]
        plain, *near = paired.same_batches([base.plain, *map(Job.prepare, scenarios)])
        self._near = {f"step {i}": job for i, job in enumerate(near)}
        self._resampled = list(self._near) if base.figures else []
        self._design = dataclasses.replace(plain.schema.design, weighted=False)
        self._tangent = self._pathwise(base.scenario, plain)
        kernels = [job.kernel for job in near] + ([self._tangent] if self._tangent else [])
        tallies = paired.tally(kernels, self._combine, self._schema, driver)
        self._tally, self._columns = tallies["slopes"], Estimator(*tallies["slopes"]).outputs
        self._figures: list[dict[str, Resampled]] = [
            Reader(scenario, job, base.figures, base.allowed).resample(*tallies[label])
            for label, scenario, job in zip(self._resampled, scenarios, near, strict=False)
        ]
        self._tilted = plain.schema.design.weighted
        self.doubts: dict[str, list[str]] = collections.defaultdict(list)
        """By their warning, the slopes read so far that need one."""

    def slope(self, name: str) -> Slope:
        slope = self._of_mean(name) if name in self._means else self._of_figure(name)
        if math.isnan(slope.mean):
            self.doubts[_FAILED].append(name)
        return slope

    def _of_figure(self, name: str) -> Slope:
        stencil, near = self._stencil, [figures[name] for figures in self._figures]
        count = len(stencil.rough_nodes)
        slope = contrast(stencil.weights(), near)
        correction = slope - contrast(stencil.weights(count), near[:count])
        stderr = math.hypot(slope.stderr, correction)
        more = critical(True) * (stderr - slope.stderr) if math.isfinite(stderr) else 0.0
        if math.isinf(stderr) or 0 < min(figure.paths for figure in near) < FEW:
            self.doubts[_THIN].append(name)
        estimate = widened(Estimate(slope, stderr, slope.ci), more, more)
        return Slope(estimate, self._method, stencil.step)

    def _of_mean(self, name: str) -> Slope:
        stencil, level = self._stencil, self._result[name]
        difference, correction = (self._column(kind, name) for kind in ("difference", "correction"))
        if difference.nonfinite or level.nonfinite:
            return Slope(Estimate.missing(), "difference", stencil.step)
        factor = critical(self._design.scrambled)
        rounding = float(abs(stencil.weights()).sum()) * level.rounding
        unseen = 0.0 if level.probability else self._unseen(name, rounding)
        if self._is_smooth(name, rounding):
            self._check_paths("pathwise", name, 0.0)
            pathwise = self._column("pathwise", name).estimate
            return Slope(pathwise.reaching(unseen), "pathwise", None)

        self._check_paths("difference", name, rounding)
        # The last correction of an extrapolation bounds the error that is left after it.
        stderr = math.hypot(difference.stderr, correction.mean)
        if level.probability and not (self._tilted and difference.std):
            # Even if no path changed, by the rule of three as many as three might have.
            stderr = math.hypot(stderr, 3 / factor / (2 * stencil.step * self._tally.summary.paths))
        estimate = Estimate.around(difference.mean, stderr, rounding, factor)
        return Slope(estimate.reaching(unseen), self._method, stencil.step)

    def _unseen(self, name: str, rounding: float) -> float:
        """How far an amount's slope may be off, if hardly any path responds to the field."""
        level, (first, *others) = self._result[name], self._stencil.near
        kinds = [kind for kind in ("difference", "pathwise") if f"{kind} {name}" in self._columns]
        spreads = [self._tally.distribution(f"{kind} {name}") for kind in kinds]
        if not any(Support.of(spread, 0.0).active for spread in spreads):
            if all(identical(first, other, name) for other in others):
                return 0.0
            if varies(level) and name in self._apart:
                self.doubts[_UNSEEN].append(name)
        # A pathwise derivative has no rounding to hide in, so it shows the least response.
        supports = [
            Support.of(s, floor) for s, floor in zip(spreads, (rounding, 0.0), strict=False)
        ]
        return min(support.unseen(level) for support in supports) / (2 * self._stencil.step)

    @functools.cached_property
    def _apart(self) -> set[str]:
        """The outputs that respond to the field on paths far wilder than the market's."""
        *_, last_but_one, last = self._near.values()
        return apart_when_wild(last_but_one, last)

    def _pathwise(self, scenario: Scenario, plain: Job) -> Kernel | None:
        if all(self._result[name].probability for name in self._means):
            return None
        step, nodes = self._stencil.step / 100, self._stencil.rough_nodes
        try:
            return tangent(plain, around(scenario, self._field, step, [nodes]))
        except (TypeError, ValueError, NotImplementedError):  # such as a callback, in a user's step
            return None

    def _combine(self, parts: list[Values]) -> dict[str, Values]:
        near, columns = dict(zip(self._near, parts, strict=False)), {}
        for name in self._means:
            values = [paired.weighted(part.outputs[name], part) for part in near.values()]
            difference = self._stencil.slope(values)
            rough = self._stencil.slope(values, len(self._stencil.rough_nodes))
            columns[f"difference {name}"] = difference
            columns[f"correction {name}"] = paired.less(difference, rough)
            if self._tangent and not self._result[name].probability:
                pathwise = paired.weighted(parts[-1].outputs[name], parts[-1])
                columns[f"pathwise {name}"] = pathwise
                columns[f"gap {name}"] = paired.less(difference, pathwise)
        own = {label: near[label] for label in self._resampled}
        return own | {"slopes": Values(columns, paired.joint_controls(near))}

    def _schema(self, label: str, values: Values) -> SummarySchema:
        if label in self._near:
            return replicated(self._near[label].schema)
        return SummarySchema.fit(values, paired.control_means(self._near), self._design)

    def _column(self, kind: str, name: str) -> Output:
        return self._columns[f"{kind} {name}"]

    def _is_smooth(self, name: str, rounding: float) -> bool:
        """Whether the two methods agree on average, and nearly so path by path.

        The test is strict, since the difference is right either way. A NaN fails it.
        """
        if f"pathwise {name}" not in self._columns:
            return False
        pathwise, gap, correction = (
            self._column(kind, name) for kind in ("pathwise", "gap", "correction")
        )
        on_average = abs(gap.mean) <= 3 * gap.stderr + abs(correction.mean) / 10 + rounding
        return on_average and gap.std <= pathwise.std / 2 + rounding

    def _check_paths(self, kind: str, name: str, rounding: float) -> None:
        support = Support.of(self._tally.distribution(f"{kind} {name}"), rounding)
        if support.thin or (support.active and support.carriers < FEW):
            self.doubts[_THIN].append(name)
