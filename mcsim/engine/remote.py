"""What runs on a cluster's workers. The scheduler imports it too, so JAX is imported late."""

import functools
import importlib.metadata
import pickle
import sys
import threading
import time
from typing import TYPE_CHECKING, NamedTuple

from mcsim.errors import InputError

if TYPE_CHECKING:
    from mcsim.engine.job import Job
    from mcsim.estimators.summary import Summary

_PACKAGES = ("mcsim-jax", "jax", "jaxlib", "numpy", "equinox", "distributed")
_loading = threading.Lock()


class Report(NamedTuple):
    summary: "Summary"
    seconds_per_batch: float
    device: str


@functools.cache
def requirements() -> dict[str, str]:
    """The versions that must be the same on a worker as where the job was made."""
    python = "{}.{}".format(*sys.version_info)
    return {"Python": python} | {name: importlib.metadata.version(name) for name in _PACKAGES}


def work(wanted: dict[str, str], parcel: bytes, start: int, stop: int) -> Report:
    # Checked in every task, because workers may join at any time.
    found = requirements()
    if wrong := [name for name in wanted if found.get(name) != wanted[name]]:
        theirs, ours = (", ".join(f"{n} {v.get(n)}" for n in wrong) for v in (found, wanted))
        problem = f"a worker has {theirs}, and this process {ours}. Install the same on both."
        raise InputError("run.scheduler", problem)

    import jax

    from mcsim.engine.ranges import summarise

    with _loading:
        job = _unpack(bytes(parcel))
    began = time.perf_counter()
    summary = summarise(job, range(start, stop))
    pace = (time.perf_counter() - began) / (stop - start)
    return Report(summary, pace, jax.local_devices()[0].device_kind)


@functools.lru_cache(maxsize=4)
def _unpack(parcel: bytes) -> "Job":
    job = pickle.loads(parcel)
    job.kernel.compile()
    return job
