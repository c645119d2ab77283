"""Option-based portfolio insurance: a share of the unrestricted optimum, and a put on it."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from mcsim.core.errors import within
from mcsim.core.move import Move
from mcsim.core.quantity import Quantity
from mcsim.core.setup import Setup
from mcsim.core.strategy import Approximation
from mcsim.kernels.shapes import Flag, Index, Number, Scalar
from mcsim.kernels.table import Table
from mcsim.kernels.vectors import total
from mcsim.strategies.life_cycle import european
from mcsim.strategies.life_cycle.guarantees import European, Floor, Guarantee, insure
from mcsim.strategies.life_cycle.investor import Investor
from mcsim.strategies.life_cycle.life import Life
from mcsim.strategies.life_cycle.optimum import Optimum, Path
from mcsim.strategies.life_cycle.put import Put

TOLERANCE = 1e-4
"""The largest error in the scale at time 0 that draws no warning."""


class Plan(NamedTuple):
    optimum: Optimum
    floor: Floor
    put: Put
    scale: float
    error: float
    price: float
    """The put's price at time 0."""
    credits: Table
    """What each step's mortality multiplies a survivor's money by."""
    steps: Index | int
    known: dict[str, float]
    """The exact means of the outputs, where there are any."""
    unrestricted: dict[str, float]
    """The exact means of the outputs without the guarantee."""


class State(NamedTuple):
    insured: Path
    unrestricted: Path
    floor: Number
    replica: Number
    """The value of the portfolio that stands in for the put."""


