"""The fused kernel against the XLA loop and SciPy, path by path. Nothing here runs on a GPU."""

import importlib.metadata
import math
import re
import shutil
import subprocess
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import special

from mcsim.kernels.backends import attempt
from mcsim.kernels.backends.fused import cpu, gpu, llvm
from mcsim.kernels.backends.fused.path import Path
from mcsim.kernels.backends.fused.tile import Machine
from mcsim.kernels.program import Walk
from mcsim.kernels.random.noise import Noise, PathIndex
from mcsim.kernels.random.threefry import derive_keys

PATHS = PathIndex.of(np.arange(64) + 2**32 - 30)
TABLE = np.linspace(-2, 3, 60, dtype=np.float32).reshape(20, 3)
KNOTS = np.array([-1, 0, 0.5, 2], np.float32)


def noise(normals=1, uniforms=0, dtype="float32", **rest):
    return Noise(derive_keys(1, 0, normals), derive_keys(1, 1, uniforms), dtype, **rest)


class Plain(NamedTuple):
    init: object
    step: object = lambda state, index, shocks: state
    stopped: object = lambda state: None


def run(name, program, noise, steps=0, paths=PATHS, dates=(), platform="cpu"):
    def traced(noise, paths, steps):
        arguments = program, lambda state: state, noise, paths, steps, *dates
        return attempt(name, platform, lambda b: b(Walk(*arguments)))

    with jax.enable_x64(noise.dtype == "float64"):
        ran, values = jax.jit(traced)(noise, paths, np.int32(steps))
        return ran, jax.tree.map(np.asarray, values)


def assert_same(*arguments, **keywords):
    (_, expected), (ran, found) = (run(name, *arguments, **keywords) for name in ("xla", "fused"))
    assert (ran.name, ran.warnings) == ("fused", ())
    for key, values in expected.items():
        assert found[key].dtype == values.dtype
        np.testing.assert_allclose(found[key], values, rtol=2e-5, atol=2e-5, err_msg=key)


def halvings(x):
    return lax.while_loop(lambda s: s[0] > 0.1, lambda s: (s[0] / 2, s[1] + 1), (x, 0))[1]


