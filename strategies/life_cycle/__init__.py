"""Life-cycle investing, with and without a guarantee (Kronborg 2014, chapters 2 and 3)."""

from mcsim.strategies.life_cycle.guarantees import American, European, MinimumReturn
from mcsim.strategies.life_cycle.weights import utility_weights

__all__ = ["American", "European", "MinimumReturn", "utility_weights"]
