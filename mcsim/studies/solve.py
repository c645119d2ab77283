"""Finds the value of a field at which a figure meets a target."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mcsim.engine.result import Result
from mcsim.engine.scenario import Scenario
from mcsim.engine.simulate import simulate
from mcsim.errors import InputError, within
from mcsim.estimators.estimate import Z95, Estimate
from mcsim.fields import Range, convert
from mcsim.market import Market
from mcsim.strategy import Strategy
from mcsim.studies.results.solution import OutOfReach, Solution
from mcsim.studies.runs import Progress, repeatable, with_fixed_paths
from mcsim.studies.statistic import statistic
from mcsim.studies.variables import accepts, moved, number

_USUAL_RUNS = 12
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

    Args:
        strategy: A strategy, or a scenario.
        market: The market, unless a scenario is given.
        vary: The field's dotted path, such as `"strategy.spending.amount"`.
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

    search = _Search(with_fixed_paths(scenario), vary, name, goal, limits, progress)
    low, high = search.bracket(start)
    root = search.root(low, high)
    value, warnings = search.error_bar(root, low, high)
    result = search.results[root]
    runs = len(search.results)
    return Solution(vary, name, goal, value, result, runs, warnings + result.warnings)


class _Search:
    """A figure as a function of a field. All runs share a seed, so it is all but smooth."""

    def __init__(
        self,
        scenario: Scenario,
        field: str,
        name: str,
        goal: float,
        limits: Sequence[float],
        progress: Progress | None,
    ) -> None:
        self._scenario, self._field, self._name, self._goal = scenario, field, name, goal
        self._limits, self._progress = limits, progress
        self.results: dict[float, Result] = {}

    def at(self, x: float) -> Estimate:
        if x not in self.results:
            self.results[x] = simulate(moved(self._scenario, {self._field: x}))
            if self._progress:
                self._progress(len(self.results), max(_USUAL_RUNS, len(self.results) + 1))
        return statistic(self.results[x], self._name)

    def miss(self, x: float) -> float:
        return self.at(x) - self._goal

    def bracket(self, start: float) -> tuple[float, float]:
        """Neighbouring values that lie on either side of the target."""
        from scipy.optimize import minimize_scalar

        for x in self._trials(start):
            self.at(x)
            if len(self.results) == 1:
                self._check_goal(self.results[x])
            if found := self._crossing(start):
                return found
        if not self._tried():
            raise InputError(self._name, "this is not finite at any value tried. See `mcsim run`.")
        # The best of a humped curve, such as ruin against the risky weight, lies between trials.
        for sign in (1, -1):
            tried = self._tried()
            figures = [sign * self.at(x) for x in tried]
            i = int(np.argmin(figures))
            if figures[i] < min(figures[0], figures[-1]):
                bounds = tried[i - 1], tried[i + 1]
                minimize_scalar(
                    lambda x, sign=sign: sign * self.at(float(x)),
                    bounds=bounds,
                    options={"maxiter": 10, "xatol": (bounds[1] - bounds[0]) / 100},
                )
        if found := self._crossing(start):
            return found
        raise self._out_of_reach()

    def root(self, low: float, high: float) -> float:
        from scipy.optimize import brentq

        def settled_miss(x: float) -> float:
            if math.isnan(miss := self.miss(x)):
                problem = f"{self._name} is not finite at {x:.6g}. Search on one side of it."
                raise InputError(self._field, problem)
            return 0.0 if abs(miss) <= _CLOSE * self._error(x) else miss

        tiny = 1e-9 * (high - low)
        root = float(brentq(settled_miss, low, high, xtol=tiny, maxiter=60, disp=False))
        self.at(root)
        return root

    def error_bar(self, root: float, low: float, high: float) -> tuple[Estimate, list[str]]:
        """The figure's error bar, carried over to the field by the slope between them."""
        figure, miss, error = self.at(root), self.miss(root), self._error(root)
        slope, reach = (self.at(high) - self.at(low)) / (high - low), 0.0
        for _ in range(4):
            wanted = max(_SPAN * error / abs(slope), 1e-5 * (abs(root) or high - low))
            if reach / 3 < wanted < 3 * reach:
                break
            reach = wanted
            left, right = (self._allowed(root, root + side * reach) for side in (-1, 1))
            slope = (self.at(right) - self.at(left)) / (right - left)
            if not abs(slope) > 0:
                break

        at = f"at {self._field} = {root:.6g}"
        if not self.miss(left) * self.miss(right) < 0:
            warning = (
                f"{self._name} does not clearly cross the target {at}, so a wide range of values "
                "may do as well. Look at a sweep, or take more paths."
            )
            return Estimate(root, math.inf, (-math.inf, math.inf)), [warning]
        stderr = math.hypot(figure.stderr, miss) / abs(slope)
        ends = [root - (end - self._goal) / slope for end in figure.ci]
        value = Estimate(root, stderr, (min(*ends, root), max(*ends, root)))
        if abs(miss) <= 4 * error:
            return value, []
        sides = f"from {float(self.at(left)):.6g} to {float(self.at(right)):.6g}"
        return value, [f"No value meets the target: {self._name} jumps across it {at}, {sides}."]

    def _trials(self, start: float) -> Iterator[float]:
        if math.isfinite(self._limits[0]):
            low, high = self._limits
            yield from (low, high, *np.linspace(low, high, 9)[1:-1].tolist())
            return
        yield start
        unit, growths = (abs(start) / 10, 9) if start else (0.01, 16)

        def outwards(side: int) -> Iterator[float]:
            last = start
            for growth in range(growths):
                wanted = start + side * unit * 4**growth
                yield (last := self._allowed(last, wanted))
                if last != wanted:
                    return

        pairs = itertools.zip_longest(outwards(-1), outwards(1))
        yield from (x for pair in pairs for x in pair if x is not None)

    def _allowed(self, good: float, wanted: float) -> float:
        """`wanted`, or if the scenario refuses it, the nearest value on the way from `good`."""
        bad = min(max(wanted, self._limits[0]), self._limits[1])
        if self._accepts(bad):
            return bad
        decimals = 3 - math.floor(math.log10(abs(bad - good)))
        for _ in range(16):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if self._accepts(middle) else (good, middle)
        tidy = round(good, decimals) + 0.0  # a bound is usually a round number
        return tidy if self._accepts(tidy) else good

    def _accepts(self, x: float) -> bool:
        return accepts(self._scenario, {self._field: x})

    def _check_goal(self, result: Result) -> None:
        if self._name in result and result[self._name].probability:
            with within("target"):
                Range(0, 1, fraction=True)(self._goal)
            if self._goal in (0, 1):
                problem = "paths cannot show that an event is certain or impossible."
                raise InputError("target", f"{problem} Aim a little short, as at 0.001 or 0.999.")

    def _error(self, x: float) -> float:
        low, high = self.at(x).ci
        if math.isinf(high - low):
            raise InputError("run.paths", f"there are too few to measure {self._name}. Take more.")
        return (high - low) / (2 * Z95)

    def _tried(self) -> list[float]:
        return sorted(x for x in self.results if math.isfinite(self.at(x)))

    def _out_of_reach(self) -> OutOfReach:
        name, tried = self._name, self._tried()
        low, high = (pick(tried, key=self.at) for pick in (min, max))
        problem = (
            f"{name} = {self._goal:g} is out of reach. With {self._field} from {tried[0]:.6g} to "
            f"{tried[-1]:.6g}, {name} ranges from {self.at(low)} (at {low:.4g}) to {self.at(high)} "
            f"(at {high:.4g}). Aim inside that range, or vary another field."
        )
        error = OutOfReach("target", problem)
        error.reachable, error.at = (self.at(low), self.at(high)), (low, high)
        return error

    def _crossing(self, near: float) -> tuple[float, float] | None:
        pairs = itertools.pairwise(self._tried())
        found = [(a, b) for a, b in pairs if np.sign(self.miss(a)) != np.sign(self.miss(b))]
        return min(found, key=lambda pair: abs(sum(pair) / 2 - near), default=None)
