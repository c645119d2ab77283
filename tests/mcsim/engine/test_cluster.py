"""A real scheduler and real worker processes, on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading

import dask
import distributed
import pytest
from reference_run import BATCH, bits, expected, interrupt_at, scenario

import mcsim as mc
from mcsim.engine.execution import cluster, remote
from mcsim.engine.tracing import machine

FIGURES = ["terminal_wealth.shortfall_0.05"]
GLIDE = """
from typing import NamedTuple
import equinox as eqx
import mcsim as mc
from glide_helper import blend

class Held(NamedTuple):
    wealth: float

class Base(mc.Strategy):
    start: float

    def init(self, setup):
        return Held(1.0)

    def outputs(self, state):
        return {"terminal_wealth": state.wealth}

class Glide(Base):
    end: float = 0.2
    parts: int = eqx.field(static=True, default=2)

    def prepare(self, setup):
        return mc.Table(blend(self.start, self.end, setup.times / setup.years))

    def step(self, state, move):
        weight = sum(self.plan[move.index] / self.parts for _ in range(self.parts))
        return Held(state.wealth * move.growth(blend(weight, 0.5, 0.1)))
"""
HELPER = "def blend(a, b, share):\n    return a + (b - a) * share\n"
SCENARIO = """
market = { type = "black-scholes", rate = 0.01, drift = 0.05, volatility = 0.2 }
strategy = { type = "travelling_glide:Glide", start = 0.9 }
run = { years = 10, paths = 300_000, tracked_paths = 0, controls = false }
"""
SCRIPT = """
import json
import mcsim as mc

class Hold(mc.Strategy):
    weight: float

    def init(self, setup):
        return 1.0

    def step(self, wealth, move):
        return wealth * move.growth(self.weight)

    def outputs(self, wealth):
        return {"wealth": wealth}

