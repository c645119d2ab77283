"""The report of a benchmark, or of several side by side."""

import math
from functools import partial

from matplotlib.axes import Axes

from mcsim.formats.tables import Rows
from mcsim.formats.wording import count
from mcsim.report import bars
from mcsim.report.canvas import Chart, legend, literal
from mcsim.report.digits import rounded
from mcsim.report.page import Page, Section
from mcsim.results.bench import Bench, Machines

_SPEED = "million path-steps a second"


def page(study: Bench | Machines) -> Page:
    machines = Machines({study.title: study}) if isinstance(study, Bench) else study
    benches = machines.benches
    whose = {name: f"{name}: " * (len(benches) > 1) for name in benches}
    facts = [["", "Processor and devices", "System", "JAX"]] + [
        [name if whose[name] else "Measured on", b.title, b.machine["system"], _jax(b)]
        for name, b in benches.items()
    ]
    about = (
        "A path-step is one simulated future moved on by one date, so 100,000 futures of 30 years "
        "in months are 36 million. Control variates are off. Speeds have no error bar, and vary "
        "with what else the machine is doing."
    )
    return Page(
        title="Speed of the simulation",
        lead=about,
        answer=" ".join(whose[name] + _answer(bench) for name, bench in benches.items()),
        warnings=[whose[name] + fault for name, b in benches.items() for fault in b.faults],
        sections=[
            Section("Speed", charts=_charts(machines)),
            Section("The machine" + "s" * (len(benches) > 1), table=facts),
        ],
        appendix=[
            Section(f"{whose[name]}Each case", table=_cases(bench))
            for name, bench in benches.items()
        ],
        reproduce="",
        command="",
        scenarios={},
        versions={} if len(benches) > 1 else next(iter(benches.values())).machine["versions"],
    )


def _jax(bench: Bench) -> str:
    return str(bench.machine["versions"].get("jax", "n/a"))


def _millions(speed: float) -> str:
    return f"{rounded(speed / 1e6, 3):,g}"


def _answer(bench: Bench) -> str:
    if not (speeds := [m.speed for m in bench.measurements]):
        return "No case finished."
    ends = " to ".join(dict.fromkeys(map(_millions, (min(speeds), max(speeds)))))
    checked = "None failed a check" if bench.correct else "Not all passed their checks"
    return f"The speed is {ends} {_SPEED}, in {count(len(speeds), 'case')}. {checked}."


def _cases(bench: Bench) -> Rows:
    header = ["", _SPEED.capitalize(), "Seconds to compile", "MB for a batch"]
    return [[*header, "Standard errors from the exact value", "Paths unlike XLA's"]] + [
        [
            m.label,
            _millions(m.speed),
            f"{m.compile_seconds:.1f}",
            f"{m.memory_bytes / 1e6:.1f}",
            "n/a" if math.isnan(m.largest_z) else f"{m.largest_z:.1f}",
            "n/a" if math.isnan(m.differing) else f"{m.differing:.2%}",
        ]
        for m in bench.measurements
    ]


def _charts(machines: Machines) -> list[Chart]:
    table, benches = machines.speeds(), machines.benches

    def scaling(key: str, axes: Axes) -> None:
        entries = []
        for i, (name, bench) in enumerate(benches.items()):
            points = bench.scaling.get(key, [])
            xs, ys = [x for x, _ in points], [y / 1e6 for _, y in points]
            entries.append((axes.plot(xs, ys, "o-", color=bars.colour(i))[0], name))
        axes.locator_params(axis="x", integer=True)
        axes.set(xlabel=literal(key), ylabel=_SPEED, ylim=(0, 1.05 * axes.get_ylim()[1]))
        if key == "paths":
            axes.set_xscale("log")
        if len(entries) > 1:
            legend(axes, entries)

    if not table:
        return []
    speeds = {case: {k: v / 1e6 for k, v in row.items()} for case, row in table.items()}
    return [bars.grouped("speed", "Speed of each case", "", speeds, _SPEED)] + [
        Chart(
            key, f"Speed by the number of {key}", f"For {next(iter(table))}.", partial(scaling, key)
        )
        for key in ("paths", "threads")
        if any(bench.scaling.get(key) for bench in benches.values())
    ]
