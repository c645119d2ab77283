"""The test that every strategy must pass, for the authors of new ones."""

import math
import uuid
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from mcsim.core.errors import InputError, within
from mcsim.core.market import Market
from mcsim.core.move import Move
from mcsim.core.setup import Draws, Setup
from mcsim.core.strategy import Strategy
from mcsim.engine.readout import select
from mcsim.engine.simulate import simulate
from mcsim.estimators.estimate import Estimate
from mcsim.results.result import Result
from mcsim.scenarios.scenario import Scenario
from mcsim.studies.validation import Z_LIMIT, z_score

__all__ = ["check_conformance"]

_FEW_PATHS = 4096
_BUDGET = "budget()"
_PLAIN = {
    "controls": False,
    "antithetic": False,
    "sampler": "pseudo",
    "importance": None,
    "tolerance": None,
    "outputs": None,
    "terms": "nominal",
    "tracked_paths": 0,
    "checkpoint": None,
    "scheduler": None,
}

Findings = Iterator[tuple[str, str | None]]
"""The name of each check made, with what is wrong if it failed."""


def check_conformance(
    strategy: Strategy | Scenario, market: Market | None = None, **settings: Any
) -> list[str]:
    """Check that a strategy keeps its promises.

    - `block size`: another block size gives the same result, to rounding.
    - `recompiling`: other numbers, paths and seeds run the same compiled code.
    - `known means`: simulation with controls off agrees with `known_means`.
    - `control means`: each control has the mean that `control_means` states.
    - `budget`: under the risk-neutral measure, the outputs are worth what `self_financing` states.

    Means must agree within 4 standard errors, so more paths make a sharper test. Whatever the
    settings, sampling is plain, amounts are nominal, and runs are local and have no checkpoint.

    Args:
        strategy: A strategy, or a scenario.
        market: The market, unless a scenario is given.
        **settings: As for `simulate`.

    Returns:
        The names of the checks that applied. The last three need the strategy to state something.

    Raises:
        AssertionError: With a line for each failure.
    """
    scenario = Scenario.of(strategy, market, settings | _PLAIN)
    token = uuid.uuid4().hex
    findings = [*_reproducibility(scenario, token), *_means(scenario, token)]
    if not scenario.setup.risk_neutral and (neutral := _with_budget(scenario)):
        findings += _means(neutral, token)
    if failures := [f"{check}: {problem}" for check, problem in findings if problem]:
        heading = f"{type(scenario.strategy).__name__} does not conform."
        raise AssertionError("\n".join([heading, *failures]))
    return list(dict.fromkeys(check for check, _ in findings))


class _Probe(Strategy):
    """A strategy with its controls and its budget as further outputs, which get error bars."""

    subject: Strategy
    control_names: tuple[str, ...]
    weights: dict[str, float]
    token: str
    """Part of the compiled code, so that no earlier test's compilations hide this one's."""

    def draws(self) -> Draws:
        return self.subject.draws()

    def init(self, setup: Setup) -> Any:
        return self.subject.init(setup)

    def step(self, state: Any, move: Move) -> Any:
        return self.subject.step(state, move)

    def stopped(self, state: Any) -> Any:
        return self.subject.stopped(state)

    def outputs(self, state: Any) -> dict[str, Any]:
        outputs = dict(self.subject.outputs(state))
        if self.weights:
            terms = select(outputs, list(self.weights), "strategy.self_financing")
            outputs[_BUDGET] = sum(w * terms[name] for name, w in self.weights.items())
        controls = self.subject.controls(state) if self.control_names else {}
        controls = select(controls, self.control_names, "strategy.control_means", "control")
        return outputs | {f"control {name}": value for name, value in controls.items()}