def ordinary(z, index):
    """What users write, of 20 normals. The large arrays make loops, and the small ones do not."""
    x, few, table = z[0], z[:3], jnp.asarray(TABLE)
    k = (x * 12).astype(jnp.int32)  # often out of range
    return {
        "cond": lax.cond(x > 0, lambda: z * 2, lambda: z[::-1]),
        "shared cond": lax.cond(index % 2 == 0, lambda: jnp.exp(x), lambda: x + index),
        "switch": lax.switch(k, [jnp.abs, jnp.negative, jnp.sign], x),
        "while": halvings(jnp.abs(x)),
        "shared while": halvings(index + 1.0) * x,
        "fori": lax.fori_loop(0, 5, lambda i, total: total * 0.5 + z[i], 0.0),
        "scan": lax.scan(lambda c, y: (c + y, c * y), 1.0, z, reverse=True)[1],
        "rows": lax.dynamic_index_in_dim(table, k) + table[index],
        "own entry": z[k] + few[k],
        "gather": table[jnp.array([k, 2, -k]), 1],
        "filled": jnp.take(z, jnp.array([k, 1]), fill_value=7),
        "interp": jnp.interp(x, KNOTS, KNOTS**2),
        "set": z.at[k].set(5).at[index].add(1).at[2:4].multiply(3),
        "window": lax.dynamic_update_slice(z, few, [k]),
        "shift": jnp.concatenate([jnp.roll(z, 1)[::2], jnp.pad(few, (1, 2)), jnp.tile(few, 2)]),
        "parts": jnp.stack(jnp.split(z, 4), 1).T.reshape(2, 10)[1] + sum(jnp.unstack(few)),
        "products": table @ jnp.tanh(z @ table) + (table @ table.T)[:19].T @ z[1:] / 99,
        "batched": jnp.einsum("ij,ij->i", z.reshape(4, 5), z[::-1].reshape(4, 5)),
        "sums": jnp.array([z.mean(), few.prod(), z.max(), few.min(), z.argmax(), few.argmin()]),
        "running": jnp.cumsum(z.reshape(2, 10), 1) + lax.cummax(few, reverse=True)[1],
        "flags": jnp.array([(z > 2).any(), (few < 1).all(), ~jnp.isfinite(1 / jnp.floor(x))]),
        "whole": jnp.array([100 // k, 100 % k, lax.div(7, k), lax.rem(7, k), 1 << k, -99 >> k]),
        "rounded": jnp.array([jnp.round(x), jnp.ceil(x), x % 0.3, jnp.clip(x, -1, 1), x**-3]),
        "saturated": jnp.array([x * 3e9, jnp.sqrt(x)]).astype(jnp.int32),
        "nan": jnp.array([jnp.maximum(jnp.log(x), z[1]), jnp.minimum(z[1], jnp.log(x))]),
    }


ORDINARY = Plain(
    lambda path, shocks: jax.tree.map(jnp.zeros_like, ordinary(shocks.normals, jnp.int32(0))),
    lambda state, index, shocks: ordinary(shocks.normals, index),
)
WALK = Plain(
    lambda path, shocks: {"walk": shocks.uniforms[0], "past": jnp.zeros(30), "date": jnp.int32(0)},
    lambda state, index, shocks: {
        "walk": state["walk"] + shocks.normals[0] * shocks.uniforms[1],
        "past": jnp.append(state["past"][1:], state["walk"]),
        "date": state["date"] + index,
    },
)


def test_what_users_write():
    assert_same(ORDINARY, noise(20), 3)


def test_the_edges_of_types_and_of_zero():
    def init(path, shocks):
        z, long = shocks.normals, jnp.arange(300.0)
        k = (z[0] * 99).astype(jnp.int32)
        return {
            "signed": jnp.take(long, k.astype(jnp.int8)),
            "unsigned": jnp.take(long, k.astype(jnp.uint8)),
            "both": jnp.array([(k > 0).astype(kind) - 1 < 1 for kind in (jnp.int32, jnp.uint32)]),
            "flags": (z > 0) @ (z > -1),
            "numpy index": lax.slice(jnp.pad(jnp.arange(1, 13), 3), [np.int64(1)], [np.int64(6)]),
            "zero": jnp.array([1 / jnp.maximum(z[0] * 0, 0), (z[0] * 0) ** (z[1] * 0 - 1)]),
            "masked": jnp.array([(z[0] > 0) * jnp.log(z[0]), jnp.sqrt(z[1]) * (1.0 * (z[1] > 0))]),
            "whole power": ((k % 9 + 2.0) ** (path.low % 8 * 1.0)).astype(jnp.int32),
        }

    assert_same(Plain(init), noise(3, 0, "float64"))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_shocks_are_those_of_the_xla_loop(dtype):
    def kept(state, index, shocks):
        return jnp.stack([jnp.concatenate(shocks), *state[:2]])

    program = Plain(lambda path, shocks: jnp.stack([jnp.concatenate(shocks)] * 3), kept)
    draws = noise(2, 1, dtype, antithetic=True, variance=1.5, top=0.75)
    expected, found = (run(name, program, draws, 2)[1] for name in ("xla", "fused"))
    np.testing.assert_allclose(found, expected, rtol=0, atol=16 * np.finfo(dtype).eps)


def test_a_loop_does_not_wait_for_paths_that_are_not_in_its_branch():
    def init(path, shocks):
        x = jnp.where(path.low % 2 == 0, jnp.inf, 1)
        return lax.cond(x < 2, halvings, lambda _: -1, x)

    assert run("fused", Plain(init), noise())[1].tolist() == [-1, 4] * 32


def test_dates_are_recorded_up_to_an_uneven_end():
    assert_same(WALK, noise(1, 2), 37, dates=(np.int32(5), 9))


def test_a_tile_runs_until_its_last_path_stops():
    def step(state, index, shocks):
        return {
            "walk": jnp.where(
                state["walk"] > 3, state["walk"], state["walk"] + shocks.uniforms[0] / 9
            )
        }

    program = Plain(lambda *_: {"walk": jnp.float32(0)}, step, lambda state: state["walk"] > 3)
    assert_same(program, noise(0, 1), 501)


def test_the_xla_loop_for_a_gpu_takes_the_same_steps():
    expected = run("fused", WALK, noise(1, 2), 37)[1]
    for key, values in run("xla", WALK, noise(1, 2), 37, platform="gpu")[1].items():
        np.testing.assert_allclose(values, expected[key], rtol=2e-5, atol=2e-5)


@pytest.mark.parametrize("machine", [gpu.machine(), Machine(64, 2**15, 2**20, gathers=True)])
def test_the_forms_for_a_gpu_and_for_avx_512_give_the_same_paths_here(machine, monkeypatch):
    expected = run("fused", ORDINARY, noise(20), 3)[1], run("fused", WALK, noise(1, 2), 37)[1]
    monkeypatch.setattr(cpu, "machine", lambda: machine)
    found = run("fused", ORDINARY, noise(20), 3), run("fused", WALK, noise(1, 2), 37)
    for (ran, ours), theirs in zip(found, expected, strict=True):
        assert ran.name == "fused"
        for key, values in theirs.items():
            np.testing.assert_allclose(ours[key], values, rtol=2e-5, atol=2e-5, err_msg=key)


FUNCTIONS = {
    "exp": (jnp.exp, np.exp),
    "expm1": (jnp.expm1, np.expm1),
    "log": (jnp.log, np.log),
    "log1p": (jnp.log1p, np.log1p),
    "tanh": (jnp.tanh, np.tanh),
    "logistic": (lax.logistic, special.expit),
    "erf": (lax.erf, special.erf),
    "erfc": (lax.erfc, np.vectorize(math.erfc)),
    "sin": (lambda x: jnp.sin(jnp.clip(x, -1e6, 1e6)), lambda x: np.sin(np.clip(x, -1e6, 1e6))),
    "cos": (lambda x: jnp.cos(jnp.clip(x, -1e6, 1e6)), lambda x: np.cos(np.clip(x, -1e6, 1e6))),
    "pow base": (lambda x: x**-0.75, lambda x: np.power(x, -0.75)),
    "pow odd": (lambda x: x**3.0, lambda x: np.power(x, 3.0)),
    "pow exponent": (lambda x: 1.5**x, lambda x: np.power(1.5, x)),
}


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_elementary_functions_are_right_to_the_last_digits(dtype):
    kind = np.finfo(dtype)
    edges = [0, 1, np.inf, np.nan, kind.max / 2, 1e6, np.log(kind.max) - 0.01, np.log(kind.max) + 1]
    sizes = np.concatenate([edges, np.geomspace(1e-30, 1e30, 1016), np.linspace(0.01, 30, 3072)])
    x = np.concatenate([sizes, -sizes]).astype(dtype)
    program = Plain(
        lambda path, _: {k: f(jnp.asarray(x)[path.low]) for k, (f, _) in FUNCTIONS.items()}
    )
    ran, found = run("fused", program, noise(0, 0, dtype), paths=PathIndex.of(np.arange(len(x))))
    assert ran.name == "fused"
    for name, (_, exact) in FUNCTIONS.items():
        with np.errstate(all="ignore"):
            expected = exact(x.astype(float)).astype(dtype)
            # In float64 a power carries the rounding of its logarithm, which is up to 709.
            units = 709 if "pow" in name and dtype == "float64" else 6
            np.testing.assert_allclose(
                found[name], expected, units * kind.eps, 4 * kind.tiny, err_msg=name
            )


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (jax.vmap(lambda x: halvings(x) * x), "under jax.vmap"),
        (jnp.sort, "the operation `sort`"),
        (lambda z: z.at[1].apply(jnp.exp), "apply"),
        (lambda z: z.astype(jnp.float16).astype(z.dtype), "the type float16"),
        (lambda z: z + jax.random.normal(jax.random.key(0)), "jax.random"),
        (lambda z: (jax.debug.callback(lambda: None), z)[1], "side effect"),
        (lambda z: jnp.cumsum(jnp.tile(z, 10**5))[-3:], "too large"),
    ],
)
def test_anything_else_goes_to_xla_with_the_reason(function, reason):
    def use(backend):
        program = Plain(lambda path, shocks: function(shocks.normals))
        return backend(Walk(program, lambda state: state, noise(3), PATHS, 0))

    ran, values = jax.eval_shape(lambda: attempt("fused", "cpu", use))
    assert (ran.name, values.shape) == ("xla", (3, 64))
    assert reason in ran.warnings[0]


