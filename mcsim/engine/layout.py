"""How a run is cut into batches, and those into blocks that fit the memory of every device."""

import math
from dataclasses import dataclass

import jax
import numpy as np

from mcsim.engine.compiled import inspect_once
from mcsim.engine.model import Model
from mcsim.engine.scenario import Run
from mcsim.errors import InputError
from mcsim.kernels import loop

PILOT_PATHS = 4096
_SMALLEST_BLOCK = 16


@dataclass(frozen=True)
class Layout:
    """It changes the speed and the order of sums, never the paths."""

    block: int
    """Paths that are stepped together: a power of two."""
    batch_size: int
    """Paths in one compiled call and one summary: a power of two, and at least a block."""
    backend: str = "xla"
    interpret: bool = False
    """Whether the Pallas kernel is emulated, for want of a GPU."""

    @classmethod
    def choose(cls, run: Run, model: Model) -> "Layout":
        platform = jax.local_devices()[0].platform
        # In a cache, controls take about as much room as one more factor.
        factors = model.factors + (run.controls and platform == "cpu")
        block = run.block_size or loop.block_size(platform, factors)
        block = _within_memory(block, model, requested=bool(run.block_size))
        # Enough work to hide the cost of a call and a summary; little enough to share out evenly.
        size = 2 ** math.ceil(math.log2(2**24 / run.steps))
        size = max(min(size, 2**16), PILOT_PATHS, block)
        return cls(block, size, run.backend, run.backend == "pallas" and platform != "gpu")


def memory_limit() -> int | None:
    """The bytes that JAX may use on the smallest device, or None if none reports it, as on a CPU.

    What is free just now would not do: the block size, and so the bits, would vary between runs.
    """
    limits = [(device.memory_stats() or {}).get("bytes_limit") for device in jax.local_devices()]
    return min(filter(None, limits), default=None)


def _within_memory(block: int, model: Model, requested: bool) -> int:
    """`block`, or a smaller one that takes at most half the memory. A `requested` one must fit."""
    limit = memory_limit()
    if limit is None:
        return block
    most = limit // 2 // inspect_once(_bytes_per_path, model, model.setup.dtype)
    if block <= most:
        return block
    memory = f"the device's {limit / 2**30:.3g} GiB of memory"
    if most < _SMALLEST_BLOCK:
        raise InputError("strategy", f"the state of a path is too large for {memory}. Keep less.")
    fitting = 1 << (most.bit_length() - 1)
    if requested:
        problem = f"{block:,} paths may not fit in {memory}. Use {fitting:,} or fewer."
        raise InputError("run.block_size", problem)
    return fitting


def _bytes_per_path(model: Model) -> int:
    """A generous estimate: four copies of the state, shocks, controls and outputs."""
    dtype = model.setup.dtype
    state = model.init(*model.blank())
    held = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state))
    return 4 * held + np.dtype(dtype).itemsize * (64 * model.factors + 128)
