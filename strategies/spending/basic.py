"""A fixed amount, and a fixed share of wealth."""

from typing import ClassVar

from mcsim.core.amounts import Amount
from mcsim.core.fields import Fraction
from mcsim.core.move import Move
from mcsim.core.setup import Setup
from mcsim.kernels.shapes import Number
from mcsim.kernels.table import Table
from mcsim.strategies.spending.rule import Fund, NoMemory, Rule, per_year


class Fixed(Rule[NoMemory, Table]):
    """Pays `amount` a year, whatever the fund is worth.

    Args:
        amount: The spending per year: a number, or a table that makes it vary in time.
    """

    type_name: ClassVar[str] = "fixed"
    amount: Amount

    def prepare(self, setup: Setup) -> Table:
        return per_year(self.amount, setup)

    def propose(self, memory: NoMemory, fund: Fund, move: Move) -> tuple[NoMemory, Number]:
        return memory, self.plan[move.index]


class Rate(Rule[NoMemory, None]):
    """Pays `rate` times the step's length times wealth.

    Args:
        rate: The share of wealth that is spent in a year.
    """

    type_name: ClassVar[str] = "rate"
    rate: Fraction

    def propose(self, memory: NoMemory, fund: Fund, move: Move) -> tuple[NoMemory, Number]:
        return memory, self.rate * fund.wealth
