"""What happens to the market's normals before it sees them: Sobol points, and then a tilt."""

import itertools
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsim.estimators.design import REPLICATES, UNTILTED
from mcsim.kernels.bridge import Bridge
from mcsim.kernels.noise import PathIndex
from mcsim.kernels.table import Table
from mcsim.kernels.threefry import derive_keys, threefry
from mcsim.kernels.vectors import total


class Drawn(NamedTuple):
    bridge: Any
    tilted: Any
    """For each tilt, 1 if the path has it and otherwise 0."""
    log_ratios: Any
    """For each tilt, the logarithm of the path's likelihood with it over that without."""


class Sampling(eqx.Module):
    key: Any = None
    bridge: Bridge | None = None
    tilt: Table | None = None
    """(step, tilt, factor): the normals' means. Each way to reach the event has its own tilt."""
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
            count = self.tilt.values.shape[1]
            ends = [round(x * 2**32) - 1 for x in np.linspace(UNTILTED, 1, count + 1)]
            tilted = [
                ((word > np.uint32(low)) & (word <= np.uint32(high))).astype(dtype)
                for low, high in itertools.pairwise(ends)
            ]
            drawn = drawn._replace(tilted=tilted, log_ratios=[jnp.zeros((), dtype)] * count)
        return drawn

    def step(self, drawn: Drawn, index: Array, normals: Array) -> tuple[Drawn, Array]:
        if self.bridge:
            bridge, normals = self.bridge.step(drawn.bridge, index, normals)
            drawn = drawn._replace(bridge=bridge)
        if self.tilt:
            shifts = [self.tilt.row(index)[k] for k in range(len(drawn.tilted))]
            normals = normals + sum(map(jnp.multiply, drawn.tilted, shifts))
            gains = (total(shift * (normals - shift / 2)) for shift in shifts)
            drawn = drawn._replace(log_ratios=list(map(jnp.add, drawn.log_ratios, gains)))
        return drawn, normals

    def weight(self, drawn: Drawn) -> Array | None:
        if self.tilt is None:
            return None
        ratio = total([jnp.exp(x) for x in drawn.log_ratios]) / len(drawn.log_ratios)
        return 1 / (UNTILTED + (1 - UNTILTED) * ratio)
