"""Tunes fields or trains a network, and judges the outcome on paths that the search never saw."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np

from mcsim.core.errors import InputError, within
from mcsim.core.fields import Range, convert
from mcsim.core.market import Market
from mcsim.core.network import Network
from mcsim.core.strategy import Strategy
from mcsim.engine.execution.driver import drive
from mcsim.engine.job import Job
from mcsim.engine.model import Model
from mcsim.engine.simulate import simulate
from mcsim.estimators.estimate import Estimate
from mcsim.results.optimum import IN_SAMPLE, MISSED, Optimum
from mcsim.scenarios.scenario import DEFAULT_PATHS, Scenario
from mcsim.studies.optimize.ascent import Ascent, ascend
from mcsim.studies.optimize.fields import Bounds, Fields
from mcsim.studies.optimize.goals import Goal
from mcsim.studies.optimize.paths import Paths
from mcsim.studies.optimize.totals import kept_totals
from mcsim.studies.optimize.verdict import Candidate, Verdict
from mcsim.studies.optimize.weights import Weights
from mcsim.studies.runs import Progress, names_in
from mcsim.studies.variables import check_path, number, numbers, plain_value

_FRESH_PATHS = 2**10, 2**20
"""Enough for every replicate to have some, and few enough to hold in memory."""


def optimize(
    strategy: Strategy | Scenario,
    market: Market | None = None,
    *,
    vary: str | Sequence[str] | Mapping[str, tuple[float | None, float | None] | None],
    maximize: str | None = None,
    minimize: str | None = None,
    subject_to: str | Sequence[str] = (),
    iterations: int | None = None,
    batch: int | None = None,
    progress: Progress | None = None,
    keep_total: bool | None = None,
    **settings: Any,
) -> Optimum:
    """Find the values of some fields that are best for an objective, starting from their own.

    Args:
        strategy: A strategy, or a scenario.
        market: The market, unless a scenario is given.
        vary: Dotted paths, such as `"strategy.weights"`, or a mapping from them to bounds
            `(low, high)`, either of which may be None. A field that holds a `Network` is trained.
        maximize: An output's mean, a statistic such as `"terminal_wealth.shortfall_0.05"`, a varied
            field, or a sum such as `"payout - 0.07 * payout.variance"`.
        minimize: The same, instead of `maximize`.
        subject_to: Constraints on such figures, such as `"ruin <= 0.1"`.
        iterations: The steps of the search: by default 120, or 500 for a network.
        batch: The new paths in each: by default 16,384, or 512 for a network.
        progress: Called with the iterations finished and the iterations in all.
        keep_total: Whether a whole list or table of `weights` keeps the total that it starts with,
            or else cash makes up the rest. By default it does in a `Portfolio`, and wherever the
            market names its assets.
        **settings: As for `simulate`.
    """
    scenario = Scenario.of(strategy, market, settings | {"checkpoint": None, "scheduler": None})
    limits, own = names_in("subject_to", subject_to or ()), scenario.run.measures
    goals = [Goal.objective(maximize, minimize, own), *(Goal.constraint(x, own) for x in limits)]
    wanted = _wanted(vary)
    network = network_among(scenario, wanted)
    if network and (len(wanted) > 1 or np.isfinite(wanted[network]).any()):
        raise InputError(network, "a network is trained by itself, and takes no bounds.")
    bounds = (
        {} if network else {k: wanted[field] for field in wanted for k in numbers(scenario, field)}
    )
    first = {name: float(np.clip(number(scenario, name), *bounds[name])) for name in bounds}
    totals = [] if network else kept_totals(scenario, wanted, bounds, keep_total)
    for total in totals:
        first |= total.nearest({name: number(scenario, name) for name in total.names})
    scenario = scenario.replace(first)
    paths = Paths(scenario, goals, bounds)

    with drive(scenario.run) as (_, pool):
        space = (
            Weights(network, paths) if network else Fields(scenario, bounds, totals, paths, pool)
        )
        iterations = _count("iterations", iterations, space.iterations, Range(8, 10**6))
        space.batch = _count("batch", batch, space.batch, Range(16, 2**22))
        Job.prepare(scenario)  # what the final run would refuse is refused before the search
        ascent = ascend(space, goals, iterations, progress)

    def fresh(values: Mapping[str, Any]) -> Candidate:
        count = int(np.clip(scenario.run.paths or DEFAULT_PATHS, *_FRESH_PATHS))
        model, fields = paths.prepare(scenario.replace(values)), {k: values[k] for k in bounds}
        return Candidate(model, paths.columns(model, fields, count))

    values = space.values(ascent.best)
    best = scenario.replace(values)
    result, final = simulate(best), fresh(values)
    verdict = Verdict(paths, fresh(first), final, result)
    estimates, gain = verdict.estimates, verdict.gain

    if isinstance(space, Fields):
        notes = space.warnings(ascent)
    else:
        earlier = fresh(space.values(ascent.earlier))
        late = paths.change(*(paths.scores(each.columns)[0] for each in (earlier, final)))
        notes = _still_learning(late, gain, estimates[0], ascent)
    notes += _missed(goals, estimates, ascent) + verdict.warnings
    if paths.fixed:
        notes.append(IN_SAMPLE)
    return Optimum(
        values={name: plain_value(best, name) for name in values},
        start=first,
        goal=f"{goals[0].source} {goals[0].figure.text}",
        objective=estimates[0],
        improvement=gain,
        constraints={f.condition: e for f, e in zip(goals[1:], estimates[1:], strict=True)},
        history=ascent.values[:, 0].tolist(),
        batch=paths.fixed or space.batch,
        result=result,
        warnings=notes + result.warnings,
        _best=best,
    )


def _wanted(vary: object) -> Bounds:
    if isinstance(vary, str | list | tuple):
        vary = dict.fromkeys(names_in("vary", vary))
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("vary", 'name the fields to tune, such as "strategy.weights".')
    bounds = {}
    for field, ends in vary.items():
        with within(str(field)):
            ends = convert(tuple[float | None, ...], (None, None) if ends is None else ends)
        if len(ends) != 2:
            raise InputError(field, "expected the bounds (low, high). Either may be None.")
        low = -math.inf if ends[0] is None else ends[0]
        high = math.inf if ends[1] is None else ends[1]
        if low >= high:
            problem = f"the bounds {low:g} and {high:g} leave no room. Put low first."
            raise InputError(field, problem)
        bounds[field] = low, high
    return bounds


def network_among(scenario: Scenario, fields: Iterable[str]) -> str | None:
    """The field that holds a network, which a strategy may fill in only when it is prepared."""
    for field in fields:
        table, _, rest = check_path(scenario, field).partition(".")
        possible = table == "strategy" and isinstance(scenario.lookup(field), Network | None)
        if possible and isinstance(Model.prepare(scenario).strategy.lookup(rest), Network):
            return field
    return None


def _count(name: str, given: object, default: int, allowed: Range) -> int:
    with within(name):
        return default if given is None else convert(Annotated[int, allowed], given)


def _still_learning(late: Estimate, gain: Estimate, final: Estimate, ascent: Ascent) -> list[str]:
    if not ascent.responsive.any():
        return ["Nothing responds smoothly to the network, so it was not trained."]
    if abs(late) <= max(3 * late.stderr, 0.02 * abs(gain), 1e-3 * abs(final)):
        return []
    return [
        f"The network has not converged: the objective changed by {late} late in the search. "
        "Raise iterations or batch."
    ]


def _missed(goals: Sequence[Goal], estimates: Sequence[Estimate], ascent: Ascent) -> list[str]:
    """A constraint that binds is met to within the noise of the search and of the fresh paths."""
    return [
        f"{MISSED.format(goal.condition)} it is {estimate}. Start from values that "
        "meet it, widen the bounds, or relax it."
        for goal, estimate, noise in list(zip(goals, estimates, ascent.noise, strict=True))[1:]
        if not goal.sign * (goal.limit - estimate)
        <= 3 * math.hypot(estimate.stderr, noise) + 1e-3 * abs(goal.limit)
    ]
