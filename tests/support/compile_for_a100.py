"""Compiles an example to machine code for an A100, as sm_80 and as sm_90, with no GPU present.

It needs JAX's CUDA plugin and `ptxas`. Run it as a script, since a fault in the compiler ends the
process: `JAX_PLATFORMS=cpu python compile_for_a100.py endowment run.backend=fused [KEY=VALUE ...]`.
"""

import sys

import jax
import numpy as np
from jax.experimental.topologies import get_topology_desc

from mcsim.engine import kernel
from mcsim.engine.job import Job
from mcsim.engine.layout import Layout
from mcsim.engine.summaries.device import Plan, batch_sums
from mcsim.engine.tracing import compiled
from mcsim.io.load import load_scenario
from mcsim.kernels.backends.fused import gpu

NAME = "NVIDIA A100-SXM4-80GB"
HARDWARE = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 85_100_068_864,
    "memory_bandwidth": 2_039_000_000_000,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 49_152,
    "shared_memory_per_block_optin": 166_912,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65_535,
    "block_dim_limit_z": 65_535,
}


def a100(major=8):
    facts = " ".join(f"{key}: {value}" for key, value in HARDWARE.items())
    target = (
        f'platform_name: "CUDA" device_description_str: "{NAME}" '
        f"gpu_device_info {{ cuda_compute_capability {{ major: {major} }} {facts} }}"
    )
    return get_topology_desc(platform="cuda", target_config=target, topology="1x1x1").devices[0]


def compile_kernel(scenario, device):
    static = ("layout", Layout(4096, 4096, scenario.run.backend)), ("on", "gpu")
    tree = Job.prepare(scenario).model.seeded(0)
    return compile_for(device, kernel._batch, tree, scenario.run.dtype, kernel._NO_PATHS, static)


def compile_summary(scenario, device):
    job = Job.prepare(scenario)
    arguments = job.kernel.shapes, np.int32(0), np.int64(0)
    return compile_for(device, batch_sums, Plan.of(job.schema), "float64", arguments)


def compile_for(device, function, tree, dtype, arguments, static=()):
    skeleton, arrays = compiled.Skeleton.split(tree, dtype)
    shapes = compiled.shapes_of((arrays, *arguments))
    abstract = jax.sharding.AbstractDevice(NAME, None, "cuda")
    mesh = jax.sharding.AbstractMesh((), (), abstract_device=abstract)
    with compiled.precision(dtype), jax.sharding.use_abstract_mesh(mesh):
        return compiled._compile(function, skeleton, static, device, *shapes)


if __name__ == "__main__":
    scenario = load_scenario(sys.argv[1], sys.argv[2:])
    jax.config.update("jax_enable_compilation_cache", False)
    for device in a100(8), a100(9):
        print("Fused kernel:", gpu.LAUNCH in compile_kernel(scenario, device).as_text())
        if scenario.run.backend == "xla":  # both back ends share it
            compile_summary(scenario, device)
