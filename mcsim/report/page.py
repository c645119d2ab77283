"""What a report holds, and how it becomes one HTML file."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jinja2

from mcsim.formats.stored import Json
from mcsim.formats.tables import Rows
from mcsim.report.canvas import Chart, svg
from mcsim.report.explorer import Explorer
from mcsim.report.toml import as_toml

_COLUMNS = 5


class Headline(NamedTuple):
    title: str
    value: str
    meaning: str = ""
    """A few words that follow the value, such as "on average"."""
    text: str = ""
    about: str = ""
    """What the figure is, where its title does not say it all."""


class Block(NamedTuple):
    """A table with a heading of its own: `rows` under a header, or `pairs` of label and value."""

    title: str
    rows: Rows = ()
    pairs: Sequence[tuple[str, str]] = ()
    matrix: bool = False
    """Whether its cells are so short that it stays a table on a phone."""
    typed: bool = False
    """Whether its numbers are exact, so that zeros may be added to align them."""


class Section(NamedTuple):
    """It is left out if it has only a title and a text."""

    title: str
    text: str = ""
    charts: Sequence[Chart] = ()
    table: Rows = ()
    notes: Sequence[str] = ()
    explorer: Explorer | None = None
    """It stands above the charts, and marks the chosen point on them."""
    answers: Sequence[Headline] = ()
    blocks: Sequence[Block] = ()
    footnote: str = ""

    @property
    def empty(self) -> bool:
        drawn = any(not chart.idle for chart in self.charts)
        listed = self.answers or self.blocks or self.notes
        return not (drawn or listed or self.table[1:])


class Page(NamedTuple):
    """The title, lead and warnings come first, then the sections, and then the appendix."""

    title: str
    lead: str
    warnings: Sequence[str]
    sections: Sequence[Section]
    reproduce: str
    """How to get the same figures from the `scenarios`, with the `command`."""
    command: str
    scenarios: Mapping[str, Mapping[str, Json]]
    """By caption, which may be empty."""
    versions: Mapping[str, str]
    appendix: Sequence[Section] = ()
    """What only the analyst needs, such as sampling errors. The `scenarios` follow it."""
    answer: str = ""
    """What a study found, in a sentence or two that stand before the lead."""

    @property
    def charts(self) -> list[Chart]:
        return [chart for section in (*self.sections, *self.appendix) for chart in section.charts]

    def html(self) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("mcsim.report", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        keys = itertools.count()
        environment.filters.update(svg=lambda chart: svg(chart, next(keys)), toml=as_toml)
        environment.filters.update(split=_split, aligned=_aligned, unbroken=_unbroken)
        text = environment.get_template("page.html.jinja").render(page=self)
        # In a label, this mark would write the digits that follow it backwards.
        return text.replace("\N{RIGHT-TO-LEFT OVERRIDE}", "")


def _unbroken(text: str) -> str:
    """With no end of a line between a number and its "million", or within "1 in 20"."""
    together = r"\d ([mb]illion|trillion|in \d)"
    return re.sub(together, lambda found: found[0].replace(" ", "\u00a0"), text)


def _aligned(table: Rows) -> Rows:
    """With as many decimals in each percentage as the longest in its column has."""

    def padded(column: Sequence[str]) -> list[str]:
        found = [re.fullmatch(r"(\W?[\d,]+)\.?(\d*)%", cell) for cell in column]
        most = max((len(x[2]) for x in found if x), default=0)
        pairs = zip(found, column, strict=True)
        return [f"{x[1]}.{x[2]:0<{most}}%" if x and most else cell for x, cell in pairs]

    names, *columns = zip(*table[1:], strict=True)
    return [table[0], *map(list, zip(names, *map(padded, columns), strict=True))]


def _split(table: Rows, most: int = _COLUMNS) -> list[Rows]:
    """Tables narrow enough for a sheet of paper, each with the first column."""
    columns = len(table[0]) - 1
    width = math.ceil(columns / math.ceil(columns / most))
    parts = ([[row[0], *row[i : i + width]] for row in table] for i in range(1, columns + 1, width))
    if width == columns:
        return list(parts)
    return [[header, *(row for row in rows if any(row[1:]))] for header, *rows in parts]
