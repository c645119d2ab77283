"""Compiles a function of a pytree once per structure, whatever the numbers in it."""

import functools
import threading
import time
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from mcsim.kernels.loop import compiler_options


def precision(dtype: str) -> Any:
    """A context in which JAX computes in `dtype`. It affects the current thread only."""
    return jax.enable_x64(dtype == "float64")


def as_array(leaf: Any, dtype: str) -> Any:
    """A number or array with the type that compiled code gets; anything else as it is."""
    if isinstance(leaf, bool) or not isinstance(
        leaf, int | float | np.ndarray | np.generic | jax.Array
    ):
        return leaf
    array = np.asarray(leaf)
    if array.dtype.kind == "f" or (array.dtype.kind == "i" and np.any(np.abs(array) >= 2**31)):
        with np.errstate(over="ignore"):  # it shows as a path that is not finite
            return array.astype(dtype)
    return array.astype(np.int32) if array.dtype.kind == "i" else array


class Compiled:
    """`function(tree, *arguments, **static)`, with the numbers of `tree` held on a device.

    Floats, integers and arrays in the tree are arguments of the compiled code. Booleans, strings
    and other objects are part of it.
    """

    def __init__(
        self, function: Callable[..., Any], tree: Any, dtype: str, device: Any, **static: Hashable
    ) -> None:
        leaves, structure = jax.tree.flatten(tree)
        leaves = [as_array(leaf, dtype) for leaf in leaves]
        fixed = tuple(None if isinstance(leaf, np.ndarray) else leaf for leaf in leaves)
        self._key = function, structure, fixed, tuple(static.items()), device, dtype
        self._dtype = dtype
        self._executable: Any = None
        self._lock = threading.Lock()
        self.compile_seconds = 0.0
        with precision(dtype):
            self._arrays = jax.device_put([x for x in leaves if isinstance(x, np.ndarray)], device)

    def __call__(self, *arguments: Any) -> Any:
        """The result, as NumPy arrays. Every call must have arguments of the same shapes."""
        with precision(self._dtype):
            result = self.executable(*arguments)(self._arrays, *arguments)
            return jax.tree.map(np.asarray, jax.block_until_ready(result))

    def executable(self, *arguments: Any) -> Any:
        with self._lock, precision(self._dtype):
            if self._executable is None:
                leaves, structure = jax.tree.flatten((self._arrays, *arguments))
                shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves)
                start = time.perf_counter()
                self._executable, made = _compile(*self._key, structure, shapes)
                self.compile_seconds = max(made - start, 0.0)
            return self._executable


@functools.lru_cache(maxsize=128)
def _compile(
    function: Callable[..., Any],
    structure: Any,
    fixed: tuple[Any, ...],
    static: tuple[tuple[str, Hashable], ...],
    device: Any,
    dtype: str,
    signature: Any,
    shapes: tuple[Any, ...],
) -> tuple[Any, float]:
    """The executable, and the clock's reading when it was made."""

    def joined(arrays: list[Any], *arguments: Any) -> Any:
        rest = iter(arrays)
        tree = structure.unflatten([next(rest) if leaf is None else leaf for leaf in fixed])
        return function(tree, *arguments, **dict(static))

    joined.__name__ = function.__name__
    place = jax.sharding.SingleDeviceSharding(device)
    jitted = jax.jit(joined, in_shardings=place, compiler_options=compiler_options(device.platform))
    return jitted.lower(*signature.unflatten(shapes)).compile(), time.perf_counter()
