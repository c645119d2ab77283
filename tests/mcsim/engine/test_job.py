"""The stages that prepare a job."""

import jax
import numpy as np
from toys import MARKET, Walk

import mcsim as mc
from mcsim.engine import analysis
from mcsim.engine.job import Job
from mcsim.engine.model import Model
from mcsim.engine.sampling import Purpose
from mcsim.engine.source import PathSource

RUN = {"years": 2, "paths": 4096, "tracked_paths": 0}
PLAIN = RUN | {"controls": False}


def test_a_source_has_the_paths_of_a_job_and_others_for_every_other_purpose():
    scenario = mc.Scenario(MARKET, Walk(), PLAIN)
    source = PathSource.of(Model.prepare(scenario), scenario.run)
    draws = [*((purpose, 0) for purpose in Purpose), (Purpose.TILT, 1), (Purpose.SEARCH, 1)]
    ends = [source.pilot(*draw).outputs["end"] for draw in draws]
    assert np.array_equal(ends[0], Job.prepare(scenario).kernel.whole().outputs["end"])
    assert np.abs(np.corrcoef(ends) - np.eye(len(ends))).max() < 4 / len(ends[0]) ** 0.5


def test_the_step_is_analysed_once_for_the_controls_and_the_layout(monkeypatch):
    traced, analyse = [], analysis._analyse
    monkeypatch.setattr(analysis, "_analyse", lambda model: traced.append(1) or analyse(model))
    assert Job.prepare(mc.Scenario(MARKET, Walk(), RUN)).model.hedges
    assert len(traced) == 1


def test_a_random_key_is_not_taken_for_the_number_that_drives_the_state():
    class Keyed(Walk):
        def init(self, setup):
            return jax.random.fold_in(jax.random.key(0), setup.path)

        def step(self, state, move):
            return jax.random.fold_in(state, 1)

        def outputs(self, state):
            return {"draw": jax.random.uniform(state)}

    assert analysis.analyse_step(Model.prepare(mc.Scenario(MARKET, Keyed(), RUN))).driver is None


def test_faulty_exact_means_are_a_warning_of_the_saved_result():
    class Faulty(Walk):
        def known_means(self, setup):
            return {"end": 1 / 0}

    result = mc.simulate(Faulty(), MARKET, **PLAIN)
    [warning] = result.to_dict()["warnings"]
    assert "exact means are left out" in warning
    assert result.known_means == {}
    assert result.warnings == [warning]
