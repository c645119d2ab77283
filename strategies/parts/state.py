"""What a fund carries from step to step, what its parts see of it, and its outputs."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcsim.core.quantity import Quantity
from mcsim.kernels.shapes import Index, Number, Scalars
from mcsim.kernels.table import Table
from mcsim.strategies.spending.ledger import Ledger

DESCRIBED = {
    "spending": Quantity("Spending per year", "money", "more"),
    "risky_share": Quantity("Share in risky assets", "share"),
    "years_funded": Quantity("Years funded", "years", "more"),
    "lifetime_ruin": Quantity("Lifetime ruin", "chance", "less"),
}
"""What a fund's quantities are, beyond those that every strategy knows."""


@dataclass(frozen=True, kw_only=True)
class Position:
    """The fund on one date of one path. It holds nothing of the returns still to come."""

    date: Index | int
    """The number of steps up to this date."""
    time: Number
    """The same in years."""
    dt: Number
    """The length of a step, in years."""
    horizon: Number
    """The length of the run, in years."""
    wealth: Number
    """What the fund is worth."""
    price_level: Number
    """The price index, which is 1 at time 0."""
    funding_ratio: Number | None = None
    """Wealth over the value of the liabilities, in a fund that has any."""


class Shortfall(NamedTuple):
    latest: Number = 0.0
    """As an amount per year."""
    years: Number = 0.0
    pv: Number = 0.0
    lifetime_pv: Number = 0.0


class Holdings(NamedTuple):
    """Of a fund whose weights drift between trades."""

    weights: Scalars
    """As the latest step's returns left them."""
    value: Number
    """Wealth then, before charges and payments; 0 if the fund has been empty since."""


class State(NamedTuple):
    """An entry that no requested output needs costs nothing."""

    wealth: Number
    ledger: Ledger | None
    ruin_time: Number = jnp.inf
    """The start of the first step whose payment fell short; infinite if there is none."""
    spent_pv: Number = 0.0
    gains_pv: Number = 0.0
    """The discounted investment gains in excess of those expected."""
    unit_value: Number = 1.0
    spending: Number = 0.0
    """The latest payment, as an amount per year."""
    time: Number = 0.0
    ruin_date: Number = jnp.inf
    """The time of that first payment itself."""
    flows_pv: Number = 0.0
    """The flows paid in, less those paid out."""
    costs_pv: Number = 0.0
    """Fees, trading costs and other charges."""
    weights: Scalars = ()
    """Those with which the latest step began."""
    holdings: Holdings | None = None
    allocation: object = ()
    """The allocation rule's memory."""
    flows: tuple[object, ...] = ()
    """Each flow's memory."""
    shortfall: Shortfall | None = None

    @property
    def ruin(self) -> Array:
        return jnp.less(self.ruin_time, jnp.inf)

    @property
    def years_funded(self) -> Array:
        return jnp.minimum(self.ruin_time, self.time)

    def outputs(self) -> dict[str, Number]:
        return {
            "terminal_wealth": self.wealth,
            "ruin": self.ruin,
            "years_funded": self.years_funded,
            "spent_pv": self.spent_pv,
        }

    def lifetime_ruin(self, survival: Table, time: Number, steps_per_year: Number) -> Array:
        """The chance of being alive at ruin, which `survival` holds at the step of `time`."""
        return jnp.where(self.ruin, survival[jnp.floor(time * steps_per_year + 0.5)], 0)

    def of_latest_step(self, value: Number) -> Array:
        """At time 0 no step has ended, so there is nothing to show; 0 would be a false value."""
        return jnp.where(self.time > 0, value, jnp.nan)
