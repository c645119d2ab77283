"""Results that the report's tests share, so that each is compiled once."""

from pathlib import Path

import jax.numpy as jnp
import pytest

import mcsim as mc

AWKWARD = '=cost in $ & $\\bad{ <b id="made">"退休金"</b>'
QUICK = {"paths": 20_000, "controls": False}


class Own(mc.Strategy):
    """A user's strategy, with names that HTML, Matplotlib and a spreadsheet could all misread."""

    weight: float
    note: str = '</pre><i id="made">\n"x"'

    def init(self, setup):
        return 1.0

    def step(self, state, move):
        return state * move.growth(self.weight)

    def outputs(self, state):
        return {
            AWKWARD: jnp.maximum(state, 1.0),
            "_" + "long" * 20: state < 1,
            "count": jnp.minimum(jnp.floor(5 * state), 12),
            "fixed": 3.0 + 0 * state,
        }

    def known_means(self, setup):
        return {"fixed": 3.0, "count": 1.0}


@pytest.fixture(scope="session")
def awkward():
    return AWKWARD


@pytest.fixture(scope="session")
def own_scenario():
    market = mc.BlackScholes(rate=0.01, drift=0.05, volatility=0.2)
    return mc.Scenario(market=market, strategy=Own(0.8), run={"years": 4, **QUICK})


@pytest.fixture(scope="session")
def own(own_scenario):
    return mc.simulate(own_scenario)


@pytest.fixture(scope="session")
def endowment():
    return mc.simulate(mc.load("endowment"), **QUICK)


@pytest.fixture(scope="session")
def history():
    return mc.simulate(mc.load("history"), controls=False, tracked_paths=0)


@pytest.fixture(scope="session")
def comparison(own_scenario):
    cautious = own_scenario.replace({"strategy.weight": 0.3})
    funds = {AWKWARD: own_scenario, "_cautious": cautious, "again": own_scenario}
    return mc.compare(funds, highest_wins=[AWKWARD])


@pytest.fixture(scope="session")
def sweep():
    vary = {"strategy.weights": "0.2:1:0.2", "strategy.spending.amount": [4, 5]}
    return mc.sweep(mc.load("endowment"), vary=vary, **QUICK)


@pytest.fixture(scope="session")
def own_sweep(own_scenario):
    return mc.sweep(own_scenario, vary={"strategy.note": [AWKWARD, "it's plain"]})


@pytest.fixture(scope="session")
def stored():
    """Opens a sample of a saved result by its name."""
    return lambda name: mc.load(Path(__file__).parents[2] / "stored" / "1" / f"{name}.json")


@pytest.fixture(scope="session")
def martingale():
    market = mc.BlackScholes(rate=0.01, drift=0.05, volatility=0.2, assets=[AWKWARD])
    return mc.martingale(market, years=3, steps_per_year=1, paths=2_000)
