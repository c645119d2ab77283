"""The compiled code that computes a batch of paths."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax import Array

from mcsim.engine.layout import PILOT_PATHS, Layout
from mcsim.engine.model import Model
from mcsim.engine.tracing.compiled import Compiled, call_bytes
from mcsim.engine.tracing.machine import devices
from mcsim.estimators.summary import Values
from mcsim.kernels.backends import Backend, Ran, attempt
from mcsim.kernels.backends.xla import loop
from mcsim.kernels.program import Walk
from mcsim.kernels.random.noise import Noise, PathIndex

_NO_PATHS = PathIndex.of(0), np.int32(0)


def final_values(backend: Backend, paths: PathIndex, model: Model, noise: Noise) -> Values:
    """The outputs, controls and weight of each path."""
    return backend(Walk(model, model.values, noise, paths, model.setup.steps))


class Kernel:
    """The values of the first `paths`, batch by batch. The devices take the batches in turn.

    `seeded` is a model and its noise. Any program with a `setup` and `values` will do as a model.
    """

    def __init__(self, seeded: tuple[Any, Any], layout: Layout, paths: int) -> None:
        self.layout, self.paths, dtype = layout, paths, seeded[0].setup.dtype
        self.batches = -(-paths // layout.batch_size)
        self._recipe = seeded, layout, paths
        self._compiled = [
            Compiled(_batch, seeded, dtype, device, layout=layout, on=device.platform)
            for device in devices()
        ]

    def __reduce__(self) -> tuple[object, ...]:
        """Another process compiles it afresh, for its own devices."""
        return type(self), self._recipe

    def count(self, batch: int) -> int:
        return min(self.layout.batch_size, self.paths - batch * self.layout.batch_size)

    def values(self, batch: int) -> Any:
        return self._run(batch, self.count(batch))

    @contextmanager
    def held(self, batch: int) -> Iterator[Values]:
        """The values on their device, with room for a full batch. Only `count` of them are real."""
        compiled = self._compiled[batch % len(self._compiled)]
        with compiled.held(*self._span(batch, self.count(batch))) as (_, values):
            yield values

    def pilot(self) -> Any:
        """The values of the first few paths."""
        return self._run(0, min(self.paths, PILOT_PATHS))

    def whole(self) -> Values:
        """The values of all the paths, which must be few enough to hold."""
        return joined(map(self.values, range(self.batches)))

    def compile(self) -> None:
        """Compile for every device now, instead of in the first batch that each one gets."""
        for compiled in self._compiled:
            compiled.executable(*_NO_PATHS)

    @property
    def ran(self) -> Ran:
        """The back end that this process's devices use. Asking compiles it."""
        return self._compiled[0].executable(*_NO_PATHS).out_info[0]

    @property
    def shapes(self) -> Values:
        """Those of a batch's values, as they are `held`."""
        return self._compiled[0].executable(*_NO_PATHS).out_info[1]

    def memory_bytes(self) -> int:
        """What the compiled code needs on a device for one batch."""
        return call_bytes(self._compiled[0].executable(*_NO_PATHS))

    def _span(self, batch: int, count: int) -> tuple[PathIndex, np.int32]:
        first, blocks = batch * self.layout.batch_size, -(-count // self.layout.block)
        return PathIndex.of(first), np.int32(blocks)

    def _run(self, batch: int, count: int) -> Any:
        _, values = self._compiled[batch % len(self._compiled)](*self._span(batch, count))
        return jax.tree.map(lambda column: column[..., :count], values)


def joined(batches: Iterable[Values]) -> Values:
    """The values of consecutive batches, end to end."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), *batches)


def _batch(
    seeded: tuple[Model, Noise], first: PathIndex, blocks: Array, *, layout: Layout, on: str
) -> tuple[Ran, object]:
    def batch(backend: Backend) -> object:
        def run(paths: PathIndex) -> object:
            return final_values(backend, paths, *seeded)

        return loop.run_blocks(run, first, blocks, layout.block, layout.batch_size)

    return attempt(layout.backend, on, batch)
