"""Runs a scenario from start to result."""

from collections.abc import Callable, Sequence
from contextlib import closing

from mcsim.core.errors import InputError
from mcsim.core.market import Market
from mcsim.core.strategy import Strategy
from mcsim.engine.accuracy.extremes import extremes
from mcsim.engine.assemble import Course, Stopwatch, allowances, assemble, widened
from mcsim.engine.execution.checkpoint import resume, with_its_backend
from mcsim.engine.execution.driver import drive
from mcsim.engine.execution.merge import MergeTree
from mcsim.engine.execution.ranges import summaries
from mcsim.engine.job import Job
from mcsim.engine.method import fastest
from mcsim.engine.trajectories import Tracker
from mcsim.estimators.estimate import Z95
from mcsim.estimators.estimator import Estimator
from mcsim.estimators.margin import Allowance
from mcsim.estimators.summary import Summary
from mcsim.results.result import Interrupted, Result
from mcsim.scenarios import tolerance
from mcsim.scenarios.scenario import Run, Scenario


class Halted(InputError):
    """A checkpoint or a cluster failed during a run.

    Attributes:
        result: The summary of the paths that had finished, or None if there were none.
    """

    def __init__(self, field: str, problem: str, result: Result | None = None) -> None:
        super().__init__(field, problem)
        self.result = result


def simulate(
    strategy: Strategy | Scenario,
    market: Market | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
    **settings: object,
) -> Result:
    """Run a strategy in a market over many paths, and summarise its outputs.

    Args:
        strategy: A strategy; or a scenario, whose `[run]` keys `settings` then override.
        market: The market, unless a scenario is given.
        progress: Called now and then with the paths finished and the paths in all.
        **settings: The keys of a scenario's `[run]` table. `years` is required; the usual others
            are `steps_per_year` (12), `paths` (100,000), `seed` (0), `measure`, `rebalance`,
            `dtype`, `outputs`, `quantiles` and `controls`.
            `report` takes the keys of the `[report]` table, as in `report={"currency": "EUR"}`.

    Raises:
        InputError: For bad input, with the field and the fix. If a checkpoint or a cluster fails
            during the run, the error's `result` holds the paths finished so far.
        Interrupted: On Ctrl-C, with the result so far.
    """
    return run_scenario(Scenario.of(strategy, market, settings), progress)


def run_scenario(
    scenario: Scenario, progress: Callable[[int, int], None] | None = None, adapt: bool = True
) -> Result:
    """Unless it may `adapt`, a run learns no hedges and keeps the sampling that it was given."""
    stopwatch, scenario = Stopwatch(), with_its_backend(scenario)
    run, stop = scenario.run, None
    with drive(run) as driver:
        # The key changes no batch, so a checkpoint made without it resumes with it.
        main = Scenario.of(scenario, None, {"step_error": False}) if run.step_error else scenario
        main, prepared = fastest(main, Job.prepare(main)) if adapt else (main, Job.prepare(main))
        scenario = Scenario.of(main, None, {"step_error": True}) if run.step_error else main
        allowed = allowances(scenario, prepared, driver)
        resumed = resume(main, prepared)
        job, merged, checkpoint = resumed.job, MergeTree(resumed.subtrees), resumed.checkpoint
        tracked = driver.pool.submit(Tracker(job, run).fans)
        ranges = summaries(driver.workers, job, merged.batches, run.tolerance is not None)
        try:
            with closing(checkpoint), closing(ranges):
                while not _finished(run, job, merged, allowed):
                    merged.add(*next(ranges))
                    checkpoint.update(merged)
                    if progress:
                        progress(merged.paths, job.paths)
        except (KeyboardInterrupt, InputError) as error:
            if not merged.paths:
                raise
            stop = error
    partial = stop is not None and not _finished(run, job, merged, allowed)
    course = Course(stopwatch, driver.workers, partial, resumed)
    result = assemble(scenario, job, merged.total(), tracked.result(), course, allowed)
    if isinstance(stop, InputError):
        raise Halted(stop.field, stop.problem, result) from stop.__cause__
    if stop:
        raise Interrupted(result)
    return result


def _finished(run: Run, job: Job, merged: MergeTree[Summary], allowed: Sequence[Allowance]) -> bool:
    if merged.batches == job.batches:
        return True
    if run.tolerance is None or not merged.batches or not tolerance.is_due(merged.batches):
        return False
    estimator = Estimator(job.schema, merged.total(), (), lambda: extremes(job))
    output = widened(estimator.outputs, allowed)[run.tolerance.output]
    hopeless = output.step_error / Z95 > max(run.tolerance.target(output), output.stderr)
    return hopeless or run.tolerance.settled(output)
