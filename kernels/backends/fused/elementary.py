"""Elementary functions in plain arithmetic, right to a few units in the last place.

A library's would be called one path at a time, and would differ between a CPU and a GPU. Numbers
too small to be normal count as 0, as they do in XLA's code for a CPU.
"""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from mcsim.kernels.scalars import at_least, at_most, cosine_and_sine, economise, horner

_LN2 = 0.693145751953125, 1.4286068203094173e-06
_PI = 3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16
"""Each is a sum, whose first terms have so few bits that their multiples are exact."""
_EXP64 = [1 / math.factorial(k) for k in range(2, 14)]
_EXP32 = economise(_EXP64, -0.35, 0.35, 5)
_ERF = [2 / math.sqrt(math.pi) * (-1) ** k / math.factorial(k) / (2 * k + 1) for k in range(13)]


def _single(x: Array) -> bool:
    return x.dtype == jnp.float32


def _bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, jnp.int32 if _single(x) else jnp.int64)


def _reduced(x: Array, tail: Array | None = None) -> tuple[Array, Array]:
    """p and s, such that exp(x + tail) = (1 + p) * 2 * s, with s a power of two or 0."""
    kind = jnp.finfo(x.dtype)
    x = at_most(at_least(x, kind.minexp * math.log(2)), (kind.maxexp + 1) * math.log(2))
    # The sum is so large that it is rounded to a whole number, whose last bits are an exponent.
    shift = 1.5 * 2**kind.nmant + kind.maxexp - 2
    rounded = (x if tail is None else x + tail) * math.log2(math.e) + shift
    whole = rounded - shift
    rest = x - whole * _LN2[0] - whole * _LN2[1]
    rest = rest if tail is None else rest + tail
    scale = lax.bitcast_convert_type(_bits(rounded) << kind.nmant, x.dtype)
    return rest + rest * rest * horner(_EXP32 if _single(x) else _EXP64, rest), scale


def exp(x: Array, tail: Array | None = None) -> Array:
    excess, scale = _reduced(x, tail)
    return (2 * excess + 2) * scale


def expm1(x: Array) -> Array:
    excess, scale = _reduced(at_least(x, -50))
    return jnp.where(x > 50, (2 * excess + 2) * scale, 2 * (excess * scale + (scale - 0.5)))


def log(x: Array) -> Array:
    kind = jnp.finfo(x.dtype)
    root_half = _bits(jnp.asarray(0.5**0.5, x.dtype))
    bits = _bits(x) - root_half
    whole = (bits >> kind.nmant).astype(jnp.int32).astype(x.dtype)
    rest = lax.bitcast_convert_type((bits & 2**kind.nmant - 1) + root_half, x.dtype) - 1
    # log(1 + rest) = 2 atanh(s), and 2 s = rest - s rest.
    s = rest / (2 + rest)
    series = s * s * horner([2 / k for k in range(3, 11 if _single(x) else 23, 2)], s * s)
    value = whole * _LN2[0] + (rest - (s * (rest - series) - whole * _LN2[1]))
    value = jnp.where(x < jnp.inf, value, x)
    return jnp.where(x < kind.tiny, jnp.where(x < 0, jnp.nan, -jnp.inf), value)


def log1p(x: Array) -> Array:
    rounded = 1 + x
    lost = (x - (rounded - 1)) / rounded
    return jnp.log(rounded) + jnp.where(lost == lost, lost, 0)


def power(x: Array, y: Array) -> Array:
    """Through float64. In that precision the relative error grows with the result's logarithm."""
    y = y.astype(x.dtype)
    size = jnp.exp(y.astype(jnp.float64) * jnp.log(jnp.abs(x).astype(jnp.float64))).astype(x.dtype)
    size = jnp.where((y == 0) | (jnp.abs(x) == 1), 1, size)
    whole = jnp.floor(y) == y
    if not _single(x):  # or 2.0**3 would be cut to 7
        size = jnp.where(whole & (y > 0) & (jnp.floor(x) == x), jnp.round(size), size)
    signed = jnp.where((_bits(x) < 0) & whole & (jnp.floor(y / 2) != y / 2), -size, size)
    return jnp.where((x < 0) & ~whole & (x != -jnp.inf), jnp.nan, signed)


