"""What happens to the market's normals before it sees them: Sobol points, and then a tilt."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsim.estimators.design import REPLICATES
from mcsim.kernels.bridge import Bridge
from mcsim.kernels.noise import PathIndex
from mcsim.kernels.table import Table
from mcsim.kernels.threefry import derive_keys, threefry
from mcsim.kernels.vectors import total

UNTILTED = 0.25
"""The share of paths that keep their own law. It bounds every weight by 4, so that the outputs the
tilt was not made for stay reliable (Hesterberg, 1995)."""


class Drawn(NamedTuple):
    bridge: Any
    tilted: Any
    log_ratio: Any
    """The logarithm of the path's likelihood with the tilt over that without."""


class Sampling(eqx.Module):
    key: Any = None
    bridge: Bridge | None = None
    tilt: Table | None = None
    """(step, factor): the mean of the normals on a tilted path."""
    antithetic: bool = eqx.field(static=True, default=False)

    def seeded(self, seed: int, stream: int) -> "Sampling":
        keys = derive_keys(seed, stream, 2)
        bridge = self.bridge and eqx.tree_at(lambda b: b.key, self.bridge, keys[1])
        return Sampling(keys[0], bridge, self.tilt, self.antithetic)

    def init(self, path: PathIndex, dtype: str) -> Drawn:
        sample = path.shifted(1) if self.antithetic else path
        drawn = Drawn(None, None, None)
        if self.bridge:
            sign = 1 - 2 * (path.low & 1).astype(dtype) if self.antithetic else jnp.ones((), dtype)
            index = sample.shifted(REPLICATES.bit_length() - 1).low
            drawn = drawn._replace(bridge=self.bridge.init(index, sample.low % REPLICATES, sign))
        if self.tilt:
            word, _ = threefry((self.key[0], self.key[1]), sample)
            tilted = (word >= np.uint32(UNTILTED * 2**32)).astype(dtype)
            drawn = drawn._replace(tilted=tilted, log_ratio=jnp.zeros((), dtype))
        return drawn

    def step(self, drawn: Drawn, index: Array, normals: Array) -> tuple[Drawn, Array]:
        if self.bridge:
            bridge, normals = self.bridge.step(drawn.bridge, index, normals)
            drawn = drawn._replace(bridge=bridge)
        if self.tilt:
            shift = self.tilt.row(index)
            normals = normals + drawn.tilted * shift
            gain = total(shift * (normals - shift / 2))
            drawn = drawn._replace(log_ratio=drawn.log_ratio + gain)
        return drawn, normals

    def weight(self, drawn: Drawn) -> Array | None:
        if self.tilt is None:
            return None
        return 1 / (UNTILTED + (1 - UNTILTED) * jnp.exp(drawn.log_ratio))
