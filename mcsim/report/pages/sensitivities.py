"""The report of sensitivities: a tornado chart for each figure."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from mcsim.core.quantity import Quantity
from mcsim.estimators.estimate import Estimate
from mcsim.formats.tables import Rows
from mcsim.formats.wording import count, label
from mcsim.report import bars, words
from mcsim.report.canvas import BLUE, INK, RED, Chart, legend
from mcsim.report.notation import Notation
from mcsim.report.page import Page, Section
from mcsim.report.pages import study
from mcsim.report.sections import answers, assumptions, curves, fields, figures
from mcsim.report.sections.fields import Field
from mcsim.results.sensitivities import Sensitivities
from mcsim.results.statistic import statistic

_CHANGE = 0.1
"""Of each input's own value, which makes inputs in different units comparable."""
_MOST_BARS = 8
_METHOD = (
    "Each bar shows what happens when one input is a tenth lower or higher than its value in "
    "brackets, and all else stays as it is: 5% becomes 4.5% or 5.5%. The bars are straight-line "
    "approximations from the slope at those values, so the true effect may be larger on one side "
    "than on the other. A long bar means that an input matters, not that it is likely to be wrong."
)


class Effect(NamedTuple):
    """Of raising one input by a tenth."""

    field: Field
    value: float
    change: Estimate


def page(found: Sensitivities) -> Page:
    result, notation = found.result, Notation.of(found.scenario)
    varied = fields.named(result, {path: [value] for path, value in found.values.items()})
    asked = [name for name in found.slopes if name not in result]
    names = asked + words.measures_first(result, [k for k in found.slopes if k in result])
    names = figures.leading_first(result, names)
    effects = {name: _effects(found, name, varied) for name in names}
    charts = [_tornado(found, name, effects[name], notation) for name in names]
    notes = {
        "Inputs that are 0 are not drawn, since a tenth of 0 is no change.": (
            0 in found.values.values()
        ),
        "When the share in one asset changes, cash or borrowing makes up the difference.": any(
            field.key == "weights" for field in varied.values()
        ),
        "A date moves by a tenth of its distance from the start.": any(
            field.entry.unit == "date" for field in varied.values()
        ),
    }
    footnote = " ".join(text for text, applies in notes.items() if applies)
    slopes = Section(
        "The slopes",
        "The change in each average or other figure per unit of the field, in the scenario's own "
        "units: a unit of a rate or a chance is 100%. ± is one standard error.",
        table=_slopes(found),
    )
    base = study.page(result, found.warnings, varied, [], [slopes])
    options = [f"--field={path}" for path in found.values] + [f"--figure={name}" for name in asked]
    return base._replace(
        title=notation.title("Which inputs matter most"),
        answer=_answer(
            found, {k: x for k, x in effects.items() if x and not _is_noise(x)}, notation
        ),
        sections=[
            Section("What moves each figure", _METHOD, charts=charts, footnote=footnote),
            *answers.sections(result),
            assumptions.section(result.scenario, result.described, result.run.get("read")),
        ],
        appendix=[section for section in base.appendix if not section.charts],
        reproduce=study.REPRODUCE,
        command=study.command("sensitivities", *options),
    )


def _effects(found: Sensitivities, name: str, varied: Mapping[str, Field]) -> list[Effect]:
    """The largest first, without those that are nothing or unknown."""
    effects = []
    for path, slope in found[name].items():
        value, field = found.values[path], varied[path]
        change = slope.estimate.scaled(_CHANGE * field.sign * abs(value))
        effects += [Effect(field, value, change)] * bool(change and math.isfinite(change))
    return sorted(effects, key=lambda effect: -abs(effect.change))


def _is_noise(effects: Sequence[Effect]) -> bool:
    return all(effect.change.ci[0] <= 0 <= effect.change.ci[1] for effect in effects)


def _bounded(values: np.ndarray | float, about: Quantity) -> np.ndarray:
    return np.clip(values, *((0, 1) if about.unit == "chance" else (-np.inf, np.inf)))


