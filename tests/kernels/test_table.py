import jax.numpy as jnp
import numpy as np
import pytest

from mcsim.kernels.table import Table
from mcsim.kernels.vectors import dot, matvec, total


def test_indices_beyond_an_end_read_that_end():
    table = Table(jnp.arange(6.0).reshape(2, 3))
    assert [table[i, j] for i, j in [(1, 0), (0, 7), (jnp.int32(-1), 1), (9, 9)]] == [3, 2, 1, 5]
    assert Table((4.0, 5.0))[-1] == 5
    with pytest.raises(TypeError):
        list(table)
    assert table.row(4).tolist() == [3, 4, 5]


def test_interpolation():
    table = Table(jnp.array([[0.0, 0, 0], [1, 3, 9]]))
    assert [table.interpolate(1, x) for x in (-1.0, 0.5, 1.25, 2.0, 8.0)] == [1, 2, 4.5, 9, 9]
    assert Table(jnp.array([7.0])).interpolate(0.3) == 7


@pytest.mark.parametrize("size", [1, 3, 12])
def test_short_and_long_vectors_agree_with_numpy(size):
    matrix = np.random.default_rng(size).normal(size=(size, size)).astype("f4")
    vector = matrix[0]
    assert np.allclose(matvec(matrix, vector), matrix @ vector, atol=1e-5)
    assert np.allclose(
        [dot(vector, vector), total(vector)], [vector @ vector, vector.sum()], atol=1e-5
    )
