"""Scalar code for one path, and its vectorised form for a block of paths."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import jaxpr_as_fun
from jaxtyping import PyTree

from mcsim.kernels.dataflow import Dataflow, Traced
from mcsim.kernels.random.noise import Noise, PathIndex, Shocks

State = TypeVar("State")
Seen = TypeVar("Seen")


class Program(Protocol[State]):
    """What happens to one path. `step` keeps the structure, shapes and types of the state."""

    def init(self, path: PathIndex, shocks: Shocks) -> State: ...

    def step(self, state: State, index: Array, shocks: Shocks) -> State: ...

    def stopped(self, state: State) -> Array | None:
        """Whether `step` will change nothing more; None if that never happens."""


class Walk(NamedTuple, Generic[State, Seen]):
    """A block of paths to take through a program, and what to observe of them."""

    program: Program[State]
    observe: Callable[[State], Seen]
    """From one path's state to a pytree of what is wanted of it."""
    noise: Noise
    paths: PathIndex
    steps: Array | int
    stride: Array | int = 1
    rows: int = 0
    """With none, paths are observed at the end. Otherwise at the start, every `stride` steps and at
    the end, in the first of so many rows."""


class Unsupported(Exception):
    """A back end cannot take a program. The message completes "it cannot take this: "."""


class Block(Generic[State, Seen]):
    """A program vectorised over paths, carrying no more state than `observe` needs.

    Each carried array is read and written in every step. So entries of the state that no
    observation depends on are dropped, and those that no shock reaches stay scalars. Paths lie
    along the last axis.
    """

    def __init__(self, walk: Walk[State, Seen]) -> None:
        self.walk, paths, start = walk, walk.paths, walk.noise.start(walk.paths)
        self._size = len(paths.low)
        path = PathIndex(paths.low[0], paths.high if jnp.ndim(paths.high) == 0 else paths.high[0])
        shocks = Shocks(*(draws[:, 0] for draws in start))
        flow = Dataflow(walk.program, path, shocks)
        self._step, self._stopped = flow.step, flow.stopped
        self.safe_to_speculate = flow.step.safe_to_speculate
        """Whether a step that is not wanted may be taken and thrown away."""
        self._observe = Traced(walk.observe, flow.state)
        self._live = sorted(flow.live(self._observe))
        self._axes = [-1 if i in flow.varying else None for i in flow.entries]

        path_axes = [-1 if jnp.ndim(part) else None for part in paths]
        self._first = self._map(flow.init, [*path_axes, -1, -1], self._axes)(*paths, *start)

    @property
    def can_stop(self) -> bool:
        return self._stopped.result is not None

    def init(self) -> list[Array]:
        return [self._first[i] for i in self._live]

    def step(self, carry: list[Array], index: Array, shocks: Shocks) -> list[Array]:
        step = self._map(self._step, [*self._axes, None, -1, -1], self._axes)
        state = step(*self._state(carry), index, *shocks)
        return [state[i] for i in self._live]

    def observe(self, carry: list[Array]) -> Seen:
        return self._read(self._observe, carry)

    def stopped(self, carry: list[Array]) -> Array:
        return self._read(self._stopped, carry)

    def _read(self, function: Traced, carry: list[Array]) -> PyTree:
        leaves = self._map(function, self._axes, -1)(*self._state(carry))
        return jax.tree.unflatten(jax.tree.structure(function.result), leaves)

    def _state(self, carry: list[Array]) -> list[Array]:
        carried = dict(zip(self._live, carry, strict=True))
        return [carried.get(i, first) for i, first in enumerate(self._first)]

    def _map(
        self, function: Traced, inputs: list[int | None], outputs: list[int | None] | int
    ) -> Callable[..., list[Array]]:
        flat = jaxpr_as_fun(function.closed)
        return jax.vmap(flat, tuple(inputs), outputs, axis_size=self._size)
