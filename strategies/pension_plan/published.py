"""Identities that a plan must meet. No paper prints them, so each is a formula against a run."""

from collections.abc import Iterator

import numpy as np

from mcsim.core.published import Published, Source
from mcsim.markets.reverting import HullWhite
from mcsim.markets.stochastic_rates import StochasticRates
from mcsim.scenarios.scenario import Scenario

SOURCE = Source("Benefits of 5 a year for 30 years, on a Hull-White curve")
YEARS, YIELDS = np.array([1, 5, 10, 30]), np.array([0.02, 0.025, 0.03, 0.033])
PLAN = {"type": "pension-plan", "benefits": [5] * 30, "funding_ratio": 0.8, "weights": 0}
PLAN |= {"hedge_ratio": 1, "recovery": 5}
RUN = {"years": 10, "steps_per_year": 1, "paths": 20_000, "measure": "risk-neutral"}


def rows() -> Iterator[Published]:
    rate = HullWhite(YEARS, YIELDS, reversion=0.1, volatility=0.01)
    market = StochasticRates(rate, premium=0.04, volatility=0.16)
    values = 5 * np.exp(-np.interp(np.arange(1, 31), YEARS, YEARS * YIELDS))
    scenario = Scenario.from_value({"market": market, "strategy": PLAN, "run": RUN})
    cases = (
        ("value of the first ten payments", values[:10].sum(), "benefits_pv"),
        ("value of the recovery from 80%, if hedged", 0.2 * values.sum(), "contributions_pv"),
        ("funding ratio after that recovery", 1.0, "funding_ratio"),
    )
    for quantity, value, output in cases:
        yield SOURCE.formula(quantity, value, scenario, output)
