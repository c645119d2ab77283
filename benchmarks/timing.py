"""Times rivals in turns, so that a change in the machine's speed hits them all alike."""

import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mcsim.studies.machine import describe_machine
from mcsim.tables import Printable, Rows


def race(
    rivals: Mapping[str, Callable[[], Any]], rounds: int
) -> tuple[dict[str, float], dict[str, Any]]:
    """Each rival's median seconds and its answer. A first, untimed call lets it compile."""
    answers = {name: run() for name, run in rivals.items()}
    seconds: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, run in rivals.items():
            start = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times) for name, times in seconds.items()}, answers


class Page(Printable):
    def __init__(self, sections: Sequence[str | Rows]) -> None:
        self._sections = sections

    def sections(self) -> list[str | Rows]:
        machine = describe_machine()
        heading = (
            f"{machine['processor']}, {machine['cores']} cores, JAX {machine['versions']['jax']}"
        )
        return [heading, *self._sections]
