"""What strategies and markets know of a run before its first step."""

from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import numpy as np

from mcsim.amounts import Amount, paid_between
from mcsim.errors import InputError
from mcsim.kernels.table import Table
from mcsim.spec import Spec

if TYPE_CHECKING:
    from mcsim.markets.black_scholes import BlackScholes


class Draws(NamedTuple):
    """How many independent draws a market or a strategy uses, at the start and in each step."""

    normals: int = 0
    uniforms: int = 0


class Setup(eqx.Module):
    """The time grid and assumptions of a run.

    Its numbers are Python numbers on the host (`prepare`, `analytic`), and traced in `init`.
    """

    years: Any
    steps: Any
    steps_per_year: Any
    assets: int = eqx.field(static=True)
    measure: str = eqx.field(static=True)
    rebalance: str = eqx.field(static=True)
    dtype: str = eqx.field(static=True)
    exact: bool = eqx.field(static=True)
    """Whether the paths follow `model`, so that its closed forms describe the market."""
    assumed: Any
    normals: Any = ()
    """In `init`, the standard normals that `draws` asked for."""
    uniforms: Any = ()
    """In `init`, the uniforms that `draws` asked for."""
    path: Any = 0
    """In `init`, the path's index, modulo 2**32."""

    @property
    def dt(self) -> Any:
        """The length of a step, in years."""
        return 1 / self.steps_per_year

    @property
    def times(self) -> np.ndarray:
        """On the host, the `steps + 1` dates from 0 to the horizon."""
        return np.arange(self.steps + 1) / self.steps_per_year

    @property
    def model(self) -> "BlackScholes":
        """The Black-Scholes parameters that a strategy's rule assumes."""
        if self.assumed is None:
            raise InputError(
                "run.assume",
                "this strategy needs Black-Scholes parameters, and the market has none. Give those "
                "that it should assume: assume = { rate = 0.02, drift = 0.06, volatility = 0.2 }.",
            )
        return self.assumed

    @property
    def continuous(self) -> bool:
        """Whether closed forms for continuous rebalancing in `model` hold for these paths."""
        return self.exact and self.rebalance == "continuous"

    @property
    def risk_neutral(self) -> bool:
        return self.measure == "risk-neutral"

    def per_step(self, amount: Amount) -> Table:
        """On the host, a table of what an amount per year comes to in each step."""
        if isinstance(amount, Spec):
            return Table(paid_between(amount, self.times))
        return Table(np.array([amount * self.dt]))
