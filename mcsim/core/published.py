"""A figure from a paper, with what it takes to check it."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

from mcsim.core.errors import InputError

Printed = str | tuple[str, str]
"""A figure as it is printed, or the pair of a misprint and its correction."""
Read = str | Callable[[Any], Any]


class Figure(NamedTuple):
    """A number as it is written."""

    value: float
    unit: float
    """One in its last digit."""
    percent: bool

    @classmethod
    def parse(cls, text: str, field: str) -> "Figure":
        try:
            percent = text.endswith("%")
            number = Decimal(text.removesuffix("%").replace(",", "")).scaleb(-2 * percent)
            return cls(float(number), 10.0 ** int(number.as_tuple().exponent), percent)
        except (AttributeError, InvalidOperation, ValueError):
            problem = f'{text!r} is not a figure. Write it as text, such as "1,250.5" or "12.6%".'
            raise InputError(field, problem) from None


@dataclass(frozen=True, kw_only=True)
class Published:
    """One row of `mcsim validate`. Figures are text, so that their digits set their tolerance."""

    source: str
    """The paper and the place in it, such as "Schumacher (2020), Table 2"."""
    quantity: str
    """What the figure measures, in words."""
    printed: str | None = None
    """As in the paper; it may end in "%". None if the paper gives no figure."""
    corrected: str | None = None
    """The right figure, where the printed one is known to be wrong."""
    tolerance: float | None = None
    """How far the closed form may lie from the figure; by default one unit of its last digit."""
    closed_form: float | None = None
    """Our value, by a formula or a numerical method that shares no code with the simulation."""
    scenario: Any = None
    """A `Scenario` to simulate, with controls off. Rows that hold the same one share a run."""
    read: Read | None = None
    """A figure such as `ruin` or `payout.std`, or a function from the `Result` to an `Estimate`."""
    note: str = ""
    """A remark on the row, such as why the printed figure is wrong."""

    def __post_init__(self) -> None:
        if (self.scenario is None) != (self.read is None):
            raise InputError("read", f"{self.quantity}: give both scenario and read, or neither.")
        if self.corrected is not None and self.printed is None:
            raise InputError("printed", f"{self.quantity}: give the figure that is corrected.")
        if sum(value is not None for value in (self.figure, self.closed_form, self.scenario)) < 2:
            problem = "nothing to compare. Give two of printed, closed_form and scenario."
            raise InputError("", f"{self.quantity}: {problem}")

    @property
    def figure(self) -> Figure | None:
        """The figure to reproduce: the corrected one if there is one."""
        if self.corrected is not None:
            return Figure.parse(self.corrected, "corrected")
        return None if self.printed is None else Figure.parse(self.printed, "printed")


class Source(NamedTuple):
    """A paper and the place in it, which makes its rows. Each of them carries the `note`."""

    name: str
    note: str = ""

    def noting(self, note: str) -> "Source":
        return Source(self.name, note)

    def figure(
        self,
        quantity: str,
        printed: Printed | None,
        closed_form: float | None,
        scenario: object = None,
        read: Read | None = None,
        tolerance: float | None = None,
    ) -> Published:
        """A printed figure against our closed form, a simulation, or both."""
        printed, corrected = printed if isinstance(printed, tuple) else (printed, None)
        return Published(
            source=self.name,
            quantity=quantity,
            printed=printed,
            corrected=corrected,
            tolerance=tolerance,
            closed_form=None if closed_form is None else float(closed_form),
            scenario=scenario,
            read=read,
            note=self.note,
        )

    def formula(self, quantity: str, closed_form: float, scenario: object, read: Read) -> Published:
        """A closed form against a simulation, where no figure is printed."""
        return self.figure(quantity, None, closed_form, scenario, read)


def analytic(scenario: Any) -> dict[str, float]:
    """The closed forms of a `Scenario`, without simulating it."""
    setup = scenario.setup
    facing = setup.facing(scenario.market.prepared(setup))
    return scenario.strategy.prepared(facing).analytic(setup)
