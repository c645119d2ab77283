"""The block loop at a fixed length, which reverse-mode differentiation can pass through.

Scans are nested, and each keeps only the states at which its parts begin. Memory therefore grows
with the logarithm of the number of steps, and each level costs one more forward pass.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from mcsim.kernels.program import Block, Seen, State, Walk

_PARTS = 32


def run(walk: Walk[State, Seen]) -> Seen:
    """As `loop.run`, for a fixed number of steps and with no rows."""
    block = Block(walk)

    def advance(carry: list[Array], first: Array, count: int) -> list[Array]:
        if count <= _PARTS:
            indices = first + jnp.arange(count, dtype=jnp.int32)
            shocks = jax.vmap(lambda index: walk.noise.at(walk.paths, index))(indices)
            return lax.scan(lambda c, x: (block.step(c, *x), None), carry, (indices, shocks))[0]
        length = _part_length(count)
        parts, left = divmod(count, length)
        part = jax.checkpoint(lambda c, at: (advance(c, at, length), None), prevent_cse=False)
        carry, _ = lax.scan(part, carry, first + length * jnp.arange(parts, dtype=jnp.int32))
        return advance(carry, first + parts * length, left) if left else carry

    return block.observe(advance(block.init(), jnp.int32(0), int(walk.steps)))


def _part_length(count: int) -> int:
    """Short parts, and if possible equal ones: a remainder compiles the step a second time."""
    shortest = max(-(-count // _PARTS), _PARTS // 4)
    return next((n for n in range(shortest, 2 * shortest) if count % n == 0), shortest)
