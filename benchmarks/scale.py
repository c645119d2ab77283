"""Time and peak memory against paths and steps, and the start-up time of the command."""

import json
import os
import statistics
import subprocess
import sys
import time

from timing import Page

RUN = [sys.executable, "-m", "mcsim", "run", "endowment", "--json"]


def launch(command: list[str]) -> tuple[float, float, bytes]:
    """Wall seconds, peak memory in MB (on Linux) and the output of a process."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / 1024, output


def main() -> None:
    rows = [["paths", "steps", "seconds", "million path-steps a second", "peak MB"]]
    for paths, per_year in [(10**6, 12), (10**7, 12), (10**8, 12), (10**6, 120)]:
        settings = f"run.paths={paths}", f"run.steps_per_year={per_year}", "run.controls=false"
        command = RUN + [word for setting in settings for word in ("--set", setting)]
        launch([*command, "--set", "run.paths=100"])  # fills the compile cache
        _, memory, output = launch(command)
        seconds, steps = json.loads(output)["run"]["seconds"], 30 * per_year
        speed = f"{paths * steps / seconds / 1e6:,.0f}"
        rows.append([f"{paths:,}", f"{steps:,}", f"{seconds:.2f}", speed, f"{memory:.0f}"])

    launch(RUN)
    imports, overheads = [], []
    for _ in range(5):
        imports.append(launch([sys.executable, "-c", "import jax"])[0])
        overheads.append(launch([*RUN, "--set", "run.paths=100"])[0])
    jax, overhead = statistics.median(imports), statistics.median(overheads)
    start = (
        f"A repeated `mcsim run endowment` takes {overhead:.2f} s apart from its paths: "
        f"{overhead / jax:.1f} times the {jax:.2f} s of importing JAX."
    )
    print(Page([rows, start]))


if __name__ == "__main__":
    main()
