"""The kernel's course for one tile of paths: its first state, its steps, and what is observed."""

from collections.abc import Callable, Iterable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr
from jax.interpreters.partial_eval import dce_jaxpr

from mcsim.kernels.backends.fused import ir
from mcsim.kernels.backends.fused.arrays import Buffer, Lazy, Position
from mcsim.kernels.backends.fused.instructions import either, negated
from mcsim.kernels.backends.fused.ir import BOOL, Index, Scope, Value
from mcsim.kernels.backends.fused.tile import Machine, Tile
from mcsim.kernels.backends.fused.translate import Translator
from mcsim.kernels.dataflow import Dataflow, Traced
from mcsim.kernels.program import Walk
from mcsim.kernels.random.noise import START, PathIndex, Shocks

_STEPS_PER_LOOK = 16
"""How often the loop looks whether every path of a tile has stopped."""


class Path:
    """The code of the kernel that takes a walk."""

    def __init__(self, walk: Walk, machine: Machine) -> None:
        program, observe, noise, paths, steps, stride, dates = walk
        self.code, self.size = ir.Code(machine.stack, machine.gathers), len(paths.low)
        self.translator = translator = Translator(self.code)
        self._steps = translator.given(jnp.asarray(steps, jnp.int32)).at()
        self._stride = translator.given(jnp.asarray(stride, jnp.int32)).at() if dates else None

        draws = (jnp.zeros(len(x), noise.dtype) for x in (noise.normal_keys, noise.uniform_keys))
        self._flow = flow = Dataflow(program, PathIndex(np.uint32(0), np.uint32(0)), Shocks(*draws))
        self._observe, leaves = Traced(observe, flow.state), jax.tree.leaves(flow.state)
        live = {i: leaves[i] for i in sorted(flow.live(self._observe))}
        self._changed = [i for i in live if not flow.step.passes_on(i)]
        sizes = {i: x.size * x.dtype.itemsize * (i in flow.varying) for i, x in live.items()}
        changed = sum(sizes[i] for i in self._changed)
        self.tile = Tile(translator, noise, paths, machine, sum(sizes.values()), changed)
        self._state = {
            i: Buffer(self.code, x.shape, x.dtype, self.tile.size if i in flow.varying else 1)
            for i, x in live.items()
        }

        rows = (dates,) if dates else ()
        seen, self.structure = jax.tree.flatten(self._observe.result)
        self.results = [jax.ShapeDtypeStruct((*rows, *x.shape, self.size), x.dtype) for x in seen]
        self._outputs = [
            Buffer(self.code, x.shape[:-1], x.dtype, self.size, f"%out{i}")
            for i, x in enumerate(self.results)
        ]

    @property
    def parameters(self) -> list[str]:
        inputs = [f"%in{i}" for i in range(len(self.translator.operands))]
        return inputs + [f"%out{i}" for i in range(len(self._outputs))]

    def run(self, first: Value) -> None:
        """Take the tile that starts at the path `first` from beginning to end."""
        self.tile.first, scope, stride = first, first.scope, self._stride
        self._begin(scope)
        with scope.loop(self._steps + 1) as index:
            body, unfinished = index.scope, ir.compare("icmp slt", index, self._steps)
            if stride:
                with body.when(either(_divides(stride, index), negated(unfinished))) as date:
                    self._write(date, (index + stride - 1) // stride)
            body.leave_unless(unfinished)
            if self._flow.stopped.result is not None and not stride:
                body.leave_unless(self._any_going(index))
            self._step(index)
        if not stride:
            self._write(scope)

    def _begin(self, scope: Scope) -> None:
        init, tile = self._flow.init, self.tile
        if any(init.sources[i] - {0, 1} for i in self._state):  # more than the path's index
            tile.draw(scope, self.code.constant(START))
        self._update(scope, init, [*self._state], lambda at: tile.path(at) + tile.shocks(at, 0))

    def _step(self, index: Value) -> None:
        def arguments(at: Value) -> list[Lazy]:
            return [*self._read(index.scope, at), Lazy.of(index), *self.tile.shocks(at, index % 2)]

        with index.scope.when(_divides(2, index)) as even:
            self.tile.draw(even, index // 2)
        self._update(index.scope, self._flow.step, self._changed, arguments)

    def _update(
        self,
        scope: Scope,
        function: Traced,
        entries: list[int],
        arguments: Callable[[Value], list[Lazy]],
    ) -> None:
        """Set some `entries` of the state. Shared ones wait until every vector has read them."""
        with self.tile.vectors(scope) as at:
            results = self.translator.call(_only(function, entries), arguments(at))
            later = {i: x.copy() for i, x in zip(entries, results, strict=True)}
            for i in sorted(later.keys() & self._flow.varying):
                self._state[i].write(at.scope, later.pop(i), at, self.tile.lanes)
        for i, shared in later.items():
            self._state[i].write(scope, shared)

    def _read(self, scope: Scope, at: Value) -> list[Lazy]:
        kept = {i: buffer.read(scope, at, self.tile.lanes) for i, buffer in self._state.items()}
        return [kept.get(i, Lazy.of(self.code.constant(0))) for i in self._flow.entries]

    def _write(self, scope: Scope, *row: Value) -> None:
        observe = _only(self._observe, range(len(self._outputs)))
        with self.tile.vectors(scope) as at:
            seen = self.translator.call(observe, self._read(scope, at))
            for buffer, array in zip(self._outputs, seen, strict=True):
                within = [ir.intrinsic("umin", i, i.like(buffer.shape[0] - 1)) for i in row]
                place = partial(_after, within)
                buffer.write(at.scope, array, self.tile.first + at, self.tile.lanes, place)

    def _any_going(self, index: Value) -> Value:
        scope, going = index.scope, Buffer(self.code, (), BOOL, self.tile.lanes)
        due = _divides(_STEPS_PER_LOOK, index)
        going.store(scope, (), negated(due))
        with scope.when(due) as look, self.tile.vectors(look) as at:
            (stopped,) = self.translator.call(_only(self._flow.stopped, [0]), self._read(look, at))
            going.store(at.scope, (), either(going.read(at.scope).at(), negated(stopped.at())))
        return going.read(scope).at()


def _after(first: list[Value], index: Position) -> Position:
    return (*first, *index)


def _divides(divisor: Index, number: Value) -> Value:
    return ir.compare("icmp eq", number % divisor, 0)


def _only(function: Traced, outputs: Iterable[int]) -> ClosedJaxpr:
    """Without the other outputs, and the work that only they need."""
    closed, wanted = function.closed, set(outputs)
    used = [i in wanted for i in range(len(closed.jaxpr.outvars))]
    return ClosedJaxpr(dce_jaxpr(closed.jaxpr, used, instantiate=True)[0], closed.consts)
