"""The one type through which a compiled step reads schedules and tables."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array, lax
from jax.typing import ArrayLike

from mcsim.kernels.shapes import Index, Numbers


class Table(eqx.Module):
    """An array that is prepared on the host and indexed inside a step.

    Indices beyond an end read that end, so a table of one entry is a constant schedule. Only a
    negative Python integer counts from the end. The shape
    is part of the compiled program: keep it independent of parameter values.

    Example:
        `Table(np.exp(-0.02 * setup.times))[move.index + 1]`
    """

    values: Numbers
    """The whole array."""
    __iter__ = None  # without this, Python would iterate by index and never reach an end

    def __init__(self, values: Array | npt.ArrayLike) -> None:
        self.values = values if isinstance(values, Array) else np.asarray(values)

    def __getitem__(self, index: Index | int | tuple[ArrayLike, ...]) -> Array:
        """The entry at whole-number indices, one per axis."""
        indices = index if isinstance(index, tuple) else (index,)
        flat = jnp.int32(0)
        for i, size in zip(indices, self.values.shape, strict=True):
            i = i + size if isinstance(i, int) and i < 0 else i
            flat = flat * size + jnp.clip(jnp.asarray(i, jnp.int32), 0, size - 1)
        return _take(jnp.ravel(self.values), flat.astype(jnp.uint32))

    def row(self, index: ArrayLike) -> Array:
        """The entries at one index of the first axis."""
        index = jnp.asarray(index)
        return _take(self.values, index if index.dtype == np.uint32 else index.astype(jnp.int32))

    def interpolate(self, *index: ArrayLike) -> Array:
        """Like indexing, but linear between entries along the last axis."""
        last = self.values.shape[-1] - 1
        position = jnp.clip(index[-1], 0, last)
        below = jnp.minimum(position.astype(jnp.int32), max(last - 1, 0))
        left, right = self[*index[:-1], below], self[*index[:-1], below + 1]
        return left + (position - below) * (right - left)


def _take(values: Numbers, index: Array) -> Array:
    """XLA clips the index; an unsigned one costs a check less."""
    return lax.dynamic_index_in_dim(values, index, 0, False, allow_negative_indices=False)
