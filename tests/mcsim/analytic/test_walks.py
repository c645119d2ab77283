import math

import mpmath
import numpy as np
import pytest
from checks import assert_agrees
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mcsim import InputError
from mcsim.analytic import Excursions, MarginalWalk, NormalWalk

BASE = NormalWalk(mean=-0.0346875, std=0.225)
LATTICE = MarginalWalk(lambda k: stats.binom(3 * k, 0.25, loc=-k))


def enumerate_lattice(periods):
    """For each n, the positions and the mass there of walks that had not entered before n."""
    step, points = stats.binom(3, 0.25).pmf(np.arange(4)), np.arange(-1, 2 * periods + 2)
    mass = 1.0 * (points == 0)
    for _ in range(periods):
        mass = np.convolve(mass, step)[1 : len(points) + 1]
        yield points, mass
        mass = mass * (points > 0)


@pytest.mark.parametrize("exponent", [0, 0.7, -1.3j])
def test_transforms_match_enumeration(exponent):
    before, at = LATTICE.before_entrance(12, exponent), LATTICE.at_entrance(12, exponent)
    for n, (points, mass) in enumerate(enumerate_lattice(12), 1):
        weighted = mass * np.exp(-exponent * points)
        assert before[n] == pytest.approx(weighted[points > 0].sum(), abs=1e-13)
        assert at[n] == pytest.approx(weighted[points <= 0].sum(), abs=1e-13)


def test_a_symmetric_walk_has_sparre_andersens_law():
    n = np.arange(10_001)
    survival = NormalWalk(0, 1).before_entrance(10_000)
    np.testing.assert_allclose(survival, stats.binom(2 * n, 0.5).pmf(n), rtol=1e-10)
    assert NormalWalk(0, 1).entrance_mean() == NormalWalk(0, 1).entrance_std() == math.inf


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_moments_match_the_law(order):
    n, law = np.arange(5001.0), BASE.at_entrance(5000)
    falling = np.prod([n - i for i in range(order)], axis=0)
    assert BASE.factorial_moment(order) == pytest.approx(falling @ law, rel=1e-9)


@pytest.mark.parametrize("pull", [0.1, 1e-3, 1e-7])
def test_a_weak_drift_matches_the_zeta_series(pull):
    # Chang and Peres's expansion of the chance that the walk never rises above 0.
    series = sum(
        mpmath.zeta(0.5 - r) * (-(pull**2) / 2) ** r / (math.factorial(r) * (2 * r + 1))
        for r in range(8)
    )
    never = math.sqrt(2) * pull * math.exp(pull * series / math.sqrt(2 * math.pi))
    assert NormalWalk(-pull, 1).entrance_mean() == pytest.approx(1 / never, rel=1e-10)


@pytest.mark.parametrize("exponent", [1, 2j])
def test_any_marginals_reproduce_the_normal_formulas(exponent):
    walk = MarginalWalk(lambda k: stats.norm(BASE.mean * k, BASE.std * np.sqrt(k)))
    np.testing.assert_allclose(
        walk.at_entrance(10, exponent), BASE.at_entrance(10, exponent), atol=1e-9
    )


def test_gamma_steps_match_their_excursions():
    walk = MarginalWalk(lambda k: stats.gamma(2 * k, loc=-0.25 * k, scale=0.1))
    samples, mean = Excursions(walk, 100_000), walk.entrance_mean()
    assert_agrees(samples.mean(samples.position == 0), 1 / mean)
    assert_agrees(samples.mean(samples.wait), (walk.entrance_std() ** 2 / mean + mean + 1) / 2)
    share = walk.total_before_entrance(1) / mean
    assert_agrees(samples.mean(np.exp(-samples.position)), share)


def test_the_error_bar_allows_for_dependence_within_excursions():
    truth = BASE.total_before_entrance(1) / BASE.entrance_mean()
    scores, naive = [], []
    for seed in range(60):
        samples = Excursions(BASE, 5000, seed)
        estimate = samples.mean(shares := np.exp(-samples.position))
        scores.append((estimate - truth) / estimate.stderr)
        naive.append((estimate - truth) / stats.sem(shares))
    assert abs(np.std(scores) - 1) < 4 / math.sqrt(2 * 60)
    assert np.std(naive) > 3


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(-2, 2), st.floats(0, 3))
def test_the_law_is_a_probability(mean, std):
    walk = NormalWalk(round(mean, 3), round(std, 3))
    law = walk.at_entrance(200)
    assert law.min() > -1e-14
    assert law.sum() + walk.before_entrance(200)[-1] == pytest.approx(1)


def test_a_total_that_barely_converges_obeys_walds_identity():
    # Summing what each step takes away: E exp(-j S_tau) = 1 - (1 - E exp(-j S_1)) total.
    exponent = -1.369
    entered = BASE.at_entrance(8000, exponent).sum()
    total = (1 - entered) / (1 - BASE.transform(exponent))
    assert BASE.total_before_entrance(exponent) == pytest.approx(total, rel=1e-8)


def test_a_certain_descent_enters_at_once():
    walk = NormalWalk(-0.1, 0)
    assert (walk.entrance_mean(), walk.entrance_std()) == (1, 0)


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: NormalWalk(0, -1), "std"),
        (lambda: BASE.at_entrance(-1), "periods"),
        (lambda: BASE.at_entrance(2.5), "periods"),
        (lambda: MarginalWalk(stats.norm(0, 1)), "marginal"),
        (lambda: MarginalWalk(lambda k: stats.cauchy(-k, k)).at_entrance(3, 1), "exponent"),
        (lambda: Excursions(NormalWalk(0, 1), 100), "walk"),
        (lambda: Excursions(NormalWalk(-1e-6, 1), 1000), "excursions"),
        (lambda: BASE.at_entrance(3000, -5), "exponent"),
        (lambda: BASE.at_entrance(3, 200), "exponent"),
        (lambda: BASE.total_before_entrance(-1.371), "exponent"),
        (lambda: Excursions(BASE, 10).mean([1.0]), "values"),
    ],
)
def test_bad_input_is_refused(call, field):
    with pytest.raises(InputError) as caught:
        call()
    assert caught.value.field == field
