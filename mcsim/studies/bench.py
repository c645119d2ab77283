"""Measures what this machine's devices do with each back end, precision and strategy."""

import contextlib
import dataclasses
import itertools
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax import Array

from mcsim.core.setup import Setup
from mcsim.engine.job import Job
from mcsim.engine.kernel import Kernel
from mcsim.engine.simulate import simulate
from mcsim.engine.tracing.compiled import compile_seconds
from mcsim.engine.tracing.machine import core_count, describe_machine
from mcsim.io.load import load_scenario
from mcsim.kernels.backends import GENERAL
from mcsim.kernels.random.noise import PathIndex, Shocks
from mcsim.kernels.vectors import total
from mcsim.results.bench import Bench, Measurement
from mcsim.scenarios.scenario import Scenario
from mcsim.studies.runs import Progress, repeatable, with_run
from mcsim.studies.validation import z_score

_PLAIN = {"controls": False, "tolerance": None, "scheduler": None}
T = TypeVar("T")
_AMPLIFIED = 100
"""How much a strategy's leverage and cancellations may magnify the rounding of its steps."""
_FAR = 999
"""The z that stands for a mean which is not finite, or which is wrong with no error at all."""


class Case(NamedTuple):
    source: str
    """An example's name or a file."""
    backend: str
    dtype: str

    def scenario(self) -> Scenario:
        loaded = repeatable(load_scenario(self.source))
        return with_run(loaded, backend=self.backend, dtype=self.dtype, **_PLAIN)


class Child(contextlib.ExitStack):
    """Another process, which alone uses the devices. One that crashes is replaced."""

    _pool: ProcessPoolExecutor | None = None

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        if self._pool is None:
            self._pool = self.enter_context(ProcessPoolExecutor(1, get_context("spawn")))
        try:
            return self._pool.submit(function, *arguments).result()
        except (BrokenExecutor, jax.errors.JaxRuntimeError):
            self.close()  # a device's error may spoil all that follows it
            self._pool = None
            raise


def bench(
    sources: Sequence[str], backends: Sequence[str], seconds: float, progress: Progress
) -> Bench:
    """Time each scenario with controls off, on runs of about `seconds` each."""
    cases = [Case(*x) for x in itertools.product(sources, backends, ("float32", "float64"))]
    for case in cases:
        case.scenario()  # bad input shows now
    measurements, scaling, failures = [], {}, {}
    with Child() as child:
        machine = child.call(describe_machine)
        for done, case in enumerate(cases):
            progress(done, len(cases))
            try:
                measurements.append(child.call(_measure, case, seconds))
                if len(measurements) == 1:
                    scaling = child.call(_scaling, case, measurements[0].paths)
            except BrokenExecutor:
                failures[", ".join(case)] = "the process crashed"
            except jax.errors.JaxRuntimeError as error:
                failures[", ".join(case)] = str(error).partition("\n")[0]
    return Bench(machine, measurements, scaling, failures)


def _measure(case: Case, seconds: float) -> Measurement:
    scenario = case.scenario()
    compiled = compile_seconds()
    job = Job.prepare(scenario)
    job.kernel.compile()
    compiled = compile_seconds() - compiled
    size = job.layout.batch_size
    job = dataclasses.replace(job, paths=size)

    program = _Drawing(job.model.setup), job.model.seeded(0)[1]
    values, draws = job.kernel.values(0), Kernel(program, job.layout, size)
    kernel, summaries, drawing = _least(
        lambda: job.kernel.values(0),
        lambda: job.schema.summarise(values, 0),
        lambda: draws.values(0),
    )
    workers = max(core_count(), jax.local_device_count())
    paths = size * workers * max(1, round(seconds / (kernel + summaries)))
    result = simulate(scenario, paths=paths)

    # The share of random numbers is known only where no block ends early.
    if drawing > kernel:
        drawing = math.nan
    shares = {"random": drawing, "step": kernel - drawing, "summaries": summaries}
    scores = [z_score(result[key].estimate, mean) for key, mean in result.known_means.items()]
    ran = job.pilot.backend
    return Measurement(
        scenario=case.source,
        backend=case.backend if ran == case.backend else f"{case.backend} (as {ran})",
        dtype=scenario.run.dtype,
        paths=paths,
        speed=paths * scenario.run.steps / result.run["seconds"],
        compile_seconds=compiled,
        memory_bytes=job.kernel.memory_bytes(),
        shares={key: part / (kernel + summaries) for key, part in shares.items()},
        largest_z=float(np.fmin(np.abs(scores), _FAR).max()) if scores else math.nan,
        differing=math.nan if ran == GENERAL else _differing(job),
    )


def _differing(job: Job) -> float:
    """The largest share of an output's paths that are further from XLA's than rounding explains."""
    general = dataclasses.replace(job, layout=dataclasses.replace(job.layout, backend=GENERAL))
    ours, theirs = (x.kernel.pilot().outputs for x in (job, general))

    def share(a: np.ndarray, b: np.ndarray) -> float:
        near = _AMPLIFIED * job.model.rounding
        scale = np.mean(np.abs(np.nan_to_num(b, posinf=0, neginf=0)), dtype=float)
        return float(np.mean(~np.isclose(a, b, near, near * scale + 1e-9, equal_nan=True)))

    return max(share(ours[name], theirs[name]) for name in ours)


def _scaling(case: Case, paths: int) -> dict[str, list[list[float]]]:
    scenario = case.scenario()

    def speed(paths: int, threads: int | None = None) -> float:
        seconds = simulate(scenario, paths=paths, threads=threads).run["seconds"]
        return paths * scenario.run.steps / seconds

    cores = core_count()
    counts = sorted({min(2**k, cores) for k in range(cores.bit_length() + 1)})
    sizes = [max(2 * paths // 4**k // 2 * 2, 128) for k in reversed(range(5))]
    return {
        "paths": [[size, speed(size)] for size in sizes],
        "threads": [[count, speed(paths // cores * count, count)] for count in counts],
    }


def _least(*functions: Callable[[], object]) -> list[float]:
    """The best time of each, taken in turns, so that a drift in the machine's speed hits all."""

    def once(function: Callable[[], object]) -> float:
        start = time.perf_counter()
        function()
        return time.perf_counter() - start

    return np.min([list(map(once, functions)) for _ in range(6)], axis=0).tolist()


class _Drawing(eqx.Module):
    """The cheapest program that uses every draw."""

    setup: Setup

    def init(self, path: PathIndex, shocks: Shocks) -> Array:
        return jax.numpy.zeros((), shocks.normals.dtype)

    def step(self, state: Array, index: Array, shocks: Shocks) -> Array:
        return state + sum(total(draws) for draws in shocks if len(draws))

    def stopped(self, state: Array) -> None:
        return None

    def values(self, state: Array) -> Array:
        return state
