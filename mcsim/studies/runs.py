"""How studies adapt a scenario that they run many times."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mcsim.engine.scenario import Run, Scenario
from mcsim.engine.simulate import simulate
from mcsim.errors import InputError

Progress = Callable[[int, int], None]


def with_run(scenario: Scenario, **settings: Any) -> Scenario:
    return Scenario.of(scenario, None, settings)


def repeatable(scenario: Scenario) -> Scenario:
    """With no fan charts, and no checkpoint, which holds one run."""
    return with_run(scenario, checkpoint=None, tracked_paths=0)


def with_fixed_paths(scenario: Scenario) -> Scenario:
    """With its `tolerance` replaced by the paths that one run needs to meet it."""
    if scenario.run.tolerance is None:
        return scenario
    return with_run(scenario, tolerance=None, paths=simulate(repeatable(scenario)).run["paths"])


def local_warnings(run: Run) -> list[str]:
    return ["run.scheduler is not used: paired paths run on this machine."] * bool(run.scheduler)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Say in an error which of the runs it arose in."""
    try:
        yield
    except InputError as error:
        raise InputError(error.field, f"{place}, {error.problem}") from error.__cause__
