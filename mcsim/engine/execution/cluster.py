"""Runs ranges of batches on a Dask cluster. Only a run with a `scheduler` imports this module."""

import logging
import math
import os
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import IO, cast

import jax

from mcsim.core.errors import InputError
from mcsim.engine.execution import remote
from mcsim.engine.execution.merge import Mergeable, S
from mcsim.engine.execution.ranges import Task, Work
from mcsim.engine.tracing.machine import core_count
from mcsim.scenarios.scenario import Run

try:
    import dask
    import distributed

    from mcsim.engine.execution.losses import Losses
    from mcsim.engine.execution.parcel import pack
except ImportError as error:
    raise InputError(
        "run.scheduler",
        f"a cluster needs Dask ({error}). Run pip install distributed.",
    ) from None

TASK_SECONDS = 1.0
_TASKS_PER_THREAD = 4
_PATIENCE = 15.0
_LOOPBACK = "127.0.0.1"


def task_seconds(threads: int) -> float:
    """The longest task. It grows with the cluster, because every summary passes through here."""
    return TASK_SECONDS * max(1, threads / 50)


class Cluster:
    """`Workers` behind a Dask client. Dask runs the tasks of a lost worker again."""

    def __init__(
        self, client: distributed.Client, check_alive: Callable[[], None] = lambda: None
    ) -> None:
        self._client, self._check_alive = client, check_alive
        self._threads, self._counted = 0, -math.inf
        self.ahead = _TASKS_PER_THREAD
        self.warnings: list[str] = []
        self.platforms: set[str] = set()

    def begin(self, work: Work[Mergeable]) -> None:
        self._name, self._pace = f"mcsim-{uuid.uuid4().hex}", math.inf
        self._pending: set[distributed.Future] = set()
        try:
            parcel = pack(work)
        except Exception as error:
            problem = (
                f"the strategy or market cannot be sent to workers ({error}). Keep open files and "
                "the like out of it, or install it as a package on every worker."
            )
            raise InputError("run.scheduler", problem) from error
        with self._explained():
            # Unlike scattered data, the result of a task survives the loss of its workers.
            self._parcel = self._client.submit(bytes, parcel, key=f"{self._name}-job")
            self._count_threads()

    def longest(self, left: int) -> int:
        # Tasks shorten towards the end, so that the workers finish together.
        share = left // (2 * max(self._threads, 1))
        return min(int(task_seconds(self._threads) / self._pace), share)

    def submit(self, work: Work[S], batches: range) -> Task[S]:
        start, stop = batches.start, batches.stop
        task = remote.work, remote.requirements(), self._parcel, start, stop
        with self._explained():
            future = self._client.submit(*task, key=(self._name, start), priority=-start)
        self._pending.add(future)
        return SimpleNamespace(result=lambda: self._wait(future), cancel=future.cancel)

    def _wait(self, future: distributed.Future) -> Mergeable:
        report, remind = None, time.monotonic() + _PATIENCE
        losses = Losses(self._client, future)
        while report is None:
            with self._explained():
                self._count_threads()
                report = self._poll(future, losses)
            if report is None and not self._threads:
                self._check_alive()
                if time.monotonic() > remind:
                    logging.getLogger("mcsim").warning("The cluster has no workers yet. Waiting.")
                    remind = math.inf
        self._pace = report.seconds_per_batch
        self._pending.discard(future)
        self.platforms.add(report.hardware.platform)
        found = hardware_warnings(remote.Hardware.here(), report.hardware)
        self.warnings += [warning for warning in found if warning not in self.warnings]
        return report.summary

    def _poll(self, future: distributed.Future, losses: Losses) -> remote.Report | None:
        """The task's report, if it comes within a second."""
        try:
            with suppress(TimeoutError):
                future.exception(timeout=1)  # waits; result() would time the transfer too
            if future.done():
                return future.result()
        except distributed.KilledWorker:
            losses.check_given_up()
            # All at once: a lost machine takes many tasks with it.
            self._client.retry([task for task in self._pending if task.status == "error"])
        losses.check_workers(self._threads)
        return None

    def _count_threads(self) -> None:
        if time.monotonic() > self._counted + 1:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
            self.ahead = _TASKS_PER_THREAD * max(self._threads, 1)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                problem = "the connection to the scheduler was lost. Restart it, and run again."
            else:
                problem = (
                    f"the cluster failed with {type(error).__name__}: {error}. The scheduler and "
                    "the workers need the same packages as this process."
                )
            raise InputError("run.scheduler", problem) from error


