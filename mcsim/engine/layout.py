"""How a run is cut into batches and blocks, and the compiled function that computes a batch."""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax import Array

from mcsim.engine.compiled import Compiled, Skeleton, precision, remembered, shapes_of
from mcsim.engine.devices import within_memory
from mcsim.engine.model import Model
from mcsim.engine.scenario import Run
from mcsim.errors import InputError
from mcsim.estimators.summary import Values
from mcsim.kernels import loop
from mcsim.kernels.loop import Tiling
from mcsim.kernels.noise import Noise, PathIndex

PILOT_PATHS = 4096
_TRITON_CALL = "__gpu$xla.gpu.triton"


@dataclass(frozen=True)
class Layout:
    tiling: Tiling
    batch_size: int
    backend: str = "xla"
    interpret: bool = False
    """Whether the Pallas kernel is emulated, for want of a GPU."""

    @classmethod
    def choose(cls, run: Run, model: Model) -> "Layout":
        platform = jax.local_devices()[0].platform
        tiling = Tiling.choose(platform, model.factors, run.block_size)
        tiling = within_memory(tiling, model, requested=bool(run.block_size))
        # Enough work to hide the cost of a call and a summary; little enough to share out evenly.
        size = 2 ** math.ceil(math.log2(2**23 / run.steps))
        size = max(min(size, 2**16), PILOT_PATHS, tiling.block)
        return cls(tiling, size, run.backend, run.backend == "pallas" and platform != "gpu")

    def kernel(self, model: Model, seed: int, purpose: int, device: Any) -> Compiled:
        tree = model.seeded(seed, purpose)
        return Compiled(_batch, tree, model.setup.dtype, device, layout=self)

    def values(self, kernel: Compiled, first: int, count: int) -> Values:
        values = kernel(PathIndex.of(first), np.int32(-(-count // self.tiling.block)))
        return jax.tree.map(lambda column: column[:count], values)

    def lower_for_cuda(self, model: Model) -> str:
        """The module that a CUDA device would compile. This needs no GPU."""
        skeleton, arrays = Skeleton.split(model.seeded(0), model.setup.dtype)
        try:
            return _lower_for_cuda(replace(self, interpret=False), skeleton, shapes_of(arrays)[1])
        except NotImplementedError as error:
            reason = str(error).partition(". ")[0].rstrip(".")
            problem = f'this cannot be a Pallas kernel: {reason}. Use backend = "xla".'
            raise InputError("run.backend", problem) from error


@remembered
def _lower_for_cuda(layout: Layout, skeleton: Skeleton, shapes: tuple[Any, ...]) -> str:
    function = jax.jit(lambda arrays, *at: _batch(skeleton.fill(arrays), *at, layout=layout))
    unchecked = [jax.export.DisabledSafetyCheck.custom_call(_TRITON_CALL)]
    export = jax.export.export(function, platforms=["cuda"], disabled_checks=unchecked)
    with precision(skeleton.dtype):
        return export(list(shapes), PathIndex.of(0), np.int32(0)).mlir_module()


def _batch(tree: tuple[Model, Noise], first: PathIndex, blocks: Array, *, layout: Layout) -> Values:
    (model, noise), steps = tree, tree[0].setup.steps

    def block(paths: PathIndex) -> Values:
        if layout.backend == "xla":
            return loop.final(model, model.values, noise, paths, steps, layout.tiling)
        from mcsim.kernels import fused  # Pallas is slow to import

        return fused.final(model, model.values, noise, paths, steps, layout.interpret)

    return loop.run_blocks(block, first, blocks, layout.tiling.block, layout.batch_size)
