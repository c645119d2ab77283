"""Keeps a block of paths within the memory of every device."""

import jax
import numpy as np

from mcsim.engine.compiled import inspect_once
from mcsim.engine.model import Model
from mcsim.errors import InputError
from mcsim.kernels.loop import Tiling

_SMALLEST_BLOCK = 16


def memory_limit() -> int | None:
    """The bytes that JAX may use on the smallest device, or None if none reports it, as on a CPU.

    What is free just now would not do: the block size, and so the bits, would vary between runs.
    """
    limits = [(device.memory_stats() or {}).get("bytes_limit") for device in jax.local_devices()]
    return min(filter(None, limits), default=None)


def within_memory(tiling: Tiling, model: Model, requested: bool) -> Tiling:
    """`tiling` with a block that takes at most half the memory. A `requested` one must fit."""
    limit = memory_limit()
    if limit is None:
        return tiling
    most = limit // 2 // inspect_once(_bytes_per_path, model, model.setup.dtype)
    if tiling.block <= most:
        return tiling
    memory = f"the device's {limit / 2**30:.3g} GiB of memory"
    if most < _SMALLEST_BLOCK:
        raise InputError("strategy", f"the state of a path is too large for {memory}. Keep less.")
    block = 1 << (most.bit_length() - 1)
    if requested:
        problem = f"{tiling.block:,} paths may not fit in {memory}. Use {block:,} or fewer."
        raise InputError("run.block_size", problem)
    return tiling._replace(block=block)


def _bytes_per_path(model: Model) -> int:
    """A generous estimate: four copies of the state, a tile of shocks, controls and outputs."""
    dtype = model.setup.dtype
    state = model.init(*model.blank())
    held = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state))
    return 4 * held + np.dtype(dtype).itemsize * (64 * model.factors + 128)
