"""Practitioners' worked examples, and a whole binomial tree. The returns are set, not random."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mcsim.core.amounts import Raises
from mcsim.core.market import Clock, Market, Returns
from mcsim.core.published import Published, Read, Source
from mcsim.core.setup import Setup
from mcsim.estimators.estimate import Estimate
from mcsim.kernels.shapes import Scalars
from mcsim.kernels.table import Table
from mcsim.markets.black_scholes import BlackScholes
from mcsim.markets.sets.market import ScenarioSet
from mcsim.results.result import Result
from mcsim.scenarios.scenario import Scenario
from mcsim.strategies.parts.flows import Lump
from mcsim.strategies.spending import Fixed, MovingAverage, Rate

FUND = {"type": "portfolio", "weights": 1}
RUN = {"steps_per_year": 1, "paths": 16, "dtype": "float64"}


class _Sequence(Market[object, Table]):
    """One asset with the given returns, and cash that earns nothing."""

    percent: tuple[float, ...]

    @property
    def asset_count(self) -> int:
        return 1

    def prepare(self, setup: Setup) -> Table:
        return Table(1 + np.array(self.percent) / 100)

    def step(
        self, state: object, clock: Clock, normals: Scalars, uniforms: Scalars
    ) -> tuple[object, Returns]:
        return state, Returns(cash=1.0, discount=1.0, assets=[self.plan[clock.index]])


def rows() -> list[Published]:
    return [*_sequence_of_returns(), *_fees(), _moving_average(), *_binomial_tree()]


def _steady(yearly: float) -> BlackScholes:
    return BlackScholes(rate=0, drift=math.log1p(yearly), volatility=0)


def _sequence_of_returns() -> Iterator[Published]:
    source = Source(
        'Goepper Burkhardt, "Sequence-of-Return Risk" (retireto.com): 50,000 a year, '
        "rising by 3%, from 1,000,000",
        "The table goes on with a ninth withdrawal of 63,399, a slip for 63,339.",
    )
    fund = FUND | {"wealth": 1_000_000, "spending": Fixed(Raises(50_000, 0.03))}
    for order, percent, printed in (
        ("early losses", (-17, -15, -9, 16, 10, 12, 7, -5), "421,696"),
        ("early gains", (15, 5, 19, 15, 17, 9, 8, -1), "1,653,315"),
    ):
        case = Scenario.of(fund, _Sequence(percent), RUN | {"years": 8})
        quantity = f"balance after 8 years, with {order}"
        yield source.figure(quantity, printed, None, case, "terminal_wealth")


def _fees() -> Iterator[Published]:
    source = Source(
        'HumbleDollar Money Guide, "Investment Costs": 10,000 at 6% for 40 years',
        "The source subtracts the cost from the return. The fee is the continuous rate "
        "that does the same.",
    )
    for cost, printed in ((0.005, "85,133"), (0.01, "70,400")):
        fund = FUND | {"wealth": 10_000, "fees": math.log(1.06 / (1.06 - cost))}
        case = Scenario.of(fund, _steady(0.06), RUN | {"years": 40})
        quantity = f"wealth after costs of {cost:.1%}"
        yield source.figure(quantity, printed, None, case, "terminal_wealth")
    fund = FUND | {"wealth": 100_000, "spending": Rate(0.01)}
    yield Published(
        source='SEC, "How Fees and Expenses Affect Your Investment Portfolio", as reported by '
        "Ingrid Case (interest.com): 100,000 at 4% for 20 years",
        quantity="sum of the fees, at 1% of each year's closing value",
        printed="27,832",
        scenario=Scenario.of(fund, _steady(0.04), RUN | {"years": 20}),
        read="spent_pv",
    )


def _moving_average() -> Published:
    rule = MovingAverage(0.05, periods=20)
    fund = FUND | {"wealth": 10_000, "flows": [Lump(5_000, at=0.25)], "spending": rule}
    return Published(
        source='Jewish Community Foundation (jcfhartford.org), "Endowment Distributions", '
        "example 2: 5% of the average of 20 quarters",
        quantity="yearly amount before its floor, after 5,000 is added to 10,000",
        printed="512.50",
        scenario=Scenario.of(fund, _steady(0), RUN | {"years": 0.25, "steps_per_year": 4}),
        read=lambda result: Estimate.around(4 * result["spent_pv"].mean, 0),
    )


def _binomial_tree() -> Iterator[Published]:
    """A set that holds every path has exact moments. A step is a year, and so two periods."""
    source = Source(
        "Every path of a binomial tree, as a scenario set: +15% or -8% each half-year",
        "Each scenario runs once, so only rounding is allowed for.",
    )
    returns, rate, weight, years = (0.15, -0.08), 0.02, 0.6, 5
    tree = np.array(list(itertools.product(returns, repeat=2 * years)))
    market = ScenarioSet(data=tree, cash=rate, periods_per_year=2)
    run = {"years": years, "steps_per_year": 1, "dtype": "float64"}
    case = Scenario.of(FUND | {"wealth": 100, "weights": weight}, market, run)
    half_year = 1 + np.array(returns)
    year = weight * np.outer(half_year, half_year) + (1 - weight) * math.exp(rate)
    mean, square = (np.mean(year**power) ** years * 100**power for power in (1, 2))
    stderr = math.sqrt((square - mean**2) / (len(tree) - 1))
    yield source.formula("mean wealth of a 60/40 fund after 5 years", mean, case, _exact("mean"))
    yield source.formula("its standard error", stderr, case, _exact("stderr"))


def _exact(figure: str) -> Read:
    def read(result: Result) -> Estimate:
        found = getattr(result["terminal_wealth"], figure)
        return Estimate.around(found, 0, 1e-10 * found)

    return read
