"""Charts of endowments and their spending."""

import numpy as np
from matplotlib.axes import Axes

import mcsim as mc
from docs.charts import chart
from docs.charts.style import INK, YEARS, fan, percent
from mcsim.strategies import ConstantMix, EfficientEndowment, Portfolio, spending
from mcsim.strategies.endowment import cost_of_fees

MARKET = mc.BlackScholes(rate=0.015, drift=0.075, volatility=0.20)


@chart
def endowment(axes: Axes) -> None:
    mc.simulate(mc.load("endowment"), paths=32_768, controls=False).plot("wealth", ax=axes)


@chart
def constant_mix(axes: Axes) -> None:
    weights = np.linspace(0, 1, 21)
    for amount in 5, 4, 3:
        funds = [ConstantMix(100, weight, spending.Fixed(amount)) for weight in weights]
        runs = [mc.outcomes(fund, MARKET, years=30, paths=32_768) for fund in funds]
        axes.plot(weights, [run["ruin"].mean() for run in runs], label=f"spending {amount} a year")
    axes.set(
        title="Chance that a fund of 100 runs out within 30 years",
        xlabel="share in stocks",
        ylabel="chance of ruin",
    )
    percent(axes.xaxis)
    percent(axes.yaxis)
    axes.legend()


@chart
def spending_rules(axes: Axes) -> None:
    rules = {
        "fixed": spending.Fixed(4.5),
        "rate": spending.Rate(0.045),
        "hybrid": spending.Hybrid(0.045, smoothing=0.8),
        "guardrails": spending.Guardrails(0.045, final_years=0),
    }
    for name, rule in rules.items():
        fund = Portfolio(100, 0.6, spending=rule)
        path = mc.paths(fund, MARKET, years=30, steps_per_year=1, paths=[0])
        axes.plot(path["time"], path["spending"][0], label=name)
    axes.set(title="Four rules on one path", xlabel=YEARS, ylabel="spending per year", xlim=0)
    axes.legend(ncols=2)


@chart
def efficient_endowment(plain: Axes, efficient: Axes) -> None:
    amount, run = 2.313, {"years": 50, "paths": 32_768, "controls": False}
    mix = mc.simulate(ConstantMix(100, 0.6, spending.Fixed(amount)), MARKET, **run)
    hedged = mc.simulate(EfficientEndowment(100, 0.6, amount), MARKET, **run)
    fan(plain, mix, "wealth")
    fan(efficient, hedged, "wealth")
    raised = hedged.analytic["raised_amount"]
    plain.set(title=f"Constant mix: pays {amount:.2f} a year", ylabel="wealth", ylim=(0, 600))
    efficient.set(title=f"Efficient: pays {raised:.2f} a year", ylabel="wealth", ylim=(0, 600))
    efficient.legend(loc="upper left")


@chart
def fees(axes: Axes) -> None:
    market = mc.BlackScholes(rate=0.03, drift=0.07, volatility=0.20)
    saver = {"fee": 0.014, "lower_fee": 0.006, "years": 40, "risk_aversion": 13 / 12}
    weights = np.linspace(0, 1.5, 61)
    costs = [cost_of_fees(market, weight=weight, **saver) for weight in weights]
    axes.plot(weights, [c.same_weight.certainty_equivalent for c in costs], label="fee of 0.6%")
    axes.plot(weights, [c.current.certainty_equivalent for c in costs], label="fee of 1.4%")
    cost = cost_of_fees(market, **saver)
    for name, across in ("current", 0), ("same_weight", -20), ("best_utility", 15):
        choice = getattr(cost, name)
        point = choice.weight, choice.certainty_equivalent
        axes.plot(*point, "o", color=INK)
        axes.annotate(name, point, (across, 8), textcoords="offset points", ha="center")
    axes.set(
        title="What 1 invested for 40 years is worth to the saver",
        xlabel="share in stocks",
        ylabel="certainty equivalent",
        ylim=(2, 6.2),
    )
    percent(axes.xaxis)
    axes.legend(loc="lower center")
