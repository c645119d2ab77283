"""The unrestricted optimum of consumption, investment and life insurance."""

from collections.abc import Mapping
from typing import ClassVar

from mcsim.core.move import Move
from mcsim.core.setup import Setup
from mcsim.core.strategy import Approximation
from mcsim.kernels.shapes import Number
from mcsim.strategies.life_cycle.investor import Investor
from mcsim.strategies.life_cycle.life import Life
from mcsim.strategies.life_cycle.optimum import Optimum, Path


class Merton(Investor[Path, Optimum]):
    """Invests, consumes and insures in proportion to wealth plus the value of future income.

    It maximises expected power utility of consumption, bequest and terminal wealth. Wealth may be
    negative: the investor borrows against income. Paths are those of someone who survives.

    Example:
        >>> Merton(wealth=100, risk_aversion=3, income=40, impatience=0.02)
    """

    _published_rows: ClassVar = "mcsim.strategies.life_cycle.published:unrestricted"

    def prepare(self, setup: Setup) -> Optimum:
        return Optimum.of(Life(self, setup), self.consume, setup)

    def init(self, setup: Setup) -> Path:
        return Path(self.plan.level)

    def step(self, state: Path, move: Move) -> Path:
        return self.plan.step(state, move)

    def outputs(self, state: Path) -> dict[str, Number]:
        return self.plan.outputs(state)

    def track(self, state: Path) -> dict[str, Number]:
        return self.plan.track(state)

    def known_means(self, setup: Setup) -> dict[str, float]:
        return self.plan.means(Life(self, setup)) if setup.continuous else {}

    def analytic(self, setup: Setup) -> dict[str, float]:
        means = self.known_means(setup)
        utility = {name: mean for name, mean in means.items() if name == self.plan.utility_name}
        forms = {"human_capital": float(self.plan.human_capital.values[0])}
        return forms | utility | self.derived(means, setup)

    def derived(self, means: Mapping[str, float], setup: Setup) -> dict[str, float]:
        return self.plan.unscaled(means)

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        return Life(self, setup).budget if setup.exact else None

    def warnings(self, setup: Setup) -> list[str]:
        return self.plan.warnings()

    def approximations(self, setup: Setup) -> list[Approximation]:
        return self.plan.approximations(setup)
