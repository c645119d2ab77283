"""The paths on which a search judges its candidates."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from mcsim.core.errors import InputError, suggest
from mcsim.engine.analysis import analyse_step
from mcsim.engine.layout import PILOT_PATHS
from mcsim.engine.model import Model
from mcsim.engine.sampling import Purpose
from mcsim.engine.source import PathSource
from mcsim.engine.tracing.diagnose import explained
from mcsim.estimators.design import Design, critical, replicate_covariance
from mcsim.estimators.estimate import Estimate
from mcsim.results.statistic import SUFFIXES, Term
from mcsim.scenarios.scenario import Scenario
from mcsim.studies.optimize.goals import Goal


class Paths:
    """Antithetic Sobol paths, as far as the market has them, with only the outputs needed."""

    def __init__(self, scenario: Scenario, goals: Sequence[Goal], fields: Collection[str]):
        model = dataclasses.replace(Model.prepare(scenario), outputs=None)
        self.fixed, step = model.fixed_paths, analyse_step(model)
        sobol = model.draws[0].normals > 0 and not self.fixed
        sampling = {"sampler": "sobol" if sobol else "pseudo", "antithetic": not self.fixed}
        run = scenario.run.replace(sampling | {"paths": None, "importance": None})
        self.goals, self.given, self.events = goals, model.given, step.events
        self.figures = [goal.figure for goal in goals]
        names = {term.name for figure in self.figures for term in figure.terms}
        self.derived = names - {*step.outputs, *fields}
        """The names that can only be the strategy's derived figures, which need every output."""
        self._known = [*step.outputs, *fields]
        used = tuple(name for name in step.outputs if name in names or self.derived)
        self.source = PathSource.of(dataclasses.replace(model, outputs=used), run)
        self._design = Design(group=1 + run.antithetic)
        self._rounding = model.rounding
        if self.derived:
            self._check_names(self.columns(self.source.model, {}, PILOT_PATHS))

    def prepare(self, scenario: Scenario) -> Model:
        """Another candidate, on these paths."""
        outputs, sampling = self.source.model.outputs, self.source.model.sampling
        return dataclasses.replace(Model.prepare(scenario), outputs=outputs, sampling=sampling)

    def columns(
        self, model: Model, fields: Mapping[str, float], paths: int, iteration: int | None = None
    ) -> dict[str, np.ndarray]:
        """The fields, the outputs and the scores of derived figures, on each path.

        The paths are those of an `iteration` of the search, or else fresh ones.
        """
        purpose = Purpose.RUN if iteration is None else Purpose.SEARCH
        kernel = self.source.using(model).kernel(paths, purpose, iteration or 0)
        columns = {name: np.full(kernel.paths, value) for name, value in fields.items()}
        outputs = {name: x.astype(float) for name, x in kernel.whole().outputs.items()}
        return (self._derived(model, outputs) if self.derived else {}) | columns | outputs

    def counted(self, columns: Mapping[str, np.ndarray], name: str) -> np.ndarray:
        """A column, on the paths that count."""
        return columns[name][columns[self.given[name]] > 0] if name in self.given else columns[name]

    def scores(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """(figure, path): see `Figure.scores`. They may not be finite."""
        with np.errstate(all="ignore"):
            return np.array([figure.scores(columns, self.given) for figure in self.figures])

    def check_finite(self, values: np.ndarray) -> None:
        """Refuse to go on from `values`, one for each figure, unless all are finite."""
        for goal, value in zip(self.goals, values, strict=True):
            if not np.isfinite(value):
                raise InputError(
                    goal.source,
                    f"{goal.figure.text} is not finite on some paths. A certainty equivalent needs "
                    "positive amounts, and a measure that is given an event needs a batch that "
                    'shows it. If it overflows, give bounds or try dtype = "float64".',
                )

    def estimate(self, scores: np.ndarray) -> Estimate:
        """The mean of one figure's scores, with the error that its replicates show."""
        if not np.isfinite(scores).all():
            return Estimate.missing()
        replicates = self._design.replicate(len(scores))
        totals, sizes = np.bincount(replicates, scores - scores[0]), np.bincount(replicates)
        error, mean = np.sqrt(replicate_covariance(totals, sizes).item()), scores.mean()
        return Estimate.around(mean, error, self._rounding * abs(mean), critical(True))

    def change(self, before: np.ndarray, after: np.ndarray) -> Estimate:
        """The mean difference of two candidates' scores. It carries the rounding of both."""
        with np.errstate(invalid="ignore"):
            gap = self.estimate(after - before)
        rounding = self._rounding * (abs(before.mean()) + abs(after.mean()))
        return Estimate.around(gap, gap.stderr, rounding, critical(True))

    def _derived(self, model: Model, outputs: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """By the delta method: each figure, plus its slopes times a path's gaps from the means."""
        scores = {name: Term(1, "mean", name).scores(outputs, self.given) for name in outputs}
        means = {k: mean for k, x in scores.items() if np.isfinite(mean := float(x.mean()))}
        with explained(model.strategy, "strategy"):
            values = model.strategy.derived(means, model.setup)
            columns = {k: np.full(len(scores[self._known[0]]), float(v)) for k, v in values.items()}
            for name, mean in means.items():
                nudge = 1e-6 * (abs(mean) or 1)
                near = model.strategy.derived(means | {name: mean + nudge}, model.setup)
                for key, column in columns.items():
                    column += float(near[key] - values[key]) / nudge * (scores[name] - mean)
        return columns

    def _check_names(self, columns: Collection[str]) -> None:
        for goal in self.goals:
            for term in goal.figure.terms:
                derived = term.name in columns and term.statistic == "mean"
                if term.name in self.derived and not derived:
                    advice = suggest(term.name, dict.fromkeys([*self._known, *columns]))
                    problem = f"{term.name!r} is neither an output nor a varied field. {advice}"
                    raise InputError(goal.source, f"{problem} {SUFFIXES}")