def _answer(found: Sensitivities, effects: Mapping[str, list[Effect]], notation: Notation) -> str:
    tested = [path for path, value in found.values.items() if value]
    if not any(math.isfinite(row[path].mean) for row in found.slopes.values() for path in tested):
        why = "No slope could be worked out" if tested else "A tenth of an input of 0 is no change"
        return f"{why}, so the inputs are not ranked. The appendix lists the slopes."
    if not effects:
        return "No figure clearly responds to a change of a tenth in any of these inputs."
    name = next(iter(effects))
    about, base = figures.about(found.result, name), statistic(found.result, name)
    (field, value, change), *others = effects[name]
    least = min(map(abs, change.ci))
    rivals = [x.field.label for x in others if max(map(abs, x.change.ci)) >= least][:2]
    top = " and ".join(f"“{text}”" for text in (field.label, *rivals))
    ranking = f"Of {count(len(tested), 'input')}, the {about.label} responds most to {top}. "
    step = _CHANGE * field.sign * abs(value)
    way = -1 if abs(value) <= 1 < abs(value + step) else 1  # no correlation of 1.05
    moved = float(_bounded(base + way * change, about))
    moved = Estimate.around(moved, math.hypot(base.stderr, change.stderr))
    before, after = (notation.number(x, about, 2 + (about.unit != "chance")) for x in (base, moved))
    subject = "it" if others and not rivals else f"“{field.label}”"
    effect = (
        f"from {before} to about {after}" if before != after else f"only a little from {before}"
    )
    figure = "that figure" if others else f"the {about.label}"
    verb, changed = "Raising" if way > 0 else "Lowering", field.text(value + way * step)
    example = f"{verb} {subject} by a tenth, to {changed}, moves {figure} {effect}."
    return ranking * bool(others) + example


def _tornado(found: Sensitivities, name: str, effects: list[Effect], notation: Notation) -> Chart:
    about, base = figures.about(found.result, name), statistic(found.result, name)
    shown = effects[:_MOST_BARS]
    rows, entries = np.arange(len(shown)), {-1: (BLUE, "a tenth lower"), 1: (RED, "a tenth higher")}

    def draw(axes: Axes) -> None:
        keys = []
        for side, (colour, text) in entries.items() if shown else ():
            changes = [effect.change.scaled(side) for effect in shown]
            ends, (down, up) = base + np.array(changes), curves.reach(changes)
            low, ends, high = _bounded(np.array([ends - down, ends, ends + up]), about)
            bar = axes.barh(rows, ends - base, bars.THICKNESS, left=float(base), color=colour)
            errors = ends - low, high - ends
            axes.errorbar(ends, rows, xerr=errors, fmt="none", color=INK, lw=1, capsize=2)
            keys.append((bar, text))
        axes.use_sticky_edges = False
        axes.margins(x=0.04)
        axes.axvline(base, color=INK, linewidth=1)
        labels = [f"{x.field.label} ({x.field.text(x.value, 3, bare=True)})" for x in shown]
        bars.name_rows(axes, labels or ["No input moves it."])
        notation.value_axis(axes.xaxis, about)
        if keys:
            legend(axes, keys)

    caption = (
        f"The upright line is {notation.number(base, about)}, with no input changed. Whiskers show "
        "how precisely each slope is known (95%)."
    )
    if any(
        _bounded(base + s * x.change, about) != base + s * x.change for x in shown for s in entries
    ):
        caption += " Some bars stop at 0% or 100%: there the straight line is a poor guide."
    caption += f" Smaller effects not drawn: {len(effects) - len(shown)}." * (effects != shown)
    height = bars.height(max(len(shown), 2))
    return Chart(name, figures.heading(about), caption, draw, _is_noise(effects), height)


def _slopes(found: Sensitivities) -> Rows:
    return [["", *(words.label(found.result, name) for name in found.slopes)]] + [
        [f"{path} = {label(value)}", *(str(row[path].estimate) for row in found.slopes.values())]
        for path, value in found.values.items()
    ]
