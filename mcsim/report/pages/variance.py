"""The report of a variance study."""

import math
from functools import partial

from matplotlib.axes import Axes

from mcsim.core.quantity import Quantity
from mcsim.estimators.estimate import Estimate
from mcsim.formats.tables import Rows
from mcsim.report import bars
from mcsim.report.canvas import INK, Chart, legend
from mcsim.report.digits import rounded
from mcsim.report.notation import Notation
from mcsim.report.page import Page, Section
from mcsim.report.pages.study import REPRODUCE, command
from mcsim.report.sections import assumptions, cautions
from mcsim.results.variance import VarianceStudy

_METHODS = {
    "plain": "plain sampling",
    "controls": "control variates",
    "learned": "learned hedges",
    "antithetic": "antithetic pairs",
    "sobol": "Sobol points",
    "importance": "importance sampling",
}
_FAULTS = {
    "BIASED": "the estimate is biased",
    "TOO NARROW": "the intervals are too narrow",
    "TOO WIDE": "the intervals are far too wide",
}
_UNCHECKED = (
    "Some figures have no exact value, and are checked against a much longer simulation. That "
    "tests their error bars, but would not show a mistake in the strategy or the market."
)


def page(study: VarianceStudy) -> Page:
    rows, methods = study.records(), list(study.preparation)
    gains: dict[str, dict[str, float]] = {}
    for row in rows:
        if row["statistic"] == "mean" and math.isfinite(row["gain"]):
            gains.setdefault(_label(study, row["output"]), {})[row["method"]] = row["gain"]
    judged = [(f"{t.method}, {t.statistic} of {t.output}", t.verdict) for t in study.trials]
    judged += [(f"{pool.name}, pooled", pool.verdict) for pool in study.pools]
    faults = [f"With {what}, {_FAULTS[verdict]}." for what, verdict in judged if verdict in _FAULTS]
    warned = [
        f"With {what}, too few intervals held the true value. The runs warn of that themselves."
        for what, verdict in judged
        if verdict == "warned"
    ]
    held = (
        f"Each method of sampling was run {study.seeds:,} times, on {study.paths:,} new paths each "
        "time. A 95% interval should hold the true value in about 95% of runs."
    )
    quicker = (
        "How many times sooner each method finds an average to a given accuracy than plain "
        f"sampling does. Each figure is good to about {2 / study.seeds**0.5:.0%}."
    )
    options = [f"--seeds={study.seeds}", f"--paths={study.paths}"]
    options += [f"--method={method}" for method in methods if method != "plain"]
    return Page(
        title=Notation.of(study.scenario).title("Check of the error bars"),
        answer=_answer(study, len(faults), bool(warned), gains),
        lead=held,
        warnings=[*faults, *warned, *[_UNCHECKED] * bool(study.warnings)],
        sections=[
            Section("Do the error bars hold?", table=_coverage(study)),
            Section(
                "Which method is quickest?",
                quicker,
                charts=_convergence(study) or _gains(gains),
                table=[["", *gains]]
                + [
                    [_method(m), *(_times(g.get(m, math.nan)) for g in gains.values())]
                    for m in methods
                ],
            ),
            assumptions.section(study.scenario),
        ],
        appendix=[
            cautions.technical(study.warnings),
            Section(
                "Each statistic under each method",
                "Bias is the average over the runs less the true value, ± one standard error. "
                "Width is that of the intervals, over what the spread of the runs calls for.",
                table=_trials(study),
            ),
        ],
        reproduce=REPRODUCE,
        command=command("variance", *options),
        scenarios={"": study.scenario},
        versions={},
    )


def _label(study: VarianceStudy, output: str) -> str:
    """The study stores no run, so only a measure has a label of its own."""
    measure = study.scenario["run"].get("measures", {}).get(output, {})
    return str(Quantity(measure.get("label")).named(output).label)


def _method(name: str) -> str:
    return " + ".join(_METHODS.get(part, part) for part in name.split("+"))


def _times(gain: float) -> str:
    return f"{rounded(gain, 2):,g}×" if math.isfinite(gain) else "n/a"


def _answer(
    study: VarianceStudy, faults: int, warned: bool, gains: dict[str, dict[str, float]]
) -> str:
    if faults:
        return f"The error bars cannot all be trusted: {faults} of the checks failed."
    verdict = "hold, except where the runs warn of them" if warned else "pass every check"
    text = f"The error bars {verdict}, over {study.seeds:,} runs of each method."
    for label, gain in list(gains.items())[:1]:
        if gain[best := max(gain, key=gain.__getitem__)] > 1 + 4 / study.seeds**0.5:
            return (
                f"{text} The quickest way to the average of “{label}” is {_method(best)}: about "
                f"{_times(gain[best])} the speed of plain sampling."
            )
        return f"{text} For “{label}”, no method is clearly quicker than plain sampling."
    return text


def _coverage(study: VarianceStudy) -> Rows:
    rows, pools = [["Method", "Intervals that held", "Verdict"]], {p.name: p for p in study.pools}
    for method in study.preparation:
        verdicts = {t.verdict for t in study.trials if t.method == method}
        verdicts |= {pools[method].verdict} if method in pools else set()
        held = study.pooled_coverage.get(method)
        passes = "passes, with warnings" if "warned" in verdicts else "passes"
        verdict = "fails" if verdicts & _FAULTS.keys() else passes
        rows.append([_method(method), "n/a" if held is None else f"{held:.0%}", verdict])
    return rows


def _trials(study: VarianceStudy) -> Rows:
    return [["", "Bias", "Held", "Width", "Gain", "Verdict"]] + [
        [
            f"{row['output']}, {row['statistic']}: {row['method']}",
            str(Estimate.around(row["bias"], row["bias_stderr"])),
            f"{row['coverage']:.0%}",
            "n/a" if math.isnan(row["width"]) else f"{row['width']:.2f}",
            _times(row["gain"]),
            row["verdict"],
        ]
        for row in study.records()
    ]


def _gains(gains: dict[str, dict[str, float]]) -> list[Chart]:
    unit = "times as quick as plain sampling"
    tables = {label: {_method(m): {"": x} for m, x in row.items()} for label, row in gains.items()}
    return [bars.grouped("gain", label, "", table, unit) for label, table in tables.items()]


def _convergence(study: VarianceStudy) -> list[Chart]:
    """Each output's error against the number of paths."""

    def draw(name: str, axes: Axes) -> None:
        entries = []
        for method, curves in study.convergence.items():
            errors = [error or math.nan for error in curves[name].values()]
            style, colour = ("o--", INK) if method == "plain" else ("o-", None)
            entries.append((axes.plot([*curves[name]], errors, style, color=colour)[0], method))
        axes.set(xlabel="paths", ylabel="standard error over seeds", xscale="log")
        if any(any(curves[name].values()) for curves in study.convergence.values()):
            axes.set_yscale("log")
        axes.tick_params(which="minor", labelbottom=False, left=False)
        legend(axes, entries)

    caption = "The error of the average. Lower is better."
    outputs = study.convergence.get("plain", ())
    return [Chart(name, _label(study, name), caption, partial(draw, name)) for name in outputs]
