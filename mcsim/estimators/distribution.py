"""Standard deviation, quantiles and expected shortfall, read from a histogram."""

import math

import numpy as np

from mcsim.estimators.design import Design, critical, replicate_covariance
from mcsim.estimators.estimate import Estimate
from mcsim.estimators.histogram import Grid, Histogram


class Distribution:
    """One output's distribution over `paths` paths. Control variates play no part here."""

    def __init__(self, histogram: Histogram, grid: Grid, design: Design, paths: int) -> None:
        self._source = histogram, grid
        self._design, self._paths = design, paths
        self._critical = critical(not design.plain)
        used = histogram.mass.sum(0) > 0
        self._low, self._high = histogram.low[used], histogram.high[used]
        self._mass = histogram.mass[:, used].astype(float)
        self._total = histogram.total[:, used]
        self._sizes = self._mass.sum(1)
        self._cell_mass = self._mass.sum(0)
        self._cumulative = np.cumsum(self._cell_mass)
        # From here on, values are standardised unless they are `low` or `high`.
        self._cell_mean = self._total.sum(0) / self._cell_mass
        self._width = (self._high - self._low) / grid.scale

    @property
    def cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The least value, greatest value and mass of each cell that holds a path."""
        return self._low, self._high, self._cell_mass

    def mirrored(self) -> "Distribution":
        """The distribution of minus the output."""
        (mass, total, powers, low, high), grid = self._source
        histogram = Histogram(
            mass[:, ::-1], -total[:, ::-1], powers * [1, -1, 1], -high[::-1], -low[::-1]
        )
        grid = Grid(-grid.edges[::-1], -grid.centre, grid.scale)
        return Distribution(histogram, grid, self._design, self._paths)

    def mean_size(self) -> float:
        """The mean of the absolute value."""
        grid = self._source[1]
        sizes = np.abs(grid.centre + grid.scale * self._cell_mean)
        return float((self._cell_mass * sizes).sum() / self._cumulative[-1])

    def std(self) -> Estimate:
        squares, variance, fourth = self._central_moments()
        error = self._stderr(squares, fourth) / (2 * math.sqrt(variance)) if variance else 0.0
        std = math.sqrt(variance * self._paths / (self._paths - 1))
        scale = self._source[1].scale
        floor = self._design.rounding * std * scale
        return Estimate.around(std * scale, error * scale, floor, self._critical)

    def variance_carriers(self) -> float:
        """About how many paths the variance rests on: their number over the kurtosis."""
        _, variance, fourth = self._central_moments()
        return self._paths * variance**2 / fourth if fourth > 0 else math.inf

    def quantile(self, level: float) -> Estimate:
        """With the interval of Woodruff (1952): that of the level, mapped through the quantiles."""
        value, cell, share = self._locate(level)
        below = self._mass[:, :cell].sum(1) + share * self._mass[:, cell]
        reach = self._critical * self._stderr(below, level)
        if not self._resolves(level, cell):
            return Estimate(value, math.inf, (-math.inf, math.inf))
        low, high = self._locate(level - reach)[0], self._locate(level + reach)[0]
        floor = self._resolution(cell) + self._design.rounding * abs(value)
        scatter = math.sqrt(self._cell_mass[cell])
        if reach * self._paths < scatter and not self._design.weighted:
            # The level is known more exactly than where in their cell the paths fell.
            floor += (self._high[cell] - self._low[cell]) / scatter
        ci = value - math.hypot(value - low, floor), value + math.hypot(high - value, floor)
        return Estimate(value, (high - low) / (2 * self._critical), ci)

    def expected_shortfall(self, level: float) -> Estimate:
        """The mean of the lowest share `level`: q - E max(q - x, 0) / level, at the quantile q."""
        value, cell, share = self._locate(level)
        grid = self._source[1]
        q, inside = (value - grid.centre) / grid.scale, (value - self._low[cell]) / grid.scale
        gaps = (q * self._mass[:, :cell] - self._total[:, :cell]).sum(1)
        gaps += share * self._mass[:, cell] * inside / 2
        squares = (q - self._cell_mean[:cell]) ** 2 + self._width[:cell] ** 2 / 12
        square = self._cell_mass[:cell] @ squares + share * self._cell_mass[cell] * inside**2 / 3
        size, unit = self._cumulative[-1], grid.scale / level
        shortfall = value - gaps.sum() / size * unit
        if not self._resolves(level, cell):
            return Estimate(shortfall, math.inf, (-math.inf, math.inf))
        floor = self._resolution(cell) * share * self._cell_mass[cell] / size / level
        floor += self._design.rounding * abs(shortfall)
        error = self._stderr(gaps, square / size) * unit
        return Estimate.around(shortfall, error, floor, self._critical)

    def _central_moments(self) -> tuple[np.ndarray, float, float]:
        """Each row's sum of squared deviations, and the second and fourth central moments."""
        size, powers = self._cumulative[-1], self._source[0].powers
        first = self._total.sum(1)
        m = first.sum() / size
        if self._low[0] == self._high[-1]:
            return np.zeros_like(first), 0.0, 0.0
        squares = powers[:, 0] - 2 * m * first + m * m * self._sizes
        m2, m3, m4 = powers.sum(0) / size
        return squares, max(squares.sum() / size, 0.0), m4 - 4 * m * m3 + 6 * m * m * m2 - 3 * m**4

    def _stderr(self, totals: np.ndarray, mean_square: float) -> float:
        """The error of a mean, given its totals per row and the mean of its square."""
        if not self._design.plain:
            return math.sqrt(replicate_covariance(totals, self._sizes).item())
        return math.sqrt(max(mean_square - (totals[0] / self._paths) ** 2, 0) / self._paths)

    def _locate(self, level: float) -> tuple[float, int, float]:
        """The quantile, its cell, and the share of that cell's mass below it."""
        rank = min(max(level, 0.0), 1.0) * self._cumulative[-1]
        cell = min(int(np.searchsorted(self._cumulative, rank * (1 - 1e-15))), len(self._low) - 1)
        share = min(max(1 - (self._cumulative[cell] - rank) / self._cell_mass[cell], 0.0), 1.0)
        return self._low[cell] + share * (self._high[cell] - self._low[cell]), cell, share

    def _resolves(self, level: float, cell: int) -> bool:
        """Whether enough paths lie beyond a level for an interval to have two ends."""
        if self._design.weighted:
            return 0 < cell < len(self._low) - 1 or self._cell_mass[cell] >= 4
        return self._paths * min(level, 1 - level) >= 4

    def _resolution(self, cell: int) -> float:
        """A bound on the error of interpolating in a cell, from how lopsided its contents are."""
        grid, (low, high) = self._source[1], (self._low[cell], self._high[cell])
        mean = grid.centre + grid.scale * self._cell_mean[cell]
        return min(abs(2 * mean - low - high), high - low)
