"""Compiles a kernel for this processor, as a function that XLA calls.

XLA holds the arrays, releases the GIL, and has numbers that are too small to be normal count as 0.
"""

import ctypes
import functools
import hashlib
from collections.abc import Sequence

import jax
import llvmlite.binding as binding
from jax import Array

from mcsim.kernels.backends.fused import llvm
from mcsim.kernels.backends.fused.path import Path
from mcsim.kernels.backends.fused.tile import Machine

# The layouts are those of XLA's stable C interface, xla/ffi/api/c_api.h. A call with an extension
# of type 1 asks for the version of that interface.
_HANDLER = """
%List = type {{i64, ptr, i64, ptr, ptr}}
%Frame = type {{i64, ptr, ptr, ptr, i32, %List, %List}}
%Buffer = type {{i64, ptr, i32, ptr}}
%Extension = type {{i64, i32, ptr, ptr}}
%Metadata = type {{i64, i64, ptr, i32, i32}}

define ptr @handler(ptr %address) {{
  %frame = load %Frame, ptr %address
  %more = extractvalue %Frame %frame, 1
  %plain = icmp eq ptr %more, null
  br i1 %plain, label %run, label %extended
extended:
  %extension = load %Extension, ptr %more
  %type = extractvalue %Extension %extension, 1
  %asked = icmp eq i32 %type, 1
  br i1 %asked, label %answer, label %run
answer:
  %metadata = extractvalue %Extension %extension, 3
  %version = getelementptr %Metadata, ptr %metadata, i32 0, i32 3
  store {{i32, i32}} {{i32 0, i32 3}}, ptr %version
  ret ptr null
run:
  %in = extractvalue %Frame %frame, 5, 4
  %out = extractvalue %Frame %frame, 6, 4
{loads}
  call void @paths({arguments})
  ret ptr null
}}
"""
_LOAD = """
  {name}.slot = getelementptr ptr, ptr {side}, i32 {number}
  {name}.buffer = load ptr, ptr {name}.slot
  {name}.field = getelementptr %Buffer, ptr {name}.buffer, i32 0, i32 3
  {name} = load ptr, ptr {name}.field"""


@functools.cache
def machine() -> Machine:
    features = binding.get_host_cpu_features()
    register = 64 if features.get("avx512f") else 32 if features.get("avx") else 16
    return Machine(register, cache=24 * 2**10, stack=2**20, gathers=register == 64)


def source(path: Path) -> str:
    with path.code.root.loop(path.size, path.tile.size) as first:
        path.run(first)
    names = path.parameters
    parameters = ", ".join(f"ptr noalias {name}" for name in names)
    sides = (name.rstrip("0123456789") for name in names)
    loads = [
        _LOAD.format(name=x, side=side, number=x[len(side) :])
        for x, side in zip(names, sides, strict=True)
    ]
    handler = _HANDLER.format(loads="".join(loads), arguments=", ".join(f"ptr {x}" for x in names))
    return f"define void @paths({parameters}) nounwind {path.code.body()}\n{handler}"


def call(path: Path) -> Sequence[Array]:
    text = source(path)
    name = f"mcsim_{hashlib.sha256(text.encode()).hexdigest()[:32]}"
    with llvm.lock:
        if name not in _engines:
            _engines[name] = _registered(name, text)
    return jax.ffi.ffi_call(name, path.results)(*path.translator.operands)


_engines: dict[str, binding.ExecutionEngine] = {}
"""They hold the machine code. XLA cannot forget a function, so none is ever freed."""


def _registered(name: str, text: str) -> binding.ExecutionEngine:
    features = binding.get_host_cpu_features().flatten()
    target = llvm.target(binding.get_process_triple(), binding.get_host_cpu_name(), features, True)
    engine = binding.create_mcjit_compiler(llvm.optimised(text, target), target)
    engine.finalize_object()
    handler = ctypes.CFUNCTYPE(None)(engine.get_function_address("handler"))
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), platform="cpu")
    return engine
