"""The report of a sweep."""

import collections
import dataclasses
import math
from collections.abc import Sequence

from mcsim.formats.stored import Json
from mcsim.formats.tables import Rows
from mcsim.formats.wording import count
from mcsim.report import explorer, words
from mcsim.report.canvas import Chart
from mcsim.report.notation import Notation
from mcsim.report.page import Headline, Page, Section
from mcsim.report.pages import study
from mcsim.report.sections import (
    accuracy,
    cautions,
    curves,
    fields,
    figures,
    side_by_side,
)
from mcsim.report.sections.curves import Scale
from mcsim.report.toml import toml_value
from mcsim.results.sweep import Sweep

_MAIN_ROWS, _ROWS, _EXPLORED = 40, 250, 2_500
"""The most points in the report's own table, in that of its appendix, and in its control."""


def page(sweep: Sweep, risk: str | None = None, reward: str | None = None) -> Page:
    sweep = dataclasses.replace(sweep, results=side_by_side.undated(sweep.results))
    grid, first, size = _Grid(sweep), sweep.results[0], len(sweep.points)
    names = side_by_side.worth_showing(sweep.results, sweep.figures)
    names = figures.leading_first(first, names)
    scales = {name: grid.scale(name) for name in names}
    charts = [grid.curves(name, scale) for name, scale in scales.items()]
    idle = [name for name in sweep.figures if name not in names]
    charts += [grid.curves(name, grid.scale(name))._replace(idle=True) for name in idle]
    charts += grid.frontier(risk, reward)
    results = {grid.place(i): result for i, result in enumerate(sweep.results)}
    varied = " and ".join(f"“{field.label}”" for field in grid.fields.values())
    _, assumed = side_by_side.assumed({str(i): sweep.results[i] for i in grid.samples()})
    named = f"Each choice is named by its {grid.key()}."
    sections = [
        Section("What the choice changes", charts=charts, explorer=grid.explorer(names)),
        Section(
            "From lowest to highest", named, answers=[grid.extremes(x) for x in scales.values()]
        ),
        Section("Choice by choice", table=grid.table(scales) if size <= _MAIN_ROWS else ()),
        assumed._replace(
            title="What we assumed", text=f"{assumed.text} Each choice has its own {varied}."
        ),
    ]
    shown = f" These are the first {_ROWS} of {size:,} points." * (size > _ROWS)
    errors = side_by_side.sampling_errors(dict(list(results.items())[:_ROWS]), sweep.figures)
    errors = [[" / ".join(sweep.fields), *errors[0][1:]], *errors[1:]]
    options = [x for k, row in grid.values.items() for x in ("--vary", f"{k}={toml_value(row)}")]
    options += [f"--figure={name}" for name in first.derived if name not in first.described]
    options += [f"--{key}={name}" for key, name in (("risk", risk), ("reward", reward)) if name]
    return Page(
        title=grid.notation.title(f"{count(size, 'choice')} compared"),
        answer=grid.answer(scales),
        lead=side_by_side.lead(results, "each choice"),
        warnings=side_by_side.warnings(results, "For some choices"),
        sections=sections,
        appendix=[
            cautions.technical(sweep.warnings),
            Section(
                "Averages and their sampling errors", accuracy.margins(first) + shown, table=errors
            ),
            accuracy.step_size(sweep.results),
        ],
        reproduce=study.REPRODUCE,
        command=study.command("sweep", *options),
        scenarios={"": sweep.scenario},
        versions=first.run["versions"],
    )


