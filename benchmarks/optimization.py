"""Checks `optimize` and the neural strategy against known optima, and times each search.

Usage: python benchmarks/optimization.py [CHECK ...]
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import mcsim as mc
from mcsim.strategies import BonusFund, ConstantMix, Merton, Neural

RUN: dict[str, Any] = {"paths": 2**18, "sampler": "sobol", "controls": False, "tracked_paths": 0}


def search(*arguments: Any, **settings: Any) -> mc.Optimum:
    wall, cpu = time.perf_counter(), time.process_time()
    optimum = mc.optimize(*arguments, **RUN | settings)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"  {optimum.goal}: {optimum.objective}, in {wall:.0f} s ({cpu:.0f} s of CPU)")
    for warning in optimum.warnings:
        print(f"  Warning: {warning}")
    return optimum


def near(optimum: mc.Optimum, truth: float) -> bool:
    ((field, found),), (start,) = optimum.values.items(), optimum.start.values()
    print(f"  {field} from {start:g} to {found:.4f}: {found / truth - 1:+.2%} from {truth:.4f}")
    return abs(found / truth - 1) <= 0.02


def merton_weight() -> bool:
    market = mc.BlackScholes(rate=0.015, drift=0.075, volatility=0.20)
    fund = ConstantMix(wealth=100, weights=0.02)
    goal = "terminal_wealth.certainty_equivalent_3"
    optimum = search(fund, market, vary="strategy.weights", maximize=goal, years=10)
    return near(optimum, 0.06 / (3 * 0.20**2))


def bonus_fund(goal: str, start: float, truth: float) -> bool:
    market = mc.BlackScholes(rate=0.03, drift=0.07, volatility=0.15)
    fund = BonusFund(threshold=1.5, multiplier=start, start="stationary")
    grid = {"years": 40, "steps_per_year": 1}
    return near(search(fund, market, vary="strategy.multiplier", maximize=goal, **grid), truth)


def neural_merton() -> bool:
    """Against the optimum in continuous time, which monthly payments in advance cannot equal."""
    market = mc.BlackScholes(rate=0.04, drift=0.12, volatility=0.20)
    person: dict[str, Any] = {"wealth": 100, "risk_aversion": 3, "impatience": 0.01}
    best = mc.simulate(Merton(**person), market, years=10, **RUN).analytic["utility"]
    found = search(Neural(**person), market, vary="strategy.network", maximize="utility", years=10)
    utility = found.objective
    share = (best / utility) ** (1 / 2)
    error = share * utility.stderr / abs(2 * utility)
    untrained = (best / (utility - found.improvement)) ** (1 / 2)
    print(
        f"  {share:.3%} ± {error:.3%} of Merton's certainty equivalent; untrained {untrained:.3%}"
    )
    return share >= 0.995


def neural_income() -> bool:
    """A saver with an income who cannot borrow, for whom no closed form is known."""
    market = mc.BlackScholes(rate=0.02, drift=0.06, volatility=0.20)
    run = {"years": 30, "steps_per_year": 4, "maximize": "terminal_wealth.certainty_equivalent_4"}
    fund = ConstantMix(wealth=10, weights=0.9, contributions=10)
    mix = search(fund, market, vary={"strategy.weights": (0, 1)}, **run)
    saver = Neural(wealth=10, income=10, risk_aversion=4, consume=False)
    network = search(saver, market, vary="strategy.network", **run)
    # The two share their paths, so the sum of their errors bounds that of the difference.
    lead, error = network.objective - mix.objective, network.objective.stderr + mix.objective.stderr
    weight = mix.values["strategy.weights"]
    print(f"  the network leads the best constant mix ({weight:.3f}) by {lead:.2f} ± {error:.2f}")
    return lead > 4 * error


CHECKS: dict[str, Callable[[], bool]] = {
    "merton-weight": merton_weight,
    "bonus-mean": lambda: bonus_fund("payout", 0.2, 2.2832),
    "bonus-mean-variance": lambda: bonus_fund("payout - 0.07468 * payout.variance", 3.0, 1.4661),
    "neural-merton": neural_merton,
    "neural-income": neural_income,
}


def main(names: list[str]) -> None:
    if not CHECKS.keys() >= set(names):
        sys.exit(f"Choose from: {', '.join(CHECKS)}.")
    passed = []
    for name in names or CHECKS:
        print(name, flush=True)
        passed.append(CHECKS[name]())
        print("  ok" if passed[-1] else "  FAILED", flush=True)
    sys.exit(not all(passed))


if __name__ == "__main__":
    main(sys.argv[1:])
