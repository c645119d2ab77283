"""Everything that is known of one output."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np

from mcsim.core.errors import InputError
from mcsim.core.fields import Range, convert
from mcsim.core.quantity import Quantity
from mcsim.estimators.distribution import Distribution
from mcsim.estimators.estimate import Estimate
from mcsim.estimators.margin import Figure, Margin
from mcsim.formats.stored import Stored

_CUTS = np.array([NormalDist().cdf(z) for z in np.linspace(-3.5, 3.5, 113)])
_LEAST_ATOM = 0.002


class Outline(NamedTuple):
    """A distribution in about a hundred pieces: enough to draw it, and small enough to store."""

    low: np.ndarray
    """The least value in each piece. A piece whose `high` is the same is one exact value."""
    high: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, distribution: Distribution) -> "Outline":
        low, high, mass = distribution.cells
        share = mass / mass.sum()
        atoms = np.flatnonzero((low == high) & (share >= _LEAST_ATOM))
        rest = share.copy()
        rest[atoms] = 0  # so that the few paths beside a large atom keep their shape
        cuts = np.searchsorted(np.cumsum(rest), _CUTS * rest.sum()) + 1
        starts = np.unique(np.concatenate([[0], cuts, atoms, atoms + 1]))
        starts = starts[starts < len(share)]
        ends = np.append(starts[1:], len(share)) - 1
        return cls(low[starts], high[ends], np.add.reduceat(share, starts))


@dataclass(frozen=True)
class Output(Stored):
    """The summary of one output over all paths. If any is not finite, the figures are NaN."""

    _also = ("outline", "upper_shortfalls")

    mean: float
    """The mean over paths. For an event, such as ruin, it is the probability."""
    stderr: float
    """The sampling error of the mean."""
    ci: tuple[float, float]
    """Its 95% interval, which allows for `rounding` and `step_error` too."""
    rounding: float
    """A bound on the error in the mean that comes from the precision of the paths."""
    variance_reduction: float
    """How many times more paths plain sampling would need for as small a `stderr`."""
    std: Annotated[Estimate, "std", "std_stderr", "std_ci"]
    """The standard deviation over paths."""
    quantiles: Annotated[Mapping[float, Estimate], "quantiles", "quantiles_stderr", "quantiles_ci"]
    """The quantile at each level of the run's `quantiles`, such as 0.5 for the median."""
    expected_shortfalls: Annotated[
        Mapping[float, Estimate],
        "expected_shortfalls",
        "expected_shortfalls_stderr",
        "expected_shortfalls_ci",
    ]
    """The mean of the lowest paths, at each level of `quantiles` that is below one half."""
    probability: bool
    """Whether the mean is a probability: the output is true or false, or a chance on each path."""
    nonfinite: int
    """The number of paths on which the output was NaN or infinite."""
    _distribution: Distribution | None = field(default=None, repr=False, compare=False)
    _outline: Outline | None = field(default=None, repr=False, compare=False)
    _thin: bool = field(default=False, repr=False, compare=False)
    """Whether the weight behind the mean rests on so few tilted paths that `stderr` is no guide."""
    step_error: float = 0.0
    """With the run key of that name, a bound on the error in the mean from the step size."""
    _margins: tuple[Margin, ...] = field(default=(), repr=False, compare=False)
    quantity: Quantity = field(default_factory=Quantity)
    """Its label and unit, whether more or less is better, and whether it is in real terms."""
    _upper_shortfalls: Mapping[float, Estimate] = field(
        default_factory=dict, repr=False, compare=False
    )

    @property
    def upper_shortfalls(self) -> Mapping[float, Estimate]:
        """The mean of the highest paths, at the levels of `expected_shortfalls`."""
        if self._distribution is None or self.probability:
            return self._upper_shortfalls
        return {p: self.expected_shortfall(p, "upper") for p in self.expected_shortfalls}

    @property
    def outline(self) -> Outline | None:
        """The shape of the distribution; None for a probability or a non-finite output."""
        if self._distribution is None or self.probability:
            return self._outline
        return Outline.of(self._distribution)

    @property
    def estimate(self) -> Estimate:
        """The mean together with its error bar."""
        return Estimate(self.mean, self.stderr, self.ci)

    def widened(self, margin: Margin | None) -> "Output":
        """With every interval allowing for a further error."""
        if margin is None or self.nonfinite:
            return self

        def each(figure: Figure, estimates: Mapping[float, Estimate]) -> dict[float, Estimate]:
            return {p: margin.widen(x, margin.at(figure, p)) for p, x in estimates.items()}

        low, high = margin.widen(self.estimate, margin.mean).ci
        bound: dict[str, Any] = {
            margin.cause: margin.join(getattr(self, margin.cause), margin.mean)
        }
        return dataclasses.replace(
            self,
            ci=(max(low, 0.0), min(high, 1.0)) if self.probability else (low, high),
            std=margin.widen(self.std, margin.std),
            quantiles=each("quantile", self.quantiles),
            expected_shortfalls=each("lower", self.expected_shortfalls),
            _margins=(*self._margins, margin),
            **bound,
        )

    def quantile(self, level: float) -> Estimate:
        """The value that a share `level` of the paths do not exceed."""
        return self._read("quantile", level, self.quantiles, lambda d: d.quantile(level))

    def expected_shortfall(
        self, level: float, tail: Literal["lower", "upper"] = "lower"
    ) -> Estimate:
        """The mean of the lowest share `level` of the paths, or of the highest."""
        if convert(Literal["lower", "upper"], tail) == "lower":
            return self._read(
                "lower", level, self.expected_shortfalls, lambda d: d.expected_shortfall(level)
            )
        if level in self._upper_shortfalls:
            return self._upper_shortfalls[level]
        low = self._read("upper", level, {}, lambda d: d.mirrored().expected_shortfall(level))
        return Estimate(-low, low.stderr, (-low.ci[1], -low.ci[0]))

    def _read(
        self,
        figure: Figure,
        level: float,
        stored: Mapping[float, Estimate],
        compute: Callable[[Distribution], Estimate],
    ) -> Estimate:
        Range(0, 1, strict=True, fraction=True)(convert(float, level))
        if level in stored:
            return stored[level]
        if self.nonfinite:
            return Estimate.missing()
        if self._distribution is None:
            problem = f"this saved result holds only the levels {list(stored)}. Run it again."
            raise InputError("level", problem)
        estimate = compute(self._distribution)
        for margin in self._margins:
            estimate = margin.widen(estimate, margin.at(figure, level))
        return estimate

    def to_dict(self, brief: bool = False) -> dict[str, Any]:
        """The stored form. `brief` leaves out the outline and the upper shortfalls."""
        bare = dataclasses.replace(self, _distribution=None, _outline=None, _upper_shortfalls={})
        return Stored.to_dict(bare if brief else self)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        mean = Estimate.from_dict(table)
        return super().from_dict({**table, "stderr": mean.stderr, "ci": mean.ci})
