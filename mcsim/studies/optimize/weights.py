"""A network's weights as a space to search, with slopes by back-propagation through the paths."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsim.core.errors import InputError
from mcsim.core.network import Network
from mcsim.engine.model import Model
from mcsim.engine.sampling import Purpose
from mcsim.engine.tracing.compiled import Compiled
from mcsim.kernels.backends.xla import reverse
from mcsim.kernels.program import Walk
from mcsim.kernels.random.noise import Noise, PathIndex
from mcsim.results.statistic import Figure
from mcsim.studies.optimize.paths import Paths


class Weights:
    """The point is all the layers, flattened."""

    rate = 0.02
    reach = 0.05
    iterations = 500
    batch = 512

    def __init__(self, field: str, paths: Paths) -> None:
        self._field, self._paths = field, paths
        self._layers = _layers(paths.source.model, field)
        self.start = np.concatenate([layer.ravel() for layer in self._layers])
        refused = dict.fromkeys(paths.events, "is true or false on each path")
        refused |= dict.fromkeys(paths.given, "counts only on the paths of an event")
        refused |= dict.fromkeys(paths.derived, "is derived after a run")
        for goal in paths.goals:
            for name in (term.name for term in goal.figure.terms if term.name in refused):
                raise InputError(
                    goal.source,
                    f"{name} {refused[name]}, so it has no slope to train a network by. Use an "
                    "amount, such as terminal_wealth.shortfall_0.05.",
                )

    def values(self, point: np.ndarray) -> dict[str, Network]:
        return {self._field: Network(_shaped(point, self._layers))}

    def measure(self, point: np.ndarray, iteration: int) -> tuple[np.ndarray, np.ndarray]:
        paths, setup = self._paths, self._paths.source.model.setup
        kernel = Compiled(
            _slopes,
            paths.source.model.seeded(paths.source.seed, Purpose.SEARCH, iteration),
            setup.dtype,
            field=self._field,
            figures=tuple(paths.figures),
            steps=setup.steps,
            batch=paths.fixed or self.batch,
        )
        values, slopes = (x.astype(float) for x in kernel(point.astype(setup.dtype)))
        paths.check_finite(values + slopes.sum(1))
        return values, slopes

    def move(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        return point + step

    def walls(self, point: np.ndarray) -> np.ndarray:
        return np.empty((0, len(point)))


def _layers(model: Model, field: str) -> Any:
    return model.strategy.lookup(field.removeprefix("strategy.")).layers


def _shaped(point: Any, layers: Sequence[Any]) -> tuple[Any, ...]:
    ends = np.cumsum([layer.size for layer in layers])
    return tuple(
        point[end - x.size : end].reshape(x.shape) for x, end in zip(layers, ends, strict=True)
    )


def _slopes(
    tree: tuple[Model, Noise],
    point: Array,
    *,
    field: str,
    figures: tuple[Figure, ...],
    steps: int,
    batch: int,
) -> tuple[Array, Array]:
    model, noise = tree
    paths = PathIndex(jnp.arange(batch, dtype=jnp.uint32), jnp.uint32(0))

    def measure(point: Array) -> Array:
        layers = _shaped(point, _layers(model, field))
        trial = eqx.tree_at(lambda m: _layers(m, field), model, layers)
        outputs = reverse.run(Walk(trial, trial.values, noise, paths, steps)).outputs
        return jnp.stack([figure.scores(outputs).mean() for figure in figures])

    values, pull_back = jax.vjp(measure, point)
    return values, jax.lax.map(pull_back, jnp.eye(len(figures), dtype=point.dtype))[0]
