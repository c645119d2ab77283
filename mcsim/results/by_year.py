"""A tracked quantity as a table with a row for each year."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcsim.core.errors import InputError, suggest
from mcsim.estimators.estimate import Estimate
from mcsim.estimators.fan import Fan
from mcsim.formats.tables import Printable, Rows
from mcsim.formats.wording import count


@dataclass(frozen=True, repr=False)
class ByYear(Printable):
    """The mean and quantiles of one quantity at each whole year, and at the horizon."""

    name: str
    fan: Fan

    @classmethod
    def of(cls, tracked: Mapping[str, Fan], name: str) -> Self:
        if not tracked:
            raise InputError("run.tracked_paths", "this run tracked no paths. Set it above 0.")
        if name not in tracked:
            raise InputError("by_year", f"{name!r} is not tracked. {suggest(name, tracked)}")
        return cls(name, tracked[name])

    def records(self) -> list[dict[str, float]]:
        """One flat row for each year."""
        fan = self.fan
        quantiles = {f"{100 * p:g}% quantile": p for p in fan.quantiles}
        columns = {"year": fan.times, "mean": fan.mean, "stderr": fan.stderr}
        columns |= {name: fan.quantiles[p] for name, p in quantiles.items()}
        columns |= {f"{name}_stderr": fan.quantiles_stderr[p] for name, p in quantiles.items()}
        return [{name: float(x[i]) for name, x in columns.items()} for i in self._dates()]

    def _dates(self) -> np.ndarray:
        times = self.fan.times
        return np.flatnonzero(np.isclose(times, times.round(), rtol=0) | (times == times[-1]))

    def _sections(self) -> list[str | Rows]:
        fan = self.fan
        columns = {"mean": (fan.mean, fan.stderr)}
        columns |= {f"{100 * p:g}%": (x, fan.quantiles_stderr[p]) for p, x in fan.quantiles.items()}
        rows = [
            [f"{fan.times[i]:g}", *(_cell(x[i], error[i]) for x, error in columns.values())]
            for i in self._dates()
        ]
        paths = count(fan.paths, "path")
        title = f"{self.name} on {paths}; ± is one standard error of sampling"
        return [title, [["year", *columns], *rows]]


def _cell(value: float, stderr: float) -> str:
    """A fan has no bound on rounding, so digits beyond the sixth are not shown."""
    if stderr < 1e-6 * abs(value):
        return f"{value:,.6g}"
    return str(Estimate.around(value, stderr))