def source(target, machine, program, draws):
    with jax.enable_x64(draws.dtype == "float64"):
        return target.source(Path(Walk(program, lambda state: state, draws, PATHS, 9), machine))


def ptxas():
    try:
        files = importlib.metadata.files("nvidia-cuda-nvcc")
    except importlib.metadata.PackageNotFoundError:
        files = []
    found = shutil.which("ptxas") or next((f.locate() for f in files if f.name == "ptxas"), None)
    return found or pytest.skip("needs NVIDIA's ptxas")


@pytest.mark.parametrize(("gpu_name", "dtype"), [("sm_80", "float32"), ("sm_90", "float64")])
def test_it_compiles_to_machine_code_for_a_gpu(gpu_name, dtype, tmp_path):
    def step(state, index, shocks):
        x = state + shocks.normals[0] * shocks.uniforms[0]
        return sum(f(x) for f, _ in FUNCTIONS.values()) + halvings(x) + jnp.asarray(TABLE)[index, 0]

    program = Plain(lambda path, shocks: shocks.normals[1], step)
    (tmp_path / "k.ptx").write_text(source(gpu, gpu.machine(), program, noise(2, 1, dtype)))
    command = [ptxas(), "-v", f"-arch={gpu_name}", "k.ptx", "-o", "k.cubin"]
    report = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, check=True
    ).stderr
    assert " 0 bytes stack frame, 0 bytes spill stores" in report
    assert int(re.search(r"Used (\d+) registers", report)[1]) <= 128