def integer_power(x: Array, y: int) -> Array:
    if y < 0:
        return 1 / integer_power(x, -y)
    if y < 2:
        return x if y else jnp.ones_like(x)
    root = integer_power(x, y // 2)
    return root * root * x if y % 2 else root * root


def tanh(x: Array) -> Array:
    excess = jnp.expm1(2 * at_most(at_least(x, -20), 20))
    return excess / (excess + 2)


def erfc(x: Array) -> Array:
    size = at_most(jnp.abs(x), 28)
    # The square of the first half of the digits is exact.
    head = lax.bitcast_convert_type(_bits(size) & -(2 ** (12 if _single(x) else 27)), x.dtype)
    scaled = horner(_scaled_erfc(11 if _single(x) else 24), (size - 3) / (size + 3))
    tail = (
        exp(-head * head, at_least((head - size) * (head + size), -0.1)) * scaled / (1 + 2 * size)
    )
    return jnp.where(x < 0, 2 - tail, tail)


@functools.cache
def _scaled_erfc(terms: int) -> list[float]:
    """(1 + 2x) exp(x^2) erfc(x) in powers of (x - 3) / (x + 3): Shepherd and Laframboise, 1981."""
    from scipy.special import erfcx

    t = chebyshev.chebpts1(400)
    x, fitted = 3 * (1 + t) / (1 - t), np.zeros(terms)
    for _ in range(2):  # the second fit removes the rounding of the first
        fitted += chebyshev.chebfit(
            t, (1 + 2 * x) * erfcx(x) - chebyshev.chebval(t, fitted), terms - 1
        )
    return chebyshev.cheb2poly(fitted).tolist()


def erf(x: Array) -> Array:
    near = x * horner(_ERF[: 6 if _single(x) else None], x * x)
    return jnp.where(jnp.abs(x) < 0.5, near, 1 - lax.erfc(x))


def _sine(x: Array, quarters: int) -> Array:
    """Of `x` and so many quarter turns. Beyond about 1e8 it loses digits."""
    wide = x.astype(jnp.float64)
    halves = jnp.round(wide / math.pi + quarters / 2)
    for part in _PI:
        wide -= (halves - quarters / 2) * part
    angle = at_most(at_least(wide, -1.6), 1.6).astype(x.dtype)
    return cosine_and_sine(angle, (1 - 2 * (halves - 2 * jnp.floor(halves / 2))).astype(x.dtype))[1]


def _sign(x: Array) -> Array:
    return jnp.where(x > 0, 1, jnp.where(x < 0, -jnp.ones_like(x), x))


def _ordered(x: Array) -> Array:
    """An integer in the order that sorting gives to `x`."""
    if x.dtype.kind != "f":
        return x
    return jnp.where(_bits(x) < 0, _bits(x) ^ jnp.iinfo(_bits(x).dtype).max, _bits(x))


FUNCTIONS: dict[str, Callable[..., Array]] = {
    "exp": exp,
    "exp2": lambda x: power(jnp.full_like(x, 2), x),
    "expm1": expm1,
    "log": log,
    "log1p": log1p,
    "pow": power,
    "integer_pow": integer_power,
    "log2": lambda x: jnp.log(x) / math.log(2),
    "polynomial": lambda x, *coefficients: horner(coefficients, x),
    "fmuladd": lambda a, b, c: a * b + c,
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "square": lambda x: x * x,
    "rsqrt": lambda x: 1 / jnp.sqrt(x),
    "logistic": lambda x: 1 / (1 + jnp.exp(-x)),
    "tanh": tanh,
    "erf": erf,
    "erfc": erfc,
    "sin": lambda x: _sine(x, 0),
    "cos": lambda x: _sine(x, 1),
    "sign": _sign,
    "is_finite": lambda x: jnp.abs(x) < jnp.inf,
    "lt_to": lambda x, y: _ordered(x) < _ordered(y),
    "le_to": lambda x, y: _ordered(x) <= _ordered(y),
}
