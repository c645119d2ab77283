"""What a checkpoint is a checkpoint of, and whether a run is the same one."""

import json
from typing import Any

import jax
import numpy as np
from jax.tree_util import keystr
from jaxtyping import PyTree

from mcsim.core.errors import InputError
from mcsim.core.spec import replaced
from mcsim.engine.execution.checkpoint_file import ELSEWHERE, Contents, digest
from mcsim.engine.job import Job
from mcsim.engine.tracing.captured_globals import classes_in
from mcsim.engine.tracing.machine import SYSTEM, processor, source_digest, versions
from mcsim.estimators.summary import SummarySchema
from mcsim.scenarios.scenario import Scenario

_FREE = ("paths", "tolerance", "quantiles", "tracked_paths", "threads", "scheduler", "checkpoint")
"""The keys of `[run]` that change no batch's summary."""
_ROUNDING = 1e-4
"""How far the pilot of another machine or version may be from ours, in units of its spread."""


def identify(scenario: Scenario, job: Job) -> dict[str, Any]:
    return {"scenario": describe(scenario), "fingerprint": fingerprint(job), "origin": origin()}


def check(stored: Contents, scenario: Scenario, job: Job) -> tuple[str, ...]:
    """Refuse the checkpoint of another run, and warn of one from another version or machine."""
    there, here = stored.identity, identify(scenario, job)
    moved = differences(there["origin"], here["origin"])
    other_code = there["origin"].get("code") != here["origin"]["code"]
    upgraded = other_code and is_stated_by(there["scenario"], scenario)
    # Keys that only a later version has are at their defaults, or the pilots will differ.
    known = {k: v for k, v in here["scenario"].items() if not moved or k in there["scenario"]}
    problem = "" if upgraded else differences(there["scenario"], known)
    same = there["fingerprint"] == here["fingerprint"]
    if not problem and (same or (moved and similar(stored.schema, job.schema))):
        warning = (
            f"The checkpoint was made by another machine or version ({moved}). The last "
            "digits may differ from those of an unbroken run."
        )
        return (warning,) if moved else ()
    if upgraded and stored.schema.grids.keys() == job.schema.grids.keys():
        return (
            f"The checkpoint's {stored.tree.paths:,} paths are from another version of mcsim, "
            "whose model or tilt differs from this one's. They count in this result, and its "
            f"error bars do not cover any fault of theirs. {ELSEWHERE}",
        )
    problem = problem or (
        "the keys are the same but the numbers are not. A data file, or the code of the "
        f"strategy or market, has changed{f' ({moved})' if moved else ''}"
    )
    problem = f"this checkpoint is from a different scenario: {problem}. {ELSEWHERE}"
    raise InputError(str(scenario.run.checkpoint), problem)


def similar(there: SummarySchema, here: SummarySchema) -> bool:
    """Whether two pilots saw the same paths, up to rounding."""
    if there.design.weighted != here.design.weighted or there.grids.keys() != here.grids.keys():
        return False
    pairs = ((grid, here.grids[name]) for name, grid in there.grids.items())
    return all(
        max(abs(a.centre - b.centre), abs(a.scale - b.scale))
        <= _ROUNDING * a.scale + here.design.rounding * abs(a.centre)
        for a, b in pairs
    )


def describe(scenario: Scenario) -> dict[str, str]:
    """The scenario by dotted keys. A data file counts by what was read from it, not by its name."""
    tables = _plain(scenario).to_dict()
    tables.pop("report", None)
    tables["run"] = {key: value for key, value in tables["run"].items() if key not in _FREE}
    if scenario.run.sampler == "auto":  # with a checkpoint it never chooses another
        tables["run"]["sampler"] = "pseudo"
    leaves = jax.tree.leaves_with_path(tables, is_leaf=lambda value: not isinstance(value, dict))
    return {keystr(path, simple=True, separator="."): json.dumps(value) for path, value in leaves}


def is_stated_by(keys: dict[str, str], scenario: Scenario) -> bool:
    """Whether `keys`, of any version, fix the scenario, with no file and no user's code."""
    try:
        tables = replaced({}, {key: json.loads(value) for key, value in keys.items()})
        stated = Scenario.from_value(tables)  # files are not among the keys, so they fail here
    except InputError:
        return False
    built_in = all(cls.__module__.startswith("mcsim.") for cls in classes_in(scenario))
    return built_in and describe(stated) == describe(scenario)


def fingerprint(job: Job) -> str:
    """A digest of the prepared numbers and of the pilot's cells, which show a change of code."""
    schema = job.schema
    tree = _plain(job.model), [*schema.grids.items()], [*schema.controls.items()]
    return digest(np.asarray(leaf) for leaf in jax.tree.leaves(tree))


def _plain(tree: PyTree) -> PyTree:
    """Without file names, functions and other objects, which differ from one run to the next."""
    kinds = int | float | str | np.ndarray | np.generic | jax.Array

    def plain(leaf: object) -> bool:
        return isinstance(leaf, kinds) and not np.asarray(leaf).dtype.hasobject

    return jax.tree.map(lambda leaf: leaf if plain(leaf) else None, tree)


def origin() -> dict[str, str]:
    device = jax.local_devices()[0].device_kind
    return versions() | {
        "code": source_digest(),
        "device": device,
        "machine": SYSTEM,
        "processor": processor(),
    }


def differences(there: dict[str, str], here: dict[str, str]) -> str:
    def shown(value: str) -> str:
        return value if len(value) <= 100 else f"{value[:97]}..."

    found = [
        f"{key} is {shown(there.get(key, 'unset'))} there and {shown(here.get(key, 'unset'))} here"
        for key in there | here
        if there.get(key) != here.get(key)
    ]
    return "; ".join([*found[:3], f"and {len(found) - 3} more"] if len(found) > 3 else found)
