"""A prepared run, cut into batches that can be computed in any order and anywhere."""

import dataclasses
import itertools
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from mcsim.engine.compiled import Compiled
from mcsim.engine.controls import Controls
from mcsim.engine.diagnose import explained
from mcsim.engine.importance import find_tilt
from mcsim.engine.layout import PILOT_PATHS, Layout
from mcsim.engine.model import WEIGHT, Model
from mcsim.engine.scenario import DEFAULT_PATHS, TOLERANCE_PATHS, Run, Scenario
from mcsim.errors import InputError, suggest
from mcsim.estimators.design import Design
from mcsim.estimators.summary import Frame, Summary, Values
from mcsim.kernels.noise import PathIndex


@dataclass(frozen=True, eq=False)
class Job:
    """Batch i holds the paths from i * `layout.batch_size`. Its summary depends on i alone."""

    model: Model
    frame: Frame
    layout: Layout
    seed: int
    paths: int
    warnings: tuple[str, ...] = ()

    @classmethod
    def prepare(cls, scenario: Scenario) -> "Job":
        """Prepare the strategy, and let pilot runs on other paths settle all that is adaptive."""
        run, model = scenario.run, Model.prepare(scenario)
        with explained(model.market, "market"):
            fixed = model.market.fixed_paths(model.setup)
        paths, layout = _path_count(run, fixed), Layout.choose(run, model)
        controls = Controls(model) if run.controls and not fixed else None
        model = (controls.model if controls else model).sampled(run)

        def pilot(model: Model, purpose: int) -> Values:
            kernel = layout.kernel(model, run.seed, purpose, jax.local_devices()[0])
            return layout.values(kernel, 0, min(PILOT_PATHS, fixed or PILOT_PATHS))

        warnings: tuple[str, ...] = ()
        if layout.backend == "pallas":
            layout.lower_for_cuda(model)
        if layout.interpret:
            warnings += ("There is no GPU, so the Pallas kernel was interpreted, which is slow.",)
        if run.importance:
            tilted = find_tilt(model, run.importance, run.seed, pilot, itertools.count(2))
            if tilted is None:
                warnings += (f"No tilt of the market moved {run.importance}, so none was used.",)
            model = tilted or model

        design = Design(
            group=1 + run.antithetic,
            scrambled=run.sampler == "sobol",
            weighted=model.sampling.tilt is not None,
            rounding=model.rounding,
        )
        values = pilot(model, 1)
        if run.tolerance and run.tolerance.output not in values.outputs:
            name = run.tolerance.output
            problem = f"there is no output {name!r}. {suggest(name, values.outputs)}"
            raise InputError("run.tolerance.output", problem)
        frame = Frame.fit(values, controls.means | {WEIGHT: 0.0} if controls else {}, design)
        if controls:
            focus = run.tolerance.output if run.tolerance else run.importance
            chosen, frame = controls.choose(frame, values, focus)
            model = dataclasses.replace(chosen, sampling=model.sampling)
        return cls(model, frame, layout, run.seed, paths, warnings)

    @property
    def batches(self) -> int:
        return -(-self.paths // self.layout.batch_size)

    def compile(self) -> None:
        """Compile for every device now, instead of in the first batch that each one gets."""
        for kernel in self._kernels:
            kernel.executable(PathIndex.of(0), np.int32(0))

    def memory_bytes(self) -> int:
        """What the compiled code needs on a device for one batch."""
        use = self._kernels[0].executable(PathIndex.of(0), np.int32(0)).memory_analysis()
        return use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes

    def values(self, batch: int) -> Values:
        """The outputs, controls and weight of each path of a batch."""
        first, kernel = batch * self.layout.batch_size, self._kernels[batch % len(self._kernels)]
        return self.layout.values(kernel, first, min(self.layout.batch_size, self.paths - first))

    def summary(self, batch: int) -> Summary:
        return self.frame.summarise(self.values(batch), batch * self.layout.batch_size)

    @cached_property
    def _kernels(self) -> list[Compiled]:
        return [self.layout.kernel(self.model, self.seed, 0, d) for d in jax.local_devices()]


def _path_count(run: Run, fixed: int | None) -> int:
    if not fixed:
        return run.paths or (TOLERANCE_PATHS if run.tolerance else DEFAULT_PATHS)
    for key in ("antithetic", "tolerance", "paths"):
        if getattr(run, key) not in (None, False, fixed):
            problem = f"this market has exactly {fixed:,} paths, each run once. Leave the key out."
            raise InputError(f"run.{key}", problem)
    return fixed
