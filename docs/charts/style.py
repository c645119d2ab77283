"""The look of the manual's charts, which is that of the report's."""

from typing import Any

from matplotlib import cycler
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import PercentFormatter

import mcsim as mc
from mcsim.report.canvas import COLOURS, GREY, INK

BLUE, RED, GREEN, PINK, ORANGE, SKY = COLOURS
YEARS = "years from the start"
REFERENCE: dict[str, Any] = {"color": INK, "linewidth": 1.2, "linestyle": "--"}
"""For a line to compare with, such as a floor or an exact value."""

STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": GREY,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.xmargin": 0,
    "grid.color": "#e1e5e9",
    "legend.edgecolor": "none",
    "legend.fontsize": 9.5,
    "legend.framealpha": 0.85,
    "legend.handlelength": 1.5,
    "lines.linewidth": 2,
    "text.color": INK,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "ytick.left": False,
}


def percent(axis: Axis) -> None:
    """Label an axis of fractions in per cent."""
    axis.set_major_formatter(PercentFormatter(1))


def fan(axes: Axes, result: mc.Result, name: str, colour: str = BLUE) -> None:
    """The median of a tracked quantity, in bands that hold 50% and 90% of the paths."""
    tracked = result.tracked[name]
    times, levels = tracked.times, tracked.quantiles
    for low, high, alpha in (0.05, 0.95, 0.19), (0.25, 0.75, 0.33):
        label = f"{high - low:.0%} of paths"
        axes.fill_between(
            times, levels[low], levels[high], color=colour, alpha=alpha, linewidth=0, label=label
        )
    axes.plot(times, levels[0.5], color=colour, label="median")
    axes.set_xlabel(YEARS)
