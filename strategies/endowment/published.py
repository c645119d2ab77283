"""The figures of Schumacher (2020), and of chapter 5 of Kronborg (2014)."""

from collections.abc import Iterator

from scipy.optimize import OptimizeResult, minimize_scalar
from scipy.special import gammaincinv

from mcsim.core.published import Printed, Published, Source, analytic
from mcsim.markets.black_scholes import BlackScholes
from mcsim.scenarios.scenario import Scenario
from mcsim.strategies.endowment import perpetuity, published_markets
from mcsim.strategies.endowment.fees import cost_of_fees
from mcsim.strategies.spending import Fixed

RATE, VOLATILITY, WEIGHT = 0.015, 0.2, 0.6

# (spending, equity premium): the least probability of ruin, and the weight that gives it.
TABLE_1: dict[tuple[float, float], tuple[Printed, Printed]] = {
    (0.02, 0.04): (("21.5%", "21.03%"), ("50.0%", "42.07%")),  # as printed and corrected
    (0.02, 0.06): ("4.7%", "38.0%"),
    (0.02, 0.08): ("0.6%", "33.6%"),
    (0.025, 0.04): ("37.3%", "61.4%"),
    (0.025, 0.06): ("13.0%", "57.9%"),
    (0.025, 0.08): ("3.2%", "52.6%"),
    (0.03, 0.04): ("49.8%", "75.6%"),
    (0.03, 0.06): ("22.1%", "73.4%"),
    (0.03, 0.08): ("7.3%", "68.3%"),
}

# (probability of ruin, equity premium): the most spending, and the capital that it leaves unused.
TABLE_2 = {
    (0.1, 0.04): ("1.46%", "27.7%"),
    (0.2, 0.04): ("1.89%", "17.7%"),
    (0.1, 0.06): ("2.31%", "11.2%"),
    (0.2, 0.06): ("2.86%", "6.1%"),
    (0.1, 0.08): ("3.21%", "4.0%"),
    (0.2, 0.08): ("3.86%", "1.9%"),
}


def constant_mix() -> list[Published]:
    return [*_table_1(), *_table_2(), *_finite_horizon(), *_fees(), *published_markets.rows()]


def efficient_endowment() -> Iterator[Published]:
    fund = {"type": "efficient-endowment", "wealth": 1, "weights": WEIGHT}
    run = {"years": 100, "steps_per_year": 12, "paths": 20_000}
    scenario = Scenario.of(fund | {"amount": _most_spending(0.1, 0.06)}, _market(0.06), run)
    paper, raised = Source("Schumacher (2020), section 6.4"), analytic(scenario)["raised_amount"]
    yield paper.figure("spending raised from 2.31%, at 10% ruin", "2.60%", raised)
    ruin = scenario.strategy.prepared(scenario.setup).known_means(scenario.setup)["ruin"]
    paper = paper.noting("That of the constant mix, by quadrature.")
    yield paper.formula("ruin within 100 years, paid monthly", ruin, scenario, "ruin")


def _table_1() -> Iterator[Published]:
    misprint = "The printed weight is not the one that minimises ruin."
    for (spending, premium), (ruin, weight) in TABLE_1.items():
        table = Source("Schumacher (2020), Table 1", misprint if isinstance(ruin, tuple) else "")
        case = f"spending {spending:.1%}, premium {premium:.0%}"
        least = _least_ruin(spending, premium)
        yield table.figure(f"least ruin, {case}", ruin, least.fun)
        yield table.figure(f"its weight, {case}", weight, least.x)


def _table_2() -> Iterator[Published]:
    table = Source("Schumacher (2020), Table 2")
    for (ruin, premium), printed in TABLE_2.items():
        case, spending = f"ruin {ruin:.0%}, premium {premium:.0%}", _most_spending(ruin, premium)
        unused = 1 - float(perpetuity.benefit_value(1, spending, RATE, WEIGHT * VOLATILITY))
        yield table.figure(f"most spending, {case}", printed[0], spending)
        yield table.figure(f"unused capital, {case}", printed[1], unused)


def _finite_horizon() -> Iterator[Published]:
    note = "By quadrature. The paper has no horizon, and pays continuously."
    paper = Source("Schumacher (2020), the fund of Table 2", note)
    fund = {"type": "constant-mix", "wealth": 100, "weights": WEIGHT, "spending": Fixed(4)}
    for name, steps_per_year in ("monthly", 12), ("yearly", 1):
        scenario = Scenario.of(fund, _market(0.06), {"years": 30, "steps_per_year": steps_per_year})
        ruin = scenario.strategy.known_means(scenario.setup)["ruin"]
        yield paper.formula(f"ruin within 30 years, spending 4% {name}", ruin, scenario, "ruin")


def _fees() -> Iterator[Published]:
    market = BlackScholes(rate=0.03, drift=0.07, volatility=0.2)
    cost = cost_of_fees(market, fee=0.014, lower_fee=0.006, years=40, risk_aversion=13 / 12)
    thesis, current, best = Source("Kronborg (2014), chapter 5"), cost.current, cost.best_utility
    yield thesis.figure("best weight, fee 1.4%", "60%", current.weight)
    yield thesis.figure("best weight, fee 0.6%", "78.5%", best.weight)
    yield thesis.figure("certainty equivalent, fee 1.4%", "4.54", current.certainty_equivalent)
    yield thesis.figure("certainty equivalent, fee 0.6%", "5.66", best.certainty_equivalent)
    yield thesis.figure("compensation ratio", "0.248", best.compensation_ratio)
    yield thesis.figure("expected fees, fee 1.4%", "0.467", current.expected_fees)
    yield thesis.figure("expected fees, fee 0.6%", "0.337", best.expected_fees)
    yield thesis.figure("least weight at which 0.6% is better", "0.28", cost.better_weights[0])
    yield thesis.figure("greatest weight at which 0.6% is better", "1.29", cost.better_weights[1])
    yield thesis.figure("weight that keeps the 10% quantile", "74.4%", cost.same_quantile.weight)

    for outcome, quantile, median in [
        (current, "1.75", "4.65"),
        (cost.same_weight, "2.12", "5.63"),
        (cost.same_quantile, "1.75", "5.87"),
    ]:
        fund = {"type": "constant-mix", "wealth": 1, "weights": outcome.weight, "fee": outcome.fee}
        case = Scenario.of(fund, market, {"years": 40, "steps_per_year": 1})
        holding = f"fee {outcome.fee:.1%}, weight {outcome.weight:.1%}"
        low, middle = "terminal_wealth.quantile_0.1", "terminal_wealth.median"
        yield thesis.figure(f"10% quantile, {holding}", quantile, outcome.quantile, case, low)
        yield thesis.figure(f"50% quantile, {holding}", median, outcome.median, case, middle)


def _least_ruin(spending: float, premium: float) -> OptimizeResult:
    def ruin(weight: float) -> float:
        return perpetuity.ruin_ever(1, spending, RATE + weight * premium, weight * VOLATILITY)

    return minimize_scalar(ruin, bounds=(0.1, 1.5), options={"xatol": 1e-8})


def _most_spending(ruin: float, premium: float) -> float:
    """The share of initial wealth a year at which the fund of Table 2 has this `ruin_ever`."""
    variance = (WEIGHT * VOLATILITY) ** 2
    return float(gammaincinv(2 * (RATE + WEIGHT * premium) / variance - 1, ruin)) * variance / 2


def _market(premium: float) -> BlackScholes:
    return BlackScholes(rate=RATE, drift=RATE + premium, volatility=VOLATILITY)
