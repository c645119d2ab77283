"""Endowments: a constant mix that pays out by a spending rule, its efficiency, and its fees."""

from mcsim.strategies.endowment.capital_use import efficiency
from mcsim.strategies.endowment.fees import cost_of_fees

__all__ = ["cost_of_fees", "efficiency"]
