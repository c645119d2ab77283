"""Runs a scenario from start to result."""

import functools
import importlib.metadata
import platform
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

import numpy as np

from mcsim.engine.diagnose import explained
from mcsim.engine.job import Job
from mcsim.engine.merge import MergeTree
from mcsim.engine.result import Interrupted, Result
from mcsim.engine.scenario import Scenario
from mcsim.engine.threads import core_count, in_order
from mcsim.engine.trajectories import fans
from mcsim.estimators.conclude import Conclusion
from mcsim.estimators.fan import Fan
from mcsim.estimators.summary import Summary
from mcsim.market import Market
from mcsim.strategy import Strategy


def simulate(
    strategy: Strategy | Scenario,
    market: Market | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> Result:
    """Run a strategy in a market over many paths, and summarise its outputs.

    Args:
        strategy: A strategy; or a scenario, whose `[run]` keys `settings` then override.
        market: The market, unless a scenario is given.
        progress: Called now and then with the paths finished and the paths in all.
        **settings: The keys of a scenario's `[run]` table. `years` is required; the usual others
            are `steps_per_year` (12), `paths` (100,000), `seed` (0), `measure`, `rebalance`,
            `dtype`, `outputs`, `quantiles` and `controls`. docs/scenarios.md lists them all.

    Raises:
        InputError: For bad input, with the field and the fix.
        Interrupted: On Ctrl-C, with the result so far.
    """
    start = time.perf_counter()
    job = Job(Scenario.of(strategy, market, settings))
    run, merged = job.scenario.run, MergeTree()
    threads = run.threads or max(core_count(), len(job.devices))
    with ThreadPoolExecutor(threads, "mcsim") as pool:
        count = min(run.tracked_paths, job.paths)
        tracking = pool.submit(fans, job.model, run, count, job.tiling.block)
        try:
            with closing(in_order(pool, job.summary, range(job.batches), 3 * threads)) as summaries:
                for summary in summaries:
                    merged.add(summary)
                    if progress:
                        progress(merged.paths, job.paths)
        except KeyboardInterrupt:
            if not merged.paths:
                raise
            raise Interrupted(_result(job, merged.total(), *tracking.result(), start)) from None
    return _result(job, merged.total(), *tracking.result(), start)


def _result(
    job: Job, summary: Summary, tracked: dict[str, Fan], compile_seconds: float, start: float
) -> Result:
    model, run = job.model, job.scenario.run
    conclusion = Conclusion(job.frame, summary, run.quantiles)
    with explained(model.market, "market"):
        notes = list(model.market.warnings(model.setup))
    with explained(model.strategy, "strategy"):
        notes += model.strategy.warnings(model.setup)
        analytic = {k: float(v) for k, v in model.strategy.analytic(model.setup).items()}
        derived = conclusion.derive(lambda means: model.strategy.derived(means, model.setup))
    notes += conclusion.warnings
    notes += [f"{k} is undefined here." for k, v in (analytic | derived).items() if np.isnan(v)]
    for name, fan in tracked.items():
        if (gaps := np.isnan(fan.mean)).any():
            first = fan.times[gaps][0]
            notes.append(
                f"The tracked {name} is not finite at {gaps.sum()} dates, from year {first:g}."
            )
    if failed := [name for name, output in conclusion.outputs.items() if output.nonfinite]:
        message = f"not finite on some paths, and so without an estimate: {', '.join(failed)}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)

    scenario = job.scenario.to_dict()
    scenario["run"]["paths"] = job.paths
    compile_seconds += job.compile_seconds
    info = {
        "paths": summary.paths,
        "partial": summary.paths < job.paths,
        "seconds": max(time.perf_counter() - start - job.compile_seconds, 0.0),
        "compile_seconds": compile_seconds,
        "device": job.devices[0].platform,
        "versions": dict(versions()),
    }
    return Result(scenario, info, conclusion.outputs, derived, analytic, tracked, notes)


@functools.cache
def versions() -> dict[str, str]:
    names = {"mcsim": "mcsim-jax", "jax": "jax", "jaxlib": "jaxlib", "numpy": "numpy"}
    found = {name: importlib.metadata.version(package) for name, package in names.items()}
    return found | {"python": platform.python_version()}
