"""Where a chart is drawn: in a Matplotlib figure, or as SVG for a page."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import Formatter, MaxNLocator
from matplotlib.transforms import offset_copy

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = BLUE, RED, *_ = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
INK, GREY = "#1c2733", "#59636e"
MINUS = "\N{MINUS SIGN}"
_WIDTH, _HEIGHT = 4.4, 2.7
"""In inches. At this width, 10-point text is still legible across a phone."""
_LONGEST = 40


class Chart(NamedTuple):
    name: str
    """The quantity shown, as `plot(name)` asks for it."""
    title: str
    caption: str
    draw: Callable[[Axes], None]
    idle: bool = False
    """Whether there is nothing to see, so that it is drawn only if it is asked for by name."""
    height: float = 1.0
    """As a multiple of the usual."""
    marks: Sequence[tuple[str, float, float]] = ()
    """Rings that only a page shows, and that its style can hide: their CSS classes, x and y."""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Show in a notebook, even one that has not imported pyplot."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def figure(charts: Sequence[Chart]) -> Figure:
    columns = min(len(charts), 2)
    rows = -(-len(charts) // columns)
    tallest = max(chart.height for chart in charts)
    size = (5 * columns, 3.9 * rows * tallest) if len(charts) > 1 else (7, 4.4 * tallest)
    whole = _Figure(figsize=size, layout=ConstrainedLayoutEngine(h_pad=0.12, w_pad=0.12))
    for i, chart in enumerate(charts):
        axes = _draw(chart, whole.add_subplot(rows, columns, i + 1))
        axes.set_title(literal(chart.title, 42), loc="left", color=INK, weight="bold", size=11)
    return whole


def onto(places: Sequence[Axes], charts: Sequence[Chart]) -> Figure:
    """Draw on a user's axes, which keep their style, and any title that they have."""
    for axes, chart in zip(places, charts, strict=True):
        before = axes.get_legend()
        chart.draw(axes)
        if not any(axes.get_title(side) for side in ("left", "center", "right")):
            axes.set_title(literal(chart.title, 42))
        key = axes.get_legend()
        if key is not None and key is not before:  # the figure may have no room under the axes
            key.set_bbox_to_anchor(None)
            key.set_loc("best")
            key.borderaxespad = 0.5
    return cast(Figure, places[0].figure.figure)


def svg(chart: Chart, key: int) -> str:
    """An `<svg>` element whose text is text. `key` keeps its ids apart from others' on the page."""
    text = io.StringIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": f"chart{key}"}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        whole = Figure(figsize=(_WIDTH, _HEIGHT * chart.height), layout="constrained")
        _make_room(axes := _draw(chart, whole.add_subplot()))
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        whole.savefig(text, format="svg", metadata=nothing)
    element = text.getvalue().replace("</svg>", f"{_rings(chart, axes, whole)}</svg>")
    return re.sub(r'<g id="[^"]*"', "<g", element[element.index("<svg") :])


def _rings(chart: Chart, axes: Axes, whole: Figure) -> str:
    """Written directly, since a sweep has thousands and Matplotlib cannot give them classes."""
    to_inches, top = axes.transData - whole.dpi_scale_trans, whole.get_figheight()
    places = ((classes, to_inches.transform((x, y))) for classes, x, y in chart.marks)
    return "".join(
        f'<circle class="mark {classes}" cx="{72 * x:.1f}" cy="{72 * (top - y):.1f}" r="6"/>'
        for classes, (x, y) in places
        if math.isfinite(x + y)
    )


def _make_room(axes: Axes) -> None:
    """Grow the figure with its legend, so that the axes keep their height."""
    if (key := axes.get_legend()) is not None:
        figure = cast(Figure, axes.figure)
        figure.set_figheight(figure.get_figheight() + key.get_window_extent().height / figure.dpi)


def literal(text: str, width: int = _LONGEST) -> str:
    """A user's text on at most two lines, which Matplotlib will not read as mathematics."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    lines = textwrap.wrap(printable, width)
    if len(lines) > 2:  # names that differ mostly do so at the end
        lines = [lines[0], f"…{printable[1 - width :]}"]
    return "\n".join(lines).replace("$", r"\$")


def legend(axes: Axes, entries: Sequence[tuple[Artist | Container, str]]) -> None:
    """Under the axes, where it covers nothing. Set their labels first."""
    handles = [handle for handle, _ in entries]
    # Matplotlib hides a label that starts with an underscore.
    labels = [re.sub("^_", " _", literal(text)) for _, text in entries]
    longest = max(map(len, labels))
    ticks = max((tick.get_text().count("\n") + 1 for tick in axes.get_xticklabels()), default=1)
    depth = 8 + 13 * (ticks + len(axes.get_xlabel().splitlines()))
    under = offset_copy(axes.transAxes, cast(Figure, axes.figure), y=-depth, units="points")
    axes.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=under,
        borderaxespad=0,
        ncols=3 if len(labels) == 3 and longest <= 11 else 2 if longest <= 20 else 1,
        frameon=False,
        fontsize=9.5,
        columnspacing=1,
        handlelength=1.3,
        handletextpad=0.5,
    )


def as_percent(axis: Axis, percent: bool = True) -> None:
    if percent:
        axis.set_major_formatter(Ticks(100, "%"))


class Ticks(Formatter):
    """Whole figures with separators: no offset or power of ten in a corner to overlook."""

    def __init__(self, factor: float = 1, unit: str = "", prefix: str = "") -> None:
        self._factor, self._unit = factor, unit
        self._prefix = literal(prefix) + " " * prefix[-1:].isspace()

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        largest = max(map(abs, values), default=0) * self._factor
        sizes = (
            (1e15, 1, ""),
            (1e12, 1e12, "tn"),
            (1e9, 1e9, "bn"),
            (1e6, 1e6, "m"),
            (1e5, 1e3, "k"),
        )
        size, suffix = next(((s, name) for least, s, name in sizes if largest >= least), (1, ""))
        scaled = [
            v * self._factor if abs(v) * self._factor > 1e-12 * largest else 0 for v in values
        ]
        texts = [f"{abs(v) / size:,.10g}{suffix * bool(v)}{self._unit}" for v in scaled]
        return [MINUS * int(v < 0) + self._prefix + t for v, t in zip(scaled, texts, strict=True)]


def _draw(chart: Chart, axes: Axes) -> Axes:
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(Ticks())
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.label.set_color(GREY)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(colors=GREY, left=False)
    axes.grid(axis="y", color="#e1e5e9")
    axes.set_axisbelow(True)
    chart.draw(axes)
    return axes
