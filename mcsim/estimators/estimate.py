"""A number with its error bar."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

Z95 = 1.959963984540054
LEGEND = "± is one standard error. Where that understates the error, (a to b) is the 95% interval."
"""How to read the text of an `Estimate`."""
_WIDEST = 2.5
"""The standard errors that an interval may reach to each side, and still be written with ±."""


class Estimate(float):
    """A float that also has a standard error, `stderr`, and a 95% interval, `ci`."""

    stderr: float
    """The standard error from sampling."""
    ci: tuple[float, float]
    """The 95% confidence interval, as `(low, high)`."""

    def __new__(cls, value: float, stderr: float, ci: Sequence[float]) -> Self:
        estimate = super().__new__(cls, value)
        estimate.stderr, estimate.ci = float(stderr), (float(ci[0]), float(ci[1]))
        return estimate

    @classmethod
    def around(cls, value: float, stderr: float, floor: float = 0, critical: float = Z95) -> Self:
        """With a symmetric interval. `floor` bounds the error that more paths would not remove."""
        half = math.hypot(critical * stderr, floor)
        return cls(value, stderr, (value - half, value + half))

    @classmethod
    def missing(cls) -> Self:
        """The estimate of a figure that has no value: NaN, with NaN for its error bar."""
        return cls(math.nan, math.nan, (math.nan, math.nan))

    def scaled(self, factor: float) -> Self:
        """The estimate and its error bar, both multiplied by `factor`."""
        return type(self)(
            self * factor, self.stderr * abs(factor), sorted(x * factor for x in self.ci)
        )

    def reaching(self, reach: float) -> Self:
        """With an interval that reaches at least so far to each side."""
        ci = min(self.ci[0], self - reach), max(self.ci[1], self + reach)
        return type(self)(self, self.stderr, ci)

    def to_dict(self) -> dict[str, Any]:
        """Its `mean`, `stderr` and `ci` as a dictionary."""
        return {"mean": float(self), "stderr": self.stderr, "ci": list(self.ci)}

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """From JSON, where null is a missing value, or an error bar without a bound."""
        if table["mean"] is None:
            return cls.missing()
        stored = zip((table["stderr"], *table["ci"]), (math.inf, -math.inf, math.inf), strict=True)
        stderr, *ci = (limit if value is None else value for value, limit in stored)
        return cls(table["mean"], stderr, ci)

    def digits(self, *others: float) -> list[str]:
        """The value, and any `others`, written to the two leading digits of the error.

        In a lopsided interval, the long side does not cost the digits of the value and short side.
        """
        near, far = sorted((self.ci[1] - self, self - self.ci[0]))
        error = short = max(self.stderr, (near + far) / (2 * Z95))
        if 0 < 5 * near < far:
            short = max(self.stderr, near / Z95)
        return [
            _write(x, short if min(abs(x - self), abs(x)) <= 2 * near else error, float(self))
            for x in (float(self), *others)
        ]

    def with_stderr(self) -> str:
        """The value ± one standard error, for a table that shows the interval beside it."""
        value, error = self.digits(self.stderr)
        error = "?" if math.isinf(self.stderr) else error
        return f"{value} ± {error}" if error.strip("0.") and math.isfinite(self) else value

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (float(self), self.stderr, self.ci)

    def __str__(self) -> str:
        """The value ± one standard error; or with its 95% interval, where that would mislead.

        Rounding, the step size or an event too rare to see widen the interval but not `stderr`.
        """
        if not math.isfinite(self):
            return "n/a"
        near, far = sorted((self.ci[1] - self, self - self.ci[0]))
        if 1e3 * self.stderr < near <= far < 1e-3 * abs(self):
            return _write(self, 100 * far, self)  # only the digits that rounding leaves alone
        if (near + far) / 2 > _WIDEST * self.stderr or near < far == math.inf:
            return "{} ({} to {})".format(*self.digits(*self.ci))
        return self.with_stderr()

    __repr__ = __str__


def _write(number: float, error: float, value: float) -> str:
    if not math.isfinite(number):
        return "n/a" if math.isnan(number) else f"{number}"
    if number == 0 or not 0 < error < math.inf:
        return f"{number:,.7g}"
    decimals = 1 - math.floor(math.log10(error))
    if 1e-5 <= max(abs(value), error) < 1e13:
        return f"{round(number, decimals) + 0.0:,.{max(decimals, 0)}f}"
    if abs(number) < 10.0**-decimals / 2:
        return "0"
    return f"{number:.{max(0, math.floor(math.log10(abs(number))) + decimals)}e}"
