"""A chart for each market's page, of what sets that market apart."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, StrMethodFormatter
from scipy import stats

import mcsim as mc
from docs.charts import chart
from docs.charts.style import BLUE, GREY, RED, REFERENCE, YEARS, fan, percent


class Watch(mc.Strategy):
    """Holds 1 in the first asset, and tracks it beside some of the market's variables."""

    variables: tuple[str, ...] = ()

    def init(self, setup):
        return {"wealth": 1.0} | {name: setup.start[name] for name in self.variables}

    def step(self, state, move):
        wealth = state["wealth"] * move.assets[0]
        return {"wealth": wealth} | {name: move.end[name] for name in self.variables}

    def outputs(self, state):
        return state


def _growth_axis(axes: Axes, ticks: list[float]) -> None:
    axes.set(xlabel=YEARS, ylabel="value of 1 invested (log scale)", yscale="log", yticks=ticks)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.tick_params(axis="y", which="minor", left=False)


def _tails(axes: Axes, market: mc.Market, months: int, label: str) -> None:
    """The chance of each fall, beside that of a lognormal with the same two moments of the log."""
    grid = {"years": months / 12, "steps_per_year": 48, "paths": 1_000_000}
    logs = np.sort(np.log(mc.outcomes(Watch(), market, **grid)["wealth"], dtype=float))
    chances = np.geomspace(3e-4, 0.3, 100)
    normal = stats.norm(logs.mean(), logs.std())
    axes.plot(-np.expm1(np.quantile(logs, chances)), chances, label=label)
    axes.plot(-np.expm1(normal.ppf(chances)), chances, **REFERENCE, label="Black-Scholes")
    axes.set(ylabel="chance of a larger loss", yscale="log", xmargin=0.03)
    axes.set_yticks([0.1, 0.01, 0.001], ["1 in 10", "1 in 100", "1 in 1,000"])
    axes.tick_params(axis="y", which="minor", left=False)
    percent(axes.xaxis)
    axes.legend(loc="upper right")


@chart
def black_scholes(axes: Axes) -> None:
    market = mc.BlackScholes(rate=0.015, drift=0.075, volatility=0.2)
    result = mc.simulate(Watch(), market, years=30, steps_per_year=4, paths=32_768, controls=False)
    fan(axes, result, "wealth")
    times = np.asarray(result.tracked["wealth"].times)
    axes.plot(times, np.exp(market.drift * times), **REFERENCE, label="mean")
    _growth_axis(axes, [0.5, 1, 2, 5, 10, 20])
    axes.set_title("An asset with a drift of 7.5% and a volatility of 20%")
    axes.legend(loc="upper left")


@chart
def assumptions(axes: Axes) -> None:
    market = mc.load("assumptions").market
    risk, compound = np.array(market.volatility), np.array(market.expected)
    mean = np.expm1(market.black_scholes.drift)
    axes.vlines(risk, compound, mean, color=GREY, linewidth=1)
    axes.plot(risk, mean, "o", color=RED, markerfacecolor="white", label="arithmetic, as implied")
    axes.plot(risk, compound, "o", color=BLUE, label="geometric, as given")
    axes.plot(0, market.cash, "o", color=BLUE)
    points = zip([*market.assets, "cash"], [*risk, 0], [*compound, market.cash], strict=True)
    for name, x, y in points:
        axes.annotate(name, (x, y), xytext=(7, -4), textcoords="offset points")
    axes.set(xlabel="volatility of a year's return", ylabel="expected return a year")
    axes.set(xlim=(-0.005, 0.24), ylim=(0.02, 0.125), xticks=np.arange(0, 0.21, 0.05))
    axes.set_title("The table of the assumptions example")
    percent(axes.xaxis)
    percent(axes.yaxis)
    axes.legend(loc="upper left")


@chart
def jump_diffusion(left: Axes, right: Axes) -> None:
    market = mc.load("jump-diffusion").market
    paths = mc.paths(Watch(), market, years=10, steps_per_year=252, paths=1)
    times, wealth = paths["time"], paths["wealth"][0]
    left.plot(times, wealth, linewidth=1)
    # The diffusion alone does not move a price by six standard deviations in a day.
    days = np.flatnonzero(np.abs(np.diff(np.log(wealth))) > 6 * market.volatility / 252**0.5)
    left.vlines(times[days], wealth[days], wealth[days + 1], color=RED, zorder=3, label="a jump")
    left.set(title="One path, day by day", xlabel=YEARS, ylabel="value of 1 invested")
    left.legend()
    _tails(right, market, 1, "jump-diffusion")
    right.set(title="Bad months", xlabel="loss in a month")


