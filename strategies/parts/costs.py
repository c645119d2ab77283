"""What a fund loses on the way: fees on its holdings, and charges on what it does."""

from typing import Annotated, ClassVar, NamedTuple

import jax.numpy as jnp

from mcsim.core.component import Component
from mcsim.core.fields import Range
from mcsim.core.move import Move
from mcsim.kernels.shapes import Number, Scalars
from mcsim.kernels.vectors import dot, each, total
from mcsim.strategies.parts.state import Position

Fee = Annotated[float, Range(0, 0.1, fraction=True)]
TaxRate = Annotated[float, Range(0, 0.95, fraction=True)]


class Cost(Component):
    """Charges a fund for trades, returns or withdrawals. Write any of the three methods.

    A method that returns None adds nothing to the compiled step.

    Example:
        >>> class Custody(Cost):
        ...     amount: float
        ...
        ...     def on_returns(self, gain, fund):
        ...         return self.amount * fund.dt
    """

    family: ClassVar[str] = "costs"

    def on_trade(self, changes: Scalars, fund: Position) -> Number | None:
        """The charge for `changes` in the risky holdings, as money; they are 0 without a trade."""
        return None

    def on_returns(self, gain: Number, fund: Position) -> Number | None:
        """The charge at a step's end, before its payments. `gain` is its return after fees."""
        return None

    def on_withdrawals(self, fund: Position) -> Number | None:
        """The share, below 1, that is lost of whatever leaves the fund on this date."""
        return None


class TradingCost(Cost):
    """A share of the sum of the changes in risky holdings."""

    rate: float

    def on_trade(self, changes: Scalars, fund: Position) -> Number:
        return self.rate * total(each(jnp.abs, changes))


class ReturnsTax(Cost):
    """A flat `rate` on each step's return after fees. A loss is refunded at the same rate.

    Args:
        rate: The tax rate, such as 0.15.
    """

    type_name: ClassVar[str] = "returns-tax"
    rate: TaxRate

    def on_returns(self, gain: Number, fund: Position) -> Number:
        return self.rate * gain


class WithdrawalTax(Cost):
    """A flat `rate` on what leaves the fund. Spending and flows are the amounts after that tax.

    Args:
        rate: The tax rate, such as 0.15.
    """

    type_name: ClassVar[str] = "withdrawal-tax"
    rate: TaxRate

    def on_withdrawals(self, fund: Position) -> Number:
        return self.rate


class Fees(NamedTuple):
    """Fees that multiply each risky holding by exp(-fee dt) in a step."""

    per_step: Scalars
    """Each asset's fee times the step's length."""

    def charged(self, weights: Scalars, move: Move) -> tuple[Number, Scalars]:
        """The share of the fund that the fees leave, and the weights of what is left."""
        if move._keeps_weights:
            return jnp.exp(-dot(weights, self.per_step)), weights
        lost = each(lambda weight, fee: -weight * jnp.expm1(-fee), weights, self.per_step)
        kept = 1 - total(lost)
        return kept, each(lambda weight, fee: (weight - fee) / kept, weights, lost)
