"""Charts of strategies for one saver or household."""

import math

import numpy as np
from matplotlib.axes import Axes

import mcsim as mc
from docs.charts import chart
from docs.charts.protection import against_stock
from docs.charts.style import BLUE, RED, REFERENCE, YEARS, fan, percent
from mcsim.strategies import MeanVariance, Merton, Neural, Portfolio, parts, spending

MARKET = mc.BlackScholes(rate=0.02, drift=0.06, volatility=0.20)


@chart
def portfolio(share: Axes, wealth: Axes) -> None:
    fund = Portfolio(
        wealth=100,
        allocation=parts.Glide(years=[0, 25], weights=[0.9, 0.4]),
        rebalancing=parts.Periodic(band=0.05),
        flows=[parts.Regular(12, end=25)],
        spending=spending.Fixed(40, start=25),
    )
    path = mc.paths(fund, MARKET, years=50, paths=1)
    share.plot(path["time"], path["risky_share"][0], linewidth=1, label="held, on one path")
    share.plot([0, 25, 50], [0.9, 0.4, 0.4], **REFERENCE, label="the glide path")
    share.set(title="Share in stocks", xlabel=YEARS, ylabel="share of wealth", ylim=(0, 1))
    percent(share.yaxis)
    share.legend()
    fan(wealth, mc.simulate(fund, MARKET, years=50, paths=32_768, controls=False), "wealth")
    wealth.set(title="Saving for 25 years, then spending", ylabel="wealth", ylim=0)
    wealth.legend(loc="upper left")


@chart
def merton(holdings: Axes, share: Axes) -> None:
    income = {"years": [0, 30], "amounts": [40, 0]}
    saver = Merton(wealth=100, income=income, risk_aversion=3, impatience=0.02)
    path = mc.paths(saver, MARKET, years=50, steps_per_year=1, paths=32_768)
    weight = (0.06 - 0.02) / (3 * 0.20**2)
    time, wealth, stock = path["time"], *(np.median(path[k], axis=0) for k in ("wealth", "stock"))
    labels = "wealth", "value of future income"
    holdings.stackplot(time, wealth, stock / weight - wealth, labels=labels, alpha=0.35)
    holdings.plot(time, stock, **REFERENCE, label="held in stocks")
    holdings.set(title="What the saver has", xlabel=YEARS, ylabel="median amount", ylim=(0, 1400))
    holdings.legend()
    share.plot(time, stock / wealth)
    share.set(title="Stocks over wealth", xlabel=YEARS, ylabel="ratio of the medians", ylim=0)
    percent(share.yaxis)


@chart
def mean_variance(axes: Axes) -> None:
    market, years, sharpe_squared = mc.BlackScholes(0.04, 0.12, 0.20), 5, 0.4**2
    scaled = MeanVariance(100, risk_aversion=3, kind="wealth-scaled")
    riskless = 100 * math.exp(0.04 * years)
    gain = mc.simulate(scaled, market, years=years, paths=1024).analytic["reward_mean"] - riskless
    # These risk aversions give the other kinds the same mean.
    funds = {
        "wealth-scaled": scaled,
        "constant": MeanVariance(100, sharpe_squared * years / gain),
        "precommitted": MeanVariance(
            100, math.expm1(sharpe_squared * years) / gain, kind="precommitted"
        ),
    }
    against_stock(axes, funds, market, years=years)
    axes.axhline(riskless, **REFERENCE, label="std-dev (all in cash)")
    axes.set(title="What 100 grows to, for each kind", xlim=(40, 400), ylim=(40, 220))
    axes.legend(loc="lower right", markerscale=2)


@chart
def neural(axes: Axes) -> None:
    saver = Neural(wealth=10, income=10, risk_aversion=4, consume=False)
    run = {"years": 30, "steps_per_year": 1, "paths": 32_768, "controls": False}
    optimum = mc.optimize(saver, MARKET, vary="strategy.network", maximize="utility", **run)
    fan(axes, mc.simulate(optimum.best), "risky_share", BLUE)
    axes.axhline(0.25, **REFERENCE | {"color": RED}, label="Merton's share, with no income to come")
    axes.set(
        title="What a trained network holds in stocks", ylabel="share of wealth", ylim=(0, 1.03)
    )
    percent(axes.yaxis)
    axes.legend()
