"""The protocol of a strategy: what happens to one path in one step."""

import abc
import pkgutil
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple

from mcsim.core.component import Component, PlanT, StateT
from mcsim.core.errors import InputError
from mcsim.core.market import Market
from mcsim.core.move import Move
from mcsim.core.published import Published
from mcsim.core.quantity import Quantity
from mcsim.core.setup import Draws, Setup
from mcsim.kernels.shapes import Flag, Number

if TYPE_CHECKING:
    from mcsim.engine.stepper import StepFunction


class Approximation(NamedTuple):
    """A way in which a strategy only approximates continuous time at the run's step size."""

    cause: str
    """A sentence that says what is approximate."""
    material: bool = True
    """Whether the error may well exceed the error bars, which makes the statement a warning."""
    remedy: str = "Raise steps_per_year."
    """A sentence that says what to do about it."""


class Strategy(Component[PlanT], Generic[StateT, PlanT]):
    """The base of every strategy: code for one path, which is compiled and run on millions.

    Annotated fields are the parameters. Write `init`, `step` and `outputs` with `jax.numpy`; the
    other methods are optional. The state is any pytree of numbers, usually a dictionary. Entries
    that no requested output needs cost nothing, and those that no shock reaches are computed once
    for all paths.

    Example:
        >>> class Hold(Strategy):
        ...     weight: float
        ...
        ...     def init(self, setup):
        ...         return {"wealth": 1.0}
        ...
        ...     def step(self, state, move):
        ...         return {"wealth": state["wealth"] * move.growth(self.weight)}
        ...
        ...     def outputs(self, state):
        ...         return {"terminal_wealth": state["wealth"]}
    """

    family: ClassVar[str] = "strategies"
    described: ClassVar[Mapping[str, Quantity]] = {
        "terminal_wealth": Quantity("Wealth at the end", "money", "more"),
        "wealth": Quantity("Wealth", "money", "more"),
        "spent_pv": Quantity("Spending, present value", "present value", "more"),
        "ruin": Quantity("Ruin", better="less"),
    }
    """What the outputs and tracked quantities are. A subclass adds to the table of its base.

    In a key and its label, `{asset}` stands for the name of any of the market's assets.
    """
    monetary: ClassVar[tuple[str, ...]] = ("terminal_wealth", "wealth")
    """Those that `terms="real"` divides by the price level; by default the ones in money."""
    probabilities: ClassVar[tuple[str, ...]] = ()
    """The outputs that are summarised like booleans; by default the ones that are a chance."""
    _hedging_gains: ClassVar[tuple[str, ...]] = ()
    """The state's attributes that have mean 0 in any setup. They are the default controls."""
    _published_rows: ClassVar[str | None] = None
    """The `module:function` behind `published`, imported only when the rows are asked for."""

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        own = vars(cls).get("described", {})
        if not (isinstance(own, Mapping) and all(isinstance(q, Quantity) for q in own.values())):
            problem = 'give a table such as {"bonus": mcsim.Quantity("Bonus paid", "money")}.'
            raise InputError("described", problem)
        tables = (vars(base).get("described", {}) for base in reversed(cls.__mro__))
        cls.described = {name: quantity for table in tables for name, quantity in table.items()}
        for attribute, unit in (("monetary", "money"), ("probabilities", "chance")):
            if own and attribute not in vars(cls):
                inherited = [name for name in getattr(cls, attribute) if name not in own]
                setattr(cls, attribute, (*inherited, *(k for k in own if own[k].unit == unit)))

    @property
    def monetary_at_start(self) -> tuple[str, ...]:
        """Those of `monetary` that were paid at the latest step's start, and so at its prices."""
        return ()

    @abc.abstractmethod
    def init(self, setup: Setup) -> StateT:
        """The state at time 0."""

    @abc.abstractmethod
    def step(self, state: StateT, move: Move) -> StateT:
        """The state one step later, with the same keys and shapes."""

    @abc.abstractmethod
    def outputs(self, state: StateT) -> Mapping[str, Number]:
        """The numbers to summarise at the horizon. A boolean is summarised as a probability."""

    def track(self, state: StateT) -> Mapping[str, Number]:
        """The numbers to follow through time; by default the outputs.

        One that describes the step just ended, such as a payment, may be NaN at time 0.
        """
        return self.outputs(state)

    def stopped(self, state: StateT) -> Flag | None:
        """Whether the path has ended, after which its state is left as it is."""
        return None

    def draws(self) -> Draws:
        """The strategy's own random numbers, found on `setup` in `init` and on `move` in `step`."""
        return Draws()

    def controls(self, state: StateT) -> Mapping[str, Number]:
        """Control variates: numbers at the horizon whose means `control_means` gives."""
        return {name: getattr(state, name) for name in self._hedging_gains}

    def control_means(self, setup: Setup) -> dict[str, float]:
        """On the host, the exact mean of each control that holds in this setup."""
        return dict.fromkeys(self._hedging_gains, 0.0)

    def analytic(self, setup: Setup) -> dict[str, float]:
        """On the host, the closed forms whose assumptions hold in this setup."""
        return {}

    def known_means(self, setup: Setup) -> dict[str, float]:
        """On the host, the exact mean of each output that has one on this time grid.

        These never enter an estimate. They are what a simulation is checked against.
        """
        return {}

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        """On the host, weights on outputs and the risk-neutral mean of their weighted sum.

        This is how a strategy states that it is self-financing. Like `known_means`, it is used
        only for checking.
        """
        return None

    def derived(self, means: Mapping[str, float], setup: Setup) -> Mapping[str, float]:
        """On the host, results that are smooth functions of the outputs' means.

        Their error bars follow by the delta method. `means` holds only the requested outputs.
        """
        return {}

    def warnings(self, setup: Setup) -> list[str]:
        """On the host, what a reader of the result must know, such as a missed tolerance."""
        return []

    def outcome_warnings(self, outputs: Mapping[str, Any], setup: Setup) -> list[str]:
        """On the host, the warnings that depend on how each requested `Output` turned out."""
        return []

    def approximations(self, setup: Setup) -> list[Approximation]:
        """On the host, where these steps only approximate the strategy in continuous time."""
        return []

    @classmethod
    def published(cls) -> Iterable[Published]:
        """The figures from the literature that `mcsim validate` checks."""
        return list(pkgutil.resolve_name(cls._published_rows)()) if cls._published_rows else ()

    def step_function(self, market: Market, **settings: object) -> "StepFunction":
        """The jit-compiled step, for a loop of one's own. `settings` are those of `simulate`."""
        from mcsim.engine.stepper import StepFunction

        return StepFunction(self, market, settings)
