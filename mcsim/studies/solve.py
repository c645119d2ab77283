"""Finds the value of a field at which a figure meets a target."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from mcsim.core.errors import InputError, within
from mcsim.core.fields import convert
from mcsim.core.market import Market
from mcsim.core.strategy import Strategy
from mcsim.estimators.estimate import Estimate
from mcsim.results.solution import Solution
from mcsim.results.statistic import figure_warnings
from mcsim.scenarios.scenario import Scenario
from mcsim.studies.edge import Answer, edge
from mcsim.studies.runs import Progress, further_warnings, repeatable, with_fixed_paths
from mcsim.studies.search import Search
from mcsim.studies.variables import number

_CLOSE = 0.2
"""The search ends this many errors from the target: any closer would only chase noise."""
_SPAN = 6
"""The slope is measured over this many errors on each side, which swamps its own noise."""


def solve(
    strategy: Strategy | Scenario,
    market: Market | None = None,
    *,
    vary: str,
    target: Mapping[str, float],
    between: Sequence[float] | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Solution:
    """Find the value of one field at which a figure meets a target, with an error bar.

    If a whole range of values meets it, as for `{"ruin": 0}`, the answer is the edge of that range.

    Args:
        strategy: A strategy, or a scenario.
        market: The market, unless a scenario is given.
        vary: The field to solve for, as a dotted path such as `"strategy.spending.amount"`.
        target: One figure and its value, such as `{"ruin": 0.1}` or
            `{"terminal_wealth.quantile_0.05": 50}`.
        between: The lowest and highest values to try. By default the search spreads out from the
            field's present value, as far as the field allows, and stops at the first crossing.
        progress: Called with the runs finished and a guess at the runs in all.
        **settings: As for `simulate`. `checkpoint` and `tracked_paths` are not used.

    Raises:
        OutOfReach: If no value meets the target. It holds the range that can be reached.
    """
    scenario = repeatable(Scenario.of(strategy, market, settings))
    start = number(scenario, vary)
    if not isinstance(target, Mapping) or len(target) != 1:
        raise InputError("target", 'give one figure and its value, such as {"ruin": 0.1}.')
    [(name, goal)] = target.items()
    with within("target"):
        name, goal = convert(str, name), convert(float, goal)
    with within("between"):
        limits = (-math.inf, math.inf) if between is None else convert(tuple[float, ...], between)
        if len(limits) != 2 or not limits[0] < limits[1]:
            raise InputError("", "give two numbers, the lower one first.")

    scenario, warnings = with_fixed_paths(scenario)
    search = Search(scenario, vary, name, goal, limits, progress)
    low, high = search.bracket(start)
    answer = None if search.is_coarse() else _root(search, low, high)
    value, notes, support = answer or edge(search, start)
    result = search.results[value]
    warnings += notes + figure_warnings(result, name) + result.warnings
    warnings += further_warnings(warnings, (w for x in support for w in search.doubts(x)))
    tried = {float(x): search.at(x) for x in search.tried()}
    return Solution(vary, name, goal, value, result, len(search.results), warnings, tried)


def _root(search: Search, low: float, high: float) -> Answer | None:
    """Where a figure that is all but smooth crosses the target; None at a plateau or a jump.

    The figure's error bar is carried over to the field by the slope between them.
    """
    from scipy.optimize import brentq

    def settled_miss(x: float) -> float:
        miss = search.finite(x) - search.goal
        close = abs(miss) <= _CLOSE * search.error(x) and not search.is_flat(x)
        return 0.0 if close or not search.side(x) else miss

    tiny = 1e-7 * (high - low)
    root = float(brentq(settled_miss, low, high, xtol=tiny, maxiter=60, disp=False))
    figure, miss, error = search.at(root), search.miss(root), search.error(root)
    on_atom = search.kind.startswith(("quantile", "median")) and abs(miss) <= 1e-6 * abs(figure)
    if on_atom or (abs(miss) > 4 * error and search.side(root)):
        return None
    slope, reach = (search.at(high) - search.at(low)) / (high - low), 0.0
    for _ in range(4):
        wanted = max(_SPAN * error / abs(slope), 1e-5 * (abs(root) or high - low))
        if reach / 3 < wanted < 3 * reach:
            break
        reach = wanted
        left, right = (search.allowed(root, root + side * reach) for side in (-1, 1))
        slope = (search.at(right) - search.at(left)) / (right - left)
        if not abs(slope) > 0:
            break
    if search.side(left) * search.side(right) >= 0:
        return None
    stderr = math.hypot(figure.stderr, miss) / abs(slope)
    ends = [root - (end - search.goal) / slope for end in figure.ci]
    return Answer(Estimate(root, stderr, (min(*ends, root), max(*ends, root))), [], (left, right))
