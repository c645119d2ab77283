"""Closed forms for a Brownian motion with drift that stops at either of two barriers."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

_NEGLIGIBLE = 50.0
"""An exponent beyond which a decaying term is lost in rounding."""


class Passage(NamedTuple):
    """A motion z that starts at 0 and stops at the time tau. A distance may be infinite."""

    drift: float
    variance: float
    """Per year."""
    below: float
    """The distance to the lower barrier."""
    above: float

    def mirrored(self) -> "Passage":
        """The motion -z."""
        return Passage(-self.drift, self.variance, self.above, self.below)

    def growth(self, power: float) -> float:
        """The rate at which the mean of exp(power z) grows, were z never stopped."""
        return power * self.drift + power**2 * self.variance / 2

    def reaches(self, rate: float = 0.0, years: float = math.inf) -> float:
        """The mean of exp(-rate tau) on the event of stopping above within `years`; rate >= 0."""
        drift, variance, below, above = self
        if above == math.inf:
            return 0.0
        if variance == 0:
            return math.exp(-rate * above / drift) if drift > 0 and above <= drift * years else 0.0
        speed, width = math.sqrt(drift**2 + 2 * rate * variance), below + above
        if years == math.inf:
            kappa = speed / variance
            alone = math.exp(-self._decay(rate, speed).real * above)
            return alone if below == math.inf else alone * _ratio(kappa, below, width).real

        # The method of images: first passages to the barrier's reflections, with alternating signs.
        spread = math.sqrt(variance * years)
        count = min(math.ceil(5 * spread / width) + 1, 100_000)
        images = above + (2 * width * np.arange(-count, count + 1) if width < math.inf else 0)
        total = 0.0
        for signed in (speed, -speed):
            tilt = (drift * above - signed * np.abs(images)) / variance
            tail = log_ndtr((signed * years - np.abs(images)) / spread)
            total += np.sum(np.sign(images) * np.exp(tilt + tail))
        return float(np.clip(total, 0, 1))

    def accrued(self, rate: float = 0.0, power: float = 0.0, order: int = 0) -> float:
        """The mean integral of z**order exp(power z - rate t) up to tau; it may be infinite.

        With the defaults this is the mean of tau. It is integrated against the Green's function,
        because the explicit formulas divide by zero at many ordinary parameter values.
        """
        if self.variance == 0 and self.drift == 0:
            return 0.0 if order else 1 / rate if rate > 0 else math.inf
        upper = self._accrued_above(rate, power, order)
        return upper + (-1) ** order * self.mirrored()._accrued_above(rate, -power, order)

    def _accrued_above(self, rate: float, power: float, order: int) -> float:
        from scipy.integrate import quad

        drift, variance, below, above = self
        width = below + above
        if variance == 0:
            if drift < 0:
                return 0.0
            decay: complex = rate / drift - power
            layer = 0.0

            def density(z: float) -> complex:
                return 1 / drift
        else:
            # At a negative rate `speed` may be imaginary, which turns sinh into sin.
            speed = cmath.sqrt(drift**2 + 2 * rate * variance)
            kappa = speed / variance
            if kappa.imag > math.pi / width or (kappa == 0 and below == above == math.inf):
                return math.inf
            decay = self._decay(rate, speed) - power
            layer = _NEGLIGIBLE / kappa.real if kappa.real else 0.0

            def density(z: float) -> complex:
                near, far = sorted((below, above - z))
                return 2 / variance * _span(kappa, near) * _ratio(kappa, far, width)

        end = min(above, _NEGLIGIBLE / decay.real) if decay.real > 0 else above
        if end == math.inf or -decay.real * end > 700:
            return math.inf
        return quad(
            lambda z: z**order * (cmath.exp(-decay * z) * density(z)).real,
            0,
            end,
            points=[above - layer] if 0 < above - layer < end else None,
            epsabs=0,
            epsrel=1e-10,
        )[0]

    def _decay(self, rate: float, speed: complex) -> complex:
        """(speed - drift) / variance, without cancellation where the variance is small."""
        if self.drift > 0:
            return 2 * rate / (speed + self.drift)
        return (speed - self.drift) / self.variance


def _span(kappa: complex, distance: float) -> complex:
    """exp(-kappa distance) sinh(kappa distance) / kappa."""
    if kappa == 0:
        return distance
    return (1 if distance == math.inf else -np.expm1(-2 * kappa * distance)) / (2 * kappa)


def _ratio(kappa: complex, part: float, whole: float) -> complex:
    return 1 if part == whole else _span(kappa, part) / _span(kappa, whole)
