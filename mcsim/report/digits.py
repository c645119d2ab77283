"""How many digits a figure gets, alone or in a table."""

import itertools
import math
import statistics
from collections.abc import Sequence

MOST = 7
_SIZES = ((1e15, 1, ""), (1e12, 1e12, " trillion"), (1e9, 1e9, " billion"), (1e6, 1e6, " million"))


def leading(value: float) -> int:
    """The power of ten of the leading digit."""
    return math.floor(math.log10(abs(value)))


def rounded(value: float, digits: int, error: float = 0.0) -> float:
    """To `digits` significant digits, or fewer, so that `error` is at most 2 in the last."""
    return round(float(value), -_last(value, digits, error)) if value else 0.0


def as_typed(value: float) -> int:
    """The digits of an input: all that were typed, but few of such as 1/3."""
    short = not math.isfinite(value) or math.isclose(rounded(value, MOST), value, rel_tol=1e-12)
    return MOST if short else 3


def named_unit(size: float) -> tuple[float, str]:
    """Such as 1e6 and " million"."""
    return next(((unit, word) for least, unit, word in _SIZES if size >= least), (1, ""))


def written(size: float, decimals: int = 0) -> str:
    """A rounded number, with at least so many decimals, and no power of ten unless extreme."""
    if size and not 1e-7 <= size < 1e15:
        return f"{size:.{MOST}g}"
    whole, _, rest = f"{size:,.{max(12 - leading(size or 1), 1)}f}".partition(".")
    return f"{whole}.{rest.rstrip('0').ljust(decimals * bool(size), '0')}".rstrip(".")


def alike(rows: Sequence[Sequence[tuple[float, float]]]) -> tuple[list[list[float]], int]:
    """Values with their errors, rounded to one number of decimals, which is returned too."""
    cells = [(x, error) for row in rows for x, error in row if x]
    common = statistics.median_high([_last(x, 3, error) for x, error in cells] or [0])
    if common < 0:  # a decimal must be supported in every cell
        common = min(max(common, *(_last(x, MOST, error) for x, error in cells)), 0)

    def cell(value: float, place: int) -> float:
        near = round(value, -place)
        return near if abs(near - value) <= 0.05 * abs(value) else rounded(value, 2)

    found = []
    for row in rows:
        own = [_last(x, 3, error) if x and common >= 0 else common for x, error in row]
        values = [cell(x, max(place, common)) for (x, _), place in zip(row, own, strict=True)]
        pairs = itertools.combinations(zip(row, values, strict=True), 2)
        if any(a != b and (x[0] - y[0]) * (a - b) <= 0 for (x, a), (y, b) in pairs):
            values = [cell(x, common) for x, _ in row]  # or a bad case would pass a milder one
        found.append(values)
    decimals = next(n for n in itertools.count() if all(x == round(x, n) for r in found for x in r))
    return found, min(decimals, max(-common, 0))


def _last(value: float, digits: int, error: float) -> int:
    """The power of ten of the last digit that is kept."""
    place = leading(value) + 1 - digits
    if error / 2 <= 0:
        return place
    coarsest = leading(value / 2)  # 15 keeps both digits, since 20 is a third more
    return max(place, min(math.ceil(math.log10(error / 2)), coarsest))
