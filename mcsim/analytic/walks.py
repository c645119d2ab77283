"""The first time that a random walk from 0 is at or below 0, from its marginal laws alone.

Each partition sum of Jarner and Kronborg, "Entrance times of random walks", section 2, is a
coefficient of the exponential of a power series, which a recursion gives in n^2 operations.
"""

import abc
import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from scipy.special import log_ndtr, ndtr, poch

from mcsim.analytic import series
from mcsim.core.errors import InputError
from mcsim.core.fields import NonNegative, Range, convert_field
from mcsim.core.spec import Spec

MAX_PERIODS = 200_000
_MAX_TERMS = 2**22
_CHUNK = 2**12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


def whole(name: str, value: Any, low: int = 0, high: int = MAX_PERIODS) -> int:
    """An argument that counts something, checked."""
    return convert_field(name, Annotated[int, Range(low, high)], value)


def finite(name: str, values: np.ndarray) -> np.ndarray:
    """Values by date, refused if the argument `name` makes one of them overflow."""
    if not (fits := np.isfinite(values)).all():
        problem = f"the result overflows at date {fits.argmin():,}."
        raise InputError(name, f"{problem} Move the {name} towards 0, or ask for fewer periods.")
    return values


class Walk(Spec):
    """A sum S_n of independent steps with one law. tau is the first n >= 1 with S_n <= 0.

    Arrays that are returned have one entry for each n from 0 to `periods`. An `exponent` j may be
    complex: j = -i t gives a characteristic function.
    """

    @property
    @abc.abstractmethod
    def drift(self) -> float:
        """The mean of a step."""

    @abc.abstractmethod
    def transform(self, exponent: complex) -> complex:
        """E exp(-j S_1)."""

    @abc.abstractmethod
    def above(self, steps: np.ndarray, exponent: complex) -> np.ndarray:
        """E(exp(-j S_k); S_k > 0), for each k of `steps`."""

    @abc.abstractmethod
    def draw(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """Independent steps."""

    @np.errstate(over="ignore", invalid="ignore")
    def before_entrance(self, periods: int, exponent: complex = 0) -> np.ndarray:
        """E(exp(-j S_n); tau > n); by default P(tau > n)."""
        steps = np.arange(1, whole("periods", periods) + 1)
        return finite("exponent", series.exponential(self.above(steps, exponent)))

    @np.errstate(over="ignore", invalid="ignore")
    def at_entrance(self, periods: int, exponent: complex = 0) -> np.ndarray:
        """E(exp(-j S_n); tau = n); by default P(tau = n)."""
        return finite("exponent", entering(self, self.before_entrance(periods, exponent), exponent))

    def total_before_entrance(self, exponent: complex = 0) -> Any:
        """The sum of `before_entrance` over all n, for a walk that drifts down."""
        if not self.drift < 0:
            raise InputError("walk", f"its steps have mean {self.drift:g}. It must be negative.")
        if exponent.real < 0 and not self.transform(exponent.real).real < 1:
            problem = f"the sum is infinite, as E exp({-exponent.real:g} S) is not below 1."
            raise InputError("exponent", f"{problem} Move it towards 0.")
        # A shortcut for the far terms relies on their falling as fast as P(S_k > 0) does.
        add_up = self._sum if exponent.real >= 0 else _sum_in_stretches
        return np.exp(add_up(lambda k: self.above(k, exponent) / k)).item()

    def factorial_moment(self, order: int) -> float:
        """E tau (tau - 1) ... (tau - order + 1); infinite unless the walk drifts down."""
        order = whole("order", order, 1, 20)
        if self.above(np.ones(1, int), 0)[0] == 0:
            return float(order == 1)
        if not self.drift < 0:
            return math.inf

        def term(i: int) -> float:
            total = self._sum(lambda k: poch(k - i, i) * self.above(k, 0))
            return total / math.factorial(i)

        coefficient = series.exponential(np.array([term(i) for i in range(order - 1)], float))[-1]
        return float(math.factorial(order) * self.total_before_entrance() * coefficient)

    def entrance_mean(self) -> float:
        """The mean of tau."""
        return self.factorial_moment(1)

    def entrance_std(self) -> float:
        """The standard deviation of tau."""
        mean = self.entrance_mean()
        if math.isinf(mean):
            return mean
        return math.sqrt(max(self.factorial_moment(2) + mean - mean**2, 0))

    def _sum(self, term: Callable[[np.ndarray], np.ndarray]) -> Any:
        """The sum of a term over all k >= 1."""
        return _sum_in_stretches(term)


class NormalWalk(Walk):
    """A walk whose steps are normal.

    Args:
        mean: The mean of a step.
        std: The standard deviation of a step.
    """

    mean: float
    std: NonNegative

    @property
    def drift(self) -> float:
        return self.mean

    def transform(self, exponent: complex) -> complex:
        return np.exp(-exponent * self.mean + (exponent * self.std) ** 2 / 2)

    def above(self, steps: np.ndarray, exponent: complex) -> np.ndarray:
        mean, std = self.mean * steps, self.std * np.sqrt(steps)
        if self.std == 0:
            return np.exp(-exponent * np.maximum(mean, 0)) * (mean > 0)
        if exponent == 0:
            return ndtr(mean / std)
        tilt = exponent * std
        return np.exp(tilt**2 / 2 - exponent * mean + log_ndtr(mean / std - tilt))

    def draw(self, generator: np.random.Generator, count: int) -> np.ndarray:
        return generator.normal(self.mean, self.std, count)

    def _sum(self, term: Callable[[np.ndarray], np.ndarray]) -> Any:
        # With a weak drift the series needs billions of terms, but they are smooth in k: the
        # far ones are an integral over log k, with Euler and Maclaurin's first correction.
        near = term(np.arange(1, _CHUNK + 2))
        reach = (20 * self.std / self.mean) ** 2
        if reach <= _CHUNK:
            return near.sum()
        half = math.log(reach / (_CHUNK + 0.5)) / 2
        k = (_CHUNK + 0.5) * np.exp(half * (_NODES + 1))
        return near[:-1].sum() + (near[-1] - near[-2]) / 24 + half * _WEIGHTS @ (k * term(k))


class MarginalWalk(Walk):
    """A walk given by `marginal(k)`, the frozen SciPy distribution of S_k for an array of k.

    Args:
        marginal: A function from an array of numbers of steps to the distribution of their sums.

    Example:
        `MarginalWalk(lambda k: scipy.stats.gamma(2 * k, loc=-0.25 * k, scale=0.1))`
    """

    marginal: Any

    def check(self) -> None:
        if not callable(self.marginal) or not hasattr(self.marginal(1), "isf"):
            raise InputError(
                "marginal",
                "expected a function from k to the SciPy distribution of k steps, such as "
                "lambda k: scipy.stats.norm(-0.1 * k, k**0.5).",
            )

    @property
    def drift(self) -> float:
        return float(self.marginal(1).mean())

    def transform(self, exponent: complex) -> complex:
        if exponent == 0:
            return 1.0
        law = self.marginal(1)
        lowest = law.ppf(1e-100)
        if not -exponent.real * lowest < math.log(1e90):
            raise InputError(
                "exponent",
                f"E exp(-{exponent} S) is infinite, or rests on the far lower tail of a step. "
                "Take a smaller exponent.",
            )
        if hasattr(law, "pmf"):
            points = np.arange(lowest, law.isf(1e-16) + 1)
            return law.pmf(points) @ np.exp(-exponent * points)
        return _average(lambda share: np.exp(-exponent * law.ppf(share)))

    def above(self, steps: np.ndarray, exponent: complex) -> np.ndarray:
        law = self.marginal(steps)
        chance = np.asarray(law.sf(0), float)
        if exponent == 0 or not chance.any():
            return chance
        if exponent.real < 0:
            raise InputError("exponent", "its real part is negative. It must be at least 0.")
        if hasattr(law, "pmf"):
            return np.array([_lattice_above(self.marginal(k), exponent) for k in steps])
        # Over the share of the upper tail, the integrand is bounded and alike for every k.
        tail = np.maximum(chance, 1e-280)
        return chance * _average(lambda share: np.exp(-exponent * law.isf(share * tail)))

    def draw(self, generator: np.random.Generator, count: int) -> np.ndarray:
        return self.marginal(1).rvs(size=count, random_state=generator)


def entering(walk: Walk, before: np.ndarray, exponent: complex) -> np.ndarray:
    """What each step takes away from `before`, a transform of the walk before entrance."""
    # The direct series in E(exp(-j S_k); S_k <= 0) cancels terms that grow exponentially.
    return np.append(0, walk.transform(exponent) * before[:-1] - before[1:])


def _sum_in_stretches(term: Callable[[np.ndarray], np.ndarray]) -> Any:
    """The sum over all k >= 1, in ever longer stretches until one adds nothing."""
    total, first = term(np.arange(1, 32)).sum(), 32
    while first < _MAX_TERMS:
        terms = term(np.arange(first, 2 * first))
        total, first = total + terms.sum(), 2 * first
        if np.abs(terms).sum() <= 1e-12 * abs(total):
            return total
    raise InputError(
        "walk",
        f"its series has not converged after {_MAX_TERMS:,} terms, so this moment may be "
        "infinite. It needs a stronger downward drift, or a lighter upper tail.",
    )


def _lattice_above(law: Any, exponent: complex) -> Any:
    points = np.arange(law.ppf(1e-16), law.isf(1e-16) + 1)
    points = points[points > 0]
    return law.pmf(points) @ np.exp(-exponent * points)


def _average(function: Callable[[float], Any]) -> Any:
    """The integral from 0 to 1."""
    from scipy.integrate import quad_vec

    value, error = quad_vec(function, 0, 1, epsabs=1e-11, epsrel=1e-11, norm="max", limit=500)
    if not error < 1e-8 * max(np.abs(value).max(), 1):
        raise InputError(
            "exponent",
            "the integral of exp(-exponent S) does not converge. Take a smaller exponent, or "
            "subclass Walk with a formula for it.",
        )
    return value
