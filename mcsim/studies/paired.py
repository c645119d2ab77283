"""Several jobs on the same paths, combined path by path and summarised in bounded memory."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from mcsim.engine.job import Job
from mcsim.engine.layout import PILOT_PATHS
from mcsim.engine.merge import MergeTree
from mcsim.engine.scenario import Run, Scenario
from mcsim.engine.simulate import simulate
from mcsim.engine.threads import thread_count
from mcsim.estimators.estimate import Estimate
from mcsim.estimators.summary import Frame, Summary, Values

K = TypeVar("K", bound=Hashable)
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Measured:
    """The mean of a figure that is found path by path. It reads like an `Output`."""

    estimate: Estimate

    @property
    def mean(self) -> float:
        return float(self.estimate)

    @property
    def stderr(self) -> float:
        return self.estimate.stderr

    @property
    def ci(self) -> tuple[float, float]:
        return self.estimate.ci


class Tally(NamedTuple):
    frame: Frame
    summary: Summary


def repeatable(scenario: Scenario) -> Scenario:
    """A scenario to run many times: with no fan charts, and no checkpoint, which holds one run."""
    return Scenario.of(scenario, None, {"checkpoint": None, "tracked_paths": 0})


def with_fixed_paths(scenario: Scenario) -> Scenario:
    """The scenario with its `tolerance` replaced by the paths that one run needs to meet it."""
    if scenario.run.tolerance is None:
        return scenario
    paths = simulate(repeatable(scenario)).run["paths"]
    return Scenario.of(scenario, None, {"tolerance": None, "paths": paths})


def local_warnings(run: Run) -> list[str]:
    return ["run.scheduler is not used: paired paths run on this machine."] * bool(run.scheduler)


def control_means(jobs: Mapping[str, Job]) -> dict[str, float]:
    """The known means of `joint_controls`."""
    return {
        f"{name} ({label})": grid.centre
        for label, job in jobs.items()
        for name, grid in job.frame.controls.items()
    }


def joint_controls(values: Mapping[str, Values]) -> dict[str, np.ndarray]:
    """The controls of several jobs side by side, so that the fit finds their best combination."""
    return {
        f"{name} ({label})": weighted(column, part)
        for label, part in values.items()
        for name, column in part.controls.items()
    }


def weighted(column: np.ndarray, values: Values) -> np.ndarray:
    """In float64, and such that the plain mean is right under importance sampling too."""
    return column.astype(float) * (1 if values.weights is None else values.weights)


def less(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A difference in float64. Paths that are not finite are counted when it is summarised."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.subtract(first, second, dtype=float)


def pilot(job: Job) -> Values:
    """The values of a job's first few paths."""
    return dataclasses.replace(job, paths=min(job.paths, PILOT_PATHS)).values(0)


def tally(
    jobs: Sequence[Job],
    combine: Callable[[list[Values]], Mapping[K, Values]],
    frames: Callable[[K, Values], Frame],
    run: Run,
    progress: Progress | None = None,
) -> dict[K, Tally]:
    """Summarise each group of per-path figures that `combine` makes from the jobs' values.

    The jobs have the same number of paths. `frames` gives a group's frame from its first values.
    """
    groups = combine([pilot(job) for job in jobs])
    fitted = {key: frames(key, values) for key, values in groups.items()}
    size, paths = max(job.layout.batch_size for job in jobs), jobs[0].paths

    def summarise(first: int) -> dict[K, Summary]:
        groups = combine([_stretch(job, first, size) for job in jobs])
        return {key: fitted[key].summarise(values, first) for key, values in groups.items()}

    merged, threads = {key: MergeTree() for key in fitted}, thread_count(run)
    window = 8 * threads * size  # bounds the summaries that wait to be merged
    with ThreadPoolExecutor(threads, "mcsim") as pool:
        for start in range(0, paths, window):
            firsts = range(start, min(start + window, paths), size)
            for first, summaries in zip(firsts, pool.map(summarise, firsts), strict=True):
                for key, summary in summaries.items():
                    merged[key].add(summary)
                if progress:
                    progress(min(first + size, paths), paths)
    return {key: Tally(frame, merged[key].total()) for key, frame in fitted.items()}


def _stretch(job: Job, first: int, size: int) -> Values:
    """The values of `size` paths from `first`. Both are multiples of the job's batch size."""
    own = job.layout.batch_size
    parts = [job.values(i) for i in range(first // own, min((first + size) // own, job.batches))]
    return jax.tree.map(lambda *columns: np.concatenate(columns), *parts)
