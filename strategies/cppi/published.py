"""CPPI's closed forms: with continuous trading, with trading in steps, and under jumps."""

import math
from collections.abc import Iterator
from statistics import NormalDist

from mcsim.core.published import Published, Source, analytic
from mcsim.markets.black_scholes import BlackScholes
from mcsim.markets.jump_diffusion import JumpDiffusion
from mcsim.scenarios.scenario import Scenario

MARKET = BlackScholes(rate=0.03, drift=0.07, volatility=0.2)
FUND = {"type": "cppi", "wealth": 100}
RUN = {"years": 5, "steps_per_year": 4, "paths": 400_000}


def rows() -> Iterator[Published]:
    paper = Source("Black and Perold (1992): multiplier 2, continuous trading, 5 years")
    yield from _moments(paper, Scenario.of(FUND | {"floor": 100, "multiplier": 2}, MARKET, RUN))
    paper = Source("Balder, Brandl and Mahayni (2009): multiplier 6, quarterly trading, 1 year")
    fund, run = FUND | {"floor": 95, "multiplier": 6}, RUN | {"years": 1, "rebalance": "step"}
    yield from _moments(paper, Scenario.of(fund, MARKET, run))
    yield _jumps()


def _moments(paper: Source, case: Scenario) -> Iterator[Published]:
    forms, spread = analytic(case), "terminal_wealth.std"
    yield paper.formula("mean wealth", forms["terminal_mean"], case, "terminal_wealth")
    yield paper.formula("standard deviation of wealth", forms["terminal_std"], case, spread)
    yield paper.formula("probability of a breach", forms["breach"], case, "breach")


def _jumps() -> Published:
    """The floor is breached by the first jump that takes more than 1 / multiplier of the price."""
    multiplier, jump_rate, jump = 4, 0.5, NormalDist(-0.15, 0.1)
    market = JumpDiffusion(0.03, 0.07, 0.1, jump_rate, jump.mean, jump.stdev)
    fund = FUND | {"floor": 90, "multiplier": multiplier}
    run = RUN | {"steps_per_year": 12, "assume": MARKET, "outputs": ["breach"]}
    fatal = jump_rate * jump.cdf(math.log(1 - 1 / multiplier))
    breach, case = -math.expm1(-fatal * RUN["years"]), Scenario.of(fund, market, run)
    paper = Source("Cont and Tankov (2009): multiplier 4, continuous trading under jumps, 5 years")
    return paper.formula("probability of a breach", breach, case, "breach")
