"""The protocol of a spending rule."""

import abc
from typing import Any, ClassVar, Literal

import equinox as eqx

from mcsim.move import Move
from mcsim.spec import Component


class Rule(Component):
    """Decides what is due in a step. The fund pays it at the step's end, or at its start."""

    family: ClassVar[str] = "spending"
    timing: Literal["end", "start"] = eqx.field(default="end", kw_only=True)

    def init(self, wealth: Any) -> Any:
        """What the rule remembers at time 0."""
        return ()

    @abc.abstractmethod
    def due(self, memory: Any, wealth: Any, move: Move) -> tuple[Any, Any]:
        """The new memory and this step's payment, given the wealth just before it."""
