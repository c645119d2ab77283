"""Runs a scenario from start to result."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

import jax

from mcsim.engine import tolerance
from mcsim.engine.assemble import assemble
from mcsim.engine.compiled import compile_seconds
from mcsim.engine.job import Job
from mcsim.engine.merge import MergeTree
from mcsim.engine.result import Interrupted, Result
from mcsim.engine.scenario import Run, Scenario
from mcsim.engine.threads import core_count, in_order
from mcsim.engine.trajectories import Tracker
from mcsim.estimators.conclude import Conclusion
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
    start, compiled = time.perf_counter(), compile_seconds()
    scenario = Scenario.of(strategy, market, settings)
    run, job, merged = scenario.run, Job.prepare(scenario), MergeTree()
    job.compile()
    tracker = Tracker(job, run)
    threads, interrupted = run.threads or max(core_count(), jax.local_device_count()), False
    with ThreadPoolExecutor(threads, "mcsim") as pool:
        tracked = pool.submit(tracker.fans)
        try:
            with closing(in_order(pool, job.summary, range(job.batches), 3 * threads)) as summaries:
                for summary in summaries:
                    merged.add(summary)
                    if progress:
                        progress(merged.paths, job.paths)
                    if _settled(run, job, merged):
                        break
        except KeyboardInterrupt:
            if not merged.paths:
                raise
            interrupted = True
    result = assemble(scenario, job, merged.total(), tracked.result(), interrupted)
    compiling = compile_seconds() - compiled
    result.run.update(seconds=time.perf_counter() - start - compiling, compile_seconds=compiling)
    if interrupted:
        raise Interrupted(result)
    return result


def _settled(run: Run, job: Job, merged: MergeTree) -> bool:
    if run.tolerance is None or not tolerance.is_due(merged.batches):
        return False
    return run.tolerance.settled(
        Conclusion(job.frame, merged.total()).outputs[run.tolerance.output]
    )
