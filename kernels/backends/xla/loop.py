"""The block loops: draw the shocks of two steps, and take a block of paths through them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mcsim.kernels.backends.xla.fusion import is_real, together
from mcsim.kernels.program import Block, Seen, State, Walk
from mcsim.kernels.random.noise import PathIndex

Carry = list[Array]
_PAIRS_PER_LOOK = 8
"""How often the loop looks whether every path has stopped."""
_ARRAYS_PER_LOOP = 8
"""More would crowd each other out of the registers and the cache."""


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
        # Nor hand parts of a step to them, which it does when many are ready at once.
        "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    }


def run_blocks(
    take: Callable[[PathIndex], Seen], first: PathIndex, blocks: Array, block: int, capacity: int
) -> Seen:
    """Call `take` on consecutive blocks, and join the results along their last axis.

    The result has room for `capacity` paths, of which `first` is a multiple. The rest stays zero.
    """

    def indices(b: Array) -> PathIndex:
        low = first.low + b.astype(jnp.uint32) * block + jnp.arange(block, dtype=jnp.uint32)
        return PathIndex(low, first.high)

    take = jax.jit(take)  # traced once for its shapes and its body
    shapes = jax.eval_shape(take, indices(jnp.int32(0)))

    def store(b: Array, results: Seen) -> Seen:
        return jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, b * block, -1),
            results,
            take(indices(b)),
        )

    empty = jax.tree.map(lambda s: jnp.zeros((*s.shape[:-1], capacity), s.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), blocks, store, empty)


def run(walk: Walk[State, Seen], platform: str = "cpu") -> Seen:
    """The loop ends early once all paths have stopped.

    An accelerator waits for the host at each branch, and at each turn of an open-ended loop.
    """
    block = Block(walk)
    if walk.rows:
        return _recorded(block)
    if platform != "cpu" and block.safe_to_speculate:
        return block.observe(_in_long_turns(block))
    return block.observe(_advance(block, block.init(), None, walk.steps))


def _recorded(block: Block[State, Seen]) -> Seen:
    *_, steps, stride, rows = block.walk

    def one_date(row: Array, both: tuple[Carry, Seen]) -> tuple[Carry, Seen]:
        span = (row - 1) * stride, jnp.minimum(row * stride, steps)
        carry = _advance(block, both[0], *span)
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


def _advance(block: Block, carry: Carry, start: Array | None, stop: Array | int) -> Carry:
    """Take the steps from `start` (None: the first) to `stop`; fewer if all paths have stopped."""
    noise, paths = block.walk.noise, block.walk.paths
    # A branch costs more than a short step that is thrown away, and keeps its arrays apart.
    arrays = sum(entry.shape == paths.low.shape for entry in carry)
    branchless = block.safe_to_speculate and arrays <= 2 * _ARRAYS_PER_LOOP

    def unfinished(loop: tuple[Array, Carry]) -> Array:
        pair, carry = loop
        if not block.can_stop:
            return 2 * pair < stop
        look = pair % _PAIRS_PER_LOOK == 0
        return (2 * pair < stop) & ~lax.cond(look, lambda: block.stopped(carry).all(), bool)

    def two_steps(loop: tuple[Array, Carry]) -> tuple[Array, Carry]:
        pair, carry = loop
        # A processor overlaps the short stages of many paths better than whole hashes.
        for half, shocks in enumerate(noise.pair(paths, pair, partial(together, whole=True))):
            index = 2 * pair + half
            taken = index < stop if half else start is None or index >= start
            step = partial(block.step, index=index, shocks=shocks)
            if branchless:
                carry = _selected(taken, step(carry), carry, paths.low.shape)
            else:
                carry = lax.cond(taken, step, lambda same: same, carry)
        return pair + 1, carry

    first = jnp.int32(0) if start is None else start // 2
    return lax.while_loop(unfinished, two_steps, (first, carry))[1]


def _in_long_turns(block: Block) -> Carry:
    """Each turn is a loop of fixed length with no branch. Steps beyond the last are thrown away."""
    noise, paths, steps = block.walk.noise, block.walk.paths, block.walk.steps

    def two_steps(_: Array, loop: tuple[Array, Carry]) -> tuple[Array, Carry]:
        pair, carry = loop
        for half, shocks in enumerate(noise.pair(paths, pair)):
            later = block.step(carry, 2 * pair + half, shocks)
            carry = jax.tree.map(partial(jnp.where, 2 * pair + half < steps), later, carry)
        return pair + 1, carry

    def unfinished(loop: tuple[Array, Carry]) -> Array:
        going = 2 * loop[0] < steps
        return going & ~block.stopped(loop[1]).all() if block.can_stop else going

    turn = partial(lax.fori_loop, 0, _PAIRS_PER_LOOK, two_steps)
    return lax.while_loop(unfinished, turn, (jnp.int32(0), block.init()))[1]


def _selected(taken: Array | bool, new: Carry, old: Carry, shape: tuple[int, ...]) -> Carry:
    """`new` if the step is `taken`. The entries with one number per path share their loops."""
    changed = {i: jnp.where(taken, x, old[i]) for i, x in enumerate(new) if x is not old[i]}
    shared = [i for i, x in changed.items() if x.shape == shape and is_real(x)]
    for start in range(0, len(shared) - 1, _ARRAYS_PER_LOOP):
        group = shared[start : start + _ARRAYS_PER_LOOP]
        changed.update(zip(group, together([changed[i] for i in group]), strict=True))
    return [changed.get(i, x) for i, x in enumerate(old)]
