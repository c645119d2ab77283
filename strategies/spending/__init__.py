"""Spending rules: how much a fund owes in each step."""

from mcsim.strategies.spending.basic import Fixed, Rate
from mcsim.strategies.spending.rule import Rule

__all__ = ["Fixed", "Rate", "Rule"]
