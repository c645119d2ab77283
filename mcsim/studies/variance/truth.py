"""The values that a variance study takes for true."""

import dataclasses
import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from mcsim.core.errors import InputError
from mcsim.engine.assemble import known_means
from mcsim.engine.job import Job
from mcsim.results.statistic import Figure, Term
from mcsim.studies.reading import Reader
from mcsim.studies.variance.statistics import Sample

RUNS = 32
"""The long run is made of independent runs, whose spread gives its error."""
SIZE = 8
"""How many times the study's paths each of them has."""
MOST_SEEDS = 100_000
"""The long run's seeds come after those that a study can use."""


class Truth(NamedTuple):
    value: float
    error: float = 0.0
    resolution: float = 0.0
    """The most that reading the statistic from a histogram may add to an interval."""
    closed_form: bool = False


def find_truths(pool: Executor, job: Job, reader: Reader) -> dict[str, Truth]:
    """Exact means where the strategy has them, and the rest from the paths of `job`, by sorting.

    A fault in the engine's estimators therefore cannot reach the truth. One in the paths can.
    """

    def run(number: int) -> dict[Figure, np.ndarray]:
        seed = job.seed + 1 + MOST_SEEDS + number
        return _read(dataclasses.replace(job, seed=seed, paths=job.paths * SIZE), reader)

    runs, truths = list(pool.map(run, range(RUNS))), {}
    for figure in runs[0]:
        values, resolutions = np.array([run[figure] for run in runs]).T
        value, error = values.mean(), values.std(ddof=1) / math.sqrt(RUNS)
        if figure.statistic == "quantile" and len(np.unique(values)) <= RUNS / 2:
            # The quantile of a discrete output is one of its atoms, not an average of them.
            value, error = np.sort(values)[RUNS // 2], values.std()
        if figure.text in job.schema.events and not (job.schema.design.weighted and error):
            error = math.hypot(error, 1 / (RUNS * SIZE * job.paths))  # what one more event adds
        truths[figure.text] = Truth(float(value), float(error), float(resolutions.mean()))
    for name, mean in known_means(job.model).items():
        if name in truths and math.isfinite(mean):
            truths[name] = Truth(mean, closed_form=True)
    return truths


def not_finite(name: str) -> InputError:
    return InputError(
        "strategy",
        f"{name} is not finite on some paths, or no path counts for it; see `mcsim run`.",
    )


def _read(job: Job, reader: Reader) -> dict[Figure, np.ndarray]:
    """The value and the resolution of each figure, over all the paths of a job."""
    whole, given, samples = job.kernel.whole(), job.schema.given, {}
    outputs, weights = whole.outputs, whole.weights
    for name, values in outputs.items():
        kept = outputs[given[name]] if name in given else slice(None)
        if not (len(values[kept]) and np.isfinite(values[kept]).all()):
            raise not_finite(name)
        samples[name] = Sample(values[kept], None if weights is None else weights[kept])
    means = {name: sample.mean() for name, sample in samples.items()}
    others = reader.fields | dict(job.model.strategy.derived(means, job.model.setup))

    def read(term: Term) -> np.ndarray:
        value, resolution = (
            samples[term.name].read(term) if term.name in samples else (others[term.name], 0)
        )
        return np.array([term.factor * value, abs(term.factor) * resolution])

    return {figure: np.sum(list(map(read, figure.terms)), 0) for figure in reader.figures}
