import itertools
import math

import equinox as eqx
import numpy as np
import pytest

import mcsim as mc
from mcsim.testing import check_conformance

MARKET = mc.BlackScholes(rate=0.02, drift=0.06, volatility=0.2)
SETTINGS = {"years": 4, "steps_per_year": 1, "paths": 50_000}


class Sound(mc.Strategy):
    wealth: float = 100.0
    weight: float = 0.5

    def check(self):
        if self.wealth != 100:
            raise mc.InputError("wealth", "a number that cannot move must not stop the test.")

    def init(self, setup):
        return {"wealth": self.wealth, "gains": 0.0}

    def step(self, state, move):
        grown = state["wealth"] * move.growth(self.weight)
        surprise = grown - state["wealth"] * move.expected_growth(self.weight)
        return {"wealth": grown, "gains": state["gains"] + surprise}

    def outputs(self, state):
        return {"wealth": state["wealth"]}

    def controls(self, state):
        return {"gains": state["gains"]}

    def control_means(self, setup):
        return {"gains": 0.0}

    def known_means(self, setup):
        drift, _ = setup.model.portfolio(self.weight, setup.measure)
        return {"wealth": self.wealth * math.exp(drift * setup.years)}

    def self_financing(self, setup):
        return {"wealth": math.exp(-setup.model.rate * setup.years)}, self.wealth


class Silent(Sound):
    """States nothing."""

    control_means = mc.Strategy.control_means
    known_means = mc.Strategy.known_means
    self_financing = mc.Strategy.self_financing


class Leaks(Silent):
    self_financing = Sound.self_financing

    def step(self, state, move):
        return super().step(state | {"wealth": state["wealth"] * 0.997}, move)


class BiasedControl(Silent):
    control_means = Sound.control_means

    def controls(self, state):
        return {"gains": state["gains"] + 1}


class WrongFormula(Silent):
    def known_means(self, setup):
        return {"wealth": 1.01 * Sound.known_means(self, setup)["wealth"]}


TRACES = itertools.count()


class Impure(Silent):
    def outputs(self, state):
        return {"wealth": state["wealth"] + next(TRACES)}


class StaticNumber(Silent):
    weight: float = eqx.field(static=True, default=0.5)


class ShapeFromNumber(Silent):
    def prepare(self, setup):
        return mc.Table(np.ones(int(100 * self.weight)))


def test_a_sound_strategy_passes_every_check():
    checks = check_conformance(Sound(), MARKET, **SETTINGS)
    assert checks == ["block size", "recompiling", "known means", "control means", "budget"]


def test_only_the_checks_that_applied_are_listed():
    scenario = mc.Scenario(
        MARKET, Silent(), SETTINGS | {"antithetic": True, "importance": "wealth"}
    )
    assert check_conformance(scenario) == ["block size", "recompiling"]


def test_the_scenarios_checkpoint_is_left_alone(tmp_path):
    scenario = mc.Scenario(MARKET, Silent(), SETTINGS | {"checkpoint": tmp_path / "run.npz"})
    assert check_conformance(scenario) == ["block size", "recompiling"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("broken", "check"),
    [
        (Leaks, "budget"),
        (BiasedControl, "control means"),
        (WrongFormula, "known means"),
        (Impure, "block size"),
        (StaticNumber, "recompiling"),
        (ShapeFromNumber, "recompiling"),
    ],
)
def test_each_check_catches_its_fault_and_no_other(broken, check):
    with pytest.raises(AssertionError) as failure:
        check_conformance(broken(), MARKET, **SETTINGS)
    assert {line.partition(":")[0] for line in str(failure.value).splitlines()[1:]} == {check}
