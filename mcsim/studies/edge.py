"""The last value of a field that meets a target, where the figure has plateaus or jumps."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mcsim.estimators.estimate import Z95, Estimate
from mcsim.results.solution import JUMPS
from mcsim.results.statistic import direction
from mcsim.studies.search import Search

_DIGITS = 1e-6
"""The relative width at which bisection stops: a few units in the last place of float32."""


class Answer(NamedTuple):
    value: Estimate
    warnings: list[str]
    support: Sequence[float]
    """The other values whose runs the error bar rests on."""


def edge(search: Search, start: float) -> Answer:
    """The value just before the figure gets worse than the target.

    Its interval runs from where the figure is surely no worse to where it surely is worse.
    """
    worse = _worse_side(search, start)

    def fails(x: float) -> bool:
        search.finite(x)
        return search.side(x) == worse

    pair = search.crossing(start, fails)
    assert pair is not None  # `_worse_side` is one that some value is on and some is not
    good, bad = pair[::-1] if fails(pair[0]) else pair
    tiny = 1e-9 * abs(bad - good)
    while abs(bad - good) > max(_DIGITS * abs(good), tiny):
        middle = (good + bad) / 2
        good, bad = (good, middle) if fails(middle) else (middle, bad)

    # A quantile on an atom is known to be there, but a mean with no spread has only seen no
    # exception yet: more paths would move its edge.
    atom = search.kind.startswith(("quantile", "median"))
    atom = atom or search.kind.startswith("shortfall" if worse > 0 else "upper_shortfall")
    trust_flat = atom or search.fixed or search.is_flat(bad)

    def sure(x: float) -> bool:
        low, high = search.at(x).ci
        biased = search.stepped and high - low > 4 * search.rounding * abs(search.at(x))
        return (trust_flat and search.is_flat(x) and not biased) or not low <= search.goal <= high

    way = 1 if bad > good else -1
    inner = _reach(search, good, -way, lambda x: not fails(x) and sure(x))
    outer = _reach(search, bad, way, lambda x: fails(x) and sure(x))
    low, high = sorted((inner, outer))
    stderr, rounding = (high - low) / (2 * Z95), search.rounding * abs(good)
    if (inner, outer) == (good, bad):
        stderr = 0.0
    value = Estimate(good, stderr, (low - rounding, high + rounding))
    support = [x for x in (inner, outer) if math.isfinite(x) and x != bad]
    return Answer(value, _warnings(search, value, bad, inner), support)


def _worse_side(search: Search, start: float) -> int:
    """The side of the target that is worse; or the other, if the figure never gets there."""
    if search.probability and search.goal in (0, 1):
        return -1 if search.goal else 1
    worse = -1 if direction(next(iter(search.results.values())), search.name) > 0 else 1
    trials = search.trials(start)
    while worse not in map(search.side, search.tried()):
        if (x := next(trials, None)) is None:
            return -worse
        search.at(x)
    return worse


def _reach(search: Search, origin: float, way: int, sure: Callable[[float], bool]) -> float:
    """The nearest value from `origin` onwards that is `sure`, to a tenth of its distance."""
    tried = [x for x in search.tried()[::way] if (x - origin) * way >= 0]
    further = (x for x in search.outwards(origin, way) if (x - tried[-1]) * way > 0)
    near, least = origin, _DIGITS * (abs(origin) or 1e-3)
    for far in (x for values in (tried, further) for x in values):
        if math.isnan(search.at(far)) or math.isinf(search.at(far).stderr):
            break
        if sure(far):
            while abs(far - near) > max(abs(far - origin) / 10, least):
                middle = (near + far) / 2
                near, far = (near, middle) if sure(middle) else (middle, far)
            return far
        if search.is_flat(far):  # it says no more further on
            break
        near = far
    return way * math.inf


def _warnings(search: Search, value: Estimate, bad: float, inner: float) -> list[str]:
    name, good, paths = search.name, float(value), f"{search.paths:,} paths"
    at, figure = f"{search.field} = {good:.6g}", search.at(good)
    if math.isinf(value.stderr) and search.fixed:
        return [f"{at} is exact for these {paths}, but they are too few to give it an error bar."]
    if math.isinf(inner) and search.is_flat(good):
        return [
            f"{at} is only the last value at which none of these {paths} takes {name} past the "
            f"target. With more paths it moves {'down' if inner < 0 else 'up'}, perhaps without "
            "limit. For a stable answer, aim at a figure that some dozens of paths decide, such "
            f"as a probability of {min(30 / search.paths, 0.5):.1g}."
        ]
    if math.isinf(value.stderr):
        return [
            f"{name} does not clearly cross the target at {at}, so a wide range of values may do "
            "as well. Look at a sweep, or take more paths."
        ]
    if abs(search.miss(good)) > 4 * search.error(good) and search.side(good):
        return [
            f"{JUMPS} {name} jumps across it at {at}, from "
            f"{float(figure):.6g} to {float(search.at(bad)):.6g}."
        ]
    return []
