"""Values given per asset: a list in the market's order, or a table by the assets' names."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np

from mcsim.core.errors import InputError, suggest, within
from mcsim.core.fields import Vector, convert, convert_table, is_traced


@jax.tree_util.register_pytree_node_class
class ByName(dict[str, float]):
    """A number for some of the assets. `Component.prepared` turns it into a list for all."""

    def in_order(self, names: Sequence[str]) -> Any:
        """An array with an entry for each of the market's `names`, and 0 for those left out."""
        for name in self:
            with within(name):
                position(name, names)
        values = [self.get(name, 0.0) for name in names]
        return jnp.array(values) if is_traced(values) else np.array(values)

    def tree_flatten(self) -> tuple[list[float], tuple[str, ...]]:
        return list(self.values()), tuple(self)

    @classmethod
    def tree_unflatten(cls, names: Sequence[str], values: Sequence[float]) -> "ByName":
        return cls(zip(names, values, strict=True))


def _per_asset(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return convert(Vector, value)
    if not value:
        raise InputError("", "this table is empty. Name an asset in it, such as { stocks = 0 }.")
    return ByName(convert_table(float, value))


PerAsset = Annotated[Any, _per_asset]
"""A number, a list with one for each asset, or a table by name. Once prepared, it is no table."""


def per_asset(name: str, values: Any, count: int) -> np.ndarray:
    """One entry for each asset, from a list or from one number that they share."""
    if np.ndim(values) and len(values) != count:
        raise InputError(name, f"{len(values)} given. Give one number, or a list of {count}.")
    return np.zeros(count) + values


def position(name: str, names: Sequence[str]) -> int:
    """Where an asset stands among the market's `names`."""
    if not names:
        fix = 'Name them in market.assets, such as ["stocks", "bonds"], or go by position.'
        raise InputError("", f"the market's assets have no names. {fix}")
    if name not in names:
        raise InputError("", f"the market has no asset {name!r}. {suggest(name, names)}")
    return names.index(name)


def check_names(names: Sequence[str], count: int) -> None:
    """Refuse a market's `assets` unless they are none, or a name of its own for each."""
    if names and len(names) != count:
        problem = f"{len(names)} named, but the market has {count}. Give each risky asset one name."
        raise InputError("assets", problem)
    for name in names:
        if not name.strip() or name.isdecimal():
            raise InputError("assets", f"{name!r} would not do as a key. Put a letter in it.")
        if names.count(name) > 1:
            raise InputError("assets", f"{name!r} stands twice. Give each asset its own name.")
