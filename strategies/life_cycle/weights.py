"""Weights on bequest and terminal wealth, from what the money would be used for."""

from mcsim.core.amounts import annuity_certain
from mcsim.core.fields import Positive, Rate
from mcsim.core.mortality import Age, Mortality
from mcsim.core.spec import Spec
from mcsim.markets.black_scholes import BlackScholes
from mcsim.strategies.parts.utility import RiskAversion


class _Arguments(Spec):
    market: BlackScholes
    mortality: Mortality
    retirement_age: Age
    risk_aversion: RiskAversion
    impatience: Rate
    bequest_years: Positive


def utility_weights(
    market: BlackScholes,
    mortality: Mortality,
    *,
    retirement_age: float,
    risk_aversion: float,
    impatience: float = 0.0,
    bequest_years: float = 10.0,
) -> dict[str, float]:
    """`bequest_weight` and `terminal_weight` for `Merton` or `OBPI` (Kronborg 2014, 3.4.1).

    Each sum is valued by the level income that it buys. Heirs spend the death benefit over
    `bequest_years`, at the cash rate. Terminal wealth buys a life annuity at `retirement_age`,
    priced at the expected return of the investor's own portfolio.

    Args:
        market: The market in which the investor saves.
        mortality: The law that prices the annuity.
        retirement_age: The age at the horizon.
        risk_aversion: The investor's relative risk aversion.
        impatience: The rate at which utility is discounted.
        bequest_years: The years over which heirs spend the death benefit.
    """
    given = _Arguments(market, mortality, retirement_age, risk_aversion, impatience, bequest_years)
    power = given.risk_aversion - 1
    expected, _ = given.market.portfolio(given.market.growth_optimal() / given.risk_aversion)

    def certain(rate: float) -> float:
        return float(annuity_certain(rate, given.bequest_years))

    def for_life(rate: float) -> float:
        return given.mortality.annuity(given.retirement_age, rate)

    return {
        "bequest_weight": certain(given.impatience) * certain(given.market.rate) ** power,
        "terminal_weight": for_life(given.impatience) * for_life(expected) ** power,
    }
