"""What the fused kernel of each example compiles to for an A100. It needs ptxas, and no GPU."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np

import mcsim as mc
from mcsim.engine.model import Model
from mcsim.engine.tracing.compiled import inspect_once
from mcsim.kernels.backends.fused import gpu
from mcsim.kernels.backends.fused.path import Path as Kernel
from mcsim.kernels.program import Walk
from mcsim.kernels.random.noise import Noise, PathIndex

EXAMPLES = ("endowment", "bonus-fund", "endowment-board", "household", "pension-plan", "neural")


def ptx(seeded: tuple[Model, Noise]) -> str:
    model, noise = seeded
    paths = jax.tree.map(jax.numpy.asarray, PathIndex.of(np.arange(128)))
    return gpu.source(
        Kernel(Walk(model, model.values, noise, paths, model.setup.steps), gpu.machine())
    )


def row(name: str) -> str:
    scenario = mc.load(name)
    text = inspect_once(ptx, Model.prepare(scenario).seeded(0), scenario.run.dtype)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "k.ptx").write_text(text)
        command = ["ptxas", "-v", "-arch=sm_80", "k.ptx"]
        said = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, check=True
        ).stderr
    counts = [
        re.findall(rf"(\d+) {unit}", said)[0]
        for unit in ("registers", "bytes spill stores", "bytes stack frame")
    ]
    instructions = len(re.findall(r"^\t[@a-z].*;$", text, re.MULTILINE))
    return f"| {name} | {' | '.join(counts)} | {instructions:,} |"


if __name__ == "__main__":
    print(
        "| example | registers | bytes spilled | bytes of local memory | PTX instructions |\n"
        + "|---" * 5
        + "|"
    )
    print(*map(row, sys.argv[1:] or EXAMPLES), sep="\n")
