"""How long a user waits for `mcsim run` with default settings. Run it on an idle machine.

Each time is that of a whole new process: imports, compiling, pilots, paths and output. A peer's is
the time that plain sampling needs for the same standard error, at its speed once it has compiled.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the cores already have a thread each

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from peers import jax_scan, numpy_loop, portfolios, wider
from peers.job import CHUNK
from timing import Page, disagreements, means, race

import mcsim as mc
from mcsim.engine.tracing.machine import core_count

CHANCES = {"endowment-board": "half_lost", "household": "ruin", "protected-fund": "gap"}
PATHS = (100_000, 1_000_000)
PEER_PATHS = 4 * core_count() * CHUNK


def first_and_again(name: str, paths: int) -> tuple[float, float, mc.Result]:
    """The seconds of a command whose cache of compiled code is empty, and of its repeat."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mcsim", "run", name, "--set", f"run.paths={paths}"]
        for _ in range(2):
            start = time.perf_counter()
            done = subprocess.run(
                [*command, "--json"],
                env=os.environ | {"MCSIM_CACHE_DIR": str(Path(folder, "cache"))},
                capture_output=True,
                check=True,
            )
            seconds.append(time.perf_counter() - start)
    return seconds[0], seconds[1], mc.Result.from_dict(json.loads(done.stdout))


def rows(name: str, output: str, peers: Mapping[str, wider.Chunk], rounds: int) -> list[list[str]]:
    seconds, answers = race({k: partial(means, x, PEER_PATHS) for k, x in peers.items()}, 3)
    best, found = min(peers, key=seconds.__getitem__), []
    for paths in PATHS:
        firsts, repeats, results = zip(
            *(first_and_again(name, paths) for _ in range(rounds)), strict=True
        )
        if wrong := disagreements(results[0], answers[best], PEER_PATHS):
            sys.exit(f"{best} disagrees with mcsim on {', '.join(wrong)} in {name}.")
        chance = results[0][output]
        plain = chance.mean * (1 - chance.mean) / chance.stderr**2 * seconds[best] / PEER_PATHS
        first, again = statistics.median(firsts), statistics.median(repeats)
        times = f"{first:.1f}", f"{again:.1f}", f"{plain:,.1f} ({best})", f"{plain / first:.2f}"
        found.append([f"{name}, {output}", f"{paths:,}", str(chance.estimate), *times])
        print(found[-1], file=sys.stderr)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1)
    rounds = parser.parse_args().rounds
    table = [["", "paths", "estimate", "first run, s", "again, s", "peer, s", "over first run"]]
    for name, output in CHANCES.items():
        table += rows(name, output, portfolios.peers(portfolios.MODELS[name]()), rounds)
    reference = {"NumPy": numpy_loop.chunk, "lax.scan": jax_scan.chunk}
    print(Page([table + rows("endowment", "ruin", reference, rounds)]))


if __name__ == "__main__":
    main()
