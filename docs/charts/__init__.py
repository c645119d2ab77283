"""The manual's charts. `python -m docs.charts [NAME ...]` draws each to docs/images/NAME.png.

A chart is a function marked `@chart` in any module of this folder. It takes one Matplotlib axes for
each panel, and draws on them with mcsim's public interface and a fixed seed. The function
`constant_mix` draws `constant-mix.png`.
"""

import importlib
import pkgutil
from collections.abc import Callable

Draw = Callable[..., None]
_CHARTS: dict[str, Draw] = {}


def chart(draw: Draw) -> Draw:
    name = draw.__name__.replace("_", "-")
    if _CHARTS.setdefault(name, draw) is not draw:
        raise ValueError(f"Two charts are called {name}. Rename the one in {draw.__module__}.")
    return draw


def charts() -> dict[str, Draw]:
    """Every chart in this folder, by name."""
    for module in pkgutil.iter_modules(__path__):
        if module.name != "__main__":
            importlib.import_module(f"{__name__}.{module.name}")
    return dict(sorted(_CHARTS.items()))
