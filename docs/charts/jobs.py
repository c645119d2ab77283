"""Charts of the worked jobs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

import mcsim as mc
from docs.charts import chart
from docs.charts.style import GREEN, RED, REFERENCE, YEARS, fan, percent

THOUSANDS = StrMethodFormatter("{x:,.0f}")


@chart
def job_endowment(wealth: Axes, spending: Axes) -> None:
    result = mc.simulate(mc.load("endowment-board"), paths=32_768, controls=False)
    fan(wealth, result, "wealth")
    wealth.axhline(500, label="half lost", **REFERENCE)
    wealth.set(title="Wealth, in today's millions", ylim=0)
    wealth.yaxis.set_major_formatter(THOUSANDS)
    wealth.legend(loc="upper left")
    fan(spending, result, "spending", GREEN)
    spending.set(title="Spending a year, in today's millions", ylim=0, xlim=0)


@chart
def job_household(wealth: Axes, ruin: Axes) -> None:
    result = mc.simulate(mc.load("household"), paths=32_768, controls=False, terms="real")
    fan(wealth, result, "wealth")
    wealth.set(title="Wealth, in today's money", ylim=0)
    wealth.yaxis.set_major_formatter(THOUSANDS)
    wealth.legend(loc="upper left")
    ruined = result.tracked["ruin"]
    ruin.plot(ruined.times, ruined.mean, color=RED)
    ruin.set(title="Chance that the money has run out", ylim=0)
    percent(ruin.yaxis)
    for axes in wealth, ruin:
        axes.set_xticks(range(0, 56, 5), [str(age) for age in range(40, 96, 5)])
        axes.set_xlabel("age")


@chart
def job_protected_fund(path: Axes, risk: Axes) -> None:
    fund = mc.load("protected-fund")
    drawn = mc.paths(fund, paths=[0])
    times, value = drawn["time"], drawn["wealth"][0]
    path.plot(times, value, label="the fund")
    path.plot(times, 0.85 * np.maximum.accumulate(value), label="its floor", **REFERENCE)
    path.set(title="One path", xlabel=YEARS)
    path.legend(loc="upper left")

    markets = {
        "Black-Scholes": fund.market,
        "jumps": mc.JumpDiffusion(
            0.02, 0.08, 0.2, jump_rate=0.5, jump_mean=-0.19, jump_volatility=0.1
        ),
        "Heston": mc.Heston(
            rate=0.02,
            drift=0.08,
            variance=0.0625,
            mean_variance=0.0625,
            reversion=2,
            volatility_of_variance=0.5,
            correlation=-0.7,
        ),
    }
    multipliers = [2, 3, 4, 5, 6]
    vary = {"strategy.allocation.multiplier": multipliers}
    for name, market in markets.items():
        sweep = mc.sweep(fund, market, vary=vary, controls=False)
        risk.plot(multipliers, sweep["gap"], marker="o", label=name, clip_on=False)
    risk.set(title="Chance that the floor breaks", xlabel="multiplier", xticks=multipliers, ylim=0)
    percent(risk.yaxis)
    risk.legend(loc="upper left")


@chart
def job_pension_plan(through_time: Axes, choices: Axes) -> None:
    plan = mc.load("pension-recovery")
    result = mc.simulate(plan, paths=32_768, controls=False)
    fan(through_time, result, "funding_ratio")
    ratio = result.tracked["funding_ratio"]
    through_time.plot(ratio.times, ratio.quantiles[0.025], color=RED, label="2.5% quantile")
    through_time.set_title("Funding ratio")
    through_time.legend(loc="upper left")

    shares = [0, 0.2, 0.4, 0.6]
    for hedge, label in (1, "fully hedged"), (0.5, "half hedged"), (0, "not hedged"):
        hedged = plan.replace({"strategy.hedge_ratio": hedge})
        sweep = mc.sweep(hedged, vary={"strategy.weights.equity": shares}, controls=False)
        lows = sweep["funding_ratio.quantile_0.025"]
        choices.plot(shares, lows, marker="o", label=label, clip_on=False)
    choices.set(title="Its 2.5% quantile after ten years", xlabel="share in stocks", xticks=shares)
    choices.legend(loc="upper right")
    for axis in through_time.yaxis, choices.xaxis, choices.yaxis:
        percent(axis)
