"""A constant mix outside Black-Scholes, by formulas that use none of the markets' own code."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, ndtr

from mcsim.core.market import Market
from mcsim.core.published import Published, Source
from mcsim.markets.heston import Heston
from mcsim.markets.jump_diffusion import JumpDiffusion
from mcsim.markets.regime_switching import RegimeSwitching
from mcsim.markets.reverting import HullWhite, Inflation, Vasicek
from mcsim.markets.stochastic_rates import StochasticRates
from mcsim.scenarios.scenario import Scenario
from mcsim.strategies.spending import Fixed

YEARS, RATE, LEVEL = 5, 0.02, 0.05
RUN = {"years": YEARS, "steps_per_year": 12, "paths": 400_000, "outputs": ["terminal_wealth"]}


class Mixture(NamedTuple):
    """A law whose logarithm is normal with each mean and variance, at each chance."""

    chances: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    def moment(self, order: int, below: float = math.inf) -> float:
        """The mean of the power `order`, counting only the values under `below`."""
        whole = np.exp(order * self.means + order**2 * self.variances / 2)
        edge = (math.log(below) - self.means - order * self.variances) / np.sqrt(self.variances)
        return float(self.chances @ (whole * ndtr(edge)))


class Affine(NamedTuple):
    """The law of Heston's price, with Bates's (1996) jumps, from its characteristic function."""

    market: Heston

    def moment(self, order: int, below: float = math.inf) -> float:
        """As for a `Mixture`, by Gil-Pelaez's (1951) inversion."""
        whole = float(self._powers(np.array(order, complex)).real)
        if below == math.inf:
            return whole
        width = 0.05
        waves = width * (np.arange(12_000) + 0.5)
        turned = np.exp(-1j * waves * math.log(below)) * self._powers(order + 1j * waves)
        return whole / 2 - width / math.pi * float(np.sum(turned.imag / waves))

    def _powers(self, u: np.ndarray) -> np.ndarray:
        """The means of complex powers, in the form whose logarithm crosses no branch cut."""
        m, square = self.market, self.market.volatility_of_variance**2
        b = m.reversion - m.correlation * m.volatility_of_variance * u
        d = np.sqrt(b**2 - square * u * (u - 1))
        g, decay = (b - d) / (b + d), np.exp(-d * YEARS)
        today = (b - d) * (1 - decay) / (1 - g * decay)
        later = m.reversion * ((b - d) * YEARS - 2 * np.log((1 - g * decay) / (1 - g)))
        jumps = np.expm1(u * m.jump_mean + (u * m.jump_volatility) ** 2 / 2)
        jumps -= u * math.expm1(m.jump_mean + m.jump_volatility**2 / 2)
        steady = (u * m.drift + m.jump_rate * jumps) * YEARS
        return np.exp(steady + (m.variance * today + m.mean_variance * later) / square)


def rows() -> list[Published]:
    return [*_jumps(), *_heston(), *_regimes(), *_real_wealth(), *_annuities()]


def _law(
    source: str, law: Mixture | Affine, market: Market, weights: float | list[float], **run: object
) -> Iterator[Published]:
    """The rows for what a wealth of 1 grows to."""
    case = Scenario.of({"type": "constant-mix", "wealth": 1, "weights": weights}, market, RUN | run)
    paper = Source(source)
    low = brentq(lambda value: law.moment(0, value) - LEVEL, 1e-6, 1e6)
    output, std = "terminal_wealth", math.sqrt(law.moment(2) - law.moment(1) ** 2)
    yield paper.formula("mean", law.moment(1), case, output)
    yield paper.formula("standard deviation", std, case, f"{output}.std")
    yield paper.formula(f"{LEVEL:.0%} quantile", low, case, f"{output}.quantile_{LEVEL}")
    tail = law.moment(1, low) / LEVEL
    yield paper.formula(
        f"mean of the lowest {LEVEL:.0%}", tail, case, f"{output}.shortfall_{LEVEL}"
    )


def _jumps() -> Iterator[Published]:
    """Given the number of jumps, which is Poisson, the price is lognormal."""
    drift, volatility, jump_rate, size, spread = 0.07, 0.15, 0.5, -0.16, 0.1
    counts, expected = np.arange(40), jump_rate * YEARS
    between = drift - jump_rate * math.expm1(size + spread**2 / 2) - volatility**2 / 2
    law = Mixture(
        np.exp(counts * math.log(expected) - expected - gammaln(counts + 1)),
        between * YEARS + counts * size,
        volatility**2 * YEARS + counts * spread**2,
    )
    market = JumpDiffusion(RATE, drift, volatility, jump_rate, size, spread)
    yield from _law(f"Merton (1976): 1 in a stock that jumps, after {YEARS} years", law, market, 1)


def _heston() -> Iterator[Published]:
    """The first has the variance of Andersen's (2008) hardest case."""
    far = Heston(RATE, 0.07, 0.04, 0.04, 0.5, volatility_of_variance=1, correlation=-0.9)
    jumps = {"jump_rate": 0.5, "jump_mean": -0.15, "jump_volatility": 0.1}
    near = Heston(RATE, 0.07, 0.06, 0.04, 2, 0.4, -0.7).replace(jumps)
    for source, market in (
        ("Heston (1993): 1 in a stock far from the Feller condition", far),
        ("Bates (1996): 1 in a stock with a random variance and jumps", near),
    ):
        yield from _law(f"{source}, after {YEARS} years", Affine(market), market, 1)


