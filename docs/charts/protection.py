"""Charts of strategies that protect a floor or smooth their returns."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

import mcsim as mc
from docs.charts import chart
from docs.charts.style import BLUE, GREY, RED, REFERENCE, YEARS, percent
from mcsim.analytic import NormalWalk
from mcsim.strategies import CPPI, BonusFund, ConstantMix, Merton, Portfolio, parts

MARKET = mc.BlackScholes(rate=0.03, drift=0.07, volatility=0.20)


def against_stock(axes: Axes, funds: dict[str, mc.Strategy], market: mc.Market, **run: Any) -> None:
    """A dot for each path and fund. One seed gives every fund the same market."""
    run = {"paths": 1500, **run}
    stock = mc.outcomes(ConstantMix(100, 1), market, **run)["terminal_wealth"]
    for name, fund in funds.items():
        wealth = mc.outcomes(fund, market, **run)["terminal_wealth"]
        axes.plot(stock, wealth, ".", markersize=3, markeredgewidth=1, label=name)
    axes.set(
        xlabel=f"stock index after {run['years']} years, from 100", ylabel="wealth at the horizon"
    )


@chart
def cppi(continuous: Axes, quarterly: Axes) -> None:
    fund = {"CPPI": CPPI(wealth=100, floor=100, multiplier=4)}
    titles = {"continuous": "Trading continuously", "step": "Trading once a quarter"}
    for axes, (rebalance, title) in zip((continuous, quarterly), titles.items(), strict=True):
        against_stock(axes, fund, MARKET, years=5, steps_per_year=4, rebalance=rebalance)
        axes.axhline(100, **REFERENCE, label="floor")
        axes.axline((100, 100), slope=1, color=GREY, linewidth=1, label="all in stocks")
        axes.set(title=title, xlim=(30, 260), ylim=(70, 260))
    continuous.legend(loc="upper left", markerscale=2)


@chart
def floor_and_option(axes: Axes) -> None:
    funds = {
        "floor (CPPI), multiplier 5": Portfolio(100, allocation=parts.Floor(5, protect=0.9)),
        "option (OBPI)": Portfolio(100, allocation=parts.Option(protect=0.9)),
    }
    against_stock(axes, funds, MARKET, years=5)
    axes.axline((100, 100), slope=1, color=GREY, linewidth=1, label="all in stocks")
    axes.set(title="Two ways to protect 90 of 100", xlim=(30, 260), ylim=(70, 260))
    axes.legend(loc="upper left", markerscale=2)


@chart
def obpi(european: Axes, american: Axes) -> None:
    scenario = mc.load("obpi-european")
    saver = scenario.strategy
    free = Merton(saver.wealth, saver.risk_aversion, saver.income, saver.impatience)
    unprotected, protected = (
        mc.outcomes(strategy, scenario.market, years=10, paths=1500)["terminal_wealth"] / 1000
        for strategy in (free, saver)
    )
    european.plot(unprotected, protected, ".", markersize=3, label="with the guarantee")
    european.axline((0, 0), slope=1, color=GREY, linewidth=1, label="without")
    european.set(
        title="European: 80,000 at the horizon",
        xlabel="final wealth without it, thousands",
        ylabel="final wealth, thousands",
        xlim=(0, 200),
        ylim=(0, 200),
    )
    european.legend(loc="upper left", markerscale=2)

    floored = mc.load("obpi-american").strategy
    for strategy, colour, name in (floored, BLUE, "with the guarantee"), (free, GREY, "without"):
        path = mc.paths(strategy, scenario.market, years=10, paths=[0])
        american.plot(path["time"], path["wealth"][0] / 1000, color=colour, lw=1.5, label=name)
    american.axhline(0, **REFERENCE)
    american.set(
        title="American: never below 0", xlabel=YEARS, ylabel="wealth, thousands", ylim=-80
    )
    american.legend(loc="lower right")


@chart
def bonus_fund(ratio: Axes, guarantee: Axes) -> None:
    market = mc.BlackScholes(rate=0.03, drift=0.07, volatility=0.15)
    wanted = ["funding_ratio", "payout", "bonuses"]
    path = mc.paths(BonusFund(1.5, 1.5), market, years=40, paths=[0], outputs=wanted)
    time, (funding, payout, bonuses) = path["time"], (path[name][0] for name in wanted)
    paid = np.flatnonzero(np.diff(bonuses)) + 1
    ratio.plot(time, funding, linewidth=1.2)
    ratio.axhline(1.5, **REFERENCE, label="threshold")
    ratio.plot(time[paid], funding[paid], "o", color=RED, markersize=4, label="bonus")
    ratio.set(title="The fund", xlabel=YEARS, ylabel="funding ratio", ylim=1)
    percent(ratio.yaxis)
    ratio.legend(ncols=2, loc="lower left")
    guarantee.plot(time, payout, linewidth=1.2, label="with its share of the surplus")
    guarantee.plot(time, payout / funding, color=RED, label="guaranteed")
    guarantee.set(title="1 paid in at the start", xlabel=YEARS, ylabel="value", ylim=0)
    guarantee.legend()


@chart
def entrance_times(axes: Axes) -> None:
    walk, periods = NormalWalk(mean=-0.0346875, std=0.225), np.arange(41)
    axes.plot(periods, walk.before_entrance(40), "o-", markersize=3, label="the walk")
    memoryless = (1 - 1 / walk.entrance_mean()) ** periods
    axes.plot(periods, memoryless, **REFERENCE, label="a geometric wait with the same mean")
    axes.set(
        title="Chance that the walk has not yet been at or below 0",
        xlabel="periods",
        ylabel="chance, on a log scale",
        yscale="log",
        ylim=(0.005, 1.1),
    )
    axes.set_yticks([0.01, 0.03, 0.1, 0.3, 1], ["1%", "3%", "10%", "30%", "100%"])
    axes.legend()
