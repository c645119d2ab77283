"""Outputs that are a chance on each path."""

import jax.numpy as jnp
import pytest
from checks import assert_agrees
from scipy import stats
from toys import MARKET, PLAIN, Walk

import mcsim as mc


class Chance(Walk):
    probabilities = ("chance",)
    size: float = 1.0

    def outputs(self, state):
        return {"chance": jnp.where(state < self.level, self.size, 0)}


def run(level, size, seed=0):
    settings = {"years": 1, "steps_per_year": 1, "paths": 10_000, "seed": seed, **PLAIN}
    return mc.simulate(Chance(level, size), MARKET, **settings)


@pytest.mark.parametrize(("level", "size"), [(0, 1e-8), (-3, 0.3), (-3, 1e-8), (9, 1e-8)])
def test_a_small_chance_has_an_interval_of_its_own_size(level, size):
    output = run(level, size)["chance"]
    assert output.probability
    assert output.ci[0] <= output.mean <= output.ci[1] < 2 * output.mean
    assert_agrees(output, size * stats.norm.cdf(level))


def test_a_chance_above_one_is_not_clipped():
    result = run(-3, 1e5)
    assert_agrees(result["chance"], 1e5 * stats.norm.cdf(-3))
    assert not result["chance"].probability
    assert "runs from 0 to 100000" in result.warnings[0]
