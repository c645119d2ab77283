"""Each path's derivatives in one field, by forward-mode automatic differentiation."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsim.engine.compiled import Compiled, Skeleton
from mcsim.engine.job import Job
from mcsim.engine.layout import Layout
from mcsim.engine.model import Model
from mcsim.estimators.summary import Values
from mcsim.kernels import loop
from mcsim.kernels.noise import Noise, PathIndex
from mcsim.studies.sensitivities.stencil import Stencil


@dataclass(frozen=True, eq=False)
class Tangent:
    """Its values are the derivatives of a job's outputs. All fields share one compilation."""

    layout: Layout
    paths: int
    kernels: list[Compiled]
    """One for each device."""

    @classmethod
    def along(cls, job: Job, stencil: Stencil) -> "Tangent | None":
        """None if the field changes the model's structure.

        Autodiff cannot see into `prepare`. It is deterministic and in float64, so a difference
        with a very short step gives the direction in which it moves the model.
        """
        tables = [_floats(model) for model in stencil.models]
        if any(structure != _floats(job.model)[0] for structure, _ in tables):
            return None
        columns = zip(*(arrays for _, arrays in tables), strict=True)
        direction = tuple(map(stencil.slope, columns))
        tree, dtype = (*job.model.seeded(job.seed), direction), job.model.setup.dtype
        devices = jax.local_devices()
        kernels = [Compiled(_slopes, tree, dtype, device, layout=job.layout) for device in devices]
        for kernel in kernels:  # here, where the caller expects autodiff to refuse
            kernel.executable(PathIndex.of(0), np.int32(0))
        return cls(job.layout, job.paths, kernels)

    def values(self, batch: int) -> Values:
        size, kernel = self.layout.batch_size, self.kernels[batch % len(self.kernels)]
        return self.layout.values(kernel, batch * size, min(size, self.paths - batch * size))


def _parts(model: Model) -> tuple[Any, ...]:
    return model.strategy, model.market, model.setup


def _floats(model: Model) -> tuple[Any, list[np.ndarray]]:
    skeleton, arrays = Skeleton.split(_parts(model), "float64")
    structure = skeleton, [(array.shape, array.dtype) for array in arrays]
    return structure, [array for array in arrays if array.dtype.kind == "f"]


def _slopes(
    tree: tuple[Model, Noise, tuple[Array, ...]], first: PathIndex, blocks: Array, *, layout: Layout
) -> Values:
    model, noise, direction = tree
    leaves, structure = jax.tree.flatten(_parts(model))
    places = [i for i, x in enumerate(leaves) if isinstance(x, Array) and x.dtype.kind == "f"]
    point = tuple(leaves[i] for i in places)

    def block(paths: PathIndex) -> Values:
        def outputs(*floats: Array) -> tuple[Any, Any]:
            moved = dict(enumerate(leaves)) | dict(zip(places, floats, strict=True))
            strategy, market, setup = jax.tree.unflatten(structure, moved.values())
            near = dataclasses.replace(model, strategy=strategy, market=market, setup=setup)
            values = loop.final(near, near.values, noise, paths, setup.steps, layout.tiling)
            amounts = {name: jnp.asarray(x, setup.dtype) for name, x in values.outputs.items()}
            return amounts, values.weights

        _, slopes, weights = jax.jvp(outputs, point, direction, has_aux=True)
        return Values(slopes, {}, weights)

    return loop.run_blocks(block, first, blocks, layout.tiling.block, layout.batch_size)
