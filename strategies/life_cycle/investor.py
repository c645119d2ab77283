"""What the life-cycle strategies share: a person, an income and preferences."""

from typing import ClassVar

from mcsim.core.amounts import Amount
from mcsim.core.component import PlanT, StateT
from mcsim.core.errors import InputError
from mcsim.core.fields import NonNegative, Rate
from mcsim.core.mortality import Age, Mortality
from mcsim.core.quantity import Quantity
from mcsim.core.strategy import Strategy
from mcsim.strategies.parts.utility import RiskAversion


class Investor(Strategy[StateT, PlanT]):
    """The base of `Merton` and `OBPI`.

    Args:
        wealth: The wealth at time 0.
        risk_aversion: Relative risk aversion, 1 - gamma; 1 is log utility.
        income: The income per year, paid continuously while alive.
        impatience: The rate at which utility is discounted, beta.
        consume: Whether consumption has utility. If not, all income is saved.
        age: The age at time 0; needed with `mortality`.
        mortality: A law of mortality; by default nobody dies.
        bequest_weight: K1, the weight on the utility of the death benefit.
        terminal_weight: K2, the weight on the utility of terminal wealth.
    """

    described: ClassVar = {
        "consumption": Quantity("Consumption per year", "money", "more"),
        "stock": Quantity("Held in risky assets", "money"),
        "death_benefit": Quantity("Death benefit", "money", "more"),
        "utility": Quantity("Lifetime utility", better="more"),
        "scaled_utility": Quantity("Lifetime utility, rescaled"),
    }

    wealth: float
    risk_aversion: RiskAversion
    income: Amount = 0.0
    impatience: Rate = 0.0
    consume: bool = True
    age: Age | None = None
    mortality: Mortality | None = None
    bequest_weight: NonNegative = 0.0
    terminal_weight: NonNegative = 1.0

    def check(self) -> None:
        if self.mortality is not None and self.age is None:
            raise InputError("age", "mortality needs the age at time 0. Add it.")
        bequeaths = self.mortality is not None and self.bequest_weight > 0
        if not (self.consume or bequeaths or self.terminal_weight > 0):
            problem = "money has no use when this is 0 and nothing is consumed or bequeathed."
            raise InputError("terminal_weight", f"{problem} Raise it, or set consume = true.")
