import jax.numpy as jnp
import numpy as np

from mcsim.kernels.program import Block, Walk
from mcsim.kernels.random.noise import Noise, PathIndex, Shocks


class Chain:
    """`echo` follows `walk` a step late, `clock` meets no shock, and nothing reads `waste`."""

    def init(self, path, shocks):
        return dict.fromkeys(("clock", "echo", "walk", "waste"), jnp.float32(0))

    def step(self, state, index, shocks):
        walk = state["walk"] + shocks.normals[0]
        return {"clock": state["clock"] + 1, "echo": state["walk"], "walk": walk, "waste": walk * 2}

    def stopped(self, state):
        return None


def test_only_needed_entries_are_carried_and_shared_ones_stay_scalar():
    shocks = Shocks(jnp.arange(4.0)[None], jnp.zeros((0, 4)))
    paths = PathIndex(jnp.arange(4, dtype=jnp.uint32), jnp.uint32(0))
    noise = Noise(np.zeros((1, 2), np.uint32), np.zeros((0, 2), np.uint32), "float32")
    block = Block(Walk(Chain(), lambda state: state["clock"] + state["echo"], noise, paths, 3))
    carry = block.init()
    assert [entry.shape for entry in carry] == [(), (4,), (4,)]
    for index in range(3):
        carry = block.step(carry, jnp.int32(index), shocks)
    assert block.observe(carry).tolist() == [3, 5, 7, 9]
