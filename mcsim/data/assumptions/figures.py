"""The expected returns, volatilities and correlations in a table of assets."""

import re
from collections.abc import Sequence

import numpy as np

from mcsim.core.errors import InputError
from mcsim.data.assumptions.tables import AssetTable
from mcsim.data.names import choose, matching, words

_HEADS = {
    "volatility": re.compile(
        r"\b(vol|volatilit\w+|sd|st ?dev|std|deviation|sigma|risk(?! prem))\b"
    ),
    "expected": re.compile(
        r"\b(returns?|ret|er|e r|mean|mu|expected|arith\w*|geo\w*|compound|cagr)\b"
    ),
}
_AVERAGES = {"arithmetic": r"\barith", "geometric": r"\b(geo|compound|cagr)"}
_LARGEST = {"expected": 0.75, "volatility": 2}
"""Of each figure, as a fraction. A column that goes beyond it is in percent."""


class Figures:
    """The columns of expected returns and of volatilities. `named` has the user's choices."""

    def __init__(
        self, table: AssetTable, named: dict[str, str | None], average: str, units: str | None
    ) -> None:
        self.table, self._units = table, units
        self.notes: list[str] = []
        self._columns = {key: self._column(key, name, average) for key, name in named.items()}
        picked = [
            f"{key} from {table.figures[j]!r}" for key, j in self._columns.items() if not named[key]
        ]
        if picked and len(table.figures) > len(named):
            self.notes.append(
                f"{table.file} gave {' and '.join(picked)}, and has other columns. To settle the "
                "choice, give the columns' names as market.expected and market.volatility."
            )

    def read(self, key: str, names: Sequence[str], field: str = "assets") -> np.ndarray:
        """As fractions, the figures of the rows that the user named under `field`."""
        table, column = self.table, self._columns[key]
        rows = [table.row(name, field) for name in names]
        values, signed = table.columns.sound(column, rows, ragged=bool(table.matrix))
        for i in (i for i in rows if np.isnan(values[i])):
            problem = f"{table.block.keys[i]!r} has no {table.figures[column]!r}."
            fix = "Fill it in, or leave it out of assets."
            raise table.block.sheet.fault(table.block.rows[i].line, f"{problem} {fix}")
        return values[rows] / (100 if signed or self._in_percent() else 1)

    def _in_percent(self) -> bool:
        """Whether the columns that have no percent signs are in percent."""
        if self._units:
            return self._units == "percent"
        verdicts = set()
        for key, column in self._columns.items():
            values, signed, _ = self.table.columns.numbers(column)
            if not signed:
                verdicts.add(bool(np.any(np.abs(values) > _LARGEST[key])))
        if len(verdicts) > 1:
            problem = f"the figures of {self.table.file} may be in percent or fractions."
            raise InputError("units", f'{problem} Give "percent" or "fraction".')
        return True in verdicts

    def _column(self, key: str, wanted: str | None, average: str) -> int:
        names, file = self.table.figures, self.table.file
        headings = {j: words(name) for j, name in names.items()}
        other = next(kind for kind in _AVERAGES if kind != average)

        def contradicts(j: int) -> bool:
            return key == "expected" and re.search(_AVERAGES[other], headings[j]) is not None

        if wanted is not None:
            name = choose(wanted, list(names.values()), key, file)
            column = next(j for j in names if names[j] == name)
            if contradicts(column):
                self.notes.append(f"{name!r} was read as {average}, but looks {other}.")
            return column
        # "Expected volatility" is a volatility, so that kind is tried first.
        kinds = {j: next((k for k in _HEADS if _HEADS[k].search(headings[j])), "") for j in names}
        found = [j for j in names if kinds[j] == key]
        fitting = [j for j in found if not contradicts(j)]
        if found and not fitting:
            problem = f"{names[found[0]]!r} in {file} looks {other}, and not {average}."
            raise InputError("average", f"{problem} Change this, or name the column as expected.")
        if len(fitting) != 1:
            choices = ", ".join(repr(names[j]) for j in fitting or names)
            raise InputError(key, f"name the column of {file} that holds this, from: {choices}.")
        return fitting[0]


def correlations(table: AssetTable, names: Sequence[str]) -> np.ndarray:
    """The matrix of these assets, from a whole one or either triangle, with or without its 1s."""
    rows = [table.row(name, "correlation") for name in names]
    matrix = np.empty((len(rows), len(rows)))
    signs = np.zeros(len(rows), bool)
    for k, row in enumerate(rows):
        heads = matching(table.block.keys[row], list(table.matrix.values()))
        columns = [j for j, head in table.matrix.items() if head in heads]
        if len(columns) > 1:
            problem = f"{table.file} has several columns {names[k]!r}. Rename or remove one."
            raise InputError("correlation", problem)
        matrix[:, k] = np.nan  # a triangle with no diagonal needs no last column
        if columns:
            values, signs[k] = table.columns.sound(columns[0], rows, ragged=True)
            matrix[:, k] = values[rows]
    matrix[:, signs] /= 100
    sizes = np.abs(matrix[np.abs(matrix) > 0])
    if len(sizes) and np.median(sizes) > 1:
        matrix /= 100
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    matrix[np.isnan(matrix) & np.eye(len(rows), dtype=bool)] = 1
    for i, j in np.argwhere(np.isnan(matrix))[:1]:
        problem = f"{table.file} has none for {names[i]!r} with {names[j]!r}. Fill it in."
        raise InputError("correlation", problem)
    return matrix
