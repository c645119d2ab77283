"""Charts of pension plans."""

import numpy as np
from matplotlib.axes import Axes

import mcsim as mc
from docs.charts import chart
from docs.charts.style import BLUE, GREY, RED, REFERENCE, YEARS, fan, percent


@chart
def pension_plan(unhedged: Axes, hedged: Axes) -> None:
    plan = mc.load("pension-plan").replace({"strategy.weights": 0.1})
    for axes, ratio, title in (unhedged, 0, "No hedge"), (hedged, 1, "Interest rates hedged"):
        scenario = plan.replace({"strategy.hedge_ratio": ratio})
        fan(axes, mc.simulate(scenario, paths=32_768, controls=False), "funding_ratio")
        axes.axhline(1, **REFERENCE)
        axes.set(title=title, ylabel="funding ratio", ylim=(0.5, 1.7))
        percent(axes.yaxis)
    hedged.legend(loc="upper left")


@chart
def defined_benefit(axes: Axes) -> None:
    plan = mc.load("defined-benefit").replace({"strategy.target_ratio": 0.9})
    paths = mc.paths(plan, years=20, paths=20)
    for i, ratio in enumerate(paths["funding_ratio"]):
        dates = int(paths["running"][i].sum()) + 1
        colour = BLUE if paths["success"][i, -1] else RED if paths["ruin"][i, -1] else GREY
        axes.plot(paths["time"][:dates], ratio[:dates], color=colour, linewidth=0.9)
    for level, name, shift in (0.9, "target", 0.01), (0.5, "ruin", -0.03):
        axes.axhline(level, **REFERENCE)
        axes.text(0.1, level + shift, name)
    axes.set(
        title="Twenty paths of a plan that starts 80% funded",
        xlabel=YEARS,
        ylabel="funding ratio",
        ylim=(0.45, 0.95),
        xticks=range(0, 21, 5),
    )
    percent(axes.yaxis)


@chart
def cash_balance(reserve: Axes, deficit: Axes) -> None:
    fund = mc.load("cash-balance")
    for capital in 1, 3, 10:
        paths = mc.paths(fund.replace({"strategy.wealth": capital}), steps_per_year=1, paths=65_536)
        ages = fund.strategy.entry_age + paths["time"]
        deficit.plot(ages, np.mean(paths["wealth"] < 0, axis=0), label=f"own capital of {capital}")
    deficit.set(title="Chance of wealth below 0", xlabel="member's age", ylabel="chance", xlim=75)
    deficit.yaxis.set_major_formatter("{x:.0%}")
    deficit.legend()
    reserve.plot(ages, paths["reserve"][0])
    reserve.axhline(0, **REFERENCE)
    reserve.set(
        title="The member's reserve", xlabel="member's age", ylabel="years of contributions"
    )
