"""Assembles the result of a job from its merged summary."""

import dataclasses
import functools
import time
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcsim.core.quantity import Quantity
from mcsim.engine.accuracy import rounding, step_error
from mcsim.engine.accuracy.extremes import extremes
from mcsim.engine.execution.checkpoint import Resumed
from mcsim.engine.execution.driver import Driver
from mcsim.engine.execution.ranges import Workers
from mcsim.engine.job import Job
from mcsim.engine.method import methods_of
from mcsim.engine.model import Model
from mcsim.engine.tracing.compiled import compile_seconds
from mcsim.engine.tracing.diagnose import explained
from mcsim.engine.tracing.machine import devices, versions
from mcsim.estimators.estimate import Z95, Estimate
from mcsim.estimators.estimator import Estimator
from mcsim.estimators.fan import Fan
from mcsim.estimators.margin import Allowance
from mcsim.estimators.output import Output
from mcsim.estimators.summary import Summary
from mcsim.results.result import Result
from mcsim.scenarios.scenario import Scenario
from mcsim.scenarios.tolerance import Tolerance

_WORST = 10
_MEASURE = "With step_error = true the intervals include this error."


class Stopwatch:
    """Times a run from now on, with compilation set apart."""

    def __init__(self) -> None:
        self._start, self._compiled = time.perf_counter(), compile_seconds()

    def read(self) -> dict[str, float]:
        elapsed, compiling = time.perf_counter() - self._start, compile_seconds() - self._compiled
        return {"seconds": elapsed - compiling, "compile_seconds": compiling}


class Course(NamedTuple):
    """How a run went."""

    stopwatch: Stopwatch
    workers: Workers
    partial: bool = False
    resumed: Resumed | None = None


def allowances(scenario: Scenario, job: Job, driver: Driver | None = None) -> list[Allowance]:
    """For the errors that more paths would not remove: rounding, and on request the step size.

    Only the step size needs a `driver`.
    """
    found = [rounding.allowance(scenario, job)]
    if scenario.run.step_error:
        assert driver is not None
        found.append(step_error.allowance(scenario, job, driver))
    return found


def widened(outputs: Mapping[str, Output], allowed: Sequence[Allowance]) -> dict[str, Output]:
    for allowance in allowed:
        outputs = {k: output.widened(allowance.margins.get(k)) for k, output in outputs.items()}
    return dict(outputs)


def assemble(
    scenario: Scenario,
    job: Job,
    summary: Summary,
    tracked: dict[str, Fan],
    course: Course,
    allowed: Sequence[Allowance],
) -> Result:
    """The finished result, whose intervals include what is `allowed` for."""
    model, run = job.model, scenario.run
    estimator = Estimator(job.schema, summary, run.quantiles, lambda: extremes(job))
    outputs = {
        name: dataclasses.replace(output, quantity=_quantity(name, output, scenario))
        for name, output in widened(estimator.outputs, allowed).items()
    }
    with explained(model.market, "market"):
        notes = [*model.market.warnings(model.setup), *job.warnings]
        labels = model.market.path_labels(model.setup)
    with explained(model.strategy, "strategy"):
        notes += model.strategy.warnings(model.setup)
        approximations = model.strategy.approximations(model.setup)
        analytic = {k: float(v) for k, v in model.strategy.analytic(model.setup).items()}
        derived = derive(job, estimator, allowed)
    if not run.step_error:
        notes += [f"{a.cause} {a.remedy} {_MEASURE}" for a in approximations if a.material]
    notes += [warning for allowance in allowed for warning in allowance.warnings]
    notes += estimator.warnings
    notes += _remarks(model, outputs)
    if run.tolerance and not course.partial:
        notes += _missed(run.tolerance, outputs[run.tolerance.output], summary.paths, job.paths)
    deflated = [name for name, output in outputs.items() if output.quantity.real]
    if model.real and not deflated:
        notes.append("No output is in real terms: the strategy's `monetary` names none of them.")
    if model.real and (analytic or derived):
        notes.append("Closed forms are in nominal terms; only simulated amounts are deflated.")
    notes += [f"{k} is undefined here." for k, v in (analytic | derived).items() if np.isnan(v)]
    for name, fan in tracked.items():
        if len(gaps := fan.times[1:][np.isnan(fan.mean[1:])]):
            notes.append(f"The tracked {name} is not finite at {len(gaps)} dates from {gaps[0]:g}.")
    if failed := [name for name, bad in zip(outputs, summary.nonfinite, strict=False) if bad]:
        message = f"not finite on some paths, and so without an estimate: {', '.join(failed)}"
        warnings.warn(message, RuntimeWarning, stacklevel=4)

    tables = scenario.to_dict()
    tables["run"]["paths"] = job.paths if job.paths > 1 else None  # only a market may ask for 1
    tables["run"]["sampler"] = "sobol" if job.schema.design.scrambled else "pseudo"
    info = {
        "paths": summary.paths,
        "effective_paths": summary.effective_paths,
        "partial": course.partial,
        "deflated": deflated,
        "controls": list(job.schema.controls),
        "methods": methods_of(job),
        "approximations": [f"{a.cause} {a.remedy}" for a in approximations],
        "device": ", ".join(sorted(course.workers.platforms)) or devices()[0].platform,
        "backend": job.pilot.backend,
        "versions": dict(versions()),
    }
    for allowance in allowed:
        info |= allowance.record
    if course.resumed:
        info["resumed_paths"] = course.resumed.paths
        notes += course.resumed.warnings
    worst, known = _worst(job, labels) if labels else [], functools.partial(known_means, model)
    info, notes = info | course.stopwatch.read(), notes + course.workers.warnings
    read: dict[str, object] = getattr(scenario.market, "_from_files", dict)()
    own: dict[str, object] = getattr(scenario.strategy, "_from_files", dict)()
    if own:
        read["strategy"] = own
    if read:
        info["read"] = read
    sources = [measure.of for measure in run.measures.values() if measure.of not in outputs]
    fields = [
        name for name in model.strategy.described if name.startswith(("strategy.", "market."))
    ]
    described = {name: scenario.quantity(name) for name in (*derived, *tracked, *sources)}
    described |= {name: model.strategy.described[name] for name in fields}
    return Result(tables, info, outputs, derived, analytic, tracked, worst, notes, known, described)