class _Claims:
    """What a strategy states of itself in a scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, setup = scenario, scenario.setup
        with within("market"):
            market = scenario.market.prepared(setup)
            fixed_paths = market.fixed_paths(setup)
        with within("strategy"):
            strategy = scenario.strategy.prepared(setup.facing(market))
        self.known = strategy.known_means(setup)
        controls = {} if fixed_paths else strategy.control_means(setup)
        self.controls = {name: mean for name, mean in controls.items() if math.isfinite(mean)}
        self.budget = strategy.self_financing(setup) if setup.risk_neutral else None

    def run(self, token: str, **settings: Any) -> Result:
        weights = {k: float(w) for k, w in self.budget[0].items()} if self.budget else {}
        probe = _Probe(self.scenario.strategy, tuple(self.controls), weights, token)
        return simulate(self.scenario.replace({"strategy": probe}), **settings)


def _means(scenario: Scenario, token: str) -> Findings:
    claims = _Claims(scenario)
    if not (claims.known or claims.controls or claims.budget):
        return
    result = claims.run(token)

    def compare(name: str, estimate: Estimate, stated: float) -> str | None:
        if abs(z := z_score(estimate, stated)) <= Z_LIMIT:
            return None
        found = f"the {scenario.run.measure} mean of {name} is {estimate}"
        return f"{found}, not {stated:,.8g} (z = {z:+.1f})."

    for name, output in select(result.outputs, list(claims.known), "strategy.known_means").items():
        yield "known means", compare(name, output.estimate, claims.known[name])
    for name, mean in claims.controls.items():
        yield "control means", compare(name, result[f"control {name}"].estimate, mean)
    if claims.budget:
        weights, value = claims.budget
        rounding = sum(abs(weight) * result[name].rounding for name, weight in weights.items())
        total = Estimate.around(result[_BUDGET].mean, result[_BUDGET].stderr, rounding)
        formula = " + ".join(f"{weight:.6g} × {name}" for name, weight in weights.items())
        yield "budget", compare(formula, total, value)


def _with_budget(scenario: Scenario) -> Scenario | None:
    """The scenario under the risk-neutral measure, if it can be run there and has a budget."""
    try:
        neutral = scenario.replace({"run.measure": "risk-neutral"})
        return neutral if _Claims(neutral).budget else None
    except InputError:
        return None


def _reproducibility(scenario: Scenario, token: str) -> Findings:
    run, claims = scenario.run, _Claims(scenario)
    few = {"paths": min(run.paths, _FEW_PATHS)} if run.paths else {}
    first = claims.run(token, **few)
    second = claims.run(token, **few, block_size=128 if run.block_size == 256 else 256)
    for name, one in first.outputs.items():
        other = second[name]
        # The second term is for a mean near 0, whose own rounding is less than its terms'.
        same = abs(one.mean - other.mean) <= one.rounding + one.stderr / 100
        problem = f"the mean of {name} moves from {one.mean:,.9g} to {other.mean:,.9g}."
        if one.nonfinite:
            problem = f"{name} is not finite on {one.nonfinite:,} paths."
        yield "block size", None if same else problem

    changed, fields = _nudged(scenario)
    fewer = {name: max(paths - 1, 2) for name, paths in few.items()}
    compiled = _Claims(changed).run(token, **fewer, seed=run.seed ^ 1).run["compile_seconds"] > 0
    problem = (
        f"a change of 1% in {', '.join(fields)} compiles again. Keep numbers out of static fields, "
        "and table shapes independent of them."
    )
    yield "recompiling", problem if compiled else None


def _nudged(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """The scenario with as many numbers 1% lower as it accepts, and their paths."""
    tables = scenario.to_dict()
    # A market that stops matching `assume` may rightly lose its closed forms and controls.
    parts = ["strategy"] if scenario.run.assume else ["strategy", "market"]
    changes = {path: 0.99 * x for part in parts for path, x in _numbers(tables[part], part)}
    with suppress(InputError):
        return _Claims(scenario.replace(changes)).scenario, list(changes)
    accepted = []
    for path, value in changes.items():
        with suppress(InputError):
            scenario = _Claims(scenario.replace({path: value})).scenario
            accepted.append(path)
    return scenario, accepted


def _numbers(value: Any, path: str) -> Iterator[tuple[str, float]]:
    """The floats in a table, except 0 and 1, which may select a special case (log utility)."""
    if isinstance(value, float) and value not in (0, 1):
        yield path, value
    elif isinstance(value, dict | list):
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _numbers(entry, f"{path}.{key}")
