"""The chart of an output's distribution: bars for ranges, and pins for exact values."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mcsim.core.quantity import Quantity
from mcsim.estimators.output import Outline
from mcsim.report import words
from mcsim.report.canvas import RED, Chart, as_percent, legend, literal
from mcsim.report.notation import Notation, is_money

_PINS = 60
"""An output with no more values than this, such as a count, is drawn as pins alone."""
_PIN_SHARE = 0.01
_NAMED_PINS = 3


class Picture(NamedTuple):
    """`pins`, `bars` and the three parts that are not drawn are shares that add up to one."""

    extent: tuple[float, float]
    pins: dict[float, float]
    edges: np.ndarray = np.empty(0)
    bars: np.ndarray = np.empty(0)
    below: float = 0.0
    above: float = 0.0
    between: float = 0.0

    @classmethod
    def of(cls, outline: Outline, paths: int) -> "Picture":
        low, high, share = outline
        pinned = (low == high) & (share > 2.5 / paths)
        count = _NAMED_PINS < pinned.sum() <= _PINS and share[pinned].sum() > 0.97
        if not count:
            # A fine lattice, such as the month of ruin, reads better as bars.
            pinned &= share >= max(_PIN_SHARE, np.sort(share[pinned])[-_NAMED_PINS:].min(initial=1))
        pinned |= share == 1
        pins = dict(zip(low[pinned].tolist(), share[pinned].tolist(), strict=True))
        # A piece of a lattice reaches to the next value, or some bars would get one value too many.
        following = np.append(low[1:], high[-1])
        reach = np.where(following - high <= 1.01 * (high - low), following, high)
        rest = Outline(low[~pinned], reach[~pinned], share[~pinned])
        if count or not len(rest.share):
            return cls((low[0], high[-1]), pins, between=float(rest.share.sum()))
        edges = _edges(rest, bars=int(np.clip(2 * paths ** (1 / 3), 6, 50)))
        # A value that is on an edge, but for rounding, belongs to the bar that starts there.
        below = _share_below(rest, edges - 1e-4 * (edges[1] - edges[0]))
        below = np.maximum.accumulate(below)  # rounding must not make a bar negative
        above = max(rest.share.sum() - below[-1], 0)
        return cls((low[0], high[-1]), pins, edges, np.diff(below), below[0], above)


def _edges(rest: Outline, bars: int) -> np.ndarray:
    """Round edges over the bulk of the paths, so that a long tail does not flatten it."""
    cumulative = np.cumsum(rest.share) / rest.share.sum()
    first, lower, upper, last = np.searchsorted(cumulative, [0.002, 0.1, 0.9, 0.998])
    reach = 1.75 * (rest.high[upper] - rest.low[lower]) or np.inf
    start = max(rest.low[first], rest.low[lower] - reach)
    stop = min(rest.high[last], rest.high[upper] + reach)
    # Standardised, because the locator takes a range of tiny numbers to be empty.
    unit = 10 ** np.floor(np.log10(stop - start or abs(stop) or 1))
    locator = MaxNLocator(bars, steps=[1, 2, 5, 10])
    edges = np.asarray(locator.tick_values(start / unit, stop / unit)) * unit
    return edges if edges[-1] > stop else np.append(edges, 2 * edges[-1] - edges[-2])


def _share_below(rest: Outline, edges: np.ndarray) -> np.ndarray:
    """Taking each piece's paths to lie evenly across it."""
    beyond, width = edges[:, None] - rest.low, rest.high - rest.low
    inside = np.divide(beyond, width, out=(beyond > 0).astype(float), where=width > 0)
    return np.clip(inside, 0, 1) @ rest.share


def chart(name: str, quantity: Quantity, outline: Outline, paths: int, notation: Notation) -> Chart:
    picture = Picture.of(outline, paths)
    notes = []
    if len(picture.bars):
        width = notation.number(picture.edges[1] - picture.edges[0], quantity)
        notes.append(f"Each bar is the share of {notation.future}s in a range {width} wide.")
    if picture.pins:
        notes.append("A pin is the share at one exact value.")
    if max(picture.pins.values(), default=0) > _ceiling(picture):
        notes.append("An arrowhead means that it runs off the chart.")
    if quantity.real and is_money(quantity):
        notes.append(f"Amounts are in {notation.prices}.")
    title = f"{quantity.label}: range of outcomes"
    return Chart(
        name, title, " ".join(notes), lambda axes: _draw(axes, picture, quantity, notation)
    )


def _not_drawn(picture: Picture, quantity: Quantity, notation: Notation) -> str:
    missing = [
        f"{words.share(share)} {side} {notation.number(picture.edges[end], quantity, 6)}"
        for share, side, end in ((picture.below, "below", 0), (picture.above, "above", -1))
        if share >= 0.0005
    ]
    missing += [f"{words.share(picture.between)} at rarer values"] * (picture.between > 0)
    return f"not drawn: {', '.join(missing)}" if missing else ""


def _ceiling(picture: Picture) -> float:
    """The top of the chart. The tallest pin may be cut short, to leave the rest visible."""
    pins = sorted(picture.pins.values())
    others = max([*picture.bars, *pins[:-1]], default=0)
    tallest = max([others, *pins])
    return 1.3 * others if tallest > 3 * others > 0 else 1.08 * tallest


def _draw(axes: Axes, picture: Picture, quantity: Quantity, notation: Notation) -> None:
    top, entries = _ceiling(picture), []
    if len(picture.bars):
        edges = picture.edges
        if picture.pins:  # no bar may seem to reach beyond a floor or a cap
            edges = np.clip(edges, *picture.extent)
        left, widths = edges[:-1], np.diff(edges)
        axes.bar(left, picture.bars, widths, align="edge", color="#5b9fcc", ec="white", lw=0.4)
    named = sorted(picture.pins, key=picture.pins.__getitem__)[-_NAMED_PINS:]
    for value, share in picture.pins.items():
        (pin,) = axes.plot(
            [value, value],
            [0, min(share, top)],
            color=RED,
            marker="^" if share > top else "o",
            markersize=7 if share > top else 4,
            markevery=[1],
            solid_capstyle="butt",
            clip_on=False,
        )
        if share > top or (value in named and len(picture.pins) <= _NAMED_PINS):
            entries.append(
                (pin, f"{words.share(share)} are exactly {notation.number(value, quantity, 4)}")
            )
    axes.set_xlabel(literal(_not_drawn(picture, quantity, notation), 48))
    if entries:
        legend(axes, entries)
    axes.set_ylim(0, top)
    axes.set_ylabel(f"share of {notation.future}s")
    as_percent(axes.yaxis)
    notation.value_axis(axes.xaxis, quantity)
    axes.locator_params(axis="x", nbins=5 if len(notation.symbol) < 2 else 3)
