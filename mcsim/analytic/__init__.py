"""Entrance times of random walks, and the bonuses of a with-profits fund that follow from them."""

from mcsim.analytic.bonuses import Bonuses
from mcsim.analytic.excursions import Excursions
from mcsim.analytic.walks import MarginalWalk, NormalWalk, Walk

__all__ = ["Bonuses", "Excursions", "MarginalWalk", "NormalWalk", "Walk"]
