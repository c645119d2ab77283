"""JAX's operations that move entries about. Each rule takes an equation and its operands."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from mcsim.kernels.backends.fused import instructions as ops
from mcsim.kernels.backends.fused import ir
from mcsim.kernels.backends.fused.arrays import (
    SMALL,
    Buffer,
    Lazy,
    Position,
    Shape,
    flat,
    unflat,
)
from mcsim.kernels.backends.fused.ir import BOOL, INT, Index, Value
from mcsim.kernels.program import Unsupported


class Equation:
    """The first result's shape and type, and the parameters as attributes."""

    def __init__(self, equation: JaxprEqn) -> None:
        self.name, self._parameters = equation.primitive.name, equation.params
        self.primitive = equation.primitive
        self.results: list[Any] = [variable.aval for variable in equation.outvars]
        self.shape, self.dtype = self.results[0].shape, self.results[0].dtype

    def __getattr__(self, name: str) -> Any:
        return self._parameters[name]


def merged(index: Sequence[Index], axes: Sequence[int], others: Sequence[Index]) -> Position:
    """`index` with `others` put in, so that they are at `axes`."""
    placed, rest = dict(zip(axes, others, strict=True)), iter(index)
    return tuple(placed[k] if k in placed else next(rest) for k in range(len(index) + len(axes)))


def _clipped(index: Index, last: int) -> Index:
    """A valid index, whatever its type and value. No address is made from any other."""
    if isinstance(index, Value) and index.known is None and last:
        top = index.like(min(last, np.iinfo(index.dtype).max))
        return ops.convert(ops.minimum(ops.maximum(index, index.like(0)), top), INT)
    return min(max(int(index.known or 0) if isinstance(index, Value) else index, 0), last)


def _fits(index: Value, last: int) -> Value:
    return ir.compare("icmp ule", index, min(last, np.iinfo(index.dtype).max))


def _broadcast(e: Equation, x: Lazy) -> Lazy:
    axes = list(zip(e.broadcast_dimensions, x.shape, strict=True))
    return x.view(e.shape, lambda index: [index[k] if n > 1 else 0 for k, n in axes])


def _reshape(e: Equation, x: Lazy) -> Lazy:
    if e.name == "reshape" and e.dimensions is not None:
        raise Unsupported("it reshapes in column order")
    return x.view(e.shape, lambda index: unflat(flat(index, e.shape), x.shape))


def _slice(e: Equation, x: Lazy) -> Lazy:
    axes = list(zip(e.start_indices, e.strides or [1] * len(x.shape), strict=True))
    return x.view(
        e.shape, lambda index: [i * n + at for i, (at, n) in zip(index, axes, strict=True)]
    )


def _reverse(e: Equation, x: Lazy) -> Lazy:
    def source(index: Position) -> list[Index]:
        return [i * -1 + (x.shape[k] - 1) if k in e.dimensions else i for k, i in enumerate(index)]

    return x.view(e.shape, source)


def _moved(index: Position, axis: int, by: int) -> Position:
    return (*index[:axis], index[axis] + by, *index[axis + 1 :])


def _split(e: Equation, x: Lazy) -> list[Lazy]:
    parts = zip(e.results, itertools.accumulate(map(int, e.sizes), initial=0), strict=False)
    return [x.view(part.shape, functools.partial(_moved, axis=e.axis, by=at)) for part, at in parts]


def _unstack(e: Equation, x: Lazy) -> list[Lazy]:
    def part(k: int) -> Lazy:
        return x.view(e.shape, lambda index: merged(index, [e.axis], [k]))

    return list(map(part, range(len(e.results))))


def _stack(e: Equation, *parts: Lazy) -> Lazy:
    axis = e.axis
    shape = (*e.shape[:axis], 1, *e.shape[axis + 1 :])
    return joined([x.view(shape, lambda i: i[:axis] + i[axis + 1 :]) for x in parts], axis, e.shape)


def joined(parts: Sequence[Lazy], axis: int, shape: Shape) -> Lazy:
    starts = itertools.accumulate((x.shape[axis] for x in parts), initial=0)
    placed = [(at, x) for at, x in zip(starts, parts, strict=False) if x.size]
    scope, lanes = ir.place(*parts)
    if math.prod(shape) > SMALL:
        buffer = Buffer(scope.code, shape, parts[0].dtype, lanes)
        for at, x in placed:
            buffer.write(scope, x, to=functools.partial(_moved, axis=axis, by=at))
        return buffer.finished(scope)

    def entry(index: Position) -> Value:
        if isinstance(i := index[axis], Value):
            options = (entry((*index[:axis], k, *index[axis + 1 :])) for k in range(shape[axis]))
            return ops.choose(i, *options)
        at, x = next((at, x) for at, x in reversed(placed) if at <= i)
        return x.at(*_moved(index, axis, -at))

    return Lazy(shape, parts[0].dtype, entry, *parts)


def _dynamic_slice(e: Equation, x: Lazy, *starts: Lazy) -> Lazy:
    corner = [_clipped(at.at(), n - m) for at, n, m in zip(starts, x.shape, e.shape, strict=True)]
    return x.view(
        e.shape, lambda index: [i + at for i, at in zip(index, corner, strict=True)], *starts
    )