@pytest.mark.parametrize(
    ("triple", "processor", "register", "vector"),
    [
        ("aarch64-linux-gnu", "neoverse-n1", 16, r"fmla\s+v\d+\.4s"),
        ("x86_64-linux-gnu", "skylake-avx512", 64, r"vprold.*zmm"),
    ],
)
def test_it_compiles_to_vector_code_for_other_processors(triple, processor, register, vector):
    target = llvm.target(triple, processor)
    text = source(cpu, Machine(register, 2**15, 2**20, register == 64), WALK, noise(1, 2))
    assert re.search(vector, target.emit_assembly(llvm.optimised(text, target)))
    assert target.emit_object(llvm.optimised(text, target)).startswith(b"\x7fELF")


SCATTERED = """
import ctypes, mmap
from mcsim.kernels.backends.fused import cpu

libc, PAGE = ctypes.CDLL(None), mmap.PAGESIZE
libc.mmap.restype = ctypes.c_void_p
def reserve(size):
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
    return libc.mmap(None, ctypes.c_size_t(size), 0, flags, -1, ctypes.c_long(0))

def kernel(name):
    cpu._engines[name] = cpu._registered(name, '''
        define float @handler(float %x) nounwind {
          %y = fmul float %x, 1.5
          ret float %y
        }''')

kernel("first")
for free in range(1, 5):
    wall = reserve(2**33)
    while reserve(PAGE) > wall:  # every hole above it is filled
        pass
    libc.munmap(ctypes.c_void_p(wall + 2**33 - free * PAGE), ctypes.c_size_t(free * PAGE))
    kernel(f"with {free} pages free")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it lays out the process's memory")
def test_a_kernel_links_where_the_free_pages_are_gigabytes_apart():
    done = subprocess.run([sys.executable, "-c", SCATTERED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
