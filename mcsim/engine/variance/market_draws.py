"""The draws that a market saw on chosen paths, after sampling and any tilt."""

import equinox as eqx
import numpy as np
from jax import Array

from mcsim.core.setup import Draws
from mcsim.engine.model import Model
from mcsim.engine.sampling import Drawn, Sampling, split
from mcsim.engine.tracing.compiled import Compiled
from mcsim.kernels.backends.xla import loop
from mcsim.kernels.program import Walk
from mcsim.kernels.random.noise import Noise, PathIndex, Shocks


class _Draws(eqx.Module):
    """A program whose state is what the market drew in the last step."""

    sampling: Sampling
    counts: Draws = eqx.field(static=True)

    def init(self, path: PathIndex, shocks: Shocks) -> tuple[Drawn, Shocks]:
        return self.sampling.init(path, shocks.normals.dtype), split(shocks, self.counts)[0]

    def step(
        self, state: tuple[Drawn, Shocks], index: Array, shocks: Shocks
    ) -> tuple[Drawn, Shocks]:
        return self.sampling.step(state[0], index, split(shocks, self.counts)[0])

    def stopped(self, state: tuple[Drawn, Shocks]) -> None:
        return None


def market_draws(model: Model, noise: Noise, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normals and the uniforms of the numbered `paths`, at the start and in each step."""
    steps = model.setup.steps
    tree = _Draws(model.sampling, model.draws[0]), noise, steps
    rows = 1 << steps.bit_length()  # so that most changes of the horizon compile nothing
    record = Compiled(_record, tree, noise.dtype, rows=rows)(PathIndex.of(paths))
    normals, uniforms = (draws[: steps + 1] for draws in record)
    return normals, uniforms if uniforms.size else np.zeros_like(normals[:, :1])


def _record(tree: tuple[_Draws, Noise, Array], paths: PathIndex, *, rows: int) -> Shocks:
    program, noise, steps = tree
    return loop.run(Walk(program, lambda state: state[1], noise, paths, steps, rows=rows))
