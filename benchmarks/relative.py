"""Every strategy and market as a ratio to constant-mix in Black-Scholes, with controls off."""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from timing import Page, race

import mcsim as mc
from mcsim.strategies.life_cycle import solver

PATH_STEPS = 6e8


class Glide(mc.Strategy):
    """A user's own strategy."""

    start: float
    end: float

    def init(self, setup: mc.Setup) -> Any:
        return {"wealth": 1.0}

    def step(self, state: Any, move: mc.Move) -> Any:
        weight = self.start + (self.end - self.start) * (move.time + move.dt / 2) / move.horizon
        return {"wealth": state["wealth"] * move.growth(weight)}

    def outputs(self, state: Any) -> dict[str, Any]:
        return {"terminal_wealth": state["wealth"]}


def made_up_history(folder: Path) -> mc.History:
    """A century of monthly stock and cash returns, to bootstrap."""
    stocks = np.random.default_rng(0).normal(0.006, 0.05, 1200)
    rows = [
        f"{1925 + i // 12}-{i % 12 + 1:02}-28,{x:.5f},{0.001 + i % 7 / 1e4:.4f}"
        for i, x in enumerate(stocks)
    ]
    (folder / "returns.csv").write_text("\n".join(["date,stocks,cash", *rows]))
    return mc.History(
        folder / "returns.csv", assets=["stocks"], cash="cash", values="returns", units="fraction"
    )


def cases(folder: Path) -> dict[str, mc.Scenario]:
    """Monthly steps throughout, since the summaries cost the same for any number of steps."""
    fund = mc.load("endowment")
    found = {"constant-mix": fund, "Glide": fund.replace({"strategy": Glide(0.9, 0.2)})}
    mix = fund.strategy
    same = mc.strategies.Portfolio(mix.wealth, mix.weights, spending=mix.spending)
    found["portfolio, as that constant mix"] = fund.replace({"strategy": same})
    found["portfolio"] = mc.load("portfolio").replace({"run.steps_per_year": 12})
    names = ["cppi", "bonus-fund", "mean-variance", "merton", "obpi-european", "obpi-american"]
    names += ["obpi-minimum-return", "efficient-endowment", "cash-balance"]
    found |= {name: mc.load(name).replace({"run.steps_per_year": 12}) for name in names}
    found["obpi-minimum-return"] = mc.load("obpi-minimum-return")  # its steps are its guarantee
    found["bonus-fund, a member"] = found["bonus-fund"]
    found["bonus-fund"] = found["bonus-fund"].replace(
        {"strategy.member": None, "strategy.start": "threshold"}
    )
    names = ["jump-diffusion", "regime-switching", "stochastic-rates"]
    markets = {name: mc.load(name).market for name in names} | {"history": made_up_history(folder)}
    for name, market in markets.items():
        weights = [0.6 / market.asset_count] * market.asset_count
        found[f"constant-mix in {name}"] = fund.replace(
            {"market": market, "strategy.weights": weights}
        )
    wanted = sys.argv[1:]
    return {k: v for k, v in found.items() if not wanted or k == "constant-mix" or k in wanted}


def main(folder: Path) -> None:
    scenarios, preparation = cases(folder), {}
    for scenario in scenarios.values():  # so that imports are not timed
        scenario.strategy.prepared(scenario.setup)
    solver.solve.cache_clear()
    for name, scenario in scenarios.items():
        start = time.perf_counter()
        scenario.strategy.prepared(scenario.setup)
        preparation[name] = time.perf_counter() - start
    rivals = {
        name: partial(
            mc.simulate, scenario, paths=int(PATH_STEPS / scenario.run.steps), controls=False
        )
        for name, scenario in scenarios.items()
    }
    seconds, _ = race(rivals, 3)
    rows = [["", "steps", "million path-steps a second", "of constant-mix", "seconds to prepare"]]
    for name, taken in seconds.items():
        figures = f"{PATH_STEPS / taken / 1e6:,.0f}", f"{seconds['constant-mix'] / taken:.2f}"
        rows.append([name, str(scenarios[name].run.steps), *figures, f"{preparation[name]:.2f}"])
    print(Page([rows]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
