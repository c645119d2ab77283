"""What every kind of result shares."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from mcsim.estimators.estimate import Estimate
from mcsim.formats.stored import Stored
from mcsim.formats.tables import Printable, Record
from mcsim.results.reportable import Reportable
from mcsim.scenarios.scenario import check_format

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT = 1


class Document(Printable, Stored):
    """A result that prints itself, and that `mcsim.save` writes to a file."""

    _index: ClassVar[tuple[str, ...]] = ()
    """The columns of `records` that name a row."""

    def records(self) -> list[Record]:
        """Flat rows, as in a CSV or Parquet file."""
        raise NotImplementedError

    def to_pandas(self) -> "DataFrame":
        """The `records`, as a data frame. That of a sweep is indexed by the varied fields."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas() needs pandas: pip install pandas") from None
        frame = pandas.DataFrame.from_records(self.records())
        return frame.set_index(list(self._index)) if self._index else frame

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        check_format(table["format"], FORMAT)
        return super().from_dict(table)

    def _contents(self) -> dict[str, object]:
        header = {key: getattr(self, key) for key in ("kind", "scenario") if hasattr(self, key)}
        return {"format": FORMAT} | header | super()._contents()


class StudyResult(Document, Reportable):
    """One with a `scenario`, which `mcsim.load` knows by its `kind`."""

    kind: ClassVar[str]
    """The name of this kind of study in a saved file."""


@dataclass(frozen=True)
class Measured(Stored):
    """The mean of a figure that is found path by path. It reads like an `Output`."""

    estimate: Annotated[Estimate, "mean", "stderr", "ci"]

    @property
    def mean(self) -> float:
        return float(self.estimate)

    @property
    def stderr(self) -> float:
        return self.estimate.stderr

    @property
    def ci(self) -> tuple[float, float]:
        return self.estimate.ci


def error_columns(estimate: Estimate) -> Record:
    return {"stderr": estimate.stderr, "ci_low": estimate.ci[0], "ci_high": estimate.ci[1]}


def interval(estimate: Estimate) -> str:
    """The 95% interval, to the digits that the error supports."""
    if math.isnan(estimate) or math.isinf(estimate.stderr):
        return "n/a" if math.isnan(estimate) else "unknown"
    return " to ".join(estimate.digits(*estimate.ci)[1:])


def with_errors(figures: Mapping[str, Estimate]) -> Record:
    """Two columns for each figure: `name` and `name_stderr`."""
    row: Record = {}
    for name, value in figures.items():
        row |= {name: float(value), f"{name}_stderr": value.stderr}
    return row