class _Grid:
    """A sweep's points, as positions among each field's values and in words."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep, self.notation = sweep, Notation.of(sweep.scenario)
        distinct = {k: {repr(p[k]): p[k] for p in sweep.points} for k in sweep.fields}
        self.values: dict[str, list[Json]] = {k: [*row.values()] for k, row in distinct.items()}
        self.fields = fields.named(sweep.results[0], self.values)
        self.texts = {k: field.texts(self.values[k]) for k, field in self.fields.items()}
        order = {k: {key: i for i, key in enumerate(row)} for k, row in distinct.items()}
        self.positions = [{k: order[k][repr(p[k])] for k in order} for p in sweep.points]
        self.classes = [explorer.classes(position.values()) for position in self.positions]

    def place(self, point: int, without: str = "") -> str:
        """A point's values, such as "€30,000 / 40%"."""
        return " / ".join(
            self.texts[k][i] for k, i in self.positions[point].items() if k != without
        )

    def key(self) -> str:
        """The fields, in the order of a `place`."""
        return " / ".join(f"“{field.label}”" for field in self.fields.values())

    def samples(self) -> list[int]:
        """The first point, and for each field the first with each of a few other values."""
        firsts: dict[tuple[str, int], int] = {}
        for point, position in enumerate(self.positions):
            for path, value in position.items():
                firsts.setdefault((path, min(value, _MAIN_ROWS)), point)
        return sorted(set(firsts.values()))

    def choice(self, point: int) -> str:
        pairs = self.positions[point].items()
        return " and ".join(f"{self.texts[k][i]} for “{self.fields[k].label}”" for k, i in pairs)

    def scale(self, name: str) -> Scale:
        """An amount's median, unless that is missing or never moves; then its average."""
        results = self.sweep.results
        result = side_by_side.having(results, name)
        if all(figures.has_median(r, name) for r in results):
            medians = [r[name].quantiles[0.5] for r in results]
            if len(set(medians)) > 1 or len(results) == 1:
                return Scale(figures.about(result, f"{name}.median"), medians)
        return Scale(figures.about(result, name), self.sweep[name])

    def _ends(self, scale: Scale) -> list[tuple[str, int]]:
        """The lowest and highest values in words, and their points. One, if they read alike."""
        finite = [i for i, value in enumerate(scale.values) if math.isfinite(value)]
        ends = [pick(finite, key=scale.values.__getitem__) for pick in (min, max) if finite]
        return list(
            {
                figures.written(scale.values[i], scale.quantity, self.notation): i for i in ends
            }.items()
        )

    def extremes(self, scale: Scale) -> Headline:
        ends, title = self._ends(scale), figures.heading(scale.quantity)
        if len(ends) < 2:
            return (
                Headline(title, ends[0][0], "for every choice") if ends else Headline(title, "n/a")
            )
        low, high = (self.place(point) for _, point in ends)
        text = f"Lowest with {low}. Highest with {high}."
        return Headline(title, " to ".join(value for value, _ in ends), text=text)

    def answer(self, scales: dict[str, Scale]) -> str:
        if len(self.positions) == 1:
            return f"There is only one choice: {self.choice(0)}."
        for scale in scales.values():
            if len(ends := self._ends(scale)) > 1:
                (low, i), (high, j) = ends
                best = j if scale.quantity.better == "more" else i
                value = scale.values[best]
                least, most = (value, value) if self.notation.past else value.ci
                close = sum(x == value or least <= x <= most for x in scale.values) - 1
                rivals = f" It is about the same with {count(close, 'other choice')}." * (close > 0)
                return (
                    f"Across these choices, the {scale.quantity.label} runs from {low} to {high}. "
                    f"It is {'highest' if best == j else 'lowest'} with {self.choice(best)}."
                    f"{rivals}"
                )
        return "No figure changes noticeably with the choice."

    def table(self, scales: dict[str, Scale]) -> Rows:
        header = [" / ".join(field.label for field in self.fields.values())]
        header += [figures.heading(scale.quantity) for scale in scales.values()]
        return [header] + [
            [
                self.place(i),
                *(figures.written(x.values[i], x.quantity, self.notation) for x in scales.values()),
            ]
            for i in range(len(self.positions))
        ]

    def explorer(self, names: Sequence[str]) -> explorer.Explorer | None:
        if not 1 < len(self.positions) <= _EXPLORED:
            return None
        results = self.sweep.results
        choices = [
            explorer.Choice(field.label, self.texts[path], (len(self.texts[path]) - 1) // 2)
            for path, field in self.fields.items()
        ]
        tables = {}  # by class, since a value may be given twice
        for i, result in enumerate(results):
            own = [name for name in names if name in result or name in result.derived]
            tables[self.classes[i]] = side_by_side.outcomes(
                {f"With {self.place(i)}": result}, own, self.notation
            )
        return explorer.Explorer(choices, list(tables.items()))

    def _marked(self, chart: Chart, xs: Sequence[float], ys: Sequence[float]) -> Chart:
        marks = list(zip(self.classes, xs, ys, strict=True))
        return chart._replace(marks=marks if 1 < len(marks) <= _EXPLORED else ())

    def curves(self, name: str, scale: Scale) -> Chart:
        """Along the numeric field with the most values, with a line for each of the others'."""
        numeric = {path: all(map(fields.is_number, row)) for path, row in self.values.items()}
        along = max(self.values, key=lambda path: (numeric[path], len(self.values[path])))
        field, lines = self.fields[along], collections.defaultdict(list)
        xs = [
            field.sign * point[along] if numeric[along] else position[along]
            for point, position in zip(self.sweep.points, self.positions, strict=True)
        ]
        for i, point in enumerate(zip(xs, scale.values, strict=True)):
            lines[self.place(i, without=along)].append(point)
        ticks = () if numeric[along] else self.texts[along]
        chart = curves.along(name, scale.quantity, field, lines, ticks)
        others = " and ".join(f"“{x.label}”" for path, x in self.fields.items() if path != along)
        caption = f"One line for each value of {others}. " * bool(others) + chart.caption
        return self._marked(chart._replace(caption=caption), xs, scale.values)

    def frontier(self, risk: str | None, reward: str | None) -> list[Chart]:
        """By default, the first amount's mean against an adverse chance, or else its own spread."""
        sweep, first = self.sweep, self.sweep.results[0]
        shared = [name for name in sweep.figures if all(name in r for r in sweep.results)]
        amounts = [name for name in shared if first.quantity(name).unit != "chance"]
        dangers = [k for k in shared if k not in amounts and first.quantity(k).better == "less"]
        risks = [name for name in words.measures_first(first, dangers) if len(set(sweep[name])) > 1]
        risks += [f"{k}.std" for k in amounts if k == reward] + [f"{k}.std" for k in amounts]
        risk, reward = risk or next(iter(risks), None), reward or next(iter(amounts), None)
        if risk is None or reward is None:
            return []
        efficient = sweep.frontier(risk, reward)
        if not efficient or len(sweep.points) < 2:
            return []
        x, y = (
            Scale(figures.about(sweep.results[efficient[0]], k), sweep[k]) for k in (risk, reward)
        )
        places = list(map(self.place, range(len(sweep.points))))
        chart = curves.frontier(x, y, efficient, places, self.notation)
        chart = chart._replace(caption=f"{chart.caption} The key names some by {self.key()}.")
        return [self._marked(chart, x.values, y.values)]
