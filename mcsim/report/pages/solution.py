"""The report of what `solve` found."""

import math

from matplotlib.axes import Axes

from mcsim.estimators.estimate import Estimate
from mcsim.report import words
from mcsim.report.canvas import GREY, INK, Chart
from mcsim.report.digits import leading, rounded
from mcsim.report.notation import Notation
from mcsim.report.page import Headline, Page, Section
from mcsim.report.pages import study
from mcsim.report.sections import curves, figures
from mcsim.report.sections.fields import Field
from mcsim.results.base import interval
from mcsim.results.solution import JUMPS, Solution
from mcsim.results.statistic import direction

_EXACT = 1e-5
"""An edge that is this close to a round number is that number."""


def page(solution: Solution) -> Page:
    result, value = solution.result, solution.value
    field, notation = Field.of(result, solution.field, [value]), Notation.of(result.scenario)
    side = _safe_side(solution)
    shown = _shown(solution, side, notation)
    headline = Headline(field.label, field.text(shown), text=_precision(value, field))
    rest = "The rest of this report shows what may happen at that value."
    if side:
        furthest = field.text((max if side > 0 else min)(solution.tried), 3)
        way = "higher" if side * field.sign > 0 else "lower"
        rest = f"{rest} The search tried nothing {way} than {furthest}."
    found = Section("The answer", answers=[headline], charts=_curve(solution, field), footnote=rest)
    search = Section(
        "The search",
        f"It took {solution.runs} runs on the same random numbers to bring {solution.figure} to "
        f"{solution.target:g}. ± is one standard error.",
        table=[
            ["Field", "Value", "95% interval"],
            [solution.field, value.with_stderr(), interval(value)],
        ],
    )
    options = f"--for={solution.field}", f"--target={solution.figure}={solution.target}"
    return study.page(
        result,
        solution.warnings,
        {solution.field: field},
        [found],
        [search],
        {solution.field: shown},
    )._replace(
        title=notation.title(f"{field.label}: what meets the target"),
        answer=_answer(solution, field, shown, side * field.sign),
        reproduce=study.REPRODUCE,
        command=study.command("solve", *options),
    )


def _jumps(solution: Solution) -> bool:
    return any(text.startswith(JUMPS) for text in solution.warnings)


def _shown(solution: Solution, side: int, notation: Notation) -> float:
    """To three digits. Just beyond an edge the target fails, so an edge is rounded inwards."""
    value = solution.value
    shown = rounded(value, 3)
    edge = notation.past or value.stderr in (0, math.inf) or _jumps(solution)
    if edge and side * (value - shown) > _EXACT * abs(value):
        return rounded(shown + side * 10 ** (leading(value) - 2), 3)
    return shown


def _answer(solution: Solution, field: Field, shown: float, side: int) -> str:
    """`side` is that of the values that meet the target, as the field is written."""
    about, notation = figures.about(solution.result, solution.figure), field.writer.notation
    value, target = field.text(shown), notation.number(solution.target, about, 6)
    label = f"“{field.label}”" if ":" in field.label else field.label
    if notation.past or math.isinf(solution.stderr):  # it may not hold in any others
        label = f"In the {notation.future}s simulated, {words.lowered(label)}"
    if _jumps(solution):
        # From the search, since a saved run holds only some quantiles.
        reached = solution.tried.get(solution.value)
        gives = "" if reached is None else f", from {notation.number(reached, about)}"
        return (
            f"No value brings the {about.label} to exactly {target}. {label} of about {value} "
            f"is where it jumps past the target{gives}."
        )
    if not side:
        return f"{label} of about {value} brings the {about.label} to {target}."
    better = direction(solution.result, solution.figure)
    limit = (" or more" if better > 0 else " or less") * (
        about.unit != "chance" or 0 < solution.target < 1
    )
    bound = "at least" if side > 0 else "up to"
    return f"{label} of {bound} about {value} keeps the {about.label} at {target}{limit}."


def _safe_side(solution: Solution) -> int:
    """1 if every higher value tried did as well as the target, -1 if every lower one did, or 0."""
    better, safe = direction(solution.result, solution.figure), []
    for side in (1, -1):
        beyond = [y for x, y in solution.tried.items() if side * (x - solution.value) > 0]
        if beyond and all(
            max(better * (end - solution.target) for end in y.ci) >= 0 for y in beyond
        ):
            safe.append(side)
    return safe[0] if better and len(safe) == 1 else 0


def _precision(value: Estimate, field: Field) -> str:
    low, high = value.scaled(field.sign).ci
    if not math.isfinite(high - low):
        return "This simulation cannot say how precise that is."
    notation = field.writer.notation
    ends = notation.span(low, high, field.quantity)
    if field.entry.unit == "date":
        ends = notation.date(low), notation.date(high)
    caveat = "That does not allow for the assumptions being wrong."
    if field.text(value.ci[0], 3) == field.text(value.ci[1], 3):
        if notation.past:
            return "That holds for these historical periods. Others could give another answer."
        return f"More futures would hardly change these digits. {caveat}"
    return (
        f"The simulation places it between {ends[0]} and {ends[1]}, with 95% confidence. {caveat}"
    )


def _curve(solution: Solution, field: Field) -> list[Chart]:
    """The values that the search tried, without the far ones that would flatten the rest."""
    value = solution.value
    near = {x: y for x, y in solution.tried.items() if abs(x - value) <= 2 * abs(value)}
    points = [(field.sign * x, y) for x, y in (near if len(near) > 2 else solution.tried).items()]
    if len(points) < 2:
        return []
    chart = curves.along(
        solution.field, figures.about(solution.result, solution.figure), field, {"": points}
    )

    def draw(axes: Axes) -> None:
        chart.draw(axes)
        axes.axhline(solution.target, color=GREY, linestyle="--", linewidth=1)
        axes.plot(field.sign * value, solution.target, "D", color=INK, mfc="white", mew=1.4)

    caption = (
        "The dashed line is the target, and the diamond is the answer. Each dot is a value that "
        "was tried; the straight lines between them are only a guide."
    )
    return [chart._replace(draw=draw, caption=caption)]
