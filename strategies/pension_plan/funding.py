"""How a plan answers its funding ratio: by contributions, and by the share that it hedges."""

from typing import Annotated

import jax.numpy as jnp
from jax import Array

from mcsim.core.amounts import check_stages
from mcsim.core.component import Component
from mcsim.core.fields import NonNegative, Range
from mcsim.core.setup import Setup
from mcsim.core.spec import Spec
from mcsim.kernels.shapes import Number
from mcsim.strategies.spending.rule import whole_steps

FundingRatio = Annotated[float, Range(0, 10, fraction=True)]
HedgeRatio = Annotated[float, Range(0, 2, fraction=True)]


class Recovery(Component[int]):
    """Contributions that pay off a deficit. A bare number is `years`.

    At each step's end, after its benefits, the sponsor pays the deficit divided by the steps left
    in the recovery period. A period begins with a deficit, and ends once there is none.

    Args:
        years: The length of the period.
        target: The funding ratio below which there is a deficit.
        rolling: Whether the period begins anew in each step, so that the sponsor always pays the
            same share of the deficit.
    """

    _bare_key = "years"

    years: Annotated[float, Range(0, 200, strict=True)]
    target: FundingRatio = 1.0
    rolling: bool = False

    def prepare(self, setup: Setup) -> int:
        return whole_steps("years", self.years, setup, least=1)

    def pay(
        self, paid: Number, wealth: Number, liability: Number, rounding: Number
    ) -> tuple[Number, Array]:
        """From the instalments `paid` in this period: their new count, and the contribution."""
        deficit = self.target * liability - wealth
        short = deficit > rounding
        contribution = jnp.where(short, deficit / (self.plan - paid), 0)
        if self.rolling:
            return paid, contribution
        return jnp.where(short & (paid + 1 < self.plan), paid + 1, 0), contribution


class HedgeTriggers(Spec):
    """A hedge ratio that switches as the funding ratio passes levels.

    Args:
        levels: Funding ratios, in rising order.
        ratios: The hedge ratio below the first level, and then that from each level on.
        ratchet: Whether a level counts for good once it has been reached.
    """

    levels: tuple[NonNegative, ...]
    ratios: tuple[HedgeRatio, ...]
    ratchet: bool = False

    def check(self) -> None:
        fix = "Give the ratio below the first level, and then that from each level on."
        check_stages(self, "levels", "ratios", fix, extra=1)

    def at(self, funding_ratio: Number, highest: Number) -> Number:
        ratio: Number = self.ratios[0]
        for level, above in zip(self.levels, self.ratios[1:], strict=True):
            ratio = jnp.where((highest if self.ratchet else funding_ratio) >= level, above, ratio)
        return ratio
