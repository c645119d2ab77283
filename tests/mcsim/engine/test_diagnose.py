import math
import random
import threading

import jax.numpy as jnp
import numpy as np
import pytest
from toys import MARKET, PLAIN, Walk

import mcsim as mc


class Mistaken(mc.Strategy):
    mistake: str

    def init(self, setup):
        return {"wealth": 1.0}

    def step(self, state, move):
        wealth = state["wealth"] * move.growth([0.5, 0.5] if self.mistake == "weights" else 0.5)
        if self.mistake == "if" and wealth > 1:
            wealth = 1.0
        wrong = {
            "math": lambda: {"wealth": math.exp(wealth)},
            "numpy": lambda: {"wealth": np.exp(wealth)},
            "random": lambda: {"wealth": np.random.normal()},  # noqa: NPY002
            "list": lambda: {"wealth": [1, 2][move.index]},
            "shape": lambda: {"wealth": jnp.append(wealth, 1)},
            "added": lambda: {"wealth": wealth, "peak": wealth},
            "lost": lambda: {},
            "nothing": lambda: None,
            "typo": lambda: {"wealth": state["welth"]},
        }
        return wrong.get(self.mistake, lambda: {"wealth": wealth})()

    def outputs(self, state):
        wrong = {"bare": state["wealth"], "vector": {"both": jnp.ones(2)}, "empty": {}}
        return wrong.get(self.mistake, state)


@pytest.mark.parametrize("controls", [True, False])
@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        ("if", r"(?s)Mistaken\.step \(.*test_diagnose\.py, line \d+\).*wealth > 1:.*jnp\.where"),
        ("math", r"jnp\.exp for math\.exp"),
        ("numpy", r"jnp\.exp for np\.exp"),
        ("random", r"same number.*draws\(\)"),
        ("list", r"mcsim\.Table"),
        ("shape", r"shape of state\['wealth'\] from \(\) to \(2,\)"),
        ("added", r"adds state\['peak'\]"),
        ("lost", r"leaves out state\['wealth'\]"),
        ("nothing", r"returns nothing"),
        ("typo", r"(?s)line \d+.*KeyError: 'welth'"),
        ("weights", r"2 given, but the market has 1 risky asset\."),
        ("bare", r"must return a dictionary"),
        ("vector", r"'both' the shape \(2,\)"),
        ("empty", r"no output"),
    ],
)
def test_a_mistake_is_explained_in_the_users_terms(mistake, advice, controls):
    with pytest.raises(mc.InputError, match=advice) as caught:
        mc.simulate(Mistaken(mistake), MARKET, years=1, controls=controls)
    assert caught.value.field.startswith("strategy")


FEE = 0.0
TRACES = []


def after_fee(wealth):
    TRACES.append(1)  # a change that the code itself makes must not count
    return wealth * (1 - FEE)


class Charged(Mistaken):
    def step(self, state, move):
        return {"wealth": after_fee(state["wealth"])}


def test_a_changed_global_is_noticed(monkeypatch):
    def run():
        return mc.simulate(Charged(""), MARKET, years=1, steps_per_year=1, paths=2, **PLAIN)

    assert run()["wealth"].mean == 1
    assert run().run["compile_seconds"] == 0
    monkeypatch.setitem(globals(), "FEE", 0.25)
    assert run()["wealth"].mean == 0.75


@pytest.mark.parametrize("name", ["plan", "outputs", "draws"])
def test_a_field_cannot_take_a_name_of_the_protocol(name):
    with pytest.raises(mc.InputError, match=f"{name}: .*another"):
        type("Clash", (Mistaken,), {"__annotations__": {name: str}})


def test_a_missing_method_is_named():
    class Misspelt(mc.Strategy):
        weight: float
        init, step, output = Mistaken.init, Mistaken.step, Mistaken.outputs

    with pytest.raises(mc.InputError, match=r"no method outputs\(\)"):
        Misspelt(weight=1)


def test_a_plan_that_cannot_be_compiled():
    class Planned(Mistaken):
        def prepare(self, setup):
            return {1.0, 2.0}

    with pytest.raises(mc.InputError, match=r"holds a set.*NamedTuples"):
        mc.simulate(Planned(""), MARKET, years=1)


def test_another_thread_s_random_numbers_are_no_mistake():
    neighbours = [threading.Thread(target=random.random) for _ in range(3)]

    class Crowded(Walk):
        def step(self, state, move):
            if neighbours:
                neighbours[-1].start()
                neighbours.pop().join()
            return state + move.brownian[0]

    assert mc.simulate(Crowded(), MARKET, years=1, paths=100, **PLAIN)["end"].std > 0
    assert not neighbours
