"""Draw the charts named on the command line, or all of them."""

import argparse
import inspect
import io
from pathlib import Path

from matplotlib import style
from matplotlib.figure import Figure
from PIL import Image

from docs.charts import Draw, charts
from docs.charts.style import STYLE

IMAGES = Path(__file__).parents[1] / "images"


def save(draw: Draw, path: Path) -> None:
    panels = len(inspect.signature(draw).parameters)
    image = io.BytesIO()
    with style.context(["default", STYLE]):
        figure = Figure(figsize=(7, 3.8) if panels == 1 else (8.4, 3.6), layout="constrained")
        draw(*figure.subplots(1, panels, squeeze=False)[0])
        figure.savefig(image, format="png", dpi=150)
    # A palette makes the file a third of the size. This method keeps the colours of thin lines.
    for colours in 256, 64, 32:  # a busy chart gives up shades to stay small
        full = Image.open(image).convert("RGB")
        full.quantize(colours, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
        if path.stat().st_size <= 50_000:
            break


def main() -> None:
    known = charts()
    parser = argparse.ArgumentParser(prog="python -m docs.charts", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    names = parser.parse_args().names or list(known)
    if unknown := [name for name in names if name not in known]:
        parser.error(f"there is no chart called {unknown[0]}. Choose from {', '.join(known)}.")
    for name in names:
        path = IMAGES / f"{name}.png"
        save(known[name], path)
        print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
