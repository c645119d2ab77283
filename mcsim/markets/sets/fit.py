"""Whether a scenario set can serve a run, and what a reader of the result is told about it."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mcsim.core.errors import InputError
from mcsim.core.setup import Setup
from mcsim.data.sets.reader import Request, Scenarios
from mcsim.data.sets.series import Series
from mcsim.formats.wording import count

_LONGEST_YEARS = 150
"""A set that seems longer has probably been given too long a period."""
_WILD_GROWTH = 0.25
_SAMPLE_NUMBERS = 200_000


def periods_in_a_step(data: Scenarios, request: Request, setup: Setup) -> int:
    """Refuses a step or a horizon that the set cannot serve."""
    per_year = data.per_year or setup.steps_per_year
    years = data.periods / per_year
    if request.periods_per_year is None and not data.dated:
        _check_guess(data, per_year)
    stride = round(per_year / setup.steps_per_year)
    fix = " If its periods have another length, set market.periods_per_year." * (not data.dated)
    if not stride or not math.isclose(stride * setup.steps_per_year, per_year, rel_tol=1e-6):
        raise InputError(
            "run.steps_per_year",
            f"{data.source} has {count(per_year, 'period')} a year, and a step must "
            f"be a whole number of them. Use steps_per_year = {per_year:.12g}.{fix}",
        )
    if setup.steps * stride > data.periods:
        served = data.periods // stride * stride / per_year
        advice = f"Use years = {served:.12g} or fewer." if served else "Take shorter steps."
        span = f"{count(data.periods, 'period')}, which at {per_year:g} a year cover {years:.6g}"
        raise InputError("run.years", f"{data.source} has {span} years. {advice}{fix}")
    return stride


def _check_guess(data: Scenarios, per_year: float) -> None:
    years, doubts = data.periods / per_year, list(_wild(data, per_year))
    if years > _LONGEST_YEARS:
        doubts.append(f"the set would cover {years:,.0f} years")
    if doubts and (years > _LONGEST_YEARS or data.per_year is None):
        raise InputError(
            "periods_per_year",
            f"nothing in {data.source} says how long a period is, and at {per_year:g} a year "
            f"{doubts[-1]}. Say how many there are in a year.",
        )


def _yearly(series: Series, per_year: float) -> float:
    """The median of the growth in a year, over scenarios spread through the set."""
    rows = slice(None, None, 1 + series.numbers.size // _SAMPLE_NUMBERS)
    growth = np.maximum(series.growth(rows, per_year), 1e-30)
    return math.expm1(np.clip(np.median(np.log(growth).mean(axis=1)) * per_year, -30, 50))


def _series(data: Scenarios) -> list[Series]:
    return [series for series in (*data.assets, data.cash, data.inflation) if series]


def _wild(data: Scenarios, per_year: float) -> Iterator[str]:
    for series in _series(data):
        if abs(math.log1p(growth := _yearly(series, per_year))) > _WILD_GROWTH:
            yield f"{series.name} would grow by {growth:,.0%} a year"


def notes(data: Scenarios, request: Request, setup: Setup) -> list[str]:
    per_year = data.per_year or setup.steps_per_year
    alike = itertools.groupby(_series(data), lambda one: one.described)
    series = "; ".join(f"{', '.join(x.name for x in own)} as {kind}" for kind, own in alike)
    length = f"{per_year:g} a year" if data.per_year else "each taken as one step"
    idle = request.cash is None and not (data.cash or data.curves)
    cash = " Cash earns nothing unless market.cash is set." * idle
    if request.cash is None and data.curves:
        cash = " Cash is the one-year bond of its curves."
    bars = "Error bars are those of these scenarios, taken as independent and equally likely."
    if data.size == 1:
        bars = "One scenario gives no error bar."
    growth = ", ".join(f"{x.name} {_yearly(x, per_year):,.2%}" for x in _series(data))
    found = [
        f"Read {count(data.size, 'scenario')} of {count(data.periods, 'period')} ({length}) "
        f"from {data.source}: {series}. Median growth a year: {growth}.{cash} {bars}"
    ]
    if wild := next(_wild(data, per_year), None):
        found.append(f"As it was read, {wild}. Check market.units, values and periods_per_year.")
    return found
