"""The Pallas kernel is interpreted on the CPU here, and only lowered for CUDA."""

import jax.numpy as jnp
import pytest
from toys import MARKET, PLAIN

import mcsim as mc
from mcsim.engine.job import Job
from mcsim.engine.kernel import lower_for_cuda

SMALL = {"paths": 512, "tracked_paths": 0}


def assert_same(scenario):
    xla, pallas = (mc.simulate(scenario, backend=backend) for backend in ("xla", "pallas"))
    assert "interpreted" in pallas.warnings[0]
    for name, output in xla.outputs.items():
        assert abs(pallas[name].mean - output.mean) <= output.rounding + 1e-4 * output.std
        assert pallas[name].std == pytest.approx(output.std, rel=1e-3)


@pytest.mark.parametrize("name", ["endowment", "bonus-fund", "mean-variance", "obpi-european"])
def test_headline_strategies_agree_with_xla_and_lower_for_cuda(name):
    scenario = mc.Scenario.of(mc.load(name), None, SMALL | {"controls": name == "endowment"})
    assert_same(scenario)
    for backend in ("xla", "pallas"):
        job = Job.prepare(scenario.replace({"run.backend": backend}))
        assert ("xla.gpu.triton" in lower_for_cuda(job.model, job.layout)) == (backend == "pallas")


class Vectors(mc.Strategy):
    """Holds an array, reads a flag, draws for itself and stops."""

    sort: bool = False

    def draws(self):
        return mc.Draws(uniforms=1)

    def init(self, setup):
        return {"weights": jnp.array([0.2, 0.3, 0.1]), "wealth": 1.0, "gone": False}

    def step(self, state, move):
        weights = jnp.sort(state["weights"]) if self.sort else state["weights"]
        weights = weights * 0.9 + 0.02 * move.uniforms[0] * weights.sum()
        wealth = state["wealth"] * move.growth(weights[: len(move.brownian)])
        return {"weights": weights, "wealth": wealth, "gone": wealth < 0.97}

    def stopped(self, state):
        return state["gone"]

    def outputs(self, state):
        return {"wealth": state["wealth"], "gone": state["gone"]}


def test_three_assets_an_odd_number_of_steps_and_stopping():
    market = mc.BlackScholes(0.01, [0.05, 0.03, 0.08], [0.15, 0.1, 0.25], correlation=0.3)
    assert_same(mc.Scenario.of(Vectors(), market, {"years": 7 / 12, **SMALL, **PLAIN}))


def test_a_step_that_cannot_lower_says_why():
    with pytest.raises(mc.InputError, match=r'run\.backend.*`sort`.*backend = "xla"'):
        mc.simulate(Vectors(sort=True), MARKET, years=1, backend="pallas", **PLAIN)
