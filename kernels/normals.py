"""From random words to uniforms and standard normals."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from mcsim.kernels.threefry import Words


def uniform(word: Array, dtype: DTypeLike) -> Array:
    """A uniform strictly inside (0, 1), with all 32 bits of resolution near 0."""
    below_one = 1 - float(jnp.finfo(dtype).epsneg)
    return jnp.minimum((word.astype(dtype) + 0.5) * 2.0**-32, below_one)


def normal_pair(words: Words, dtype: DTypeLike) -> tuple[Array, Array]:
    """Two independent standard normals by Box-Muller, at most 6.77 in size.

    Both precisions use the same words, so they give the same normals up to rounding.
    """
    single = jnp.dtype(dtype) == jnp.float32
    u = uniform(words[0], dtype)
    radius = jnp.sqrt(-2 * (_log32(u) if single else jnp.log(u)))
    # The angle covers half a turn, where short polynomials suffice; its lowest bit picks the half.
    radius = jnp.where(words[1] & np.uint32(1) == 0, radius, -radius)
    turn = lax.bitcast_convert_type(words[1] | np.uint32(1), jnp.int32)
    angle = turn.astype(dtype) * (math.pi * 2.0**-32)
    cosine, sine = (_COSINE32, _SINE32) if single else (_COSINE64, _SINE64)
    square = angle * angle
    return radius * _horner(cosine, square), radius * angle * _horner(sine, square)


def _log32(u: Array) -> Array:
    """log(u) for a normal positive float32; XLA's own spends time on cases that cannot occur."""
    root_half = 0x3F3504F3
    bits = lax.bitcast_convert_type(u, jnp.int32) - root_half
    x = lax.bitcast_convert_type((bits & 0x7FFFFF) + root_half, jnp.float32) - 1
    return (bits >> 23).astype(jnp.float32) * math.log(2) + x * _horner(_LOG32, x)


def _horner(coefficients: Sequence[float], x: Array) -> Array:
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        total = total * x + coefficient
    return total


def _economise(series: Sequence[float], low: float, high: float, terms: int) -> list[float]:
    """The first `terms` of a power series' Chebyshev expansion on [low, high], as powers again."""
    chebyshev = np.polynomial.Chebyshev.interpolate(
        np.polynomial.Polynomial(series), terms - 1, domain=[low, high]
    )
    return [float(c) for c in chebyshev.convert(kind=np.polynomial.Polynomial).coef]


_COSINE64 = [(-1) ** k / math.factorial(2 * k) for k in range(11)]
_SINE64 = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
_COSINE32 = _economise(_COSINE64, 0, math.pi**2 / 4, 5)
_SINE32 = _economise(_SINE64, 0, math.pi**2 / 4, 5)
_LOG32 = _economise([(-1) ** k / (k + 1) for k in range(40)], 0.5**0.5 - 1, 2**0.5 - 1, 9)
