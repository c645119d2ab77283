"""Arithmetic on truncated power series, held as arrays of coefficients from the constant up."""

import math

import numpy as np


def exponential(terms: np.ndarray) -> np.ndarray:
    """The coefficients e_0 to e_n of exp(sum a_k s^k / k), from `terms` a_1 to a_n."""
    return _recur(terms, np.arange(1, len(terms) + 1))


def renewal(terms: np.ndarray) -> np.ndarray:
    """The coefficients u_0 to u_n of 1 / (1 - sum a_k s^k), from `terms` a_1 to a_n."""
    return _recur(terms, np.ones(len(terms)))


def last_of_powers(factor: np.ndarray, base: np.ndarray) -> np.ndarray:
    """The last coefficient of `factor * base**k`, for k from 0 to the degree.

    Splitting k into a multiple of about sqrt(n) and a remainder takes 2 sqrt(n) products, not n.
    """
    stride = math.isqrt(len(base)) + 1
    small, large = [np.eye(1, len(base))[0]], [factor]
    for _ in range(stride):
        small.append(product(small[-1], base))
    for _ in range(stride - 1):
        large.append(product(large[-1], small[-1]))
    # Subnormal numbers would slow the matrix product many times over.
    left, right = (np.where(np.abs(rows) < 1e-100, 0, rows) for rows in (large, small[:-1]))
    return (left @ right[:, ::-1].T).ravel()[: len(base)]


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product of two real series of one length, exact to rounding of the largest term."""
    size = 1 << (2 * len(a)).bit_length()
    return np.fft.irfft(np.fft.rfft(a, size) * np.fft.rfft(b, size), size)[: len(a)]


def _recur(terms: np.ndarray, divisors: np.ndarray) -> np.ndarray:
    count, backwards = len(terms), terms[::-1].copy()
    result = np.ones(count + 1, terms.dtype)
    for n, divisor in enumerate(divisors, 1):
        result[n] = backwards[count - n :] @ result[:n] / divisor
    return result
