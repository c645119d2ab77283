"""One small scenario, for tests that run it in different ways and expect the same bits."""

import functools
import json

import mcsim as mc
from mcsim.engine.job import Job

BATCH = 65_536
PATHS = 21 * BATCH + 1000


def scenario(**settings):
    defaults = {"paths": PATHS, "controls": False, "tracked_paths": 0}
    return mc.Scenario.of(mc.load("endowment"), None, defaults | settings)


def bits(result):
    """Every estimate, to its last bit, from a result or from its stored form."""
    table = result if isinstance(result, dict) else result.to_dict()
    return json.dumps([table["run"]["paths"], table["outputs"]])


@functools.cache
def expected(paths=PATHS):
    return bits(mc.simulate(scenario(paths=paths, threads=1)))


def interrupt_at(paths):
    """A progress callback that acts as Ctrl-C."""

    def progress(done, total):
        if done >= paths:
            raise KeyboardInterrupt

    return progress


def record_batches(monkeypatch):
    """A list that grows by each batch computed in this process."""
    computed, summary = [], Job.summary
    monkeypatch.setattr(Job, "summary", lambda job, i: computed.append(i) or summary(job, i))
    return computed
