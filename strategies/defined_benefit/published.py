"""The figures of Josa-Fombellida and Rincón-Zapatero (2006), section 3.1."""

import math
from collections.abc import Iterator

from scipy.optimize import brentq

from mcsim.core.published import Published, Source, analytic
from mcsim.markets.black_scholes import BlackScholes
from mcsim.scenarios.scenario import Scenario

PAPER = "Josa-Fombellida and Rincón-Zapatero (2006)"
RATE = 0.05
SECURE_SPREAD = math.expm1(RATE) / -math.expm1(-20 * RATE)
"""Amortises a deficit in 20 yearly payments."""
_MEMBERS = {"benefits": 10, "entry_age": 25, "retirement_age": 65}
_FUND = {"type": "defined-benefit", "funding_ratio": 0.8, "ruin_ratio": 0.5, **_MEMBERS}

_SIGN = (
    "The printed figure subtracts the supplementary cost from the normal cost, in both kinds of "
    "management. Equation (1) adds it."
)

REDUCTIONS = (0.05, 0.10, 0.20, 0.30)
TABLE_1 = {  # by Sharpe ratio: the probability of ruin as printed and corrected, for each reduction
    0.20: (("1.42", "1.03"), ("2.70", "1.93"), ("4.92", "3.42"), ("6.76", "4.51")),
    0.25: (("1.11", "0.67"), ("2.11", "1.25"), ("3.80", "2.14"), ("5.16", "2.73")),
    0.30: (("0.85", "0.41"), ("1.61", "0.74"), ("2.86", "1.23"), ("3.85", "1.51")),
    0.35: (("0.64", "0.23"), ("1.20", "0.41"), ("2.11", "0.65"), ("2.80", "0.76")),
    0.40: (("0.47", "0.12"), ("0.87", "0.20"), ("1.51", "0.31"), ("1.97", "0.35")),
}
# By (table, debt reduction, secure years), and then by (probability of ruin, Sharpe ratio): the
# ratio of contributions as printed and corrected, the spread, the exit time, and the holding with
# any correction.
TABLES_2_TO_4 = {
    (2, 0.05, "1.65"): {
        (0.025, 0.25): "14.99 4.85 -0.0176 0.13 2.7053",
        (0.025, 0.30): "12.40 2.60 -0.0474 0.08 3.8957",
        (0.025, 0.35): "10.82 1.23 -0.0826 0.06 5.3025",
        (0.020, 0.25): "36.29 17.89 0.0131 0.40 1.4780",
        (0.020, 0.30): "28.85 11.41 -0.0032 0.28 2.1283",
        (0.020, 0.35): "24.22 7.36 -0.0224 0.20 2.8969",
        (0.015, 0.25): "67.58 39.60 0.0262 0.88 0.9489",
        (0.015, 0.30): "53.03 27.04 0.0158 0.61 1.3663",
        (0.015, 0.35): "43.70 18.91 0.0035 0.45 1.8598",
        (0.010, 0.25): ">100 71.21",
        (0.010, 0.30): "87.34 51.13 0.0269 1.19 0.9243",
        (0.010, 0.35): "71.50 37.57 0.0185 0.87 1.2580",
        (0.005, 0.30): ">100 89.59",
        (0.005, 0.35): ">100 68.62",
    },
    (3, 0.10, "3.39"): {
        (0.05, 0.25): "12.45 3.58 -0.0283 0.19 3.1303",
        (0.05, 0.30): "10.41 1.78 -0.0627 0.13 4.5077 4.5076",
        (0.05, 0.35): "9.16 0.68 -0.1034 0.10 6.1354",
        (0.04, 0.25): "32.94 15.90 0.0098 0.70 1.6064",
        (0.04, 0.30): "26.31 10.04 -0.0078 0.49 2.3133",
        (0.04, 0.35): "22.18 6.37 -0.0287 0.36 3.1486",
        (0.03, 0.25): "63.38 37.14 0.0248 1.65 1.0062",
        (0.03, 0.30): "49.97 25.33 0.0138 1.14 1.4490",
        (0.03, 0.35): "41.32 17.66 0.0007 0.84 1.9722",
        (0.02, 0.25): ">100 67.90",
        (0.02, 0.30): "83.28 48.98 0.0258 2.28 0.9675",
        (0.02, 0.35): "68.53 36.07 0.0170 1.68 1.3169",
        (0.01, 0.30): ">100 85.96",
        (0.01, 0.35): ">100 66.32",
    },
    (4, 0.20, "7.17"): {
        (0.05, 0.25): "74.47 46.42 0.0273 4.24 0.9087",
        (0.05, 0.30): "59.31 32.68 0.0173 2.94 1.3085",
        (0.05, 0.35): "49.21 23.42 0.0055 2.16 1.7810",
        (0.04, 0.25): "95.43 62.34 0.0316 6.07 0.7358",
        (0.04, 0.30): "76.51 45.33 0.0235 4.22 1.0595",
        (0.04, 0.35): "63.52 33.50 0.0139 3.10 1.4421",
        (0.03, 0.25): ">100 80.91",
        (0.03, 0.30): "96.92 60.69 0.0286 5.98 0.8565",
        (0.03, 0.35): "80.76 46.13 0.0209 4.39 1.1658",
        (0.02, 0.30): ">100 80.02",
        (0.02, 0.35): ">100 62.55",
        (0.01, 0.35): ">100 86.77",
    },
}


