"""The chart of one output in several results: bars for its ranges, or for its chance."""

from collections.abc import Mapping

from matplotlib.axes import Axes

from mcsim.core.quantity import Quantity
from mcsim.estimators.output import Output
from mcsim.report import bars, words
from mcsim.report.canvas import INK, Chart
from mcsim.report.notation import Notation
from mcsim.report.sections import answers
from mcsim.results.result import Result


def chart(results: Mapping[str, Result], key: str, quantity: Quantity) -> Chart:
    first = next(iter(results.values()))
    outputs = {name: result[key] for name, result in results.items()}
    notation = Notation.of(first.scenario)
    chance = quantity.unit == "chance"
    known = [set(output.quantiles) for output in outputs.values() if not output.nonfinite]
    levels = set.intersection(*known) if known and not chance else set()

    def bar(axes: Axes, row: int, output: Output) -> None:
        colour = bars.colour(row)
        if chance:
            axes.barh(row, output.mean, bars.THICKNESS, color=colour, alpha=0.7)
            axes.plot(output.ci, [row, row], color=INK, marker="|")
            return
        axes.use_sticky_edges = False
        for band, alpha in zip(words.bands(levels), (0.3, 0.6), strict=False):
            low, high = (output.quantiles[level] for level in band)
            axes.barh(
                row, high - low, bars.THICKNESS, left=low, color=colour, alpha=alpha, ec=colour
            )
        axes.plot(output.quantiles[0.5] if 0.5 in levels else output.mean, row, "o", color=INK)

    def draw(axes: Axes) -> None:
        for row, output in enumerate(outputs.values()):
            if not output.nonfinite:
                bar(axes, row, output)
        bars.name_rows(axes, list(outputs))
        if chance:
            axes.set_xlim(left=0)
        notation.value_axis(axes.xaxis, quantity)

    notes = [f"The dot is the {'median' if 0.5 in levels else 'average'}."] + [
        f"The {shade} bar holds {words.out_of(q - p)} {notation.future}s."
        for shade, (p, q) in zip(("light", "dark"), words.bands(levels), strict=False)
    ]
    caption = "The whisker shows how precisely it is known." if chance else " ".join(notes)
    title = f"{answers.title(first, key)}: {'chance' if chance else 'range of outcomes'}"
    return Chart(key, title, caption, draw, height=bars.height(len(outputs)))
