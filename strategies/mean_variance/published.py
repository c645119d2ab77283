"""The paper's propositions, at the parameters of its Figures 4.1 and 4.2."""

from collections.abc import Iterator

from mcsim.core.published import Published, Source, analytic
from mcsim.markets.black_scholes import BlackScholes
from mcsim.scenarios.scenario import Scenario

_FLOWS = {"income": 360_000, "min_consumption": 252_000, "max_consumption": 400_000}
_INVESTOR = {"type": "mean-variance", "wealth": 1_000_000, **_FLOWS}
_NOTE = (
    "The chapter has formulas and graphs but no table, so its formulas are evaluated for the "
    "investor of Figure 4.1. The upper bound on consumption, 400,000, is our choice."
)
_CASES = [
    ("constant", 0.02, 2e-6),
    ("wealth-scaled", 0.02, 2.0),
    ("wealth-scaled", 0.06, 3.0),
    ("std-dev", 0.06, 1.0),
    ("precommitted", 0.02, 2e-6),
]


def rows() -> Iterator[Published]:
    market = BlackScholes(rate=0.04, drift=0.12, volatility=0.20)
    chapter = Source("Kronborg (2014), chapter 4", _NOTE)
    for kind, rho, gamma in _CASES:
        investor = _INVESTOR | {"kind": kind, "impatience": rho, "risk_aversion": gamma}
        case = Scenario.of(investor, market, {"years": 15, "paths": 200_000})
        forms, label = analytic(case), f"{kind}, rho {rho:.0%}, gamma {gamma:g}: reward"
        yield chapter.formula(f"{label} mean", forms["reward_mean"], case, "reward")
        chapter = chapter.noting("")
        if kind != "precommitted":  # its fourth moment is too large for an honest error bar
            yield chapter.formula(f"{label} std", forms["reward_std"], case, "reward.std")
