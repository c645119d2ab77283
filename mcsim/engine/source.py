"""The paths of a model, for any purpose. A job summarises them; a search reads them as they are."""

import dataclasses
from dataclasses import dataclass

from mcsim.core.errors import InputError
from mcsim.engine.kernel import Kernel
from mcsim.engine.layout import PILOT_PATHS, Layout
from mcsim.engine.measures import Tally
from mcsim.engine.model import Model
from mcsim.engine.sampling import Purpose
from mcsim.engine.tracing.compiled import Compiled
from mcsim.estimators.summary import Values
from mcsim.scenarios.scenario import Run


@dataclass(frozen=True, eq=False)
class PathSource:
    model: Model
    layout: Layout
    seed: int

    @classmethod
    def of(cls, model: Model, run: Run) -> "PathSource":
        """A prepared `model` with the run's sampler, cut into blocks for this machine."""
        layout = Layout.choose(run, model)
        _check_measures(model)
        return cls(model.sampled(run), layout, run.seed)

    def using(self, model: Model) -> "PathSource":
        """Another model on the same shocks. If only its numbers differ, nothing is compiled."""
        return dataclasses.replace(self, model=model)

    def kernel(self, paths: int, purpose: Purpose, draw: int = 0) -> Kernel:
        """For so many `paths`, or for all those of a market that has a fixed number."""
        seeded = self.model.seeded(self.seed, purpose, draw)
        return Kernel(seeded, self.layout, self.model.fixed_paths or paths)

    def pilot(self, purpose: Purpose = Purpose.PILOT, draw: int = 0) -> Values:
        """The values of a few thousand paths."""
        return self.kernel(PILOT_PATHS, purpose, draw).pilot()


def _check_measures(model: Model) -> None:
    """Refuse one that ends at time 0, if it is of a flow such as spending."""
    if all(gauge.last for gauge in model.gauges):
        return
    tallies = Compiled(_first_tallies, model, model.setup.dtype)()
    for gauge, tally in zip(model.gauges, tallies, strict=True):
        if tally and tally.first > gauge.last:
            problem = f"{gauge.of} has no value at time 0. End after a step or more."
            raise InputError(f"run.measures.{gauge.name}.end", problem)


def _first_tallies(model: Model) -> tuple[Tally | None, ...]:
    return model.init(*model.blank()).tallies
