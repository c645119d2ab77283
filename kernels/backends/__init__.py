"""The ways to run a path's program on a block of paths.

To add one, give it a folder here with a function `run(walk, platform)`, and a `Name`.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, Protocol, TypeVar

import jax

from mcsim.kernels.program import Seen, State, Unsupported, Walk

Name = Literal["auto", "xla", "fused", "pallas"]
GENERAL: Name = "xla"
"""The back end that takes any program, on any device."""
AUTOMATIC: Name = "auto"
_OTHER_NAMES: dict[Name, Name] = {"pallas": "fused"}

T = TypeVar("T")


class Backend(Protocol):
    def __call__(self, walk: Walk[State, Seen]) -> Seen:
        """What is observed, with paths along the last axis. It is called inside `jax.jit`."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Ran:
    """The back end that took a program. It holds no array, so compiled code can return it."""

    name: str
    warnings: tuple[str, ...] = ()


def attempt(name: Name, platform: str, use: Callable[[Backend], T]) -> tuple[Ran, T]:
    """`use` the back end of this name, or the general one if that cannot take the program."""
    folder = _automatic(platform) if name == AUTOMATIC else _OTHER_NAMES.get(name, name)
    try:
        return Ran(folder), use(_load(folder, platform))
    except Unsupported as reason:
        warning = f'The XLA loop ran, since backend = "{name}" cannot take this: {reason}.'
    return Ran(GENERAL, () if name == AUTOMATIC else (warning,)), use(_load(GENERAL, platform))


def _automatic(platform: str) -> Name:
    """It reads no clock, so results repeat. The fused kernel has never been launched on a GPU."""
    return "fused" if platform == "cpu" else GENERAL


def _load(folder: str, platform: str) -> Backend:
    return partial(importlib.import_module(f"{__name__}.{folder}").run, platform=platform)
