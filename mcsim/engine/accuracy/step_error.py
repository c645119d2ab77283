"""Measures what the step size does to a run's figures, on coupled paths with more steps."""

import dataclasses
import math

import numpy as np

from mcsim.core.errors import InputError
from mcsim.engine.accuracy.coupling import coupled
from mcsim.engine.execution.driver import Driver
from mcsim.engine.job import Job
from mcsim.engine.kernel import Kernel, joined
from mcsim.engine.layout import PILOT_PATHS, Layout
from mcsim.engine.model import Model
from mcsim.engine.sampling import Purpose
from mcsim.estimators.design import critical
from mcsim.estimators.margin import Allowance, Margin, all_levels, change, finite_pairs
from mcsim.kernels.backends import GENERAL
from mcsim.scenarios.scenario import Scenario

_MOST_PATHS = 2**20
_TOLERANCE_PATHS = 2**18
"""With a tolerance, `paths` is only a cap."""
_PARTS = (2, 3, 5, 7, 11, 13, 17, 19, 23)
"""The first that the market accepts is used: a step of three regime periods cannot be halved."""


def allowance(scenario: Scenario, job: Job, driver: Driver) -> Allowance:
    """Margins that reach from each figure to its limit in continuous time.

    If the error falls like the square root of the step, a change of d with k times the steps
    means an error of d / (1 - 1 / sqrt(k)). An error that falls faster is smaller.
    """
    run, model = scenario.run, job.model
    if model.market.is_historical() or model.fixed_paths:
        problem = "this market's data says nothing of the time between its dates."
        raise InputError("run.step_error", f"{problem} Leave the key out.")
    paths = max(min(job.paths, _TOLERANCE_PATHS if run.tolerance else _MOST_PATHS), PILOT_PATHS)
    parts, finer = _refined(scenario)
    coarse, (fine, noise) = Model.prepare(scenario), finer.seeded(run.seed, Purpose.STEP_ERROR)
    together = coupled(coarse, fine, noise) or coarse.seeded(run.seed, Purpose.STEP_ERROR, 1)
    layout = dataclasses.replace(Layout.choose(run, finer), backend=GENERAL)
    kernels = [Kernel(arguments, layout, paths) for arguments in (together, (fine, noise))]
    first, second = (joined(driver.map(k.values, k.batches, [k])).outputs for k in kernels)

    levels, margins, changes, warnings = all_levels(run.quantiles), {}, {}, []
    for name, column in first.items():
        other = second.get(name, np.full(paths, np.nan))
        if name in job.schema.given:  # each run has its own paths that count
            column, other = (
                x[run[job.schema.given[name]]] for x, run in ((column, first), (other, second))
            )
            column, other = column[: len(other)], other[: len(column)]
        pairs = finite_pairs(column, other)
        if pairs.shape[1] < np.isfinite(column).sum():
            warnings.append(
                f"With {parts} times the steps, {name} is not finite on some paths. Its step "
                'error leaves them out, and may be far larger. Try dtype = "float64".'
            )
        if pairs.shape[1] < PILOT_PATHS // 16:
            warnings.append(f"Too few paths have a value of {name} to measure its step error.")
            continue
        moved, errors = change(pairs, levels)
        sizes = np.abs(moved) + critical(True) * errors
        if name in job.schema.events:
            sizes[0] += 3 / paths  # an event may differ only on paths too rare to be seen
        margins[name] = Margin("step_error", levels, sizes / (1 - 1 / math.sqrt(parts)))
        changes[name] = {"change": float(moved[0]), "stderr": float(errors[0])}
    record = {"paths": paths, "steps_per_year": parts * run.steps_per_year, "means": changes}
    return Allowance(margins, warnings, {"step_error": record})


def _refined(scenario: Scenario) -> tuple[int, Model]:
    """The number of parts that each step is cut into, and the model with those steps."""
    refusals = []
    for parts in _PARTS:
        steps = {"steps_per_year": parts * scenario.run.steps_per_year}
        try:
            return parts, Model.prepare(Scenario.of(scenario, None, steps))
        except InputError as error:
            refusals.append(error)
    problem = f"this needs a run with twice the steps, which is refused. {refusals[0]}"
    raise InputError("run.step_error", problem)
