"""Charts with a named row for each thing that they compare."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes

from mcsim.report.canvas import COLOURS, INK, Chart, legend, literal

THICKNESS = 0.36
"""Of a bar, as a share of its row. The rest holds the row's name."""


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def height(rows: float) -> float:
    """Of a chart with so many rows."""
    return 0.2 + 0.15 * rows


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Write each name above its bar, which is at 0, 1, 2 and so on from the top.

    Beside the bars, names in plain words would take half the width of a phone.
    """
    for row, name in enumerate(names):
        short = name if len(name) <= 54 else f"{name[:30]}…{name[-23:]}"
        axes.text(
            0,
            row - THICKNESS / 2 - 0.06,
            literal(short, 54),
            transform=axes.get_yaxis_transform(),
            va="bottom",
            size=9.5,
            color=INK,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
            in_layout=False,
        )
    axes.set(yticks=[], ylim=(len(names) - 0.6, -0.75))
    axes.grid(False)
    axes.grid(axis="x", color="#e1e5e9")
    axes.locator_params(axis="x", nbins=4)


def grouped(
    name: str, title: str, caption: str, table: Mapping[str, Mapping[str, float]], unit: str
) -> Chart:
    """A row for each key of the table, which holds a bar for each series."""
    series = list(dict.fromkeys(key for row in table.values() for key in row))

    def draw(axes: Axes) -> None:
        entries, thickness = [], THICKNESS / len(series)
        for i, key in enumerate(series):
            values = {k: row[key] for k, row in enumerate(table.values()) if key in row}
            places = [k + (i + 0.5) * thickness - THICKNESS / 2 for k in values]
            entries.append((axes.barh(places, [*values.values()], thickness, color=colour(i)), key))
        name_rows(axes, list(table))
        axes.set_xlabel(unit)
        if len(series) > 1:
            legend(axes, entries)

    return Chart(name, title, caption, draw, height=height(len(table)) + 0.08)