@chart
def heston(left: Axes, right: Axes) -> None:
    market = mc.load("heston").market
    paths = mc.paths(Watch(("variance",)), market, years=10, steps_per_year=52, paths=1)
    left.plot(paths["time"], np.sqrt(paths["variance"][0]), linewidth=1)
    left.axhline(market.mean_variance**0.5, **REFERENCE, label="root of the mean variance")
    left.set(title="Volatility on one path", xlabel=YEARS, ylabel="volatility", ylim=(0, 0.55))
    percent(left.yaxis)
    left.legend(loc="upper right")
    _tails(right, market, 12, "Heston")
    right.set(title="Bad years", xlabel="loss in a year")


@chart
def regime_switching(axes: Axes) -> None:
    paths = mc.paths(Watch(("regime",)), mc.load("regime-switching").market, years=30, paths=1)
    times, whole_height = paths["time"], axes.get_xaxis_transform()
    shading = {"color": RED, "alpha": 0.2, "linewidth": 0, "transform": whole_height}
    axes.fill_between(times, paths["regime"][0], step="post", **shading, label="bear market")
    axes.plot(times, paths["wealth"][0], linewidth=1.4)
    _growth_axis(axes, [1, 2, 5, 10])
    axes.set_title("One path, month by month")
    axes.legend(loc="upper left")


@chart
def stochastic_rates(left: Axes, right: Axes) -> None:
    curve = {"years": [1, 5, 10, 30], "yields": [0.020, 0.025, 0.030, 0.033]}
    rate = {"type": "hull-white", "reversion": 0.1, "volatility": 0.01, "price_of_risk": 0.15}
    market = mc.StochasticRates(rate | curve, premium=0.05, volatility=0.18)
    terms = np.arange(16.0)
    forwards = -np.diff(np.log(market.initial_curve(terms)))
    for axes, measure in (left, "risk-neutral"), (right, "real-world"):
        grid = {"years": 15, "paths": 32_768, "measure": measure, "controls": False}
        fan(axes, mc.simulate(Watch(("short_rate",)), market, **grid), "short_rate")
        axes.stairs(forwards, terms, baseline=None, **REFERENCE, zorder=3, label="forward rates")
        axes.set(title=measure.capitalize(), ylabel="short rate", ylim=(-0.025, 0.085))
        axes.set_xticks(range(0, 16, 5))
        percent(axes.yaxis)
    right.legend(loc="upper left", ncols=2)


@chart
def history(axes: Axes) -> None:
    scenario = mc.load("history")
    paths = mc.paths(scenario, paths=71, terms="real")
    for first, wealth in enumerate(paths["wealth"], 1901):
        picked = first in (1921, 1922)
        line = {"color": RED, "zorder": 3} if picked else {"color": BLUE, "linewidth": 0.6}
        label = {1901: "a window of 30 years", 1921: "two that start a year apart"}.get(first)
        axes.plot(first + paths["time"], wealth, **line, alpha=1 if picked else 0.5, label=label)
    axes.set(xlabel="year in the file", ylabel="real wealth, from 100", ylim=(0, None))
    axes.set_title("Every 30-year window of a made-up history")
    axes.legend(loc="upper left")


@chart
def scenario_set(axes: Axes) -> None:
    paths = mc.paths(mc.load("scenario-set"), paths=100)
    ruined = paths["wealth"][:, -1] <= 0
    for chosen, colour, name in (~ruined, BLUE, "lasts"), (ruined, RED, "runs out"):
        lines = axes.plot(paths["time"], paths["wealth"][chosen].T, color=colour, alpha=0.5, lw=0.8)
        lines[0].set_label(f"the money {name} in {chosen.sum()}")
    axes.set(xlabel=YEARS, ylabel="wealth, from 100", ylim=(0, None), xticks=range(0, 21, 5))
    axes.set_title("One fund in each of 100 made-up scenarios")
    axes.legend(loc="upper left")
