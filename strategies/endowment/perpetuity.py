"""Closed forms for a lognormal fund that pays a fixed amount continuously, without a horizon.

Schumacher (2020), "Efficiency of institutional spending and investment rules".
"""

import math

from scipy.special import gammainc, gammaincc


def ruin_ever(wealth: float, amount: float, drift: float, volatility: float) -> float:
    """The probability that the fund ever runs out. `drift` and `volatility` are the fund's."""
    if amount == 0:
        return 0.0
    if volatility**2 < 1e-20:
        return float(amount > drift * wealth)
    shape = 2 * drift / volatility**2 - 1
    return float(gammainc(shape, 2 * amount / volatility**2 / wealth)) if shape > 0 else 1.0


def benefit_value(wealth: float, amount: float, rate: float, volatility: float) -> float:
    """The market value of all payments up to ruin."""
    if amount == 0:
        return 0.0
    if volatility**2 < 1e-20:
        return min(wealth, amount / rate) if rate > 0 else wealth
    a, z = 2 * rate / volatility**2, 2 * amount / volatility**2 / wealth
    if a <= -1:
        return wealth
    return wealth * float(gammainc(a + 1, z) + z * _upper_gamma_ratio(a, z))


def _upper_gamma_ratio(a: float, z: float) -> float:
    """G(a, z) / Gamma(a + 1) for a > -1, with G the upper incomplete gamma function."""
    if a > 1e-4:
        return gammaincc(a, z) / a
    if a < -1e-4:
        return (gammaincc(a + 1, z) - math.exp(a * math.log(z) - z - math.lgamma(a + 1))) / a
    from scipy.integrate import quad  # near a = 0 the recurrence above cancels

    start = math.log(z)
    stop = math.log(z + 50)
    integral = quad(lambda u: math.exp(a * u - math.exp(u)), start, stop, epsabs=0, epsrel=1e-12)
    return integral[0] / math.gamma(a + 1)
