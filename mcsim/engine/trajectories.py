"""Tracked quantities through time: whole paths, and the fans of many."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Annotated, Any

import jax
import numpy as np
from jax import Array

from mcsim.core.errors import InputError
from mcsim.core.fields import Range, convert_field
from mcsim.core.market import Market
from mcsim.core.strategy import Strategy
from mcsim.engine.job import Job
from mcsim.engine.model import Model
from mcsim.engine.sampling import Sampling
from mcsim.engine.tracing.compiled import Compiled
from mcsim.estimators.fan import Fan
from mcsim.kernels import backends
from mcsim.kernels.program import Walk
from mcsim.kernels.random.noise import Noise, PathIndex
from mcsim.scenarios.scenario import MAX_PATHS, Run, Scenario

MAX_POINTS = 500_000_000
_FAN_INTERVALS = 64
_FAN_ROOM = 128
"""The intervals that the compiled code has room for. It doubles for a run that needs more."""
_FULL_FAN_DATES = 512
"""With more dates than this, a fan follows fewer paths, so that its memory is bounded."""
_STREAMED_POINTS = 2**16


def paths(
    strategy: Strategy | Scenario,
    market: Market | None = None,
    *,
    paths: int | Sequence[int] = 10,
    **settings: object,
) -> dict[str, np.ndarray]:
    """Whole trajectories of chosen paths: the same paths that `simulate` summarises.

    Args:
        strategy: A strategy, or a scenario.
        market: The market, unless a scenario is given.
        paths: How many, counting from path 0, or a list of path indices.
        **settings: As for `simulate`. `outputs` names the quantities to return: tracked ones, or
            outputs, which are then shown as they stand at each date.

    Returns:
        `"time"`, the dates from 0 to the horizon, and for each quantity that the strategy tracks an
        array (path, date). With `importance` these are the tilted paths, without their weights.
    """
    scenario = Scenario.of(strategy, market, settings)
    run = scenario.run
    # A scenario's own `outputs` are for its result, and do not hide what the strategy tracks.
    wanted = run.outputs if "outputs" in settings else None
    if wanted:  # the search for a tilt knows only outputs, and needs its own
        scenario = scenario.replace({"run.outputs": None})
    model = Job.prepare(scenario).model if run.importance else Model.prepare(scenario).sampled(run)
    model = dataclasses.replace(model, outputs=wanted)
    indices = chosen_paths(paths, model, MAX_POINTS // (run.steps + 1))
    block = min(1024, max(16, 1 << (len(indices) - 1).bit_length()))
    record = _Recorder(model, run, block, run.steps + 1)(indices, 1, run.steps + 1)
    return {"time": model.setup.times, **{name: rows.T for name, rows in record.items()}}


def stream(
    model: Model, run: Run, count: int, stride: int = 1
) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """The first paths, a few at a time: their indices, and what is tracked as (date, path).

    The dates are `stride` steps apart, and end with the horizon.
    """
    dates = math.ceil(run.steps / stride) + 1
    block = 1 << max(_STREAMED_POINTS // dates, 1).bit_length() - 1
    recorder = _Recorder(model, run, block, dates)
    for start in range(0, count, block):
        indices = np.arange(start, min(start + block, count))
        yield indices, recorder(indices, stride, dates)


def path_count(count: float, model: Model, most: int = MAX_PATHS) -> int:
    """A user's number of paths, if the market has that many."""
    allowed = Range(1, min(most, model.fixed_paths or MAX_PATHS))
    return convert_field("paths", Annotated[int, allowed], count)


def chosen_paths(chosen: Any, model: Model, most: int) -> np.ndarray:
    """The indices that a user means by a count or a list of paths."""
    if np.ndim(chosen) == 0:
        return np.arange(path_count(chosen, model, most))
    if not 0 < len(chosen) <= most:
        raise InputError("paths", f"give from 1 to {most:,} path indices.")
    last = (model.fixed_paths or MAX_PATHS) - 1
    return np.array(convert_field("paths", tuple[Annotated[int, Range(0, last)], ...], chosen))


def fan_stride(run: Run) -> int:
    """The steps between the dates of a fan. They take in every whole year that is on the grid."""
    wanted = math.ceil(run.steps / _FAN_INTERVALS)
    period = Fraction(run.steps_per_year).limit_denominator(10_000).numerator
    if not 0 < period < run.steps:  # no whole year lies between the ends
        return wanted
    if run.years >= 16 and run.steps_per_year.is_integer():
        return period
    divisors = [n for n in range(1, period + 1) if period % n == 0]
    stride = next((n for n in divisors if n >= wanted), period)
    finer = max(n for n in divisors if n <= wanted)
    too_coarse = run.steps < 16 * stride and run.steps < _FULL_FAN_DATES * finer
    return finer if too_coarse else stride


class Tracker:
    """Follows the tracked quantities on some paths of a job's seed, plainly sampled."""

    def __init__(self, job: Job, run: Run) -> None:
        self._run, self._stride = run, fan_stride(run)
        intervals = math.ceil(run.steps / self._stride)
        most = math.ceil(run.tracked_paths * min(_FULL_FAN_DATES / intervals, 1))
        self._count = min(max(most, min(run.tracked_paths, 1024)), job.paths)
        # A supplied set may be in order of outcome, so that its first paths are no sample of it.
        self._span = job.model.fixed_paths or self._count
        if self._count:
            plain = dataclasses.replace(job.model, sampling=Sampling(), hedges=None)
            model = dataclasses.replace(plain, controls=(), outputs=None)
            room = max(_FAN_ROOM, 1 << (intervals - 1).bit_length())
            block = min(job.layout.block, max(2**22 // room, 16))
            self._recorder = _Recorder(model, run, block, room + 1)

    def fans(self) -> dict[str, Fan]:
        if not self._count:
            return {}
        run, stride = self._run, self._stride
        times = np.append(np.arange(0, run.steps, stride), run.steps) / run.steps_per_year
        indices = np.arange(self._count) * self._span // self._count
        record = self._recorder(indices, stride, len(times))
        return {name: Fan.of(rows, times, run.quantiles) for name, rows in record.items()}


class _Recorder:
    def __init__(self, model: Model, run: Run, block: int, rows: int) -> None:
        device, self._block = jax.local_devices()[0], block
        tree = model.seeded(run.seed)
        self._kernel = Compiled(
            _record, tree, run.dtype, device, rows=rows, backend=run.backend, on=device.platform
        )
        self._kernel.executable(PathIndex.of(np.arange(block)), np.int32(1))

    def __call__(self, indices: np.ndarray, stride: int, dates: int) -> dict[str, np.ndarray]:
        """Arrays (date, path)."""
        record: dict[str, np.ndarray] = {}
        for start in range(0, len(indices), self._block):
            chosen = indices[start : start + self._block]
            part = self._kernel(PathIndex.of(np.resize(chosen, self._block)), np.int32(stride))
            for name, rows in part.items():
                if name not in record:
                    record[name] = np.empty((dates, len(indices)), rows.dtype)
                record[name][:, start : start + len(chosen)] = rows[:dates, : len(chosen)]
        return record


def _record(
    tree: tuple[Model, Noise],
    paths: PathIndex,
    stride: Array,
    *,
    rows: int,
    backend: backends.Name,
    on: str,
) -> dict[str, Array]:
    model, noise = tree
    observe = model.followed if model.outputs else model.tracked
    walk = Walk(model, observe, noise, paths, model.setup.steps, stride, rows)
    return backends.attempt(backend, on, lambda chosen: chosen(walk))[1]