def known_means(model: Model) -> dict[str, float]:
    """The strategy's exact means. They are nominal, so real terms have none."""
    with explained(model.strategy, "strategy"):
        known = {} if model.real else model.strategy.known_means(model.setup)
        return {name: float(mean) for name, mean in known.items()}


def _remarks(model: Model, outputs: Mapping[str, Output]) -> list[str]:
    """The warnings that depend on which outputs there are, and on their values."""
    with explained(model.strategy, "strategy"):
        notes = list(model.strategy.outcome_warnings(outputs, model.setup))
    present = [name for name, output in outputs.items() if output.quantity.unit == "present value"]
    if model.real and present and getattr(model.market, "cash", None) == 0:
        notes.append(
            f"Cash earns nothing in this market, so {', '.join(present)} is a plain sum of "
            "nominal amounts: neither discounted nor in real terms. Give market.cash to "
            "discount it."
        )
    return notes


def _quantity(name: str, output: Output, scenario: Scenario) -> Quantity:
    quantity = scenario.quantity(name)
    return quantity.replace({"unit": "chance"}) if output.probability else quantity


def derive(job: Job, estimator: Estimator, allowed: Sequence[Allowance]) -> dict[str, Estimate]:
    def function(means: dict[str, Any]) -> dict[str, Any]:
        return dict(job.model.strategy.derived(means, job.model.setup))

    derived = estimator.derive(function)
    means = {name: x.mean for name, x in estimator.outputs.items() if not x.nonfinite}
    for allowance in allowed:
        derived = allowance.derived(derived, function, means)
    return derived


def _missed(tolerance: Tolerance, output: Output, paths: int, cap: int) -> list[str]:
    target = tolerance.target(output)
    if not output.step_error / Z95 > target:
        return tolerance.warnings(output, paths, cap)
    return [
        f"The tolerance was missed: the step size alone gives {tolerance.output} an error of "
        f"{output.step_error / Z95:.3g} against a target of {target:.3g}. Raise steps_per_year."
    ]


def _worst(job: Job, labels: list[str]) -> list[dict[str, object]]:
    """The named paths that are lowest in the first output; later outputs break ties."""
    columns = job.kernel.whole().outputs
    amounts = [column for column in columns.values() if column.dtype != bool]
    order = np.lexsort((amounts or [~column for column in columns.values()])[::-1])
    return [
        {
            "path": int(i),
            "label": labels[i],
            "outputs": {k: v[i].item() for k, v in columns.items()},
        }
        for i in order[:_WORST]
    ]
