import jax
import numpy as np

from mcsim.kernels.scalars import at_least, at_most, exp

EPS = np.finfo(np.float32).eps


def relative_errors(x):
    x = x.astype(np.float32)
    return np.asarray(jax.jit(exp)(x), float) / np.exp(x.astype(float)) - 1


def test_exp_is_within_a_rounding_or_two():
    assert np.abs(relative_errors(np.linspace(-2, 2, 1_000_001))).max() < 1.5 * EPS
    # Without fused multiplication and addition, the argument's own rounding shows.
    x = np.linspace(-87, 88, 1_000_001)
    assert np.all(np.abs(relative_errors(x)) < (1.5 + np.abs(x) / 2) * EPS)


def test_exp_has_no_bias_that_steps_could_compound():
    for size in (0.003, 0.03, 0.3):
        x = np.random.default_rng(0).normal(size / 10, size, 1_000_000)
        assert abs(relative_errors(x).mean()) < EPS / 20


def test_exp_at_its_limits():
    x = np.array([0, -np.inf, -1e30, -88, 89, 1e30, np.inf, np.nan], np.float32)
    np.testing.assert_array_equal(jax.jit(exp)(x), [1, 0, 0, 0, np.inf, np.inf, np.inf, np.nan])
    assert jax.grad(exp)(np.float32(0.5)) == exp(jax.numpy.float32(0.5))


def test_bounds_keep_a_nan():
    x = np.array([-1, 2, np.nan], np.float32)
    np.testing.assert_array_equal(at_least(x, 0), [0, 2, np.nan])
    np.testing.assert_array_equal(at_most(x, 0), [-1, 0, np.nan])
