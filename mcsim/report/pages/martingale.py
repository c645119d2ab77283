"""The report of a martingale test."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from mcsim.formats.tables import Rows
from mcsim.formats.wording import count
from mcsim.report.canvas import BLUE, GREY, RED, Chart, as_percent, legend
from mcsim.report.notation import SHARE, Notation
from mcsim.report.page import Page, Section
from mcsim.report.pages import study
from mcsim.report.sections import assumptions
from mcsim.results.martingale import Check, MartingaleTest

_NAMES = {"cash": "Cash", "curve": "Yield curve"}


def page(test: MartingaleTest) -> Page:
    notation, held = Notation.of(test.scenario), dict[str, list[Check]]()
    for check in test.checks:
        held.setdefault(check.name, []).append(check)
    about = (
        "Scenarios can be used to value a liability only if no investment gains or loses on "
        f"average once it is discounted. Over {count(test.paths, 'path')}, each one's average "
        "discounted value is set against its price today. A sound market fails by bad luck in at "
        f"most about {notation.percent(test.level)} of tests. A gap that is smaller than the "
        "sampling error goes unseen, and volatilities are not tested."
    )
    risk = (
        "These are real-world scenarios, which are not meant to pass: their assets may earn a "
        "premium. Use them to measure risk, and not to find prices."
    )
    bonds = [f"--bond={term:g}" for term in test.scenario["strategy"].get("terms", ())]
    market = {key: table for key, table in test.scenario.items() if key != "strategy"}
    assumed = assumptions.section(market | {"strategy": {}})
    priced = "The test is risk-neutral: it takes away any expected return above that of cash."
    charts = [_gaps(test, name, checks, notation) for name, checks in held.items()]
    return Page(
        title=notation.title("Martingale test of the market"),
        answer=_answer(test),
        lead=about,
        warnings=[*[risk] * test.real_world, *test.warnings],
        sections=[
            Section("What was tested", table=_verdicts(test, held, notation)),
            Section("The gap from today's price", charts=charts),
            assumed._replace(footnote=priced * (not test.real_world)),
        ],
        appendix=[
            Section(
                "Each comparison",
                "± is one standard error, and z is the gap in standard errors. A comparison fails "
                f"if z is beyond ±{test.limit:.2f}.",
                table=_checks(test),
            )
        ],
        reproduce=study.REPRODUCE,
        command=study.command("martingale", f"--level={test.level}", *bonds),
        scenarios={"": market},
        versions={},
    )


def _label(name: str) -> str:
    return _NAMES.get(name) or name.replace("asset_", "Asset ")


def _answer(test: MartingaleTest) -> str:
    if test.passed:
        return (
            f"The market passes: in all {len(test.checks)} comparisons, the average discounted "
            "value agrees with today's price."
        )
    names = ", ".join(dict.fromkeys(_label(check.name) for check in test.failures))
    verdict = "The market fails" + ", as a real-world one may" * test.real_world
    return (
        f"{verdict}: in {len(test.failures)} of {len(test.checks)} comparisons, the average "
        f"discounted value differs from today's price by more than chance. They are in: {names}."
    )


def _gap(check: Check) -> float:
    return check.value / check.price - 1


def _verdicts(test: MartingaleTest, held: dict[str, list[Check]], notation: Notation) -> Rows:
    rows, failed = [["", "Largest gap", "When", "Verdict"]], {c.name for c in test.failures}
    for name, checks in held.items():
        worst = max(checks, key=lambda check: abs(_gap(check)))
        gap = round(_gap(worst), 6)
        shown = [notation.number(gap, SHARE, 2), notation.date(worst.time)] if gap else ["none", ""]
        rows.append([_label(name), *shown, "differs" if name in failed else "agrees"])
    return rows


def _checks(test: MartingaleTest) -> Rows:
    return [["", "Price today", "Average discounted value", "z"]] + [
        [
            f"{_label(c.name)}, year {c.time:.4g}",
            f"{c.price:.6g}",
            str(c.value),
            "n/a" if math.isnan(c.z) else f"{round(c.z, 1) + 0.0:+,.1f}",
        ]
        for c in test.checks
    ]


def _gaps(test: MartingaleTest, name: str, checks: Sequence[Check], notation: Notation) -> Chart:
    times, gaps = np.array([(c.time, _gap(c)) for c in checks]).T
    reach = np.array([test.limit * c.value.stderr / c.price for c in checks])
    failed = np.array([check in test.failures for check in checks])

    def draw(axes: Axes) -> None:
        band = axes.fill_between([0, *times], [0, *-reach], [0, *reach], color="#cfe3f1", lw=0)
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.plot(times[~failed], gaps[~failed], "o", color=BLUE, markersize=4)
        (wrong,) = axes.plot(times[failed], gaps[failed], "X", color=RED)
        as_percent(axes.yaxis)
        notation.time_axis(axes.xaxis, times[-1])
        legend(axes, [(band, "within chance"), (wrong, "differs")][: 1 + failed.any()])

    caption = "Each dot is the average discounted value, above or below today's price."
    return Chart(name, _label(name), caption, draw, idle=bool(np.abs(gaps).max() < 1e-6))
