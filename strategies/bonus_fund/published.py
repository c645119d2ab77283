"""The figures of Jarner and Kronborg, section 5: r = 3%, mu = 4%, sigma = 15%, and 40 years."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from scipy.optimize import brentq, minimize_scalar

from mcsim.analytic import Bonuses, NormalWalk
from mcsim.core.published import Published, Source
from mcsim.estimators.estimate import Estimate
from mcsim.markets.black_scholes import BlackScholes
from mcsim.results.result import Result
from mcsim.scenarios.scenario import Scenario
from mcsim.strategies.bonus_fund.closed_forms import Dynamics

PAPER = "Jarner and Kronborg, Entrance times of random walks"
MARKET = BlackScholes(rate=0.03, drift=0.07, volatility=0.15)
VARIANCE_AVERSION = 0.07468

# Multiplier: the mean and the standard deviation of the time between bonuses.
TABLE_2 = {
    1.0: ("4.12", "9.87"),
    1.5: ("5.02", "13.73"),
    2.0: ("6.49", "20.93"),
    2.5: ("9.35", "37.55"),
    3.0: ("17.39", "98.60"),
}
# Threshold: the multiplier that gives a mean payout of 6, the guarantee and the standard deviation.
TABLE_3 = {
    1.25: ("2.705", "2.656", "3.662"),
    1.5: ("1.259", "2.213", "2.603"),
    2.0: ("0.782", "1.660", "2.356"),
    3.0: ("0.570", "1.107", "2.256"),
    5.0: ("0.468", "0.664", "2.214"),
    10.0: ("0.413", "0.332", "2.191"),
}
# Threshold: the best multiplier, the mean and the standard deviation, as printed and corrected.
TABLE_4 = {
    1.25: (("2.143", "2.1307"), ("4.923", "4.92089"), ("2.213", "2.21028")),
    1.5: (("2.313", "2.2832"), ("6.886", "6.87905"), ("6.649", "6.64314")),
    2.0: (("2.473", "2.4920"), ("11.73", "11.72293"), ("26.13", "26.1208")),
    3.0: (("2.700", "2.7040"), ("23.66", "23.62879"), ("151.5", "151.299")),
    5.0: (("2.850", "2.8599"), ("48.50", "48.30074"), ("826.9", "825.516")),
    10.0: (("2.951", "2.9662"), ("93.61", "93.50577"), ("3540", "3539.49")),
}


def rows() -> list[Published]:
    return [*_base_case(), *_peaks(), *_table_2(), *_table_3(), *_table_4()]


def _base_case() -> Iterator[Published]:
    paper = Source(f"{PAPER}, section 5.1 (threshold and multiplier 1.5)")
    for start in ("threshold", "stationary"):
        run, values = _scenario(1.5, 1.5, start), _forms(1.5, 1.5, start)
        std, never = values["payout_std"], _bonuses(1.5, start).none_by(40)[-1]
        yield paper.formula(f"{start}: mean payout", values["payout_mean"], run, "payout")
        yield paper.formula(f"{start}: standard deviation", std, run, "payout.std")
        yield paper.formula(f"{start}: no bonus in 40 years", never, run, "no_bonus")
    law, year = _bonuses(1.5, "stationary"), _scenario(1.5, 1.5, "stationary", years=1)
    yield paper.formula("stationary: chance of a bonus", law.first_time(1)[1], year, "bonuses")
    yield paper.formula("stationary: funding ratio", law.funding_ratio(0)[0], year, "funding_ratio")
    yield paper.formula("stationary: average bonus", law.long_run_bonus(), year, "total_bonus")
    yield paper.figure("largest multiplier", "3.56", values["max_multiplier"])


def _peaks() -> Iterator[Published]:
    paper = Source(f"{PAPER}, Figures 4 and 5", "The paper's text gives these only roughly.")
    peak = _best(lambda multiplier: _bonuses(multiplier, "stationary").long_run_bonus())
    yield paper.figure("multiplier with the highest average bonus", "2.0", peak)
    for threshold, printed in ((1.5, "1.5"), (3.0, "0.8")):
        peak = _best(partial(_objective, threshold, VARIANCE_AVERSION))
        yield paper.figure(f"threshold {threshold:g}: mean-variance multiplier", printed, peak)


def _table_2() -> Iterator[Published]:
    table = Source(f"{PAPER}, Table 2 (years between bonuses)")
    for multiplier, (mean, std) in TABLE_2.items():
        walk, label = _walk(multiplier), f"multiplier {multiplier:g}"
        year = _scenario(1.5, multiplier, "stationary", years=1)
        yield table.figure(f"{label}: mean", mean, walk.entrance_mean(), year, _years_per_bonus)
        yield table.figure(f"{label}: standard deviation", std, walk.entrance_std())


def _table_3() -> Iterator[Published]:
    table = Source(f"{PAPER}, Table 3 (payout from the threshold)")
    payout = table.noting("At the printed multiplier; the tolerance allows for its last digit.")
    for threshold, (multiplier, guarantee, std) in TABLE_3.items():
        fund, label = (threshold, float(multiplier), "threshold"), f"threshold {threshold:g}"
        run, values = _scenario(*fund), _forms(*fund)
        nearby = _forms(threshold, float(multiplier) + 0.001, "threshold")
        yield table.figure(f"{label}: multiplier", multiplier, _multiplier_for(6, threshold))
        for quantity, printed, name, read in (
            ("mean", "6.000", "payout_mean", "payout"),
            ("standard deviation", std, "payout_std", "payout.std"),
        ):
            tolerance = 0.0005 + abs(nearby[name] - values[name])
            yield payout.figure(f"{label}: {quantity}", printed, values[name], run, read, tolerance)
        yield table.figure(f"{label}: guarantee", guarantee, values["guarantee"])


def _table_4() -> Iterator[Published]:
    table = Source(
        f"{PAPER}, Table 4 (payout from a stationary start, at the printed multiplier)",
        "The paper simulated this table; the corrections come from quadrature. From a "
        "threshold of 3, the tails are too heavy to simulate the standard deviation.",
    )
    for threshold, (best, mean, std) in TABLE_4.items():
        fund, label = (threshold, float(best[0]), "stationary"), f"threshold {threshold:g}"
        run, values = _scenario(*fund), _forms(*fund)
        spread = (run, "payout.std") if threshold < 3 else (None, None)
        peak = _best(partial(_objective, threshold, 0))
        yield table.figure(f"{label}: best multiplier", best, peak)
        yield table.figure(f"{label}: mean", mean, values["payout_mean"], run, "payout")
        yield table.figure(f"{label}: standard deviation", std, values["payout_std"], *spread)


def _scenario(threshold: float, multiplier: float, start: str, years: float = 40) -> Scenario:
    fund = {"type": "bonus-fund", "threshold": threshold, "multiplier": multiplier, "start": start}
    return Scenario.of(fund, MARKET, {"years": years, "steps_per_year": 1, "paths": 300_000})


def _forms(threshold: float, multiplier: float, start: str) -> dict[str, float]:
    scenario = _scenario(threshold, multiplier, start)
    return scenario.strategy.analytic(scenario.setup)


def _walk(multiplier: float) -> NormalWalk:
    return Dynamics(multiplier, 0.04, 0.15).walk(1)


def _bonuses(multiplier: float, start: Any) -> Bonuses:
    return Bonuses(_walk(multiplier), 1.5, start)


def _objective(threshold: float, aversion: float, multiplier: float) -> float:
    values = _forms(threshold, multiplier, "stationary")
    return values["payout_mean"] - aversion * values["payout_std"] ** 2


def _best(objective: Callable[[float], float]) -> float:
    options = {"xatol": 1e-6}
    return minimize_scalar(lambda c: -objective(c), bounds=(0.1, 3.3), options=options).x


def _multiplier_for(mean: float, threshold: float) -> float:
    return brentq(lambda c: _forms(threshold, c, "threshold")["payout_mean"] - mean, 0.1, 2.8)


def _years_per_bonus(result: Result) -> Estimate:
    """By Kac's theorem, from the chance of a bonus in one stationary year."""
    chance = result["bonuses"]
    return Estimate.around(1 / chance.mean, chance.stderr / chance.mean**2)
