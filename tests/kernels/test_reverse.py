import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mcsim.kernels.backends.xla import loop, reverse
from mcsim.kernels.program import Walk
from mcsim.kernels.random.noise import Noise, PathIndex
from mcsim.kernels.random.threefry import derive_keys

NOISE = Noise(derive_keys(1, 0, 1), derive_keys(1, 1, 0), "float32")
PATHS = PathIndex(np.arange(256, dtype=np.uint32), np.uint32(0))


class Pulled:
    """Weighs each shock by its step's number, so that a step out of place shows."""

    def __init__(self, pull):
        self.pull = pull

    def init(self, path, shocks):
        return jnp.float32(0)

    def step(self, state, index, shocks):
        return state - self.pull * jnp.tanh(state) + shocks.normals[0] * jnp.cos(index)

    def stopped(self, state):
        return None


def checkpointed(pull, steps):
    return reverse.run(Walk(Pulled(pull), jnp.square, NOISE, PATHS, steps))


@pytest.mark.parametrize("steps", [5, 1031])
def test_values_and_slope_are_those_of_the_engines_loop(steps):
    def ordinary(pull, steps):
        return loop.run(Walk(Pulled(pull), jnp.square, NOISE, PATHS, steps))

    values, slopes = jax.jit(lambda n: jax.jvp(lambda p: ordinary(p, n), (0.3,), (1.0,)))(steps)
    measure = jax.value_and_grad(lambda pull: checkpointed(pull, steps).mean())
    np.testing.assert_allclose(jax.jit(measure)(0.3), [values.mean(), slopes.mean()], rtol=1e-4)


def test_memory_hardly_grows_with_the_horizon():
    def memory(steps):
        slope = jax.jit(jax.grad(lambda pull: checkpointed(pull, steps).mean()))
        return slope.lower(0.3).compile().memory_analysis().temp_size_in_bytes

    assert memory(2**15) < 3 * memory(2**10)
    assert memory(2**15) < 2**15 * 256 * 4 / 50  # a fiftieth of one number per path and step
