"""Charts of a tracked quantity: a fan for an amount, and a line for a chance."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mcsim.core.quantity import Quantity
from mcsim.estimators.estimate import Z95
from mcsim.estimators.fan import Fan
from mcsim.formats.wording import count
from mcsim.report import words
from mcsim.report.canvas import BLUE, COLOURS, GREY, INK, RED, Chart, legend
from mcsim.report.notation import SHARE, Notation, is_money
from mcsim.report.page import Section
from mcsim.results.result import Result

_SHADES = "#cfe3f1", "#8bbcdc"


def charts(result: Result) -> list[Chart]:
    """Of each tracked quantity that moves, and of each event."""
    found, explained = [], False
    notation = Notation.of(result.scenario)
    for name in result.tracked:
        quantity, fan = _quantity(result, name), _fan_of(result, name)
        if quantity.unit == "chance":
            found.append(_chance(name, quantity, fan, notation))
        elif not is_constant(result, name):
            chart = _fan(name, quantity, fan, notation)
            shaded = bool(np.nan_to_num(fan.stderr).any())
            found.append(chart._replace(caption="") if shaded and explained else chart)
            explained |= shaded
    return found


def compared(results: Mapping[str, Result]) -> Section:
    """The quantities that all the results follow, and that move in any."""
    found, first = [], next(iter(results.values()))
    for key in first.tracked:
        fans = {name: _fan_of(r, key) for name, r in results.items() if key in r.tracked}
        if len(fans) == len(results) and not all(is_constant(r, key) for r in results.values()):
            found.append(_overlay(key, _quantity(first, key), fans, Notation.of(first.scenario)))
    return Section("Through time", charts=found)


def is_constant(result: Result, name: str) -> bool:
    """Whether a chart of a tracked quantity would only magnify rounding errors."""
    fan = result.tracked[name]
    start = int(np.isnan(fan.mean[0]))  # a flow over the step just ended has no value at time 0
    spread = np.ptp(fan.mean[start:]) + fan.stderr[start:].max() * fan.paths**0.5
    # A surplus of nothing carries the rounding of the amounts whose difference it is.
    money = [k for k in result.tracked if result.quantity(k).unit == "money"]
    sizes = [abs(result.tracked[k].mean[0]) for k in money if name in money]
    return bool(spread <= 1e-5 * np.nanmax([abs(fan.mean[-1]), *sizes, 0]))


def _fan_of(result: Result, name: str) -> Fan:
    """What has no value at time 0 is of the step just ended, and is drawn across that step."""
    fan, run = result.tracked[name], result.scenario["run"]
    if not np.isnan(fan.mean[0]) or fan.times[1] * run["steps_per_year"] > 1.5:
        return fan

    def held(row: np.ndarray) -> np.ndarray:
        return np.repeat(row[1:], 2)

    quantiles, times = {p: held(x) for p, x in fan.quantiles.items()}, np.repeat(fan.times, 2)[1:-1]
    return Fan(fan.paths, times, held(fan.mean), held(fan.stderr), quantiles, {})


def _quantity(result: Result, name: str) -> Quantity:
    """What is true or false has no quantiles, and is a chance whatever its description says."""
    event = result.scenario["run"]["quantiles"] and not result.tracked[name].quantiles
    return result.quantity(name).replace({"unit": "chance"} if event else {})


def _title(quantity: Quantity) -> str:
    return f"{words.subject(quantity)}{': chance' * (quantity.unit == 'chance')} through time"


def _interval(fan: Fan) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's 95% interval for a chance, which stays honest when few paths have the event."""
    p, extra = fan.mean, Z95**2 / fan.paths
    half = np.sqrt(extra * np.maximum(p * (1 - p), 0) + extra**2 / 4)
    return (p + extra / 2 - half) / (1 + extra), (p + extra / 2 + half) / (1 + extra)


def _chance(name: str, quantity: Quantity, fan: Fan, notation: Notation) -> Chart:
    def draw(axes: Axes) -> None:
        low, high = _interval(fan)
        if not notation.past:  # periods overlap, so the interval does not hold
            axes.fill_between(fan.times, low, high, color=RED, alpha=0.2, linewidth=0)
        axes.plot(fan.times, fan.mean, color=RED, linewidth=2, clip_on=False)
        axes.set_ylim(0, min(1.08 * high.max(), 1) if fan.mean.any() else max(high.max(), 0.01))
        _frame(axes, quantity, fan.times[-1], notation)

    caption = f"The share of {notation.future}s at each date."
    caption += " Shading shows how precisely it is known." * (not notation.past)
    if not fan.mean.any():
        caption = f"It happened in none of the {count(fan.paths, notation.future)} followed."
    return Chart(name, _title(quantity), caption, draw, idle=not fan.mean.any())