def scenario(reduction: float, spread: float, sharpe: float = 0.3) -> Scenario:
    """The paper's plan, which aims to cut its deficit by the share `reduction`."""
    objective = "secure" if spread > RATE else "reach-goal"
    fund = _FUND | {"target_ratio": 0.8 + 0.2 * reduction, "spread": spread, "objective": objective}
    # A horizon in proportion to the time that the deficit takes to move lets every case end, and
    # have the same number of steps, and so one compilation.
    years = 20 if spread > RATE else 4 * (sharpe / (2 * (RATE - spread))) ** 2
    market = BlackScholes(rate=RATE, drift=0.1, volatility=0.05 / sharpe)
    return Scenario.of(
        fund, market, {"years": years, "steps_per_year": 128 / years, "paths": 2**14}
    )


def spread_for(output: str, value: float, reduction: float, sharpe: float) -> float:
    """The spread at which the closed form of an output has this value."""

    def gap(spread: float) -> float:
        return analytic(scenario(reduction, spread, sharpe))[output] - value

    return brentq(gap, -0.3, RATE - 0.004, xtol=1e-9)


def rows() -> list[Published]:
    return [*_example(), *_table_1(), *_tables_2_to_4()]


def _example() -> Iterator[Published]:
    paper = Source(f"{PAPER}, section 3.1")
    sensible, secure = scenario(0.05, 0.0158), scenario(0.05, SECURE_SPREAD)
    values = analytic(sensible)
    yield paper.figure("normal cost", "4.3233", values["normal_cost"])
    yield paper.figure("liability", "113.5335", values["liability"])
    yield paper.figure("20-year spread", "8.11%", SECURE_SPREAD)
    for label, case, names in (
        ("spread 0.0158, Sharpe 0.3", sensible, ("success", "exit_time", "contributions_pv")),
        ("secure", secure, ("exit_time", "contributions_pv")),
    ):
        for name in names:
            yield paper.formula(f"{name}, {label}", analytic(case)[name], case, name)


def _table_1() -> Iterator[Published]:
    table = Source(f"{PAPER}, Table 1", _SIGN)
    secure = [analytic(scenario(cut, SECURE_SPREAD))["contributions_pv"] for cut in REDUCTIONS]
    for sharpe, line in TABLE_1.items():
        for reduction, cost, (printed, corrected) in zip(REDUCTIONS, secure, line, strict=True):
            spread = spread_for("contributions_pv", cost, reduction, sharpe)
            case = scenario(reduction, spread, sharpe)
            quantity = f"ruin at equal cost, Sharpe {sharpe}, debt cut {reduction:.0%}"
            figures = f"{printed}%", f"{corrected}%"
            yield table.figure(quantity, figures, analytic(case)["ruin"], case, "ruin")


def _tables_2_to_4() -> Iterator[Published]:
    for (number, reduction, years), cells in TABLES_2_TO_4.items():
        table = Source(f"{PAPER}, Table {number}")
        secure = analytic(scenario(reduction, SECURE_SPREAD))
        yield table.figure("secure exit time", years, secure["exit_time"])
        for (ruin, sharpe), cell in cells.items():
            printed, corrected, *others = cell.split()
            spread = spread_for("ruin", ruin, reduction, sharpe)
            case = scenario(reduction, spread, sharpe)
            values, label = analytic(case), f"ruin {ruin:.1%}, Sharpe {sharpe}"
            yield table.noting(_SIGN).figure(
                f"cost over secure, {label}",
                (f"{printed}%", f"{corrected}%"),
                values["contributions_pv"] / secure["contributions_pv"],
                case,
                f"{1 / secure['contributions_pv']} * contributions_pv",
            )
            if not others:
                continue
            time = values["exit_time"]
            holding = values["risky_holding"] / (0.2 * values["liability"])
            yield table.figure(f"spread, {label}", others[0], spread)
            yield table.figure(f"exit time, {label}", others[1], time, case, "exit_time")
            figures = (others[2], others[3]) if others[3:] else others[2]
            yield table.figure(f"holding over deficit, {label}", figures, holding)
