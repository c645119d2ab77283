"""Turns traced JAX code for one path into instructions, equation by equation."""

import functools
from collections.abc import Callable, Sequence
from typing import cast

import jax
import numpy as np
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Literal, Var

from mcsim.kernels.backends.fused import instructions as ops
from mcsim.kernels.backends.fused import ir, moves, sums
from mcsim.kernels.backends.fused.arrays import SMALL, Buffer, Lazy, Position, assign, each, flat
from mcsim.kernels.backends.fused.elementary import FUNCTIONS
from mcsim.kernels.backends.fused.ir import BOOL, Value
from mcsim.kernels.backends.fused.moves import Equation
from mcsim.kernels.dataflow import reached
from mcsim.kernels.program import Unsupported

_RULES = moves.RULES | sums.RULES
_CALLS = dict.fromkeys(("jit", "pjit"), "jaxpr") | dict.fromkeys(
    ("closed_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr"
)


class Translator:
    """It collects the `operands`: the arrays that the function must be given, in their order."""

    def __init__(self, code: ir.Code) -> None:
        self.code = code
        self.operands: list[Array | np.ndarray] = []
        self._given: dict[int, Lazy] = {}

    def buffer(self, array: Array | np.ndarray, shape: tuple[int, ...], paths: int = 1) -> Buffer:
        self.operands.append(array)
        return Buffer(self.code, shape, array.dtype, paths, f"%in{len(self.operands) - 1}")

    def given(self, array: Array | np.ndarray) -> Lazy:
        """An array that all paths share. It becomes an operand when an entry is first read."""
        if id(array) in self._given:
            return self._given[id(array)]
        code, shape = self.code, array.shape
        memory = functools.cache(lambda: self.buffer(array, shape).read(code.root))

        def entry(index: Position) -> Value:
            at = flat(index, shape)
            if isinstance(at, int) and not isinstance(array, Array):
                return code.constant(np.asarray(array).flat[at], array.dtype)
            if isinstance(at, Value) and at.lanes > 1 and array.size <= SMALL // 2:
                return ops.choose(at, *map(entry, np.ndindex(shape)))  # faster than a gather
            return memory().at(*index)

        self._given[id(array)] = Lazy(shape, array.dtype, entry, code.constant(0))
        return self._given[id(array)]

    def call(
        self, closed: ClosedJaxpr, arguments: Sequence[Lazy], active: Value | None = None
    ) -> list[Lazy]:
        """The results. They matter only where `active`, so no loop waits for any other path."""
        jaxpr, active = closed.jaxpr, active or self.code.constant(True, BOOL)
        known = dict(zip(jaxpr.invars, arguments, strict=True))
        constants = dict(zip(jaxpr.constvars, closed.consts, strict=True))

        def read(atom: Var | Literal) -> Lazy:
            if isinstance(atom, Literal):
                return self.given(np.asarray(atom.val, cast(ShapedArray, atom.aval).dtype))
            return known[atom] if atom in known else self.given(constants[atom])

        for equation in jaxpr.eqns:
            if equation.effects:
                raise Unsupported(f"it has the side effect `{equation.primitive.name}`")
            if equation.outvars:
                results = self._apply(Equation(equation), list(map(read, equation.invars)), active)
                results = results if isinstance(results, list) else [results]
                known.update(zip(equation.outvars, (x.settled() for x in results), strict=True))
        return list(map(read, jaxpr.outvars))

    def _apply(self, e: Equation, xs: list[Lazy], active: Value) -> Lazy | list[Lazy]:
        if not isinstance(e.dtype, np.dtype):
            raise Unsupported("it draws from jax.random, and not from the draws it is given")
        ir.type_of(e.dtype)  # refuses any other type, before something is traced for it
        if e.name in ops.INSTRUCTIONS:
            return each(ops.INSTRUCTIONS[e.name], e.dtype, *xs)
        if e.name in _RULES:
            return _RULES[e.name](e, *xs)
        if e.name in _CALLS:
            return self.call(getattr(e, _CALLS[e.name]), xs, active)
        if e.name in FUNCTIONS:
            fixed = (e.y,) if e.name == "integer_pow" else ()
            closed = _traced(e.name, tuple(x.dtype for x in xs), fixed)

            def function(*values: Value) -> Value:
                return self.call(closed, list(map(Lazy.of, values)))[0].at()

            return each(function, e.dtype, *xs, cost=len(closed.eqns))
        match e.name:
            case "convert_element_type":
                return each(lambda x: ops.convert(x, e.dtype), e.dtype, *xs)
            case "bitcast_convert_type":
                return each(ops.reinterpreted(xs[0].dtype, e.dtype), e.dtype, *xs)
            case "round":
                away = e.rounding_method == lax.RoundingMethod.AWAY_FROM_ZERO
                return each(
                    lambda x: ir.intrinsic("round" if away else "roundeven", x), e.dtype, *xs
                )
            case "iota":
                return Lazy(
                    e.shape, e.dtype, functools.partial(self._count, e), self.code.constant(0)
                )
            case "call_hi_primitive":  # from JAX 0.12, such as searchsorted and einsum
                expand = functools.partial(e.primitive.to_lojax, _prim=e._prim)
                shapes = (jax.ShapeDtypeStruct(x.shape, x.dtype) for x in xs)
                return self.call(jax.make_jaxpr(expand)(*shapes), xs, active)
            case "cond":
                return self._cond(e, xs[0].at(), xs[1:], active)
            case "while":
                return self._while(e, xs, active)
            case "scan":
                return self._scan(e, xs, active)
        raise Unsupported(f"it uses the operation `{e.name}`")

    def _count(self, e: Equation, index: Position) -> Value:
        i = index[e.dimension]
        return ops.convert(i, e.dtype) if isinstance(i, Value) else self.code.constant(i, e.dtype)

    def _cond(self, e: Equation, which: Value, xs: list[Lazy], active: Value) -> list[Lazy]:
        """Paths that differ take every branch. A shared choice takes one."""
        taken = [ir.compare("icmp eq", which, k) for k in range(len(e.branches))]
        if which.lanes > 1:
            branches = zip(e.branches, taken, strict=True)
            options = [self.call(branch, xs, ops.both(active, flag)) for branch, flag in branches]
            return [
                each(ops.choose, x[0].dtype, Lazy.of(which), *x) for x in zip(*options, strict=True)
            ]
        scope, lanes = ir.place(which, active, *xs)
        buffers = [Buffer(self.code, x.shape, x.dtype, lanes) for x in e.results]
        for branch, flag in zip(e.branches, taken, strict=True):
            with scope.when(flag) as body:
                inside = [x.pinned(body) if x.scope is scope else x for x in xs]
                assign(body, buffers, self.call(branch, inside, body.pinned(active)))
        return [buffer.finished(scope) for buffer in buffers]

    def _while(self, e: Equation, xs: list[Lazy], active: Value) -> list[Lazy]:
        """It goes on until every path is done. Those that are done keep their values."""
        if e.cond_jaxpr.out_avals[0].shape:
            raise Unsupported("it has a while loop under jax.vmap")
        tested, fixed = xs[: e.cond_nconsts], xs[e.cond_nconsts :][: e.body_nconsts]
        first = xs[len(tested) + len(fixed) :]
        scope, lanes = ir.place(active, *xs)
        varying = _varying(e.body_jaxpr, fixed, first)
        flags = [x.lanes > 1 for x in tested] + varying
        apart = active.lanes > 1 or reached(e.cond_jaxpr.jaxpr, flags)[0]
        buffers = [
            Buffer(self.code, x.shape, x.dtype, lanes if apart or differs else 1)
            for x, differs in zip(first, varying, strict=True)
        ]
        assign(scope, buffers, first)
        with scope.inner(repeat=True) as body:
            now = [buffer.read(body) for buffer in buffers]
            going = ops.both(
                body.pinned(active), self.call(e.cond_jaxpr, tested + now, active)[0].at()
            )
            body.leave_unless(going)
            later = self.call(e.body_jaxpr, fixed + now, going)
            if apart:
                later = [
                    each(ir.select, x[0].dtype, Lazy.of(going), *x)
                    for x in zip(later, now, strict=True)
                ]
            assign(body, buffers, later)
        return [buffer.finished(scope) for buffer in buffers]

    def _scan(self, e: Equation, xs: list[Lazy], active: Value) -> list[Lazy]:
        try:
            constants, carries = e.num_consts, e.num_carry
        except KeyError:  # from JAX 0.12
            constants, carries, _ = map(len, e.ft_in.unpack())
        fixed, first = xs[:constants], xs[constants:][:carries]
        scanned = xs[len(fixed) + len(first) :]
        scope, lanes = ir.place(active, *xs)
        varying = _varying(e.jaxpr, fixed, first, scanned)
        varying += [True] * (len(e.results) - len(first))
        buffers = [
            Buffer(self.code, x.shape, x.dtype, lanes if active.lanes > 1 or differs else 1)
            for x, differs in zip(e.results, varying, strict=True)
        ]
        carried = buffers[: len(first)]
        assign(scope, carried, first)
        with scope.loop(e.length) as count:
            body, i = count.scope, count * -1 + (e.length - 1) if e.reverse else count
            now = [buffer.read(body) for buffer in carried] + [x.row(i) for x in scanned]
            later = self.call(e.jaxpr, fixed + now, active)
            for buffer, y in zip(buffers[len(first) :], later[len(first) :], strict=True):
                buffer.write(body, y, to=lambda index: (i, *index))
            assign(body, carried, later[: len(first)])
        return [buffer.finished(scope) for buffer in buffers]


def _varying(
    body: ClosedJaxpr, fixed: list[Lazy], first: list[Lazy], scanned: Sequence[Lazy] = ()
) -> list[bool]:
    """Which of the arrays that a loop carries come to differ between paths."""
    before, flags, after = ([x.lanes > 1 for x in xs] for xs in (fixed, first, scanned))
    while True:
        later = list(map(max, flags, reached(body.jaxpr, before + flags + after)))
        if later == flags:
            return flags
        flags = later


@functools.cache
def _traced(name: str, dtypes: tuple[np.dtype, ...], fixed: tuple[int, ...]) -> ClosedJaxpr:
    function: Callable[..., Array] = FUNCTIONS[name]
    with jax.enable_x64():
        numbers = [jax.ShapeDtypeStruct((), dtype) for dtype in dtypes]
        return jax.make_jaxpr(lambda *xs: function(*xs, *fixed))(*numbers)
