"""The block loops: fill a tile of shocks, then step a block of paths through it.

Filling the tile in an outer loop stops XLA from recomputing the hash for every state array.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mcsim.kernels.noise import Noise, PathIndex
from mcsim.kernels.program import Block, Program

Observe = Callable[[Any], Any]


class Tiling(NamedTuple):
    """How the work is cut up. It changes the speed, never the paths."""

    block: int
    """Paths that are stepped together: a power of two."""
    pairs: int
    """Pairs of steps whose shocks are drawn at once."""
    staged: bool
    """See `Noise.tile`."""

    @classmethod
    def choose(cls, platform: str, factors: int, block: int | None = None) -> "Tiling":
        """On a CPU the state and a tile must stay in cache; an accelerator wants wide arrays."""
        if platform != "cpu":
            return cls(block or 2**20 >> (factors - 1).bit_length(), 2, staged=False)
        # With a single pair XLA would see through the packing, and compute each normal apart.
        block = block or max(256, 8192 >> ((factors - 1) // 4).bit_length())
        return cls(block, 2, staged=True)


def compiler_options(platform: str) -> dict[str, Any]:
    """Options for `jax.jit` that suit these loops."""
    if platform != "cpu":
        return {}
    return {
        "xla_cpu_prefer_vector_width": 512,
        # Lets a state array be updated in place after the others have read it, without a copy.
        "xla_cpu_copy_insertion_use_region_analysis": True,
        # Every core runs its own blocks, so XLA must not also split a block between threads.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    }


def run_blocks(
    run: Callable[[PathIndex], Any], first: PathIndex, blocks: Array, block: int, capacity: int
) -> Any:
    """Call `run` on consecutive blocks, and join the results along their last axis.

    The result has room for `capacity` paths, of which `first` is a multiple. The rest stays zero.
    """

    def indices(b: Array) -> PathIndex:
        low = first.low + b.astype(jnp.uint32) * block + jnp.arange(block, dtype=jnp.uint32)
        return PathIndex(low, first.high)

    run = jax.jit(run)  # traced once for its shapes and its body
    shapes = jax.eval_shape(run, indices(jnp.int32(0)))

    def store(b: Array, results: Any) -> Any:
        return jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, b * block, -1),
            results,
            run(indices(b)),
        )

    empty = jax.tree.map(lambda s: jnp.zeros((*s.shape[:-1], capacity), s.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), blocks, store, empty)


def final(
    program: Program, observe: Observe, noise: Noise, paths: PathIndex, steps: Array, tiling: Tiling
) -> Any:
    """Observe each path after `steps` steps. The loop ends early once all paths have stopped."""
    block = Block(program, observe, paths, noise.start(paths))
    return block.observe(_advance(block, block.init(), noise, paths, tiling, 0, steps))


def recorded(
    program: Program,
    observe: Observe,
    noise: Noise,
    paths: PathIndex,
    steps: Array,
    tiling: Tiling,
    stride: Array,
    rows: int,
) -> Any:
    """Observe each path at the start, every `stride` steps and at the end, in the first `rows`."""
    block = Block(program, observe, paths, noise.start(paths))

    def one_date(row: Array, both: Any) -> Any:
        span = (row - 1) * stride, jnp.minimum(row * stride, steps)
        carry = _advance(block, both[0], noise, paths, tiling, *span)
        record = jax.tree.map(
            lambda whole, now: lax.dynamic_update_index_in_dim(whole, now, row, 0),
            both[1],
            block.observe(carry),
        )
        return carry, record

    start = block.observe(block.init())
    record = jax.tree.map(lambda x: jnp.broadcast_to(x, (rows, *x.shape)), start)
    dates = (steps + stride - 1) // stride
    return lax.fori_loop(jnp.int32(1), dates + 1, one_date, (block.init(), record))[1]


def _advance(
    block: Block,
    carry: Any,
    noise: Noise,
    paths: PathIndex,
    tiling: Tiling,
    start: Any,
    stop: Array,
) -> Any:
    """Take the steps from `start` to `stop`, or fewer if all paths have stopped."""
    length = 2 * tiling.pairs

    def unfinished(loop: tuple[Array, Any]) -> Array:
        more = loop[0] * length < stop
        return more & ~block.stopped(loop[1]).all() if block.can_stop else more

    def one_tile(loop: tuple[Array, Any]) -> tuple[Array, Any]:
        first, carry = loop[0] * length, loop[1]
        tile = noise.tile(paths, first >> 1, tiling.pairs, staged=tiling.staged)
        carry = lax.fori_loop(
            jnp.maximum(start - first, 0),
            jnp.minimum(stop - first, length),
            lambda offset, carry: block.step(carry, first + offset, noise.read(tile, offset)),
            carry,
        )
        return loop[0] + 1, carry

    return lax.while_loop(unfinished, one_tile, (jnp.int32(start // length), carry))[1]