def _regimes() -> Iterator[Published]:
    """Given the number of months in the bear market, wealth is lognormal."""
    weight, months = 0.6, 12 * YEARS
    drifts, volatilities = np.array([0.13, -0.15]), np.array([0.12, 0.3])
    transitions = np.array([[0.96, 0.04], [0.2, 0.8]])
    chances = np.zeros((months + 1, 2))  # by bear months so far, and by the regime to come
    chances[0] = transitions[1, 0], transitions[0, 1]  # in proportion to the long-run shares
    for _ in range(months):
        chances[:, 1] = np.roll(chances[:, 1], 1)
        chances = chances @ transitions
    years = np.column_stack([np.arange(months, -1, -1), np.arange(months + 1)]) / 12
    variances = (weight * volatilities) ** 2
    growth = RATE + weight * (drifts - RATE) - variances / 2
    law = Mixture(chances.sum(1) / chances.sum(), years @ growth, years @ variances)
    regimes = [{"drift": d, "volatility": v} for d, v in zip(drifts, volatilities, strict=True)]
    market = RegimeSwitching.from_value(
        {"rate": RATE, "regimes": regimes, "transitions": transitions.tolist()}
    )
    source = f"Hardy (2001): 1 with 60% in a stock with two regimes, after {YEARS} years"
    yield from _law(source, law, market, weight)


START, MEAN, REVERSION, VOLATILITY, PRICE_OF_RISK = 0.01, 0.04, 0.2, 0.02, 0.15
_SHORT_RATE = {"reversion": REVERSION, "volatility": VOLATILITY, "price_of_risk": PRICE_OF_RISK}
_VASICEK = Vasicek(start=START, mean=MEAN, **_SHORT_RATE)


def _duration(years: float | np.ndarray, reversion: float = REVERSION) -> np.ndarray:
    """What a unit shock to a reverting rate adds to its integral over the years that follow."""
    return -np.expm1(-reversion * np.asarray(years)) / reversion


def _real_wealth() -> Iterator[Published]:
    """The logarithm of real wealth is a sum of the shocks to stocks, rates and inflation."""
    stock, bond, maturity, premium, volatility = 0.3, 0.5, 10, 0.04, 0.18
    with_stock, with_inflation = -0.2, 0.5  # the short rate's correlations
    inflation = {"start": 0.05, "mean": 0.02, "reversion": 0.4, "volatility": 0.015}
    correlation = np.array(
        [[1, with_stock, 0], [with_stock, 1, with_inflation], [0, with_inflation, 1]]
    )
    held = np.array([stock * volatility, -bond * VOLATILITY * _duration(maturity), 0])
    nodes, widths = np.polynomial.legendre.leggauss(32)
    left = YEARS * (nodes + 1) / 2
    prices = inflation["volatility"] * _duration(left, inflation["reversion"])
    loadings = held + np.column_stack([0 * left, VOLATILITY * _duration(left), -prices])
    variance = YEARS / 2 * widths @ ((loadings @ correlation) * loadings).sum(1)

    first, last = math.log1p(inflation["start"]), math.log1p(inflation["mean"])
    mean = MEAN * YEARS + (START - MEAN) * _duration(YEARS)
    mean += (stock * premium - PRICE_OF_RISK * held[1] - held @ correlation @ held / 2) * YEARS
    mean -= last * YEARS + (first - last) * _duration(YEARS, inflation["reversion"])
    market = StochasticRates(
        _VASICEK,
        premium=premium,
        volatility=volatility,
        rate_correlation=with_stock,
        bond_maturity=maturity,
        inflation=Inflation(**inflation, rate_correlation=with_inflation),
    )
    law = Mixture(np.ones(1), np.array([mean]), np.array([variance]))
    source = f"Vasicek (1977): 1 in stocks, bonds and cash, in real terms after {YEARS} years"
    yield from _law(source, law, market, [stock, bond], steps_per_year=1, terms="real")


def _annuities() -> Iterator[Published]:
    """A fund too rich to fail pays 1 a year, which is worth the sum of the bond prices."""
    terms = np.arange(1, 21)
    duration = _duration(terms)
    long_yield = MEAN + VOLATILITY * PRICE_OF_RISK / REVERSION - (VOLATILITY / REVERSION) ** 2 / 2
    vasicek = long_yield * (terms - duration) + START * duration
    vasicek += (VOLATILITY * duration) ** 2 / (4 * REVERSION)
    years, yields = np.array([1, 5, 20]), np.array([0.01, 0.025, 0.035])
    curve = HullWhite.from_value(_SHORT_RATE | {"years": years, "yields": yields})

    fund = {"type": "constant-mix", "wealth": 1000, "weights": 0, "spending": Fixed(amount=1)}
    run = {"years": 20, "steps_per_year": 1, "measure": "risk-neutral", "outputs": ["spent_pv"]}
    for source, short_rate, exponents in [
        ("Vasicek (1977): bond prices", _VASICEK, vasicek),
        ("Hull and White (1990): a given curve", curve, np.interp(terms, years, years * yields)),
    ]:
        market = StochasticRates(short_rate, premium=0.04, volatility=0.18)
        value, case = np.exp(-exponents).sum(), Scenario.of(fund, market, RUN | run)
        yield Source(source).formula("value of 1 a year for 20 years", value, case, "spent_pv")
