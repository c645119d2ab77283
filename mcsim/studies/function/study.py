"""`as_function`: each path's outputs as a function of a scenario's fields."""

import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsim.core.errors import InputError, suggest
from mcsim.core.fields import Range, convert_field
from mcsim.core.market import Market
from mcsim.core.strategy import Strategy
from mcsim.engine.kernel import final_values
from mcsim.engine.model import Model
from mcsim.engine.tracing.compiled import Skeleton, precision
from mcsim.kernels.backends.xla import loop
from mcsim.kernels.random.noise import PathIndex
from mcsim.scenarios.scenario import Scenario
from mcsim.studies.function.preparation import Preparation, along
from mcsim.studies.variables import check_path, number

Tree = TypeVar("Tree")
_MOST_PATHS = 2**24


def as_function(
    strategy: Strategy | Scenario,
    market: Market | None = None,
    *,
    fields: str | Sequence[str],
    paths: int = 4096,
    **settings: Any,
) -> Callable[[Mapping[str, Any]], dict[str, Array]]:
    """A function from fields to each path's outputs, for `jax.jit`, `jax.grad` and `jax.vmap`.

    It takes a dictionary such as `{"market.drift": 0.07}`, and returns what `outcomes` would at
    those values. A field left out keeps the scenario's value. Derivatives are taken path by path,
    so that of an event is 0; `sensitivities` gives that of its probability.

    Args:
        strategy: A strategy, or a scenario.
        market: The market, unless a scenario is given.
        fields: The dotted paths of the numbers, or lists of numbers, that may vary.
        paths: How many, counting from path 0; fewer if the market has no more.
        **settings: As for `simulate`.
    """
    scenario = Scenario.of(strategy, market, settings)
    if scenario.run.importance:
        problem = "a tilt suits one value of the fields only. Pass importance=None."
        raise InputError("run.importance", problem)
    names = convert_field("fields", tuple[str, ...], fields)
    shapes = {path: shape for name in names for path, shape in _shapes(scenario, name)}
    paths = convert_field("paths", Annotated[int, Range(1, _MOST_PATHS)], paths)
    model = Model.prepare(scenario)
    paths = min(paths, model.fixed_paths or paths)

    def function(values: Mapping[str, Any]) -> dict[str, Array]:
        known, traced = _sorted(values, shapes)
        prepare = Preparation(scenario.replace(known), {name: shapes[name] for name in traced})
        widest = jax.dtypes.canonicalize_dtype(scenario.run.dtype)

        def outputs(point: Array | None) -> dict[str, Array]:
            with precision(scenario.run.dtype):
                found = _outputs(prepare(point), prepare.skeleton, paths)
            if point is None:
                return found
            return jax.tree.map(lambda x: x if x.dtype == bool else x.astype(widest), found)

        if not traced:
            return dict(outputs(None))
        return dict(_by_forward_mode(outputs)(jnp.concatenate(list(traced.values()))))

    return function


def _shapes(scenario: Scenario, field: str) -> Iterator[tuple[str, tuple[int, ...]]]:
    """A table by name stands for its entries."""
    value = scenario.lookup(check_path(scenario, field))
    if isinstance(value, Mapping):
        for key in value:
            yield from _shapes(scenario, f"{field}.{key}")
        return
    shape = np.shape(value) if isinstance(value, np.ndarray | tuple) else ()
    for cell in np.ndindex(shape):
        number(scenario, ".".join([field, *map(str, cell)]))
    yield field, shape


def _sorted(
    values: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The values that are known already, and those that JAX is tracing, flattened."""
    if not isinstance(values, Mapping):
        raise InputError("fields", f"pass a dictionary with any of the keys {', '.join(shapes)}.")
    known: dict[str, Any] = {}
    traced: dict[str, Array] = {}
    for name, value in _entries(values):
        if name not in shapes:
            raise InputError(name, f"this is not among the `fields`. {suggest(name, shapes)}")
        live = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
        array = jnp.asarray(value) if live else np.asarray(value)
        if array.shape != shapes[name] and not array.size == np.prod(shapes[name]) == 1:
            problem = f"expected the shape {shapes[name]}, but got {array.shape}."
            raise InputError(name, f"{problem} For many values, use jax.vmap.")
        if live:
            traced[name] = jnp.ravel(array).astype(jnp.result_type(array, jnp.float32))
        else:
            exact = array.astype(str).astype(float) if array.dtype == np.float32 else array
            known[name] = exact.reshape(shapes[name]).tolist()
    return known, traced


def _entries(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _entries(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


@partial(jax.jit, static_argnums=(1, 2))
def _outputs(arrays: list[Array], skeleton: Skeleton, paths: int) -> dict[str, Array]:
    model, noise = skeleton.fill(arrays)
    indices = PathIndex(jnp.arange(paths, dtype=jnp.uint32), jnp.uint32(0))
    return OrderedDict(final_values(loop.run, indices, model, noise).outputs)


def _by_forward_mode(function: Callable[[Array], Tree]) -> Callable[[Array], Tree]:
    """`function`, whose derivatives of any order come from Jacobians found in forward mode.

    `jax.grad` then has only a product to transpose. It stores no step, and passes through loops.
    """

    def with_jacobian(point: Array) -> tuple[Tree, Tree]:
        def column(direction: Array) -> tuple[Tree, Tree]:
            values, slopes = jax.jvp(function, (point,), (direction,))
            return values, jax.tree.map(lambda x, s: x if x.dtype == bool else s, values, slopes)

        values, slopes = jax.vmap(column, out_axes=(0, -1))(jnp.eye(len(point), dtype=point.dtype))
        return jax.tree.map(lambda copies: copies[0], values), slopes

    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def _(points: tuple[Array], changes: tuple[Array]) -> tuple[Tree, Tree]:
        values, slopes = _by_forward_mode(with_jacobian)(*points)
        if isinstance(values, dict) and isinstance(slopes, dict):
            lost = {k: jnp.any(~jnp.isfinite(slopes[k]).all(-1)) for k in values}
            jax.debug.callback(_warn, lost)
        return values, jax.tree.map(lambda x, s: along(x, s, *changes), values, slopes)

    return wrapped


def _warn(lost: Mapping[str, Array]) -> None:
    if names := [name for name, flag in lost.items() if np.asarray(flag)]:
        message = f"the derivative of {', '.join(names)} is not finite on some paths."
        warnings.warn(f"{message} Use `sensitivities` for it.", RuntimeWarning, stacklevel=2)
