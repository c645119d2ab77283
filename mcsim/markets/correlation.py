"""Checking and factorising a correlation matrix."""

from typing import Any

import numpy as np

from mcsim.errors import InputError

_ROUNDING = 1e-9


def as_matrix(correlation: Any, assets: int) -> np.ndarray:
    """The full matrix, from a matrix or from one number shared by every pair."""
    if np.ndim(correlation) == 0:
        return np.where(np.eye(assets, dtype=bool), 1.0, correlation)
    return np.asarray(correlation)


def check(correlation: Any, assets: int) -> None:
    matrix = as_matrix(correlation, assets)
    if matrix.shape != (assets, assets):
        problem = f"this is {matrix.shape[0]} by {matrix.shape[1]}. Give {assets} by {assets}."
    elif not np.allclose(matrix, matrix.T, rtol=0, atol=_ROUNDING):
        problem = "this is not symmetric. Give entry (i, j) the value of entry (j, i)."
    elif not np.allclose(np.diag(matrix), 1, rtol=0, atol=_ROUNDING):
        problem = "the diagonal must be all 1. Give correlations, not covariances."
    elif not possible(matrix):
        nearest = _nearest(matrix).tolist()
        problem = f"these are impossible together. The nearest valid matrix is {nearest}."
    else:
        return
    raise InputError("correlation", problem)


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


def _nearest(matrix: np.ndarray) -> np.ndarray:
    """Alternating projections (Higham, 2002), with a margin so that four decimals stay valid."""
    margin = 5e-5 * len(matrix)
    nearest, correction = matrix, np.zeros_like(matrix)
    for _ in range(200):
        values, vectors = np.linalg.eigh(nearest - correction)
        positive = (vectors * np.maximum(values, margin)) @ vectors.T
        correction = positive - (nearest - correction)
        nearest = np.where(np.eye(len(matrix), dtype=bool), 1.0, positive)
    scale = np.sqrt(np.diag(positive))
    return np.round(positive / np.outer(scale, scale), 4)
