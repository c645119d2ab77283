"""What pilot paths knew at each of many dates, and the surprises that came next."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsim.engine.analysis import analyse_step
from mcsim.engine.hedges import Step, SurpriseHedges
from mcsim.engine.model import Model
from mcsim.engine.sampling import split
from mcsim.engine.state import State, numbers
from mcsim.engine.tracing.compiled import Compiled, inspect_once
from mcsim.kernels.backends.xla import loop
from mcsim.kernels.program import Walk
from mcsim.kernels.random.noise import Noise, PathIndex
from mcsim.kernels.shapes import Number

ROW_GROUP = 64
"""Arrays over time have room for a multiple of this many rows."""
_MOST_ROWS = 640
_MOST_NUMBERS = 2**26
"""That a record holds. Beyond either limit, a row spans several steps."""
_MOST_ENTRIES = 48
_BLOCK = 2048


class Record(NamedTuple):
    """Paths lie along the last axis. Row r spans the steps from `dates[r]` to `dates[r + 1]`."""

    dates: np.ndarray
    entries: dict[str, np.ndarray]
    """(date, path): those of `Model.entries` that differ between paths and matter."""
    normals: np.ndarray
    """(row, factor, path): their sums over the span, scaled to be standard."""
    others: np.ndarray
    """(row, surprise, path): the sums of the other surprises."""
    opening: np.ndarray
    """(surprise, path): those of the market's state at time 0."""


class _Sums(SurpriseHedges):
    """One unit of each surprise."""

    def martingale_increments(self, step: Step) -> Sequence[Number]:
        normals, others = step.surprises()
        return normals + others


def record(model: Model, noise: Noise, paths: int) -> Record:
    """Of the first `paths` of a seeded model."""
    steps, dtype = model.setup.steps, model.setup.dtype
    plain = dataclasses.replace(model, hedges=None)
    outputs, inner, others, openings = inspect_once(_contents, plain, dtype)
    moving = analyse_step(plain).moving
    names = (*outputs, *[x for x in inner if x.rpartition("#")[0] in moving][:_MOST_ENTRIES])
    normals = sum(draws.normals for draws in model.draws)
    width = len(names) + normals + others
    stride = -(-steps // min(max(_MOST_NUMBERS // (paths * width), 1), _MOST_ROWS))
    dates = np.append(np.arange(0, steps, stride), steps)

    hedges = _Sums(tuple(map(str, range(normals + others + openings))))
    summing = dataclasses.replace(plain, hedges=hedges)
    rows = len(dates) + -len(dates) % ROW_GROUP
    compiled = Compiled(_recorded, (summing, noise, stride), dtype, names=names, rows=rows)
    entries = {name: np.empty((len(dates), paths), "f4") for name in names}
    changes = np.empty((len(dates) - 1, normals + others, paths), "f4")
    opening = np.empty((openings, paths), "f4")
    for first in range(0, paths, _BLOCK):
        block = slice(first, first + _BLOCK)
        seen, sums = compiled(PathIndex.of(np.arange(paths)[block]))
        with np.errstate(over="ignore", invalid="ignore"):
            for name, values in zip(names, seen, strict=True):
                entries[name][:, block] = values[: len(dates)]
            for i, total in enumerate(sums[normals + others :]):
                opening[i, block] = total[0]
            for i, total in enumerate(sums[: normals + others]):
                changes[:, i, block] = np.diff(total[: len(dates)], axis=0)
    changes[:, :normals] /= np.sqrt(np.diff(dates), dtype="f4")[:, None, None]
    return Record(dates, entries, changes[:, :normals], changes[:, normals:], opening)


def _contents(model: Model) -> tuple[list[str], list[str], int, int]:
    """The names of the outputs and of the state's numbers, and the counts of surprises."""
    path, shocks = model.blank()
    state, draws = model.init(path, shocks), split(shocks, model.draws[0])
    others = model.surprises(state, jnp.int32(0), *draws).others
    opening = model.code.surprises("opening_surprises", state.market)
    return list(model.values(state).outputs), list(numbers(state)), len(others), len(opening)


def _recorded(
    tree: tuple[Model, Noise, Array], paths: PathIndex, *, names: tuple[str, ...], rows: int
) -> tuple[list[Array], list[Number]]:
    model, noise, stride = tree

    def observe(state: State) -> tuple[list[Array], list[Number]]:
        entries = model.entries(state)
        return [entries[name] for name in names], state.gains

    return loop.run(Walk(model, observe, noise, paths, model.setup.steps, stride, rows))
