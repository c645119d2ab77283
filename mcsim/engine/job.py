"""A prepared run, cut into batches that can be computed in any order and anywhere."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jax import Array

from mcsim.engine.compiled import Compiled
from mcsim.engine.diagnose import explained
from mcsim.engine.model import Model
from mcsim.engine.scenario import DEFAULT_PATHS, Scenario
from mcsim.errors import InputError
from mcsim.estimators.design import Design
from mcsim.estimators.summary import Frame, Summary, Values
from mcsim.kernels import loop
from mcsim.kernels.loop import Tiling
from mcsim.kernels.noise import Noise, PathIndex

PILOT_PATHS = 4096
_PILOT = 1  # the purpose of the pilot's draws, which are independent of the run's


class Job:
    """Batch i holds the paths from i * `batch_size`, and its summary is a pure function of i."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, run = scenario, scenario.run
        model = Model.prepare(scenario)
        with explained(model.market, "market"):
            fixed = model.market.fixed_paths(model.setup)
        self.paths = _path_count(run.paths, fixed)
        with explained(model.strategy, "strategy"):
            known = model.strategy.control_means(model.setup) if run.controls and not fixed else {}
        means = {name: float(mean) for name, mean in known.items() if math.isfinite(mean)}
        self.model = dataclasses.replace(model, controls=tuple(means))

        self.devices = jax.local_devices()
        platform = self.devices[0].platform
        self.tiling = Tiling.choose(platform, model.factors, run.block_size)
        # Enough work to hide the cost of a call and a summary; little enough to share out evenly.
        size = 2 ** math.ceil(math.log2(2**23 / run.steps))
        self.batch_size = max(min(size, 2**16), PILOT_PATHS, self.tiling.block)
        self._kernels = [self._kernel(0, device) for device in self.devices]

        pilot = self._kernel(_PILOT, self.devices[0])
        design = Design(rounding=(run.steps + 1) * float(np.finfo(run.dtype).eps) / 2)
        values = self._values(pilot, 0, min(PILOT_PATHS, fixed or PILOT_PATHS))
        self.frame = Frame.fit(values, means, design)
        self._pilot_compile_seconds = pilot.compile_seconds

    @property
    def batches(self) -> int:
        return -(-self.paths // self.batch_size)

    @property
    def compile_seconds(self) -> float:
        return self._pilot_compile_seconds + sum(k.compile_seconds for k in self._kernels)

    def values(self, batch: int) -> Values:
        """The outputs and controls of each path of a batch."""
        first = batch * self.batch_size
        kernel = self._kernels[batch % len(self._kernels)]
        return self._values(kernel, first, min(self.batch_size, self.paths - first))

    def summary(self, batch: int) -> Summary:
        return self.frame.summarise(self.values(batch), batch * self.batch_size)

    def _kernel(self, purpose: int, device: Any) -> Compiled:
        run = self.scenario.run
        tree = self.model, self.model.noise(run.seed, purpose)
        return Compiled(_batch, tree, run.dtype, device, tiling=self.tiling, size=self.batch_size)

    def _values(self, kernel: Compiled, first: int, count: int) -> Values:
        values = kernel(PathIndex.of(first), np.int32(-(-count // self.tiling.block)))
        return jax.tree.map(lambda column: column[:count], values)


def _batch(
    tree: tuple[Model, Noise], first: PathIndex, blocks: Array, *, tiling: Tiling, size: int
) -> Values:
    model, noise = tree

    def block(paths: PathIndex) -> Values:
        return loop.final(model, model.values, noise, paths, model.setup.steps, tiling)

    return loop.run_blocks(block, first, blocks, tiling.block, size)


def _path_count(asked: int | None, fixed: int | None) -> int:
    if fixed and asked not in (None, fixed):
        raise InputError(
            "run.paths", f"this market has exactly {fixed:,} paths. Leave the key out."
        )
    return fixed or asked or DEFAULT_PATHS