market = mc.BlackScholes(rate=0.01, drift=0.05, volatility=0.2)
settings = dict(years=5, paths=200_000, tracked_paths=0, controls=False, threads=1)
for scheduler in (None, "local"):
    print(json.dumps(mc.simulate(Hold(0.7), market, scheduler=scheduler, **settings).to_dict()))
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A client, and a function that brings its cluster up to two workers."""
    folder = str(tmp_path_factory.mktemp("workers"))
    with contextlib.ExitStack() as stack:
        address = stack.enter_context(cluster.start_scheduler()).scheduler_address
        client = stack.enter_context(distributed.Client(address, set_as_default=False))

        def fill():
            for _ in range(2 - len(client.nthreads())):
                worker = cluster.start_worker(address, folder, subprocess.DEVNULL, {})
                stack.callback(stack.enter_context(worker).kill)
                workers.append(worker)
            client.wait_for_workers(2, timeout=120)

        workers = []
        yield client, workers, fill


@pytest.fixture
def client(site):
    site[2]()
    return site[0]


def test_two_workers_give_the_bits_of_one_thread(client):
    with distributed.get_task_stream(client) as stream:
        result = mc.simulate(scenario(), scheduler=client)
    assert bits(result) == expected()
    assert len({task["worker"] for task in stream.data if isinstance(task["key"], tuple)}) == 2
    assert client.status == "running"
    assert not result.warnings
    stored = json.loads(json.dumps(result.scenario))
    assert stored["run"]["scheduler"] == client.scheduler.address
    assert bits(mc.simulate(mc.Scenario.from_value(stored))) == expected()


def test_the_fused_kernel_gives_the_bits_of_one_thread(client):
    there = mc.simulate(scenario(), backend="fused", scheduler=client)
    assert bits(there) == bits(mc.simulate(scenario(), backend="fused", threads=1))


def on_workers(client, study, *arguments, **settings):
    """A study on the cluster and on threads, and how many pieces of work the cluster took."""
    with distributed.get_task_stream(client) as stream:
        there = study(*arguments, scheduler=client, **settings)
    names = {task["key"][0] for task in stream.data if isinstance(task["key"], tuple)}
    return there, study(*arguments, **settings), len(names)


def test_a_comparison_gives_the_bits_of_threads(client):
    first = scenario(paths=5 * BATCH + 10)
    entries = [first, first.replace({"market.volatility": 0.1})]
    there, here, pieces = on_workers(client, mc.compare, entries, figures=FIGURES)
    assert pieces == 1
    for key in ("differences", "wins", "warnings"):
        assert json.dumps(there.to_dict()[key]) == json.dumps(here.to_dict()[key])
    assert [*map(bits, there.results.values())] == [*map(bits, here.results.values())]


def test_sensitivities_give_the_bits_of_threads(client):
    fields = ["market.volatility", "market.drift"]
    there, here, pieces = on_workers(
        client, mc.sensitivities, scenario(paths=70_000), fields=fields, figures=FIGURES
    )
    assert pieces == 1 + len(fields)
    assert json.dumps(there.to_dict()["sensitivities"]) == json.dumps(
        here.to_dict()["sensitivities"]
    )
    assert there.warnings == here.warnings


def test_a_result_records_the_device_of_its_workers(client, monkeypatch):
    poll = cluster.Cluster._poll

    def from_a_gpu(*arguments):
        report = poll(*arguments)
        return report and report._replace(hardware=remote.Hardware("Abacus", "A100", "gpu"))

    monkeypatch.setattr(cluster.Cluster, "_poll", from_a_gpu)
    assert mc.simulate(scenario(paths=100), scheduler=client).run["device"] == "gpu"


def test_a_tolerance_stops_at_the_same_batch(client, monkeypatch):
    monkeypatch.setattr(cluster, "TASK_SECONDS", 1000.0)  # only the tolerance limits a range
    tight = scenario(paths=10**8, tolerance={"output": "ruin", "absolute": 2.16e-4})
    threads = mc.simulate(tight)
    assert 32 * BATCH < threads.run["paths"] < 48 * BATCH
    assert bits(mc.simulate(tight, scheduler=client)) == bits(threads)


def test_threads_and_a_cluster_resume_each_other(client, tmp_path):
    kept = scenario(checkpoint=tmp_path / "run.npz")
    with pytest.raises(mc.Interrupted):
        mc.simulate(kept, progress=interrupt_at(3 * BATCH))
    with pytest.raises(mc.Interrupted) as stop:
        mc.simulate(kept, scheduler=client, progress=interrupt_at(8 * BATCH))
    result = mc.simulate(kept)
    assert result.run["resumed_paths"] == stop.value.result.run["paths"]
    assert bits(result) == expected()


def test_a_strategy_beside_the_scenario_travels(client, tmp_path):
    (tmp_path / "travelling_glide.py").write_text(GLIDE)
    (tmp_path / "glide_helper.py").write_text(HELPER)
    (tmp_path / "glide.toml").write_text(SCENARIO)
    own = mc.load(tmp_path / "glide.toml")
    with pytest.raises(ModuleNotFoundError):
        client.submit(__import__, "travelling_glide").result()
    for changed in (own, own.replace({"strategy.start": 0.4})):
        assert bits(mc.simulate(changed, scheduler=client)) == bits(mc.simulate(changed))


def test_a_strategy_that_cannot_travel_is_explained(client):
    lock = threading.Lock()

    class Locked(type(scenario().strategy)):
        def warnings(self, setup):
            return [str(lock)]

    locked = scenario().replace({"strategy": Locked(wealth=1, weights=0.5)})
    with pytest.raises(mc.InputError, match=r"cannot be sent to workers.*lock"):
        mc.simulate(locked, scheduler=client)


def test_other_versions_are_refused(client, monkeypatch):
    ours = remote.requirements() | {"jax": "0.0.1"}
    monkeypatch.setattr(remote, "requirements", lambda: ours)
    with pytest.raises(mc.InputError, match=r"a worker has jax \S+, and this process jax 0\.0\.1"):
        mc.simulate(scenario(), scheduler=client)


def test_other_source_of_the_same_version_is_refused(client, monkeypatch):
    monkeypatch.setattr(machine, "source_digest", lambda: "0123abcd")
    monkeypatch.setattr(remote, "requirements", remote.requirements.__wrapped__)
    with pytest.raises(mc.InputError, match=r"mcsim source 0123abcd\. Their code differs"):
        mc.simulate(scenario(), scheduler=client)


def test_another_processor_is_named_once(client, monkeypatch):
    theirs = machine.processor_kind()
    monkeypatch.setattr(machine, "processor_kind", lambda: "Abacus")
    (warning,) = mc.simulate(scenario(), scheduler=client).warnings
    assert f"another processor ({theirs}) than this process (Abacus)" in warning


def test_a_killed_worker_changes_nothing(client, site):
    victim, paths, lost = site[1][-1], 64 * BATCH, []
    address = next(a for a, pid in client.run(os.getpid).items() if pid == victim.pid)

    def kill(done, total):
        if not lost and done > 4 * BATCH and (tasks := client.processing()[address]):
            victim.kill()
            lost.extend(tasks)

    assert bits(mc.simulate(scenario(paths=paths), scheduler=client, progress=kill)) == expected(
        paths
    )
    assert lost
    assert len(client.nthreads()) == 1


def test_local_runs_a_script_s_own_strategy_without_a_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stderr) == (0, "")
    threads, local = map(json.loads, done.stdout.splitlines())
    assert bits(local) == bits(threads)


def test_losing_every_local_worker_is_an_error(monkeypatch):
    def failing(address, folder, log, environment):
        return subprocess.Popen([sys.executable, "-c", "exit('no room')"], stderr=log)

    monkeypatch.setattr(cluster, "start_worker", failing)
    with pytest.raises(mc.InputError, match=r"every worker has stopped.*no room"):
        mc.simulate(scenario(scheduler="local"))


def test_losing_the_scheduler_keeps_the_finished_work(tmp_path):
    paths = 64 * BATCH
    kept = scenario(paths=paths, checkpoint=tmp_path / "run.npz")
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "5s"}),
        cluster.start_scheduler() as scheduler,
        cluster.start_worker(
            scheduler.scheduler_address, tmp_path, subprocess.DEVNULL, {}
        ) as worker,
    ):
        try:
            with pytest.raises(mc.Halted, match="connection to the scheduler was lost") as failure:
                mc.simulate(
                    kept,
                    scheduler=scheduler.scheduler_address,
                    progress=lambda *_: scheduler.close(),
                )
            worker.wait(60)  # nothing is left behind
        finally:
            worker.kill()
    partial, result = failure.value.result, mc.simulate(kept)
    assert partial.run["partial"]
    assert result.run["resumed_paths"] == partial.run["paths"] > 0
    assert bits(result) == expected(paths)


def test_an_unreachable_scheduler_leaves_the_checkpoint_alone(tmp_path):
    file = tmp_path / "run.npz"
    mc.simulate(scenario(paths=2 * BATCH, checkpoint=file))
    before = file.read_bytes()
    with socket.socket() as unserved, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        unserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unserved.getsockname()[1]}"
        with pytest.raises(mc.InputError, match=f"run.scheduler: cannot reach .* at {address}"):
            mc.simulate(scenario(checkpoint=file, scheduler=address))
    assert file.read_bytes() == before


@pytest.mark.parametrize("value", ["locl", "LOCAL", 8786, True])
def test_a_scheduler_that_is_no_address_is_refused(value):
    with pytest.raises(mc.InputError, match=r'run\.scheduler: expected "local", an address'):
        scenario(scheduler=value)


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "mcsim.engine.execution.cluster")
    with pytest.raises(mc.InputError, match="pip install distributed"):
        mc.simulate(scenario(scheduler="local"))