def _fan(name: str, quantity: Quantity, fan: Fan, notation: Notation) -> Chart:
    noun = notation.future.split()[-1]  # a legend has no room for more
    varies = bool(np.nan_to_num(fan.stderr).any())
    bands = words.bands(fan.quantiles) if varies else []
    lines: dict[str, tuple[np.ndarray, dict[str, Any]]] = {}
    if varies:
        paired = {level for band in words.bands(fan.quantiles) for level in band}
        for level, row in fan.quantiles.items():
            if level == 0.5:
                lines["median"] = row, {"color": BLUE, "linewidth": 2}
            elif not paired:
                lines[f"{notation.typed(level, SHARE)} quantile"] = row, {"linewidth": 1.2}
        lines["average"] = fan.mean, {"color": INK, "linewidth": 1.2, "linestyle": "--"}
    else:
        lines["average"] = fan.mean, {"color": BLUE, "linewidth": 2}

    def draw(axes: Axes) -> None:
        entries: list[tuple[Artist, str]] = []
        for (low, high), shade in zip(bands, _SHADES, strict=False):
            edges = fan.quantiles[low], fan.quantiles[high]
            area = axes.fill_between(fan.times, *edges, color=shade, linewidth=0)
            most = "middle half" if low == 0.25 else f"{words.out_of(high - low)} {noun}s"
            entries.append((area, most))
        entries += [(axes.plot(fan.times, y, **style)[0], k) for k, (y, style) in lines.items()]
        _frame(axes, quantity, fan.times[-1], notation)
        if varies:
            legend(axes, entries)

    caption = f"The same in every {notation.future}." * (fan.paths > 1 and not varies)
    for low, _ in bands[:1]:
        beyond = f"{words.out_of(low, 'in')} {notation.future}s"
        caption = f"At each date, {beyond} at most lie above the shading, and as many below."
    return Chart(name, _title(quantity), caption, draw)


def _overlay(key: str, quantity: Quantity, fans: dict[str, Fan], notation: Notation) -> Chart:
    chance = quantity.unit == "chance"
    levels = set.intersection(*(set(fan.quantiles) for fan in fans.values()))
    band = words.bands(levels)[:1]

    def draw(axes: Axes) -> None:
        entries = []
        for (name, fan), colour in zip(fans.items(), itertools.cycle(COLOURS)):
            middle = fan.quantiles[0.5] if 0.5 in levels else fan.mean
            entries.append((axes.plot(fan.times, middle, color=colour, linewidth=2)[0], name))
            for level in itertools.chain(*band):
                axes.plot(
                    fan.times, fan.quantiles[level], color=colour, linewidth=1, linestyle="--"
                )
            if chance and not notation.past:
                edges = _interval(fan)
                axes.fill_between(fan.times, *edges, color=colour, alpha=0.2, linewidth=0)
        if chance:
            axes.set_ylim(bottom=0)
        _frame(axes, quantity, max(fan.times[-1] for fan in fans.values()), notation)
        legend(axes, entries)

    if chance:
        caption = f"The share of {notation.future}s at each date."
        caption += " Shading is the 95% interval." * (not notation.past)
    else:
        caption = f"Thick lines are {'medians' if 0.5 in levels else 'averages'}."
    for low, high in band:
        most = f"{words.out_of(high - low)} {notation.future}s"
        caption += f" At each date, {most} lie between the dashed ones."
    alike = len({fan.mean.tobytes() for fan in fans.values()}) == 1
    return Chart(key, _title(quantity), caption, draw, idle=alike)


def _frame(axes: Axes, quantity: Quantity, horizon: float, notation: Notation) -> None:
    if quantity.unit:  # from zero, or a small change would look like a large one
        axes.axhline(0, color=GREY, linewidth=0.5)
    notation.value_axis(axes.yaxis, quantity)
    notation.time_axis(axes.xaxis, horizon)
    axes.set_xlim(0, horizon)
    if quantity.real and is_money(quantity):
        axes.set_ylabel(f"in {notation.prices}")
