"""Which controls a run offers, and which of them are worth their cost.

The choice rests on counted operations and on the pilot's variances. It reads no clock, so that a
run gives the same result every time.
"""

import dataclasses
import itertools
import math

import numpy as np

from mcsim.engine.analysis import analyse_step
from mcsim.engine.hedges import MARKET_FACTORS, Hedges, MarketHedges, ValueHedges
from mcsim.engine.model import WEIGHT, Model
from mcsim.engine.tracing.compiled import Compiled
from mcsim.engine.tracing.diagnose import explained
from mcsim.engine.variance.value_function import tabulate
from mcsim.estimators.means import residual_variances
from mcsim.estimators.summary import SummarySchema, Values
from mcsim.kernels.dataflow import LOOKUP_COST
from mcsim.kernels.table import Table

_WORTH_RECOMPILING = 1.25
_MOST_TABLES = 8


class Controls:
    """All the controls on offer, in `model`, with their known `means`."""

    def __init__(self, model: Model) -> None:
        with explained(model.strategy, "strategy"):
            known = model.strategy.control_means(model.setup)
            own = {name: float(mean) for name, mean in known.items() if math.isfinite(mean)}
        model = dataclasses.replace(model, controls=tuple(own))
        self._analysis = analyse_step(model)
        self.model = dataclasses.replace(model, hedges=self._hedges(model))
        self.means = own | dict.fromkeys(self.model.hedges.names if self.model.hedges else (), 0.0)

    def _hedges(self, model: Model) -> Hedges | None:
        analysis = self._analysis
        if analysis.driver is not None and len(analysis.outputs) <= _MOST_TABLES:
            axis, stride, directions, slopes = Compiled(
                tabulate,
                dataclasses.replace(model, controls=()),
                model.setup.dtype,
                driver=analysis.driver,
                varying=analysis.varying,
            )()
            names = tuple(f"hedge of {name}" for name in analysis.outputs)
            return ValueHedges(
                names, analysis.driver, axis, stride, Table(directions), Table(slopes)
            )
        if model.controls or not analysis.shocks:
            return None
        factors = range(1, min(analysis.shocks, MARKET_FACTORS) + 1)
        return MarketHedges(
            tuple(f"{kind} market shocks {i}" for i in factors for kind in ("all", "early"))
        )

    def choose(
        self, model: Model, schema: SummarySchema, pilot: Values, focus: str | None
    ) -> tuple[Model, SummarySchema]:
        """Keep the strategy's controls, the engine's, both or neither, to be accurate soonest.

        The time is the cost of a step times the residual variance: of the `focus` output, or else
        the geometric mean over all outputs.
        """
        own, hedges = model.controls, model.hedges
        names, count = list(schema.controls), len(schema.grids)
        gram = schema.summarise(pilot, 0).grams.sum(0)
        variances = residual_variances(gram, count, ())
        watched = [
            i for i, name in enumerate(schema.grids) if focus in (None, name) and variances[i] > 0
        ]

        def kept(with_own: bool, hedged: bool) -> list[str]:
            return [n for n in names if n == WEIGHT or (with_own if n in own else hedged)]

        def time(with_own: bool, hedged: bool) -> float:
            cost = self._analysis.cost + self._analysis.own_cost * with_own
            cost += 2 * LOOKUP_COST * (hedged and isinstance(hedges, ValueHedges))
            left = residual_variances(gram, count, list(map(names.index, kept(with_own, hedged))))
            shares = np.maximum(left[watched] / variances[watched], 1e-12)
            share = np.exp(np.log(shares).mean()) if watched else 1
            return cost * share * (1 if with_own else _WORTH_RECOMPILING)

        with_own, hedged = min(
            itertools.product((True, False), (False, True)), key=lambda c: time(*c)
        )
        if isinstance(hedges, ValueHedges):
            hedges = dataclasses.replace(hedges, active=int(hedged))
        chosen = dataclasses.replace(model, hedges=hedges, controls=own if with_own else ())
        controls = {name: schema.controls[name] for name in kept(with_own, hedged)}
        return chosen, dataclasses.replace(schema, controls=controls)
