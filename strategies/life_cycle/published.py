"""The figures of Kronborg (2014), sections 2.5.3 and 3.4.1."""

import math
from collections.abc import Iterator
from typing import cast

from scipy.special import ndtri

from mcsim.core.mortality import Gompertz
from mcsim.core.published import Published, Source, analytic
from mcsim.markets.black_scholes import BlackScholes
from mcsim.scenarios.scenario import Scenario
from mcsim.strategies.life_cycle.investor import Investor
from mcsim.strategies.life_cycle.life import Life
from mcsim.strategies.life_cycle.weights import utility_weights

_CHAPTER_2 = Source("Kronborg (2014), section 2.5.3")
_CHAPTER_3 = Source("Kronborg (2014), section 3.4.1 and Table 3.1")
_SAMPLED = "The thesis simulated this figure, so the tolerance allows for its sampling error."
_INCOME = 30_000


def _borrower(**strategy: object) -> Scenario:
    income = {"amount": 40_000, "raise_by": 0.005, "raises_per_year": 12}
    person = {"wealth": 0, "income": income, "risk_aversion": 3, "impatience": 0.01}
    market = BlackScholes(rate=0.04, drift=0.12, volatility=0.2)
    return Scenario.of(person | strategy, market, {"years": 10, "paths": 300_000})


def _saver(**strategy: object) -> Scenario:
    market, law = BlackScholes(rate=0.01885, drift=0.05885, volatility=0.2), Gompertz()
    tastes = {"risk_aversion": 5.0, "impatience": 0.01885}
    person = {"wealth": 200_000, "income": _INCOME, "age": 50, "mortality": law, **tastes}
    weights = utility_weights(market, law, retirement_age=65, **tastes)
    run = {"years": 15, "steps_per_year": 4, "paths": 500_000}
    return Scenario.of(person | weights | strategy, market, run)


def _lognormal_quantile(scenario: Scenario, level: float) -> float:
    life, years = Life(cast(Investor, scenario.strategy), scenario.setup), scenario.run.years
    exponent = life.log_drift * years + life.volatility * math.sqrt(years) * ndtri(level)
    return float(life.level * life.annuity[-1] * math.exp(exponent))


def _quantiles(
    chapter: Source, scenario: Scenario, unit: float, *rows: tuple[float, str, float]
) -> Iterator[Published]:
    """Each row is a level, the printed figure and its tolerance."""
    exact = not hasattr(scenario.strategy, "guarantee")
    for level, printed, tolerance in rows:
        quantity = f"terminal wealth{' / income' * (unit != 1)}, {100 * level:g}% quantile"
        value = _lognormal_quantile(scenario, level) / unit if exact else None
        read = f"{1 / unit} * terminal_wealth.quantile_{level}"
        yield chapter.noting(_SAMPLED).figure(quantity, printed, value, scenario, read, tolerance)


def unrestricted() -> Iterator[Published]:
    borrower, saver = _borrower(type="merton"), _saver(type="merton")
    forms = analytic(borrower)
    yield _CHAPTER_2.figure("human capital", "441,361.8", forms["human_capital"])
    yield from _quantiles(_CHAPTER_2, borrower, 1, (0.025, "32,590", 160), (0.975, "169,928", 850))
    yield _CHAPTER_2.formula("expected utility", forms["utility"], borrower, "utility")
    yield _CHAPTER_3.figure("human capital", "380,387", analytic(saver)["human_capital"])
    note = "The printed figure lies 5.2 standard deviations out; this level lies 4.3 out."
    quantity, value = "terminal wealth / income, 0.001% quantile", _lognormal_quantile(saver, 1e-5)
    yield _CHAPTER_3.noting(note).figure(quantity, ("6.10", "7.01"), value / _INCOME)
    table = (0.025, "10.02"), (0.25, "12.22"), (0.5, "13.57"), (0.75, "15.09"), (0.975, "18.39")
    yield from _quantiles(_CHAPTER_3, saver, _INCOME, *((*row, 0.025) for row in table))


def insured() -> Iterator[Published]:
    european = _borrower(type="obpi", guarantee={"type": "european", "floor": 80_000})
    forms = analytic(european)
    thesis = Source("Kronborg (2014), section 2.4, for the investor of 2.5.3 and a floor of 80,000")
    for name in ("terminal_wealth", "utility", "on_floor"):
        yield thesis.formula(f"mean of {name}", forms[name], european, name)

    american = _borrower(type="obpi", guarantee={"type": "american", "floor": 0})
    forms = analytic(american)
    split = _CHAPTER_2.noting(
        "The printed split overspends the budget by 79, which is within the noise of a "
        "simulated price but moves the split a long way when wealth starts on the floor."
    )
    invested = forms["scale"] * forms["human_capital"]
    yield split.figure("invested at time 0", ("307,759.9", "306,394.2"), invested)
    yield split.figure("put at time 0", ("133,601.9", "134,967.6"), forms["put"])
    yield from _quantiles(_CHAPTER_2, american, 1, (0.025, "41,854", 170), (0.975, "134,252", 1300))

    guarantee = {"type": "minimum-return", "rate": 0.01885 / 2}
    saver = _saver(type=f"{__package__}.compared:Compared", guarantee=guarantee)
    scale = analytic(saver)["scale"]
    yield _CHAPTER_3.noting(_SAMPLED).figure("scale at time 0", "0.9041", scale, tolerance=3e-4)
    quantity = "chance of more utility than without the guarantee"
    yield _CHAPTER_3.figure(quantity, "24%", None, saver, "better_off", tolerance=0.005)
    table = (0.025, "11.33"), (0.25, "12.18"), (0.5, "13.12"), (0.75, "14.30"), (0.975, "17.08")
    yield from _quantiles(_CHAPTER_3, saver, _INCOME, *((*row, 0.02) for row in table))
