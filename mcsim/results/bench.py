"""What `mcsim bench` measured on one machine, and the comparison of several."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from mcsim.formats.tables import Record, Rows
from mcsim.results.base import FORMAT, Document
from mcsim.results.reportable import Reportable

_Z_LIMIT = 4.5
_DIFFERING_LIMIT = 0.01
"""Rounding moves a few paths across a threshold, after which they differ by much."""


@dataclass(frozen=True)
class Measurement:
    scenario: str
    backend: str
    dtype: str
    paths: int
    speed: float
    """Path-steps a second on all cores and devices, with preparation and summaries."""
    compile_seconds: float
    memory_bytes: int
    """What the compiled code needs on its device for one batch."""
    shares: dict[str, float]
    """Of one thread's time: `random`, `step` and `summaries`."""
    largest_z: float
    """Over the outputs that have a closed form; NaN if none has."""
    differing: float = math.nan
    """The share of paths that differ from the XLA loop's; NaN for that loop itself."""

    @property
    def label(self) -> str:
        return f"{self.scenario}, {self.backend}, {self.dtype}"


@dataclass(frozen=True, repr=False)
class Bench(Document, Reportable):
    machine: dict[str, Any]
    measurements: list[Measurement]
    scaling: dict[str, list[list[float]]]
    """For the first measurement: pairs of `paths` or `threads`, and speed."""
    failures: dict[str, str] = dataclasses.field(default_factory=dict)
    """What went wrong in each case that did not finish."""

    @property
    def faults(self) -> list[str]:
        """A sentence for each case that did not finish, or gave a wrong answer."""
        faults = [f"{label} did not finish: {why}." for label, why in self.failures.items()]
        for m in self.measurements:
            faults += [f"{m.label} disagrees with its exact value."] * (m.largest_z > _Z_LIMIT)
            faults += [f"{m.label} disagrees with XLA."] * (m.differing > _DIFFERING_LIMIT)
        return faults

    @property
    def correct(self) -> bool:
        return not self.faults

    @property
    def title(self) -> str:
        devices = self.machine["devices"]
        return (
            "{processor}, {cores} cores".format(**self.machine) + f", {len(devices)} × {devices[0]}"
        )

    def records(self) -> list[Record]:
        rows = [dataclasses.asdict(m) for m in self.measurements]
        return [row | {f"share_{k}": v for k, v in row.pop("shares").items()} for row in rows]

    def _sections(self) -> list[str | Rows]:
        rows = [["", "speed", "compile s", "MB", "random", "step", "summaries", "closed form"]]
        rows[0].append("against xla")
        for m in self.measurements:
            shares = ("n/a" if math.isnan(share) else f"{share:.0%}" for share in m.shares.values())
            check = f"{'WRONG' if m.largest_z > _Z_LIMIT else 'ok'}, z = {m.largest_z:.1f}"
            figures = _millions(m.speed), f"{m.compile_seconds:.1f}", f"{m.memory_bytes / 1e6:.1f}"
            rows.append([m.label, *figures, *shares, "none" if math.isnan(m.largest_z) else check])
            verdict = f"{'WRONG' if m.differing > _DIFFERING_LIMIT else 'ok'}, {m.differing:.2%}"
            rows[-1].append("" if math.isnan(m.differing) else verdict)
        rows += [[label, "FAILED", *[""] * (len(rows[0]) - 2)] for label in self.failures]
        scaling = [
            [[name, *(f"{x:,}" for x, _ in points)], ["speed", *(_millions(y) for _, y in points)]]
            for name, points in self.scaling.items()
        ]
        return [
            self.title,
            rows,
            *(f"{label}: {reason}." for label, reason in self.failures.items()),
            *(f"Scaling of {m.label}:" for m in self.measurements[:1]),
            *scaling,
            "Speed is in millions of path-steps a second, with controls off. MB is per batch.",
        ]


@dataclass(frozen=True, repr=False)
class Machines(Document, Reportable):
    """Benchmarks side by side, by name. Ratios are to the first."""

    benches: dict[str, Bench]

    def speeds(self) -> dict[str, dict[str, float]]:
        table: dict[str, dict[str, float]] = {}
        for name, bench in self.benches.items():
            for m in bench.measurements:
                table.setdefault(m.label, {})[name] = m.speed
        return table

    def records(self) -> list[Record]:
        return [{"case": label, **speeds} for label, speeds in self.speeds().items()]

    def _contents(self) -> dict[str, object]:
        machines = {name: bench.machine for name, bench in self.benches.items()}
        return {"format": FORMAT, "machines": machines, "speeds": self.speeds()}

    def _sections(self) -> list[str | Rows]:
        first = next(iter(self.benches))

        def cell(speeds: dict[str, float], name: str) -> str:
            if name not in speeds:
                return "n/a"
            if name == first or not speeds.get(first):
                return _millions(speeds[name])
            return f"{_millions(speeds[name])} ({speeds[name] / speeds[first]:.2f}×)"

        rows = [[k, *(cell(v, name) for name in self.benches)] for k, v in self.speeds().items()]
        return [
            "\n".join(f"{name}: {bench.title}" for name, bench in self.benches.items()),
            [["million path-steps a second", *self.benches], *rows],
        ]


def _millions(speed: float) -> str:
    return f"{speed / 1e6:,.{int(speed < 1e8)}f}"
