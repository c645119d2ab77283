"""Runs a scenario at every point of a grid over its fields."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from mcsim.core.errors import InputError
from mcsim.core.market import Market
from mcsim.core.strategy import Strategy
from mcsim.engine.simulate import simulate
from mcsim.formats.wording import describe
from mcsim.io.load import parse_value
from mcsim.results.result import Result
from mcsim.results.statistic import statistic, with_figures
from mcsim.results.sweep import Sweep
from mcsim.scenarios.scenario import Scenario
from mcsim.studies.runs import Progress, located, names_in, repeatable, with_run
from mcsim.studies.variables import check_path, plain_value

MAX_POINTS = 10_000


def sweep(
    strategy: Strategy | Scenario,
    market: Market | None = None,
    *,
    vary: Mapping[str, Iterable[Any] | str],
    progress: Progress | None = None,
    figures: Sequence[str] = (),
    **settings: Any,
) -> Sweep:
    """Run every combination of some fields' values, on the same random numbers.

    Args:
        strategy: A strategy, or a scenario.
        market: The market, unless a scenario is given.
        vary: For each dotted path, such as `"strategy.weights"`, its values: a list, or text such
            as `"0:1:0.1"` (start, stop and step, with both ends).
        progress: Called with the points finished and the points in all.
        figures: Further figures to print and store beside the outputs' means, such as
            `"terminal_wealth.quantile_0.05"`.
        **settings: As for `simulate`. `checkpoint` and `tracked_paths` are not used.
    """
    return run_grid(Scenario.of(strategy, market, settings), vary, progress, figures)


def run_grid(
    scenario: Scenario,
    vary: object,
    progress: Progress | None,
    figures: Sequence[str],
    charted: Iterable[str] = (),
) -> Sweep:
    """The sweep. It is refused after its first point if that lacks a figure to be `charted`."""
    scenario, figures = repeatable(scenario), names_in("figures", figures)
    if not isinstance(vary, Mapping) or not vary:
        problem = 'give the values of a field, such as {"strategy.weights": [0.4, 0.6]}.'
        raise InputError("vary", problem)
    axes = {check_path(scenario, field): _values(field, given) for field, given in vary.items()}
    _check_size("vary", math.prod(map(len, axes.values())))
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    scenarios = [scenario.replace(point) for point in points]  # so a bad value costs no waiting
    points = [{field: plain_value(s, field) for field in axes} for s in scenarios]

    results: list[Result] = []
    for point, varied in zip(points, scenarios, strict=True):
        with located(f"at {describe(point)}"):
            # With a tolerance, each point would otherwise pick its own sampling.
            pinned = {"sampler": "pseudo"} if varied.run.sampler == "auto" else {}
            result = simulate(with_run(varied, **pinned))
        results.append(with_figures(result, figures))
        for name in charted if len(results) == 1 else ():
            statistic(results[0], name)
        if progress:
            progress(len(results), len(points))
    return Sweep(scenario.to_dict(), points, results)


def _values(field: str, given: object) -> list[object]:
    if isinstance(given, str):
        given = _parse(field, given.strip())
    if isinstance(given, Mapping) or not isinstance(given, Iterable) or np.isscalar(given):
        raise InputError(field, f"expected a list of values, but got {given!r}.")
    values = list(itertools.islice(given, MAX_POINTS + 1))
    if not values:
        raise InputError(field, "there are no values. Give a list, or a range such as 0:1:0.1.")
    return values


def _parse(field: str, text: str) -> list[object]:
    """A range, a TOML list, or values between commas."""
    if ":" in text and not any(character.isalpha() for character in text.replace("e", "")):
        return _range(field, text)
    for form in (text, f"[{text}]"):
        if isinstance(values := parse_value(form), list):
            return values
    return [parse_value(part.strip()) for part in text.split(",")]


def _range(field: str, text: str) -> list[object]:
    """In decimal arithmetic, so that 0:1:0.1 holds 0.3 itself and ends at 1."""
    try:
        start, stop, step = map(Decimal, text.split(":"))
    except (ValueError, InvalidOperation):
        raise InputError(field, f"expected START:STOP:STEP, as in 0:1:0.1, not {text!r}.") from None
    if math.isinf(max(map(abs, map(float, (start, stop, step))))):
        raise InputError(field, f"{text!r} holds a number that is too large. Give ordinary ones.")
    if not step or (stop != start and (stop > start) != (step > 0)):
        raise InputError(field, f"steps of {step} never lead from {start} to {stop}. Change one.")
    # The division comes second, because it overflows for a tiny enough step.
    too_many = abs(stop - start) > MAX_POINTS * abs(step)
    count = MAX_POINTS + 1 if too_many else int((stop - start) / step) + 1
    _check_size(field, count)
    whole = start == start.to_integral_value() and step == step.to_integral_value()
    return [(int if whole else float)(start + i * step) for i in range(count)]


def _check_size(field: str, points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(field, f"the grid has more than {MAX_POINTS:,} points. Take fewer values.")
