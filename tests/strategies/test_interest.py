import math

import jax
import numpy as np
import pytest
from scipy.integrate import quad

from mcsim.strategies.interest import accrual, mean_time


@pytest.mark.parametrize("rate", [0, 1e-9, -1e-5, 0.049, -0.051, 0.7, -3])
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-12)])
def test_both_are_their_integrals(rate, dtype, error):
    whole = quad(lambda t: math.exp(rate * t), 0, 2)[0]
    moment = quad(lambda t: t * math.exp(rate * t), 0, 2)[0]
    with jax.enable_x64(dtype is np.float64):
        found = [float(f(jax.numpy.asarray(rate, dtype), 2)) for f in (accrual, mean_time)]
    assert found == pytest.approx([whole, moment / whole], rel=error)


def test_the_slopes_at_a_rate_of_zero_are_the_limits():
    slopes = [float(jax.grad(f)(0.0, 2.0)) for f in (accrual, mean_time)]
    assert slopes == pytest.approx([2, 1 / 3])
