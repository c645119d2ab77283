"""Checking and factorising a correlation matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcsim.core.errors import InputError
from mcsim.core.fields import Matrix, Range, convert

_ROUNDING = 1e-9


def whole(value: Any) -> Any:
    """A number or a matrix as it is, or the matrix of a lower triangle with or without its 1s."""
    if isinstance(value, list | tuple) and all(isinstance(row, list | tuple) for row in value):
        rows = [list(row) for row in value if len(row)]
        if rows and [len(row) for row in rows] == list(range(1, len(rows) + 1)):
            if rows[0] != [1] or len(rows) < len(value):
                rows = [[1], *([*row, 1] for row in rows)]
            size = range(len(rows))
            value = [[rows[max(i, j)][min(i, j)] for j in size] for i in size]
    return Range(-1, 1, fraction=True)(convert(Matrix, value))


def as_matrix(correlation: Any, assets: int) -> np.ndarray:
    """The full matrix, from a matrix or from one number shared by every pair."""
    if np.ndim(correlation) == 0:
        return np.where(np.eye(assets, dtype=bool), 1.0, correlation)
    return np.asarray(correlation)


def checked(correlation: Any, names: Sequence[str]) -> np.ndarray:
    """The full matrix of these assets, if each of its entries is sound."""
    matrix, count = as_matrix(correlation, len(names)), len(names)
    if matrix.shape != (count, count):
        shape = f"this is {matrix.shape[0]} by {matrix.shape[1]}, but the assets are {count}"
        raise InputError("correlation", f"{shape}. Give {count} by {count}.")
    off_one, uneven = np.diag(abs(np.diag(matrix) - 1)), abs(matrix - matrix.T)
    faults = {
        "but must be from -1 to 1": abs(matrix) - 1,
        "but the diagonal must be all 1. Give correlations, not covariances": off_one,
        "but {:g} the other way round, so the matrix is not symmetric. Make them equal": uneven,
    }
    for problem, excess in faults.items():
        for i, j in np.argwhere(excess > _ROUNDING)[:1]:
            entry = f"that of {names[i]} with {names[j]} is {matrix[i, j]:g}"
            raise InputError("correlation", f"{entry}, {problem.format(matrix[j, i])}.")
    return matrix


def possible(matrix: np.ndarray) -> bool:
    """Whether a symmetric matrix gives no portfolio a negative variance."""
    return bool(np.linalg.eigvalsh(matrix)[0] >= -_ROUNDING)


def factor(matrix: np.ndarray) -> np.ndarray:
    """A lower-triangular L with L L' = `matrix`, which may be singular.

    Being triangular, it leaves the paths of the first assets unchanged when one is added.
    """
    lower = np.zeros_like(matrix)
    for j in range(len(matrix)):
        rest = matrix[j:, j] - lower[j:, :j] @ lower[j, :j]
        if rest[0] > _ROUNDING:
            lower[j:, j] = rest / np.sqrt(rest[0])
    return lower


def nearest(matrix: np.ndarray, margin: float) -> np.ndarray:
    """The nearest with no eigenvalue below `margin`, by alternating projections (Higham, 2002)."""
    unit, correction = matrix, np.zeros_like(matrix)
    for _ in range(200):
        values, vectors = np.linalg.eigh(unit - correction)
        positive = (vectors * np.maximum(values, margin)) @ vectors.T
        correction = positive - (unit - correction)
        unit = np.where(np.eye(len(matrix), dtype=bool), 1.0, positive)
    scale = np.sqrt(np.diag(positive))
    return positive / np.outer(scale, scale)