def _gather(e: Equation, x: Lazy, indices: Lazy) -> Lazy:
    d = e.dimension_numbers
    dropped = sorted([*d.collapsed_slice_dims, *d.operand_batching_dims])

    def entry(index: Position) -> Value:
        batch = [i for k, i in enumerate(index) if k not in d.offset_dims]
        source = list(merged([index[k] for k in d.offset_dims], dropped, [0] * len(dropped)))
        for axis, k in zip(d.operand_batching_dims, d.start_indices_batching_dims, strict=True):
            source[axis] = batch[k]
        inside = x.scope.code.constant(True, BOOL)
        for k, axis in enumerate(d.start_index_map):
            start, last = indices.at(*batch, k), x.shape[axis] - e.slice_sizes[axis]
            source[axis] += _clipped(start, last)
            inside = ops.both(inside, _fits(start, last))
        value = x.at(*source)
        filled = e.mode == lax.GatherScatterMode.FILL_OR_DROP
        return ir.select(inside, value, value.like(e.fill_value)) if filled else value

    return Lazy(e.shape, e.dtype, entry, x, indices, cost=4)


def _patched(
    x: Lazy,
    patch: Lazy,
    corner: Sequence[Index],
    mix: Callable[[Value, Value], Value],
    *by: ir.Placed,
) -> Lazy:
    """`x`, but for `mix(old, new)` where `patch` lies on it."""

    def entry(index: Position) -> Value:
        offsets = [i + at * -1 for i, at in zip(index, corner, strict=True)]
        axes, old = list(zip(offsets, patch.shape, strict=True)), x.at(*index)
        if any(isinstance(i, int) and not 0 <= i < n for i, n in axes):
            return old
        value = mix(old, patch.at(*(_clipped(i, n - 1) for i, n in axes)))
        for i, n in axes:
            if isinstance(i, Value):
                value = ir.select(ir.compare("icmp ult", i, n), value, old)
        return value

    return Lazy(x.shape, x.dtype, entry, x, patch, *by, cost=3) if patch.size else x


def _update_slice(e: Equation, x: Lazy, patch: Lazy, *starts: Lazy) -> Lazy:
    axes = zip(starts, x.shape, patch.shape, strict=True)
    return _patched(x, patch, [_clipped(at.at(), n - m) for at, n, m in axes], _second, *starts)


def _pad(e: Equation, x: Lazy, filler: Lazy) -> Lazy:
    if any(between for _, _, between in e.padding_config):
        raise Unsupported("it pads between the entries of an array")
    corner = [int(before) for before, _, _ in e.padding_config]
    return _patched(filler.view(e.shape, lambda _: ()), x, corner, _second)


def _scatter(
    mix: Callable[[Value, Value], Value], e: Equation, x: Lazy, indices: Lazy, new: Lazy
) -> Lazy:
    d = e.dimension_numbers
    if len(indices.shape) != 1:
        raise Unsupported("it updates an array at an array of indices")
    if mix is _second and e.update_jaxpr is not None:
        raise Unsupported("it uses `.at[].apply`")
    shape = merged(new.shape, d.inserted_window_dims, [1] * len(d.inserted_window_dims))
    kept = [k for k in range(len(shape)) if k not in d.inserted_window_dims]
    patch = new.view(tuple(n for n in shape if isinstance(n, int)), lambda i: [i[k] for k in kept])
    corner: list[Index] = [0] * len(shape)
    inside = x.scope.code.constant(True, BOOL)
    for k, axis in enumerate(d.scatter_dims_to_operand_dims):
        last = x.shape[axis] - patch.shape[axis]
        corner[axis] = _clipped(indices.at(k), last)
        if e.mode != lax.GatherScatterMode.CLIP:
            inside = ops.both(inside, _fits(indices.at(k), last))
    return _patched(x, patch, corner, lambda a, b: ir.select(inside, mix(a, b), a), indices)


def _second(old: Value, new: Value) -> Value:
    return new


RULES: dict[str, Callable[..., Lazy | list[Lazy]]] = {
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": _reshape,
    "slice": _slice,
    "rev": _reverse,
    "transpose": lambda e, x: x.view(e.shape, lambda i: merged([], e.permutation, i)),
    "tile": lambda e, x: x.view(
        e.shape, lambda i: [k % n for k, n in zip(i, x.shape, strict=True)]
    ),
    "split": _split,
    "unstack": _unstack,
    "stack": _stack,
    "concatenate": lambda e, *parts: joined(parts, e.dimension, e.shape),
    "pad": _pad,
    "dynamic_slice": _dynamic_slice,
    "gather": _gather,
    "dynamic_update_slice": _update_slice,
    "scatter": functools.partial(_scatter, _second),
    "scatter-add": functools.partial(_scatter, ops.add),
    "scatter-mul": functools.partial(_scatter, ops.multiply),
    **dict.fromkeys(("copy", "stop_gradient", "optimization_barrier"), lambda e, *xs: list(xs)),
}