class OBPI(Investor[State, Plan]):
    """Follows a share of `Merton`'s optimum, and spends the rest on a put that secures a floor.

    The share is the *scale*, lambda. Where the put is exercised before the horizon, the proceeds
    buy a larger share and a new put.

    Args:
        guarantee: `European`, `American` or `MinimumReturn`, from `mcsim.strategies.life_cycle`.
        replicate: Whether to trade the put's delta once a step instead of holding the put. Any
            hedging error accrues in cash. It is part of wealth, but not of utility.

    Example:
        >>> OBPI(wealth=100, risk_aversion=3, guarantee={"type": "european", "floor": 80})
    """

    described: ClassVar = {
        "floor": Quantity("Guaranteed floor", "money"),
        "on_floor": Quantity("Ends on the floor", better="less"),
        "scale": Quantity("Share of the unguaranteed plan", "share"),
        "hedging_error": Quantity("Gain or loss from hedging", "money"),
        "hedging_shortfall": Quantity("Loss from hedging", "money", "less"),
        "certainty_equivalent": Quantity("Worth as a share of the unguaranteed plan", "share"),
        "guarantee_cost": Quantity("Cost of the guarantee", "present value"),
    }
    _published_rows: ClassVar = "mcsim.strategies.life_cycle.published:insured"

    guarantee: Guarantee = eqx.field(kw_only=True)
    replicate: bool = False

    def prepare(self, setup: Setup) -> Plan:
        life = Life(self, setup)
        with within("guarantee"):
            floor, (scale, error, put) = insure(self.guarantee, life)
        optimum, known = Optimum.of(life, self.consume, setup), {}
        if setup.continuous and isinstance(self.guarantee, European):
            known = european.means(life, optimum, scale, self.guarantee.floor)
            if self.replicate:
                del known["terminal_wealth"]
        return Plan(
            optimum=optimum,
            floor=floor,
            put=put,
            scale=scale,
            error=error,
            price=(1 - scale) * life.reserve,
            credits=Table(life.survival[:-1] / life.survival[1:]),
            steps=setup.steps,
            known=known,
            unrestricted=optimum.means(life) if setup.continuous else {},
        )

    def init(self, setup: Setup) -> State:
        plan, level = self.plan, self.plan.optimum.level
        return State(Path(plan.scale * level), Path(level), plan.floor.dated[0], plan.price)

    def step(self, state: State, move: Move) -> State:
        plan, optimum = self.plan, self.plan.optimum
        moved = optimum.step(state.insured, move)
        floor = plan.floor.after(move.index, state.floor, state.insured.level, moved.level)
        owed = optimum.human_capital[moved.date]
        raised = plan.put.exercised(moved.date, moved.level, floor, owed)
        replica = state.replica
        if self.replicate:
            bought = (raised - moved.level) * optimum.annuity[moved.date]
            replica = self._hedged(state, move) * plan.credits[move.index] - bought
        unrestricted = optimum.step(state.unrestricted, move)  # for the controls
        return State(moved._replace(level=raised), unrestricted, floor, replica)

    def _hedged(self, state: State, move: Move) -> Scalar:
        """The replica after a step in which it holds the put's delta, and the rest in cash."""
        _, exposure = self._put(state)
        excess = move.growth(self.plan.optimum.weights) - move.cash
        return state.replica * move.cash + exposure * excess

    def outputs(self, state: State) -> dict[str, Number]:
        optimum, path = self.plan.optimum, state.insured
        reserve, on_floor = optimum.reserve(path), self._on_floor(state)
        wealth = jnp.where(on_floor, state.floor, reserve)
        last = optimum.annuity[path.date]
        outputs = optimum.outputs(path._replace(level=wealth / jnp.where(last > 0, last, 1)))
        outputs |= {"terminal_wealth": wealth, "on_floor": on_floor}
        if self.replicate:
            # Utility stays that of the promise: an error without bounds would make its mean -inf.
            error = reserve + state.replica - wealth
            outputs["terminal_wealth"] = wealth + error
            outputs |= {"hedging_error": error, "hedging_shortfall": jnp.maximum(-error, 0)}
        return outputs

    def track(self, state: State) -> dict[str, Number]:
        optimum, path = self.plan.optimum, state.insured
        tracked, (put, exposure) = optimum.track(path), self._put(state)
        paid_out = (path.date == self.plan.steps) & self._on_floor(state)
        # At a date the holder has the better of keeping the put and exercising it.
        held = jnp.maximum(tracked["wealth"] + put, state.floor)
        return tracked | {
            "wealth": tracked["wealth"] + state.replica if self.replicate else held,
            "stock": jnp.where(paid_out, 0, tracked["stock"] + total(optimum.weights) * exposure),
            "floor": state.floor,
            "scale": path.level / state.unrestricted.level,
        }

    def _put(self, state: State) -> tuple[Scalar, Scalar]:
        """The value of keeping the put, and its slope in the log level at a fixed floor."""
        date, level = state.insured.date, state.insured.level
        owed = self.plan.optimum.human_capital[date]
        return jax.jvp(
            lambda x: self.plan.put.value(date, x, state.floor, owed), (level,), (level,)
        )

    def _on_floor(self, state: State) -> Flag:
        reserve = self.plan.optimum.reserve(state.insured)
        return reserve <= state.floor + 4 * jnp.finfo(reserve.dtype).eps * jnp.abs(state.floor)

    def controls(self, state: State) -> dict[str, Number]:
        outputs = self.plan.optimum.outputs(state.unrestricted)
        return {f"unrestricted_{k}": v for k, v in outputs.items()}

    def control_means(self, setup: Setup) -> dict[str, float]:
        return {f"unrestricted_{k}": v for k, v in self.plan.unrestricted.items()}

    def known_means(self, setup: Setup) -> dict[str, float]:
        return dict(self.plan.known)

    def analytic(self, setup: Setup) -> dict[str, float]:
        plan = self.plan
        forms = {"human_capital": float(plan.optimum.human_capital.values[0]), "scale": plan.scale}
        forms["put"] = plan.price
        unrestricted = plan.unrestricted | plan.optimum.unscaled(plan.unrestricted)
        if "utility" in unrestricted:
            forms["unrestricted_utility"] = unrestricted["utility"]
        return forms | plan.known | self.derived(plan.known, setup)

    def derived(self, means: Mapping[str, float], setup: Setup) -> dict[str, float]:
        """What the guarantee costs, as the part of the reserve that is worth as much utility."""
        optimum = self.plan.optimum
        name, derived = optimum.utility_name, optimum.unscaled(means)
        if name not in means or setup.risk_neutral or not setup.continuous:
            return derived
        share = optimum.preferences.certainty_equivalent(means[name], self.plan.unrestricted[name])
        reserve = self.wealth + float(optimum.human_capital.values[0])
        return derived | {"certainty_equivalent": share, "guarantee_cost": (1 - share) * reserve}

    def self_financing(self, setup: Setup) -> tuple[dict[str, float], float] | None:
        financed = setup.exact and (setup.continuous or self.replicate)
        return Life(self, setup).budget if financed else None

    def warnings(self, setup: Setup) -> list[str]:
        notes = self.plan.optimum.warnings()
        if not self.plan.error <= TOLERANCE:
            notes.append(
                f"The solver missed its tolerance of {TOLERANCE:g}: the scale, "
                f"{self.plan.scale:.5f}, has an estimated error of {self.plan.error:.1e}. "
                "It is best determined when wealth starts well above the floor."
            )
        if not (setup.continuous or self.replicate):
            notes.append(
                "The put trades at the prices of a model that these paths do not follow, so its "
                "seller bears the difference. Set replicate = true to see the cost of hedging it."
            )
        return notes

    def approximations(self, setup: Setup) -> list[Approximation]:
        causes = []
        if not isinstance(self.guarantee, European):
            causes.append("The floor is priced and enforced at the steps' dates, and not between.")
        if self.replicate:
            causes.append("The put's delta is traded once a step, which leaves a hedging error.")
        own = [Approximation(cause, material=False) for cause in causes]
        return self.plan.optimum.approximations(setup) + own