def hardware_warnings(own: remote.Hardware, worker: remote.Hardware) -> Iterator[str]:
    """What the user should know about a worker that is unlike this process."""
    if worker.device != own.device:
        yield (
            f"Workers ran on {worker.device}, with blocks sized for this process's {own.device}. "
            "The last digits may differ from those of a run here. For full speed, start the run "
            f"on a machine with {worker.device}, or set block_size."
        )
    elif worker.processor != own.processor:
        yield (
            f"Workers ran on another processor ({worker.processor}) than this process "
            f"({own.processor}), so the last digits may depend on which machine took which "
            "paths. To repeat a run exactly, use one kind of processor throughout."
        )


@contextmanager
def connect(run: Run) -> Iterator[Cluster]:
    """The run's cluster. What is opened here is closed again; a user's own client stays open."""
    if run.scheduler == "local":
        with _local(run.threads or core_count()) as cluster:
            yield cluster
    elif isinstance(run.scheduler, str):
        with _client(run.scheduler) as client:
            yield Cluster(client)
    else:
        yield Cluster(cast(distributed.Client, run.scheduler))


def _client(address: str) -> AbstractContextManager[distributed.Client]:
    try:
        return closing(distributed.Client(address, set_as_default=False))
    except Exception as error:
        problem = (
            f"cannot reach a Dask scheduler at {address} ({error or type(error).__name__}). "
            "Check the address, and that the scheduler is running."
        )
        raise InputError("run.scheduler", problem) from error


@contextmanager
def _local(count: int) -> Iterator[Cluster]:
    """Dask's own local workers would import the user's script again, and so run it again."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="mcsim-"))
        log = stack.enter_context(Path(folder, "workers.log").open("wb"))
        address = stack.enter_context(start_scheduler()).scheduler_address
        processes = []
        for _ in range(count):
            processes.append(stack.enter_context(start_worker(address, folder, log, _inherited())))
            stack.callback(processes[-1].kill)

        def check_alive() -> None:
            if all(process.poll() is not None for process in processes):
                last = Path(log.name).read_text(errors="replace").strip().rpartition("\n")[2]
                raise InputError("run.scheduler", f"every worker has stopped. Last message: {last}")

        yield Cluster(stack.enter_context(_client(address)), check_alive)


def start_scheduler() -> distributed.LocalCluster:
    """A quiet scheduler on loopback, in this process, with no workers yet."""
    with dask.config.set({"distributed.worker.profile.enabled": False}):
        return distributed.LocalCluster(
            n_workers=0,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )


def start_worker(
    address: str, folder: str, log: IO[bytes] | int, environment: dict[str, str]
) -> subprocess.Popen[bytes]:
    """A worker with one thread on loopback. It ends by itself if its scheduler does."""
    command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", address]
    command += ["--host", _LOOPBACK, "--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"]
    command += ["--nthreads", "1", "--no-nanny", "--memory-limit", "0", "--death-timeout", "60"]
    command += ["--local-directory", folder, "--preload", "mcsim.engine.execution.ranges"]
    # In a session of its own, it does not see the Ctrl-C that asks for a partial result.
    return subprocess.Popen(
        command, stdout=log, stderr=log, env=os.environ | environment, start_new_session=True
    )


def _inherited() -> dict[str, str]:
    """What a local worker takes over from this process."""
    environment = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # the processes share any GPU
        "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    }
    for option in ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"):
        if (value := getattr(jax.config, option)) is not None:
            environment[option.upper()] = str(value)
    return environment
