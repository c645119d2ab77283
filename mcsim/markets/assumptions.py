"""Black-Scholes, stated as consultants publish it: by simple returns over a year."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np

from mcsim.core.errors import InputError, restated
from mcsim.core.fields import Rate, convert_field
from mcsim.core.market import Clock, Market, Returns
from mcsim.core.setup import Setup
from mcsim.data.names import matching, plain
from mcsim.kernels.shapes import Scalars
from mcsim.markets import correlation as correlations
from mcsim.markets.annual import lognormal
from mcsim.markets.assets import Drifts, Volatilities
from mcsim.markets.black_scholes import BlackScholes

if TYPE_CHECKING:
    from mcsim.data.assumptions.figures import Figures

_FIGURES = {"expected": Drifts, "volatility": Volatilities}


class Assumptions(Market[object, BlackScholes]):
    """Lognormal assets whose simple returns over a year have exactly the figures given.

    Args:
        average: Whether `expected` is "arithmetic", or "geometric" (compound).
        assets: The names; with a file, the rows to use, by default all but cash and inflation.
        expected: The expected return per year of each asset; or with a file, the name of its column
            if that is not clear.
        volatility: The standard deviation of a year's return, given like `expected`.
        correlation: A matrix, its lower triangle, one number for every pair, or a file. By default
            it is the matrix in the sheet of `file`.
        cash: A simple rate per year, or the name of a row.
        inflation: The simple rise in prices per year, or the name of a row.
        file: Delimited text or a workbook, with a row for each asset.
        sheet: The sheet of a workbook. This and the rest are needed only where a file leaves
            them open.
        table: Which of a sheet's tables: a label, a title, or a number from 1.
        correlation_sheet: The sheet that holds the correlations.
        correlation_table: Which of that sheet's matrices.
        units: Whether returns and volatilities that have no percent sign are percentages.
        decimal: The decimal mark.
    """

    type_name = "assumptions"

    average: Literal["arithmetic", "geometric"]
    assets: tuple[str, ...] = ()
    expected: Drifts | str | None = None
    volatility: Volatilities | str | None = None
    correlation: Annotated[Any, correlations.whole] | Path | None = None
    cash: Rate | str = 0.0
    inflation: Rate | str = 0.0
    file: Path | None = None
    sheet: str | None = None
    table: str | int | None = None
    correlation_sheet: str | None = None
    correlation_table: str | int | None = None
    units: Literal["percent", "fraction"] | None = None
    decimal: Literal[".", ","] | None = None

    def check(self) -> None:
        names = self.asset_names
        if not names:
            raise InputError("assets", 'name the assets, such as ["stocks", "bonds"].')
        keys = [plain(name) or name for name in names]
        for name in (name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1):
            raise InputError("assets", f"{name!r} is there twice. Give each asset its own name.")
        self._model()

    @property
    def asset_names(self) -> tuple[str, ...]:
        if self.assets or (figures := self._figures()) is None:
            return self.assets
        rows = figures.table.assets
        rates = [name for name in (self.cash, self.inflation) if isinstance(name, str)]
        return tuple(row for row in rows if not any(row in matching(x, rows) for x in rates))

    @property
    def asset_count(self) -> int:
        return len(self.asset_names)

    @property
    def black_scholes(self) -> BlackScholes:
        """On the host, the same market in continuously compounded terms."""
        return self._model()[0]

    def as_black_scholes(self) -> BlackScholes:
        return self.black_scholes

    @property
    def constant_rate(self) -> float:
        return (self.plan or self.black_scholes).rate

    def prepare(self, setup: Setup) -> BlackScholes:
        return self.black_scholes.prepared(setup)

    def step(
        self, state: object, clock: Clock, normals: Scalars, uniforms: Scalars
    ) -> tuple[object, Returns]:
        return self.plan.step(state, clock, normals, uniforms)

    def warnings(self, setup: Setup) -> list[str]:
        return self._model()[1]

    def _from_files(self) -> dict[str, object]:
        """The figures that came from files, which a report cannot find in the scenario."""
        if self.file is None and not isinstance(self.correlation, Path):
            return {}
        names, figures = self.asset_names, self._figures()
        read = {key: self._per_asset(key, names, figures).tolist() for key in _FIGURES}
        read |= {key: self._rate(key, figures) for key in ("cash", "inflation")}
        return {"assets": list(names), **read, "correlation": self._matrix(names).tolist()}

    def _model(self) -> tuple[BlackScholes, list[str]]:
        names, figures = self.asset_names, self._figures()
        expected, volatility = (self._per_asset(key, names, figures) for key in _FIGURES)
        cash, inflation = (self._rate(key, figures) for key in ("cash", "inflation"))
        given = expected, volatility, self._matrix(names)
        drift, sigma, matrix, notes = lognormal(names, *given, self.average == "geometric")
        model = BlackScholes(math.log1p(cash), drift, sigma, np.clip(matrix, -1, 1), inflation)
        return model, [*(figures.notes if figures else ()), *notes]

    def _figures(self) -> "Figures | None":
        if self.file is None:
            return None
        # Typed figures need none of the readers, which take time to import.
        from mcsim.data.assumptions import figures, tables
        from mcsim.data.source import TableFile

        given = {key: getattr(self, key) for key in _FIGURES}
        named = {key: x for key, x in given.items() if isinstance(x, str | None)}
        file = TableFile(self.file, self.sheet, self.table, self.decimal)
        table = tables.find(file, lambda t: bool(t.figures))
        if table is None:
            raise InputError(
                "file",
                f"{self.file.name} has no table of figures by asset. Give each a row with its "
                "name, expected return and volatility, under a header.",
            )
        return figures.Figures(table, named, self.average, self.units)

    def _per_asset(self, key: str, names: tuple[str, ...], figures: "Figures | None") -> np.ndarray:
        values = getattr(self, key)
        if isinstance(values, str | None):
            if figures is None:
                raise InputError(key, "give a number for each asset, or a file that holds them.")
            values = figures.read(key, names)
            convert_field(key, _FIGURES[key], values)
        if np.size(values) != len(names):
            counts = f"{np.size(values)} given, but assets has {len(names)}"
            raise InputError(key, f"{counts}. Give one for each asset.")
        return np.atleast_1d(values)

    def _rate(self, key: str, figures: "Figures | None") -> float:
        rate = getattr(self, key)
        if not isinstance(rate, str):
            return rate
        if figures is None or not isinstance(self.expected, str | None):
            problem = f"{rate!r} names a row, but the expected returns come from no file."
            raise InputError(key, f"{problem} Give a rate, such as 0.03.")
        return convert_field(key, Rate, figures.read("expected", [rate], key)[0])

    def _matrix(self, names: tuple[str, ...]) -> np.ndarray:
        given, count = self.correlation, len(names)
        if count == 1 and given is None:
            return np.eye(1)
        matrix = self._read_matrix(names) if isinstance(given, Path | None) else given
        if matrix is None:
            raise InputError(
                "correlation",
                "give a matrix, its lower triangle, one number for every pair, or a file in which "
                "the assets' names head both the rows and the columns.",
            )
        return correlations.checked(matrix, list(map(repr, names)))

    def _read_matrix(self, names: tuple[str, ...]) -> np.ndarray | None:
        file = self.correlation or self.file
        if file is None:
            return None
        from mcsim.data.assumptions import figures, tables
        from mcsim.data.source import TableFile

        sheet = self.correlation_sheet or (self.sheet if file == self.file else None)
        place = TableFile(file, sheet, self.correlation_table, self.decimal)
        with restated(_about_correlation):
            table = tables.find(place, lambda t: bool(t.matrix))
            return figures.correlations(table, names) if table else None


def _about_correlation(error: InputError) -> InputError:
    """Point a reader's error at the keys that describe the file of correlations."""
    keys = {"file": "correlation", "sheet": "correlation_sheet", "table": "correlation_table"}
    return InputError(keys.get(error.field, error.field), error.problem)
