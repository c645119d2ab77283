"""From a run's merged summary to the estimates that it reports."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcsim.estimators import means
from mcsim.estimators.design import critical
from mcsim.estimators.distribution import Distribution
from mcsim.estimators.estimate import Estimate
from mcsim.estimators.output import Output
from mcsim.estimators.summary import Frame, Summary

_ENOUGH = 100
"""The paths that a variance or a fitted coefficient must rest on, to be within about 10%."""
_MOST_REDUCTION = 1e9
"""Beyond this, what is left of a variance is rounding."""


class Conclusion:
    """The outputs of a summary, and warnings about them."""

    def __init__(self, frame: Frame, summary: Summary, levels: Sequence[float] = ()) -> None:
        self._frame, self._summary, self._design = frame, summary, frame.design
        self._names = list(frame.grids)
        self._scales = np.array([grid.scale for grid in frame.grids.values()])
        self._centres = np.array([grid.centre for grid in frame.grids.values()])
        self._critical = critical(frame.design.scrambled, summary.paths // frame.design.group)
        self.warnings: list[str] = []

        controlled = np.array([not self._rare(i) for i in range(len(self._names))])
        fit = means.estimate(summary.grams, controlled, self._usable_controls(), frame.design)
        self._means = self._centres + self._scales * fit.values
        self._covariance = fit.covariance
        known = np.array([abs(grid.centre) / grid.scale for grid in frame.controls.values()])
        self._skewness = fit.skewness
        self._distributions = [
            Distribution(histogram, grid, frame.design, summary.paths)
            for histogram, grid in zip(summary.histograms, frame.grids.values(), strict=True)
        ]
        sizes = np.array([distribution.mean_size() for distribution in self._distributions])
        carried = sizes + self._scales * (known @ np.abs(fit.coefficients))
        self._floors = frame.design.rounding * carried
        self._corrected = np.count_nonzero(fit.coefficients, axis=0) > 0
        self.outputs = {name: self._output(i, levels) for i, name in enumerate(self._names)}

    def derive(self, function: Callable[[dict[str, Any]], dict[str, Any]]) -> dict[str, Estimate]:
        """Functions of the means, with error bars by the delta method."""
        finite = [i for i, name in enumerate(self._names) if not self.outputs[name].nonfinite]

        def at(point: np.ndarray) -> dict[str, Any]:
            return function({self._names[i]: float(point[i]) for i in finite})

        values = at(self._means)
        slopes = np.zeros((len(values), len(self._names)))
        for i in finite if values else ():
            nudge = np.zeros(len(self._names))
            nudge[i] = 1e-6 * (abs(self._means[i]) or self._scales[i])
            above, below = at(self._means + nudge), at(self._means - nudge)
            slopes[:, i] = [(above[name] - below[name]) / (2 * nudge[i]) for name in values]
        errors = np.einsum(
            "ki,ij,kj->k", slopes * self._scales, self._covariance, slopes * self._scales
        )
        floors = np.abs(slopes) @ self._floors
        return {
            name: Estimate.around(value, math.sqrt(max(error, 0)), floor, self._critical)
            for (name, value), error, floor in zip(values.items(), errors, floors, strict=True)
        }

    def _events(self, i: int) -> int:
        """The number of paths on which an output of zeros and ones is one."""
        histogram = self._summary.histograms[i]
        return round(histogram.mass[:, histogram.low == 1].sum())

    def _rare(self, i: int) -> bool:
        """Whether an output is an event with too few of one outcome for the normal limit."""
        if self._names[i] not in self._frame.events:
            return False
        if self._design.weighted:
            return bool(np.isfinite(self._summary.histograms[i].low).sum() < 2)
        return min(self._events(i), self._summary.paths - self._events(i)) < _ENOUGH

    def _usable_controls(self) -> np.ndarray:
        count, controls = len(self._names), self._frame.controls
        for name, bad in zip(controls, self._summary.nonfinite[count:], strict=True):
            if bad:
                self.warnings.append(f"The control {name} is unused: {bad:,} paths are not finite.")
        pooled = self._summary.grams.sum(0)
        spread = np.sqrt(np.maximum(np.diag(means.central(pooled))[1 + count :], 0))
        noise = [
            self._design.rounding * abs(grid.centre) / grid.scale for grid in controls.values()
        ]
        enough = pooled[0, 0] >= _ENOUGH * len(controls)
        return (self._summary.nonfinite[count:] == 0) & (spread > noise) & enough

    def _output(self, i: int, levels: Sequence[float]) -> Output:
        name, summary = self._names[i], self._summary
        event, bad = name in self._frame.events, int(summary.nonfinite[i])
        if bad:
            self.warnings.append(
                f"{name} is not finite on {bad:,} of {summary.paths:,} paths, so it has no "
                f"estimate. Replay one with mcsim.paths(paths=[{summary.first_nonfinite[i]}]); "
                'if it overflows, try dtype = "float64".'
            )
            nan, missing = math.nan, Estimate.missing()
            return Output(nan, nan, (nan, nan), nan, nan, missing, {}, {}, event, bad)

        distribution = self._distributions[i]
        std, floor = distribution.std(), float(self._floors[i])
        stderr = math.sqrt(max(self._covariance[i, i], 0)) * self._scales[i]
        mean = Estimate.around(self._means[i], stderr, floor, self._critical)
        # A scramble's error comes from its extreme point, and is skewed. Johnson's (1978) term
        # lengthens the interval on the side of the long tail.
        shift = stderr * self._skewness[i] * (2 * self._critical**2 + 1) / 6
        mean = Estimate(mean, stderr, (mean.ci[0] + min(shift, 0), mean.ci[1] + max(shift, 0)))
        if event:
            mean = self._probability(i, mean)
        elif not self._design.weighted and _heavy(distribution.variance_carriers(), summary.paths):
            self.warnings.append(
                f"{name} is heavy-tailed for this many paths: its variance rests on about "
                f"{distribution.variance_carriers():.0f} of them, so the error bars of its mean "
                "and standard deviation may be far too small. Its quantiles are not affected."
            )
        reduction = 1.0
        if (self._corrected[i] or not self._design.plain) and std:
            plain = std / math.sqrt(summary.paths)
            reduction = 1 / max((stderr / plain) ** 2, 1 / _MOST_REDUCTION)
        return Output(
            mean=float(mean),
            stderr=mean.stderr,
            ci=mean.ci,
            rounding=floor,
            variance_reduction=reduction,
            std=std,
            quantiles={level: distribution.quantile(level) for level in levels},
            expected_shortfalls={p: distribution.expected_shortfall(p) for p in levels if p < 0.5},
            probability=event,
            nonfinite=0,
            _distribution=distribution,
        )

    def _probability(self, i: int, mean: Estimate) -> Estimate:
        ci = mean.ci
        if self._rare(i):
            paths = self._summary.paths
            ci = _binomial_interval(round(min(max(mean, 0), 1) * paths), paths)
        value, low, high = np.clip([mean, *ci], 0, 1)
        return Estimate(value, mean.stderr, (low, high))


def _heavy(carriers: float, paths: int) -> bool:
    """A sample understates a large kurtosis, so one above 50 must rest on ten times the paths."""
    kurtosis = paths / carriers
    return kurtosis > 10 and carriers < _ENOUGH * (10 if kurtosis > 50 else 1)


def _binomial_interval(events: int, trials: int) -> tuple[float, float]:
    """Jeffreys' interval, and the one-sided rule of three where every path agrees."""
    from scipy.special import betaincinv

    if events in (0, trials):
        reach = -math.expm1(math.log(0.05) / trials)
        return (0.0, reach) if events == 0 else (1 - reach, 1.0)
    low, high = betaincinv(events + 0.5, trials - events + 0.5, [0.025, 0.975])
    return low, high
