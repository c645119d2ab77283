"""Counter-based draws: each is a function of (key, path, step) alone.

Every factor has its own key. The 64-bit counter holds 45 bits of path index and 19 bits that number
a pair of steps, because one hash yields two draws.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mcsim.kernels.normals import normal_pair, uniform
from mcsim.kernels.threefry import Words, threefry

_PAIR_BITS = 19
_START = 2**_PAIR_BITS - 1  # the pair reserved for draws made before the first step
MAX_STEPS = 2 * _START
MAX_PATHS = 2 ** (64 - _PAIR_BITS)


class PathIndex(NamedTuple):
    """The low and high 32 bits of path indices; JAX has no 64-bit integers by default."""

    low: Any
    high: Any

    @classmethod
    def of(cls, index: int | np.ndarray) -> "PathIndex":
        wide = np.asarray(index, np.uint64)
        return cls(wide.astype(np.uint32), (wide >> np.uint64(32)).astype(np.uint32))

    def shifted(self, bits: int) -> "PathIndex":
        """The index divided by 2 ** bits."""
        return PathIndex((self.low >> bits) | (self.high << (32 - bits)), self.high >> bits)


class Shocks(NamedTuple):
    """Draws for one step, indexed by factor first."""

    normals: Any
    uniforms: Any


class Noise(eqx.Module):
    """Independent normals and uniforms, with one row of keys per factor."""

    normal_keys: Any
    uniform_keys: Any
    dtype: str = eqx.field(static=True)
    antithetic: bool = eqx.field(static=True, default=False)
    """Whether path 2k gets the draws of path k, and path 2k + 1 their mirror image."""

    def start(self, paths: PathIndex) -> Shocks:
        """The draws made before the first step."""
        return self.at(paths, jnp.int32(2 * _START))

    def at(self, paths: PathIndex, index: Array) -> Shocks:
        """The draws of one step. A loop over steps is faster with `tile` and `read`."""
        return self.read(self.tile(paths, index >> 1, 1, staged=False), index & 1)

    def tile(self, paths: PathIndex, first: Array, pairs: int, *, staged: bool) -> Shocks:
        """Draws for `pairs` pairs of steps from pair `first`, as arrays (factor, pair, path).

        A pair is packed into one complex number: on CPU, XLA computes each output array separately,
        and would hash twice for two. `staged` cuts the work into three shorter dependency chains,
        which a CPU overlaps better.
        """
        pair = (first + jnp.arange(pairs, dtype=jnp.int32))[:, None]
        pause = partial(_materialise, never=first < 0) if staged else None
        return Shocks(*map(lax.complex, *self.pair(paths, pair, pause)))

    def pair(
        self, paths: PathIndex, pair: Array, pause: Callable[[Words], Words] | None = None
    ) -> tuple[Shocks, Shocks]:
        """The draws of steps 2 * `pair` and 2 * `pair` + 1, as arrays (factor, ...)."""
        low, high = paths.shifted(1) if self.antithetic else paths
        counter = low, pair.astype(jnp.uint32) | (high << _PAIR_BITS)

        def words(keys: Array) -> Words:
            shape = len(keys), *[1] * pair.ndim
            key = keys[:, 0].reshape(shape), keys[:, 1].reshape(shape)
            return threefry(key, counter, pause if len(keys) else None)

        normal, even = words(self.normal_keys), words(self.uniform_keys)
        if self.antithetic:
            odd = paths.low & 1
            normal = normal[0], normal[1] ^ odd  # that bit is the sign of both normals
            even = even[0] ^ (0 - odd), even[1] ^ (0 - odd)
        normals, uniforms = normal_pair(normal, self.dtype), [uniform(w, self.dtype) for w in even]
        return Shocks(normals[0], uniforms[0]), Shocks(normals[1], uniforms[1])

    @staticmethod
    def read(tile: Shocks, offset: Array) -> Shocks:
        """The draws of the step at `offset` in a tile, as arrays (factor, path)."""

        def half(packed: Array) -> Array:
            pair = lax.dynamic_index_in_dim(
                packed, offset >> 1, 1, keepdims=False, allow_negative_indices=False
            )
            return jnp.where(offset & 1 == 0, pair.real, pair.imag)

        return Shocks(*map(half, tile))


def _materialise(words: Words, never: Array) -> Words:
    """Pass `words` through a loop that never runs: the one barrier that CPU fusion respects."""
    packed = lax.complex(*(lax.bitcast_convert_type(word, jnp.float32) for word in words))
    _, packed = lax.while_loop(lambda s: s[0], lambda s: (~s[0], -s[1]), (never, packed))
    x, y = (lax.bitcast_convert_type(part, jnp.uint32) for part in (packed.real, packed.imag))
    return x, y
