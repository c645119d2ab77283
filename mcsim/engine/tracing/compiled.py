"""Compiles a function of a pytree once per structure, whatever the numbers in it."""

import functools
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from mcsim.core.errors import InputError
from mcsim.engine.tracing.machine import device_memory
from mcsim.kernels.backends.xla.loop import compiler_options

T = TypeVar("T")
Shapes = tuple[jax.ShapeDtypeStruct, ...]
_spent = threading.local()


def compile_seconds() -> float:
    """The time that the calling thread has spent so far on tracing and compiling."""
    return getattr(_spent, "seconds", 0.0)


@contextmanager
def precision(dtype: str) -> Iterator[None]:
    """A context in which JAX computes in `dtype`. It affects the current thread only.

    That includes matrix products, for which a GPU would round float32 to TF32's 11 bits.
    """
    with jax.enable_x64(dtype == "float64"), jax.default_matmul_precision("highest"):
        yield


def as_array(leaf: Any, dtype: str) -> Any:
    """A number or array with the type that compiled code gets; anything else as it is."""
    numeric = int | float | np.ndarray | np.generic | jax.Array
    if isinstance(leaf, bool | np.bool_) or not isinstance(leaf, numeric):
        return leaf
    array = np.asarray(leaf)
    if array.dtype.kind == "f" or (array.dtype.kind == "i" and np.any(np.abs(array) >= 2**31)):
        with np.errstate(over="ignore"):  # it shows as a path that is not finite
            return array.astype(dtype, copy=False)
    return array.astype(np.int32) if array.dtype.kind == "i" else array


class Skeleton(NamedTuple):
    """A pytree without its numbers. Booleans, strings and other objects are part of it."""

    structure: PyTreeDef
    fixed: tuple[Hashable, ...]
    dtype: str

    @classmethod
    def split(cls, tree: PyTree, dtype: str) -> tuple["Skeleton", list[np.ndarray]]:
        leaves, structure = jax.tree.flatten(tree)
        leaves = [as_array(leaf, dtype) for leaf in leaves]
        fixed = tuple(None if isinstance(leaf, np.ndarray) else leaf for leaf in leaves)
        for leaf in fixed:
            if not isinstance(leaf, Hashable):
                raise InputError(
                    "strategy",
                    f"a field or prepare() holds a {type(leaf).__name__}, which compiled code "
                    "cannot take. Use numbers, arrays, dictionaries, NamedTuples or mcsim.Table.",
                )
        return cls(structure, fixed, dtype), [x for x in leaves if isinstance(x, np.ndarray)]

    def fill(self, arrays: Sequence[object]) -> PyTree:
        rest = iter(arrays)
        return self.structure.unflatten([next(rest) if x is None else x for x in self.fixed])


class Compiled:
    """`function(tree, *arguments, **static)`, with the numbers of `tree` held on a device.

    That is this process's first device, unless another is given.
    """

    def __init__(
        self,
        function: Callable[..., object],
        tree: PyTree,
        dtype: str,
        device: jax.Device | None = None,
        **static: Hashable,
    ) -> None:
        skeleton, arrays = Skeleton.split(tree, dtype)
        device = device or jax.local_devices()[0]
        self._key = function, skeleton, tuple(static.items()), device
        self._dtype, self._device = dtype, device
        self._executable: jax.stages.Compiled | None = None
        self._lock = threading.Lock()
        self._room: AbstractContextManager[object] = nullcontext()
        with precision(dtype):
            self._arrays = jax.device_put(arrays, device)

    def __call__(self, *arguments: object) -> PyTree:
        """The result, as NumPy arrays. Every call must have arguments of the same shapes."""
        with self.held(*arguments) as result:
            # Waiting in np.asarray instead would hold the GIL.
            return jax.tree.map(np.asarray, jax.block_until_ready(result))

    @contextmanager
    def held(self, *arguments: object) -> Iterator[PyTree]:
        """The result on its device, where it counts against the memory until the context ends."""
        executable = self.executable(*arguments)
        with self._room, precision(self._dtype):
            yield executable(self._arrays, *arguments)

    def executable(self, *arguments: object) -> jax.stages.Compiled:
        with self._lock, precision(self._dtype):
            if self._executable is None:
                self._executable = _compile(*self._key, *shapes_of((self._arrays, *arguments)))
                if limit := device_memory(self._device):
                    # Any number of threads may call. Those beyond half the memory wait their turn.
                    calls = limit // 2 // max(call_bytes(self._executable), 1)
                    self._room = threading.Semaphore(max(calls, 1))
            return self._executable


def call_bytes(executable: Any) -> int:
    """What compiled code needs on its device for one call."""
    use = executable.memory_analysis()
    return use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes


def inspect_once(function: Callable[..., T], tree: PyTree, dtype: str) -> T:
    """A fact that `function` finds by tracing `tree`, cached for trees of that structure."""
    skeleton, arrays = Skeleton.split(tree, dtype)
    with precision(dtype):
        return _inspect(function, skeleton, shapes_of(arrays)[1])


def shapes_of(tree: PyTree) -> tuple[PyTreeDef, Shapes]:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves)


def compile_cached(function: Callable[..., T]) -> Callable[..., T]:
    """Cache a function that traces or compiles, and count its time in `compile_seconds`."""

    @functools.lru_cache(maxsize=128)
    def timed(*arguments: Hashable) -> T:
        start = time.perf_counter()
        result = function(*arguments)
        _spent.seconds = compile_seconds() + time.perf_counter() - start
        return result

    return timed


@compile_cached
def _inspect(function: Callable[..., T], skeleton: Skeleton, shapes: Shapes) -> T:
    found = []
    jax.eval_shape(lambda arrays: found.append(function(skeleton.fill(arrays))), list(shapes))
    return found[0]


@compile_cached
def _compile(
    function: Callable[..., object],
    skeleton: Skeleton,
    static: tuple[tuple[str, Hashable], ...],
    device: jax.Device,
    signature: PyTreeDef,
    shapes: Shapes,
) -> jax.stages.Compiled:
    def joined(arrays: list[jax.Array], *arguments: object) -> object:
        return function(skeleton.fill(arrays), *arguments, **dict(static))

    joined.__name__ = function.__name__
    place = jax.sharding.make_single_device_sharding(device)
    lowered = jax.jit(joined, in_shardings=place).lower(*signature.unflatten(shapes))
    options = compiler_options(device.platform)
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            # The options only add speed, so one that a later XLA has dropped must not stop a run.
            known = {name: value for name, value in options.items() if name not in str(error)}
            if known == options:
                raise
            options = known
