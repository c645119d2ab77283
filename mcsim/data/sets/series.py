"""What a series' numbers are: returns or levels, in percent or not, from time 0 or after it."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from mcsim.core.errors import InputError
from mcsim.data.names import words
from mcsim.data.sets.times import Times

Kind = Literal["returns", "prices", "gross-returns", "log-returns"]
RateKind = Literal["returns", "prices", "gross-returns", "log-returns", "yields"]
Units = Literal["percent", "fraction"]
Role = Literal["assets", "cash", "inflation"]

KIND_KEYS = {"assets": "values", "cash": "cash_values", "inflation": "inflation_values"}
_SAMPLE = 2000
"""The scenarios from which a series is judged. All of them are checked."""
_WILDEST = {"assets": 0.6, "cash": 0.25, "inflation": 0.25}
"""The mean and volatility in a year beyond which returns are not taken for fractions."""
_HIGHEST_RATE = 0.1
"""In a year. Cash or inflation that adds up to more may be quoted per year, in shorter periods."""
_BLOCK = 1 << 18


class Series(NamedTuple):
    """A series as it is written, or with its meaning settled by `settle`."""

    name: str
    numbers: np.ndarray
    """(scenario, date). Once settled it is by period, and only prices keep a column for time 0."""
    times: Times = Times()
    labels: Sequence[str] | None = None
    """The scenarios' own names."""
    units: Units | None = None
    kind: RateKind | None = None
    """This and `units` are known from the start if the layout, the cells or a user give them."""
    role: Role = "assets"

    @property
    def sample(self) -> np.ndarray:
        return self.numbers[:: 1 + len(self.numbers) // _SAMPLE]

    @property
    def scale(self) -> float:
        return 0.01 if self.units == "percent" else 1.0

    @property
    def periods(self) -> int:
        return self.numbers.shape[1] - (self.kind == "prices")

    def growth(self, rows: slice, per_year: float) -> np.ndarray:
        """The gross returns of some scenarios in each period."""
        x = self.scale * self.numbers[rows].astype(float)
        with np.errstate(all="ignore"):  # `_check` refuses what is not finite
            if self.kind == "prices":  # a holding that is worth nothing stays so
                gone = (x[:, 1:] == 0) & (x[:, :-1] == 0)
                return np.where(gone, 0, x[:, 1:] / x[:, :-1])
            if self.kind == "log-returns":
                return np.exp(x)
            if self.kind == "yields":
                return (1 + x) ** (1 / per_year)
            return x if self.kind == "gross-returns" else 1 + x

    @property
    def described(self) -> str:
        return str(self.kind).replace("-", " ") + " in percent" * (self.units == "percent")


def blocks(scenarios: int, periods: int) -> list[slice]:
    """Slices of the scenarios that are small enough to work on without holding much more."""
    size = 1 + _BLOCK // (periods + 1)
    return [slice(start, start + size) for start in range(0, scenarios, size)]


def settle(
    raws: Sequence[Series], units: Units | None, per_year: float, together: bool
) -> list[Series]:
    """Decide what each series is, or ask. If they are `together`, they share their dates."""
    opens, settled = list(map(_opens, raws)), []
    for raw, own in zip(raws, opens, strict=True):
        opening = any(opens) if together else own
        kind = raw.kind or _kind(raw, opening, own, per_year)
        if kind == "prices" and not own:
            problem = f"{raw.name} does not open with one value for all scenarios, as prices do."
            raise InputError(
                KIND_KEYS[raw.role], f"{problem} Add time 0, or say what else it holds."
            )
        numbers = raw.numbers
        if opening and kind != "prices":
            numbers = numbers[:, :-1] if kind == "yields" else numbers[:, 1:]
        if numbers.shape[1] <= (kind == "prices"):
            raise InputError("file", f"{raw.name} has no date after time 0. Add the later ones.")
        settled.append(raw._replace(numbers=numbers, kind=kind))
    settled = _with_units(settled, units, per_year)
    for raw, series in zip(raws, settled, strict=True):
        _check(series, per_year)
        if raw.role != "assets" and per_year > 1 and not raw.kind:
            _check_rate(series, per_year)
    return settled


def _opens(raw: Series) -> bool:
    """Whether its first date is time 0, which ends no period."""
    role, kind, first, later = raw.role, raw.kind, raw.numbers[:, 0], raw.sample[:, 1:]
    same = bool((first == first[0]).all())
    if kind == "prices":
        return same or raw.times.start == 0
    if kind == "yields":
        return raw.times.start == 0
    if kind is None and _are_levels(raw):
        return True
    if raw.times.start == 1 or not later.size:
        return False
    # Cash may well earn nothing in the first period.
    telling = raw.times.start == 0 or (role == "assets" and later[:, 0].any())
    neutral = 1 if kind == "gross-returns" else 0
    if np.isnan(first).all() or (telling and same and first[0] == neutral):
        return True
    if raw.times.start == 0 and role == "assets" and same and np.ptp(later[:, 0]) > 0:
        problem = f"{raw.name} has {first[0]:g} at time 0 in every scenario, which may be past."
        raise InputError("file", f"{problem} Empty those cells, or count the periods from 1.")
    return False


def _are_levels(raw: Series) -> bool:
    first, sample = raw.numbers[:, 0], raw.sample
    opening = (first == first[0]).all() and (first[0] == 1 or first[0] >= 40)
    if not opening or sample.shape[1] < 2 or (sample < 0).any():
        return False
    if sample.shape[1] < 10 or len(sample) < 10:
        return True
    # Levels fan out. Gross returns after an opening 1, or a rate in percent, stay together.
    early, late = sample[:, 1:3].std(axis=0).mean(), sample[:, -2:].std(axis=0).mean()
    return bool(early < 1e-12 * first[0] or not late < 1.3 * early)


def _kind(raw: Series, opening: bool, own: bool, per_year: float) -> RateKind:
    if _are_levels(raw):
        return "prices"
    role, name, sample, doubt = raw.role, words(raw.name), raw.sample, ""
    known = sample[:, int(opening) :][np.isfinite(sample[:, int(opening) :])]
    positive = known.size and known.min() > 0 and raw.units is None
    # Even where periods are years, a yield is earned a period later than a return in its row.
    quoted = role == "cash" and opening and not np.isnan(sample[0, 0])
    if re.search(r"\b(log|ln)", name):
        doubt = 'may hold "log-returns" or "returns"'
    elif positive and (np.median(known) > 40 or (role == "assets" and np.median(known) > 0.6)):
        doubt = 'is always positive, so it may hold "gross-returns" such as 1.05, or "prices"'
    elif positive and 0.95 < known.min() < known.max() < 1.2:
        doubt = 'is always near 1, so it may hold "gross-returns" or "returns"'
    elif role == "assets" and re.search(r"yield|\brate$", name):
        doubt = 'is named as a rate, and an asset needs "returns" or "prices"'
    elif role != "assets" and opening and not own and (per_year != 1 or np.ptp(sample) != 0):
        doubt = 'has a value at time 0, so it may hold "yields" (rates per year) or "prices"'
    elif role != "assets" and (per_year != 1 or quoted) and re.search(r"yield|rate\b|yoy", name):
        doubt = 'may hold "yields" (rates per year) or "returns" (over a period)'
    if doubt:
        raise InputError(KIND_KEYS[role], f"{raw.name} {doubt}. Say what it holds.")
    return "returns"


def _with_units(every: list[Series], units: Units | None, per_year: float) -> list[Series]:
    """The series that do not show their units share them. Levels and gross returns need none."""

    def known(series: Series) -> Units | None:
        if series.kind in ("prices", "gross-returns"):
            return "fraction"
        marked = re.search(r"%|\b(pct|percent)\b", series.name.lower())
        return series.units or units or ("percent" if marked else None)

    unmarked = [(one.name, _units(one, per_year)) for one in every if not known(one)]
    shown = {verdict for _, verdict in unmarked} - {"either"}
    if "percent" in shown:
        shown.discard("large")
    if shown - {"fraction"} and shown != {"percent"}:
        name = next(name for name, verdict in unmarked if verdict in ("large", "percent"))
        problem = f'{name} is too large for fractions, but not all is surely in "percent".'
        raise InputError("units", f'{problem} Say "percent" or "fraction".')
    shared: Units = "percent" if "percent" in shown else "fraction"
    return [one._replace(units=known(one) or shared) for one in every]


def _units(series: Series, per_year: float) -> str:
    values = series.sample[np.isfinite(series.sample)]
    per_year = 1 if series.kind == "yields" else per_year
    if not values.any():
        return "either"
    if max(abs(values.mean()) * per_year, values.std() * per_year**0.5) <= _WILDEST[series.role]:
        return "fraction"
    return "percent" if (values < -1).mean() > 0.01 else "large"


def _check_rate(series: Series, per_year: float) -> None:
    rate = series.scale * series.numbers.mean() * per_year
    if series.kind == "returns" and rate > _HIGHEST_RATE:
        problem = f'as "returns" over a period, {series.name} adds up to {rate:.0%} a year, so it'
        fix = 'may hold "yields" (rates per year). Say what it holds.'
        raise InputError(KIND_KEYS[series.role], f"{problem} {fix}")


def _check(series: Series, per_year: float) -> None:
    name, role, labels = series.name, series.role, series.labels
    for rows in blocks(*series.numbers.shape):
        growth, numbers = series.growth(rows, per_year), series.numbers[rows]
        good = (growth < 1e30) & (growth >= 0 if role == "assets" else growth > 0)
        if good.all():
            continue
        row, period = np.argwhere(~good)[0]
        column = period + (series.kind == "prices" and numbers[row, period] > 0)
        scenario = rows.start + row + 1 if labels is None else labels[rows.start + row]
        value, place = numbers[row, column], f"in period {period + 1} of scenario {scenario}"
        if np.isnan(value):
            raise InputError("file", f"{name} has no value {place}. Fill it in.")
        problem = f"{name} has {value:g} {place}, which is impossible among {series.described}."
        raise InputError("file", f"{problem} Correct it, or set units or {KIND_KEYS[role]}.")
