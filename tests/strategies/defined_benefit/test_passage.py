import math

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_bvp
from scipy.stats import kstest, norm

from mcsim.strategies.defined_benefit import bridge
from mcsim.strategies.defined_benefit.passage import Passage


def by_differential_equation(motion, rate, flow, at_upper):
    def slopes(z, v):
        curvature = (rate * v[0] - motion.drift * v[1] - flow(z)) / (motion.variance / 2)
        return np.array([v[1], curvature])

    grid = np.linspace(-motion.below, motion.above, 200)
    ends = lambda low, high: np.array([low[0], high[0] - at_upper])  # noqa: E731
    return solve_bvp(slopes, ends, grid, np.zeros((2, 200)), tol=1e-9, max_nodes=10**5).sol(0)[0]


@pytest.mark.parametrize(
    ("drift", "rate", "power", "order"),
    [
        (-0.06, 0.05, 1, 0),
        (0, 0, 0, 0),  # the logarithmic scale function
        (0.03, 0.055, 1, 0),  # the rate equals the growth of exp(z)
        (0, -0.02, 1, 0),  # imaginary roots
        (0.1, 0.05, 0, 1),
    ],
)
def test_accrued_solves_its_differential_equation(drift, rate, power, order):
    motion = Passage(drift, 0.05, 0.3, 0.9)
    truth = by_differential_equation(motion, rate, lambda z: z**order * np.exp(power * z), 0)
    assert motion.accrued(rate, power, order) == pytest.approx(truth, rel=1e-7)


@pytest.mark.parametrize(("drift", "rate"), [(-0.06, 0), (0, 0), (0.04, 0.1)])
def test_reaching_solves_its_differential_equation(drift, rate):
    motion = Passage(drift, 0.05, 0.3, 0.9)
    truth = by_differential_equation(motion, rate, np.zeros_like, 1)
    assert motion.reaches(rate) == pytest.approx(truth, rel=1e-7)
    assert motion.reaches(rate, 500) == pytest.approx(truth, rel=1e-7)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(-0.3, 0.3), st.floats(1e-6, 2), st.floats(0.01, 3), st.floats(0.01, 3))
def test_walds_identity(drift, variance, below, above):
    motion = Passage(drift, variance, below, above)
    up, down = motion.reaches(), motion.mirrored().reaches()
    assert up + down == pytest.approx(1)
    assert drift * motion.accrued() == pytest.approx(up * above - down * below, abs=1e-7)


def test_a_time_that_may_be_infinite_has_no_mean():
    assert Passage(-0.01, 0.05, math.inf, 1).accrued() == math.inf
    assert Passage(0, 0.05, math.inf, 1).accrued() == math.inf
    assert Passage(0, 0.05, math.inf, math.inf).accrued() == math.inf
    assert Passage(0.01, 0.05, math.inf, 1).accrued() == pytest.approx(100)


def test_a_small_variance_tends_to_none():
    for motion in Passage(0.03, 0, 1, 0.5), Passage(0.03, 1e-14, 1, 0.5):
        assert motion.reaches(0.05) == pytest.approx(math.exp(-0.05 * 0.5 / 0.03))
        assert motion.accrued() == pytest.approx(0.5 / 0.03)


@pytest.mark.parametrize("after", [0.2, -0.4])
def test_the_touch_follows_the_law_of_first_passage(after):
    before, variance = 0.3, 0.25

    def density(t):  # a first passage at t, and then from the barrier to the step's end
        first = before / t * norm.pdf(before, scale=math.sqrt(variance * t))
        rest = norm.pdf(after, scale=math.sqrt(variance * (1 - t)))
        return first * rest / norm.pdf(after - before, scale=math.sqrt(variance))

    dates = np.linspace(0, 1, 201)
    law = np.cumsum([0] + [quad(density, t, t + 0.005)[0] for t in dates[:-1]])
    assert bridge.touch_probability(before, after, variance) == pytest.approx(law[-1], rel=1e-5)
    rng = np.random.default_rng(0)
    draws = rng.normal(size=50_000), rng.random(50_000)
    shares = jax.jit(bridge.touch_time)(before, after, variance, *draws)
    assert kstest(shares, lambda t: np.interp(t, dates, law / law[-1])).pvalue > 1e-4
