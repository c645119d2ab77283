"""The base of all that a compiled step is made of: markets, strategies and their parts."""

import copy
import dataclasses
import functools
from typing import Any, Generic, Self, cast

import equinox as eqx
import jax
from typing_extensions import TypeVar

from mcsim.core.errors import within
from mcsim.core.named import ByName
from mcsim.core.setup import Setup
from mcsim.core.spec import Spec

PlanT = TypeVar("PlanT", default=Any)
StateT = TypeVar("StateT", default=Any)


class Component(Spec, Generic[PlanT]):
    """The base of markets, strategies and their parts, which may prepare numbers before a run."""

    plan: PlanT = eqx.field(init=False, default=None, repr=False)
    """What `prepare` returned. Its numbers and arrays reach the step in the run's precision."""

    def prepare(self, setup: Setup) -> PlanT:
        """Solve or tabulate on the host, in float64, and refuse a setup that does not fit."""
        return cast(PlanT, None)

    def prepared(self, setup: Setup) -> Self:
        """A copy with `plan` filled in, after that of every component among its fields.

        Values that were given by the assets' names become lists in the market's order.
        """
        ready = copy.copy(self)
        for name in (field.name for field in dataclasses.fields(self) if field.init):
            with within(name):
                value = jax.tree.map_with_path(
                    functools.partial(_prepared, setup),
                    getattr(self, name),
                    is_leaf=lambda part: isinstance(part, Component | ByName),
                )
            object.__setattr__(ready, name, value)
        object.__setattr__(ready, "plan", ready.prepare(setup))
        return ready


def _prepared(setup: Setup, path: jax.tree_util.KeyPath, part: object) -> object:
    if not isinstance(part, Component | ByName):
        return part
    with within(jax.tree_util.keystr(path, simple=True, separator=".")):
        if isinstance(part, ByName):
            return part.in_order(setup.asset_names)
        return part.prepared(setup)
