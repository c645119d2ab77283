"""The report of what `optimize` found."""

import math
import re
from collections.abc import Mapping

from matplotlib.axes import Axes

from mcsim.core.quantity import Quantity
from mcsim.estimators.estimate import Estimate
from mcsim.formats.tables import Rows
from mcsim.report.canvas import BLUE, Chart
from mcsim.report.digits import leading
from mcsim.report.notation import Notation
from mcsim.report.page import Page, Section
from mcsim.report.pages import study
from mcsim.report.sections import fields, figures
from mcsim.report.sections.fields import Field
from mcsim.results.base import interval
from mcsim.results.optimum import IN_SAMPLE, MISSED, Optimum


def page(optimum: Optimum) -> Page:
    result, notation = optimum.result, Notation.of(optimum.scenario)
    varied = fields.named(result, {k: [x, optimum.values[k]] for k, x in optimum.start.items()})
    goal = figures.about(result, optimum.goal.partition(" ")[2])
    best = {path: _best(optimum, path) for path in varied}
    changes = [
        [field.label, field.text(optimum.start[path], 3), field.text(best[path])]
        for path, field in varied.items()
    ]
    caveat = (
        "These are the best values near the starting ones: a quite different choice could do "
        "better. They have no error bar, and values close to them usually do almost as well."
    )
    judged = "the" if IN_SAMPLE in optimum.warnings else "not the"
    sections = [
        Section(
            "The best values found",
            table=[["", "Starting value", "Best"], *changes],
            footnote=caveat,
        ),
        Section(
            "The goal" + " and its limits" * bool(optimum.constraints),
            table=_goals(optimum, goal, notation),
            footnote=f"The {notation.future}s behind these figures are {judged} ones that the "
            "search used. The rest of this report shows what may happen with the best values.",
        ),
    ]
    search = Section(
        "The search",
        f"It took {len(optimum.history):,} iterations of {optimum.batch:,} paths to "
        f"{optimum.goal}, by varying {', '.join(optimum.values)}. ± is one standard error.",
        charts=[_history(optimum, goal, notation)],
        table=[["", "Value", "95% interval"]]
        + [[name, x.with_stderr(), interval(x)] for name, x in optimum.figures.items()],
    )
    return study.page(result, optimum.warnings, varied, sections, [search], best)._replace(
        title=notation.title("The search for the best values"),
        answer=_answer(optimum, varied, goal, notation),
        reproduce="They hold the best values. To run those, save them as scenario.toml and enter:",
    )


def _best(optimum: Optimum, path: str) -> float:
    """To three digits of the larger of its two values, so that next to nothing reads as 0."""
    value = optimum.values[path]
    size = max(abs(value), abs(optimum.start[path])) or 1
    return round(float(value), 2 - leading(size))


def _answer(
    optimum: Optimum, varied: Mapping[str, Field], goal: Quantity, notation: Notation
) -> str:
    opening = "The best values found bring" if varied else "The trained network brings"
    if 0 < len(varied) <= 2:
        values = (f"{x.text(_best(optimum, path))} for “{x.label}”" for path, x in varied.items())
        opening = f"The best choice found is {' and '.join(values)}. That brings"
    gain, change = optimum.improvement, ""
    if gain.ci[0] > 0 or gain.ci[1] < 0:
        change = f", {figures.gap(gain, goal, notation)} than with the starting values"
    elif math.isfinite(gain):
        change = ", which is not clearly different from where the search started"
    text = f"{opening} the {goal.label} to {_reached(optimum.objective, goal, notation)}{change}."
    missed = any(_is_missed(optimum, condition) for condition in optimum.constraints)
    return text + " But a limit is not met." * missed


def _reached(value: Estimate, about: Quantity, notation: Notation) -> str:
    """In three digits, to set against a limit. But a chance is not rounded to a certainty."""
    text = notation.number(value, about)
    return figures.written(value, about, notation) if text in ("0%", "100%") else text


def _is_missed(optimum: Optimum, condition: str) -> bool:
    return any(text.startswith(MISSED.format(condition)) for text in optimum.warnings)


def _goals(optimum: Optimum, goal: Quantity, notation: Notation) -> Rows:
    aim = f"as {'high' if optimum.goal.startswith('max') else 'low'} as possible"
    rows = [
        ["", "Wanted", "Reached"],
        [figures.heading(goal), aim, _reached(optimum.objective, goal, notation)],
    ]
    for condition, value in optimum.constraints.items():
        name, side, limit = re.split(" ([<>])= ", condition)
        about = figures.about(optimum.result, name)
        wanted = (
            f"at {'most' if side == '<' else 'least'} {notation.number(float(limit), about, 6)}"
        )
        safe = value.ci[1] <= float(limit) if side == "<" else value.ci[0] >= float(limit)
        verdict = (
            "missed" if _is_missed(optimum, condition) else "met" if safe else "about at the limit"
        )
        reached = _reached(value, about, notation)
        rows.append([figures.heading(about), wanted, f"{reached}\n{verdict}"])
    return rows


def _history(optimum: Optimum, goal: Quantity, notation: Notation) -> Chart:
    def draw(axes: Axes) -> None:
        axes.plot(range(1, len(optimum.history) + 1), optimum.history, color=BLUE)
        notation.value_axis(axes.yaxis, goal)
        axes.set_xlabel("iteration")

    caption = "The goal in each iteration, on that iteration's paths. It should level off."
    return Chart("search", f"{figures.heading(goal)}, during the search", caption, draw)
