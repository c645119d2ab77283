"""Charts of how figures change with a field, and of one figure against another."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from mcsim.core.quantity import Quantity
from mcsim.estimators.estimate import Estimate
from mcsim.report.canvas import BLUE, COLOURS, GREY, INK, Chart, legend, literal
from mcsim.report.notation import Notation
from mcsim.report.sections import figures
from mcsim.report.sections.fields import Field

_MARKED = 25


class Scale(NamedTuple):
    """A figure at each point of a sweep."""

    quantity: Quantity
    values: Sequence[Estimate]


def along(
    name: str,
    quantity: Quantity,
    field: Field,
    lines: Mapping[str, Sequence[tuple[float, Estimate]]],
    ticks: Sequence[str] = (),
) -> Chart:
    """A named line for each choice of the other fields. `ticks` name values that are no numbers."""
    few, notation = len(lines) <= len(COLOURS), field.writer.notation

    def draw(axes: Axes) -> None:
        colours = COLOURS if few else colormaps["viridis"](np.linspace(0, 0.9, len(lines)))
        entries = []
        for (others, points), colour in zip(lines.items(), colours, strict=False):
            x, y, low, high = np.array(sorted((x, y, *y.ci) for x, y in points)).T
            marked = ticks or len(x) == 1 or (few and len(x) <= _MARKED)
            style: Any = {"color": colour, "marker": "o" * bool(marked), "markersize": 4}
            entries.append((axes.plot(x, y, " " if ticks else "-", **style)[0], others))
            if len(x) > 1 and not ticks:
                axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
            else:
                axes.vlines(x, low, high, color=colour, alpha=0.3, linewidth=6)
        if ticks:
            places = range(0, len(ticks), math.ceil(len(ticks) / 5))
            axes.set_xticks(places, [literal(ticks[i], 36 // len(places)) for i in places])
            axes.set_xlim(-0.5, len(ticks) - 0.5)
        else:
            notation.value_axis(axes.xaxis, field.quantity)
            axes.locator_params(axis="x", nbins=4)
        if quantity.unit == "chance":
            axes.axhline(0, color=GREY, linewidth=0.5)
        notation.value_axis(axes.yaxis, quantity)
        dated = ", in years from the start" * (field.entry.unit == "date")
        axes.set_xlabel(literal(field.label + dated))
        if len(entries) > 1:
            legend(axes, entries if few else [entries[i] for i in (0, len(entries) // 2, -1)])

    caption = "Shading shows how precisely it is known."
    caption += f" Of the {len(lines):,} lines, the first, middle and last are named." * (not few)
    return Chart(name, figures.heading(quantity), caption, draw)


def frontier(
    risk: Scale, reward: Scale, efficient: Sequence[int], places: Sequence[str], notation: Notation
) -> Chart:
    """Of points that `places` name, with those at the positions `efficient` joined."""

    def draw(axes: Axes) -> None:
        x, y, best = np.array(risk.values), np.array(reward.values), list(efficient)
        bars: Any = {"xerr": reach(risk.values), "yerr": reach(reward.values), "elinewidth": 0.8}
        others = axes.errorbar(x, y, fmt="o", color="#a3adb8", markersize=4, zorder=2, **bars)
        (line,) = axes.plot(x[best], y[best], "o-", color=BLUE, markersize=4, zorder=3)
        entries = [(line, "frontier"), (others[0], "other choices")]
        entries = entries[: 1 + (len(best) < len(x))]
        # Named in the legend, because labels beside the points would cover their neighbours.
        marked = dict.fromkeys(best[i] for i in (0, len(best) // 2, -1))
        for i, marker in zip(marked, "sD^", strict=False):
            (mark,) = axes.plot(x[i], y[i], marker, color=INK, mfc="white", mew=1.4, zorder=4)
            entries.append((mark, places[i]))
        for axis, (quantity, _), width in ((axes.xaxis, risk, 40), (axes.yaxis, reward, 24)):
            axis.set_label_text(literal(figures.heading(quantity), width))
            notation.value_axis(axis, quantity)
        axes.locator_params(axis="x", nbins=4)
        legend(axes, entries)

    caption = "Each dot is one choice. On the frontier, no other choice is better in both figures."
    return Chart("frontier", "Risk against return", caption, draw)


def reach(estimates: Sequence[Estimate]) -> np.ndarray:
    """How far each 95% interval goes down and up, as Matplotlib's error bars take it."""
    sides = np.array([[value - value.ci[0], value.ci[1] - value] for value in estimates]).T
    return np.where(np.isfinite(sides), np.abs(sides), 0)
