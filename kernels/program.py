"""Scalar code for one path, and its vectorised form for a block of paths."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Jaxpr, Var, jaxpr_as_fun

from mcsim.kernels.noise import PathIndex, Shocks


class Program(Protocol):
    """What happens to one path. `step` keeps the structure, shapes and types of the state."""

    def init(self, path: PathIndex, shocks: Shocks) -> Any: ...

    def step(self, state: Any, index: Array, shocks: Shocks) -> Any: ...

    def stopped(self, state: Any) -> Array | None:
        """Whether `step` will change nothing more; None if that never happens."""


class Block:
    """A program vectorised over paths, carrying no more state than `observe` needs.

    Each carried array costs a pass over memory in every step. So entries of the state that no
    observation depends on are dropped, and those that no shock reaches stay scalars. Paths lie
    along the last axis.
    """

    def __init__(
        self, program: Program, observe: Callable[[Any], Any], paths: PathIndex, start: Shocks
    ) -> None:
        self._size = len(paths.low)
        path = PathIndex(paths.low[0], paths.high if jnp.ndim(paths.high) == 0 else paths.high[0])
        shocks = Shocks(*(draws[:, 0] for draws in start))
        self._init = _Traced(program.init, path, shocks)
        state = self._init.result
        self._step = _Traced(program.step, state, jnp.int32(0), shocks)
        self._observe = _Traced(observe, state)
        self._stopped = _Traced(program.stopped, state)

        count = len(self._init.sources)
        entries, draws = set(range(count)), {count + 1, count + 2}
        live = set().union(*self._observe.sources, *self._stopped.sources)
        self._live = sorted(_closure(live, lambda i: self._step.sources[i] & entries))
        varying = {i for i in entries if self._init.sources[i] or self._step.sources[i] & draws}
        varying = _closure(varying, lambda i: {j for j in entries if i in self._step.sources[j]})
        self._axes = [-1 if i in varying else None for i in range(count)]

        path_axes = [-1 if jnp.ndim(part) else None for part in paths]
        self._first = self._map(self._init, [*path_axes, -1, -1], self._axes)(*paths, *start)

    @property
    def can_stop(self) -> bool:
        return self._stopped.result is not None

    def init(self) -> list[Array]:
        return [self._first[i] for i in self._live]

    def step(self, carry: list[Array], index: Array, shocks: Shocks) -> list[Array]:
        step = self._map(self._step, [*self._axes, None, -1, -1], self._axes)
        state = step(*self._state(carry), index, *shocks)
        return [state[i] for i in self._live]

    def observe(self, carry: list[Array]) -> Any:
        return self._read(self._observe, carry)

    def stopped(self, carry: list[Array]) -> Array:
        return self._read(self._stopped, carry)

    def _read(self, function: "_Traced", carry: list[Array]) -> Any:
        leaves = self._map(function, self._axes, -1)(*self._state(carry))
        return jax.tree.unflatten(jax.tree.structure(function.result), leaves)

    def _state(self, carry: list[Array]) -> list[Array]:
        carried = dict(zip(self._live, carry, strict=True))
        return [carried.get(i, first) for i, first in enumerate(self._first)]

    def _map(self, function: "_Traced", inputs: list[int | None], outputs: Any) -> Any:
        flat = jaxpr_as_fun(function.closed)
        return jax.vmap(flat, tuple(inputs), outputs, axis_size=self._size)


class _Traced:
    """A function traced once, with the flat inputs that each flat output depends on."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.closed, self.result = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(
            *arguments
        )
        self.sources = _sources(self.closed.jaxpr)


def _sources(jaxpr: Jaxpr) -> list[set[int]]:
    known = {variable: {i} for i, variable in enumerate(jaxpr.invars)}

    def of(atom: Any) -> set[int]:
        return known.get(atom, set()) if isinstance(atom, Var) else set()

    for equation in jaxpr.eqns:
        known |= dict.fromkeys(equation.outvars, set().union(*map(of, equation.invars)))
    return [of(atom) for atom in jaxpr.outvars]


def _closure(start: set[int], neighbours: Callable[[int], Iterable[int]]) -> set[int]:
    reached, pending = set(start), list(start)
    while pending:
        fresh = set(neighbours(pending.pop())) - reached
        reached |= fresh
        pending += fresh
    return reached
