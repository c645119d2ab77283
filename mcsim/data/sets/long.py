"""A long table: a row for each scenario and date, and a column for each series."""

import itertools
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from mcsim.core.errors import InputError, restated
from mcsim.data.names import distinct, matching
from mcsim.data.numbers import is_missing, is_number, parse
from mcsim.data.sets import times
from mcsim.data.sets.catalogue import Catalogue, names_scenarios
from mcsim.data.sets.grid import Grid, Selection
from mcsim.data.sets.series import Series
from mcsim.data.sheet import Row

_EXPORTED = {"cash_return", "inflation", "price_level", "discount"}
"""The columns by which a file from `mcsim paths` is known."""
_BLOCK = 1 << 16


def header_of(grid: Grid) -> Row | None:
    """The row that names a column of scenarios and one of times, if there is one."""
    for row in grid.head:
        cells = row.cells.values()
        if any(map(names_scenarios, cells)) and any(times.rank(x) is not None for x in cells):
            return row
    return None


class Long(Catalogue):
    together = True

    def __init__(self, grid: Grid, header: Row) -> None:
        self.source, self._grid, self._header = grid.name, grid, header
        cells = header.cells
        ranks = {j: rank for j, x in cells.items() if (rank := times.rank(x)) is not None}
        scenarios = [j for j, x in cells.items() if names_scenarios(x)]
        scenario = min(
            scenarios, key=lambda j: (cells[j].lower() == "id", cells[j].lower() == "run")
        )
        self._keys = [scenario, min(ranks, key=ranks.__getitem__)]
        # A column beside the keys may be a series that happens to be called Y or M.
        spare = {j for j in (*ranks, *scenarios) if len(cells[j]) > 1}
        named = distinct({j: x for j, x in cells.items() if j not in {*self._keys, *spare}})
        self._columns = {name: j for j, name in named.items()}
        self.names = list(self._columns)
        self._exported = self._columns.keys() >= _EXPORTED
        if self._exported:
            self.cash, self.inflation = "cash_return", "inflation"

    def find(self, name: str, key: str) -> str:
        if self._exported and (found := matching(f"{name}_return", self.names)):
            return found[0]
        return super().find(name, key)

    def assets(self, taken: Sequence[str]) -> list[str]:
        returns = (x for x in self.names if x.endswith("_return") and x not in taken)
        own = [x for x in returns if f"{self.asset_name(x)}_index" in self.names]
        return own if self._exported and own else super().assets(taken)

    def asset_name(self, name: str) -> str:
        return name.removesuffix("_return") if self._exported else name

    def read(self, names: Sequence[str]) -> list[Series]:
        header = self._header
        columns = [self._columns[name] for name in names]
        selection = Selection(header.line + 1, self._keys, columns, max(header.cells) + 1)
        # An `array` grows in place, so the numbers are never held twice.
        values, codes = [array("d") for _ in names], [array("i"), array("i")]
        seen = [defaultdict[str, int](itertools.count().__next__) for _ in codes]
        signed: set[int] = set()
        for batch in self._grid.batches(selection):
            for keys, known, numbered in zip(batch.keys, seen, codes, strict=True):
                before = len(known)
                numbered.extend(map(known.__getitem__, keys))
                for key in itertools.islice(reversed(known), len(known) - before):
                    if is_missing(key.strip()):
                        problem = "has no scenario or no time. Fill it in, or remove the row."
                        raise self._grid.fault(problem, batch.lines[keys.index(key)])
            for column, numbers in zip(values, batch.numbers.T, strict=True):
                column.frombytes(numbers.tobytes())
            signed |= batch.percent
        if not codes[0]:
            raise self._grid.fault("there are no rows below the header. Save it again.")
        scenarios, dates = ([key.strip() for key in known] for known in seen)
        places, labels, axis = self._places(scenarios, dates, *codes)
        del codes
        raws = []
        for i, name in enumerate(names):
            numbers = _arranged(np.frombuffer(values.pop(0)), places).reshape(len(labels), -1)
            raw = Series(name, numbers, axis, labels, "fraction" if i in signed else None)
            exported = self._exported and re.fullmatch(r".+_return|inflation", name)
            raws.append(raw._replace(units="fraction", kind="returns") if exported else raw)
        return raws

    def _places(
        self, scenarios: list[str], dates: list[str], *codes: "array[int]"
    ) -> tuple[np.ndarray | None, list[str], times.Times]:
        """Where each row belongs, unless all are in order; the scenarios' names; and the dates."""
        grid = self._grid
        with restated(lambda error: grid.fault(error.problem)):
            date_of, axis = times.of_column(self._header.cell(self._keys[1]), dates, grid.mark)
        scenario_of, labels = in_order(scenarios, grid.mark)
        count = int(date_of.max()) + 1
        scenario, date = (np.frombuffer(numbered, np.intc) for numbered in codes)

        def fault(place: int, problem: str) -> InputError:
            shown = dates[int(np.argmax(date_of == place % count))]
            return grid.fault(f"scenario {labels[place // count]} {problem.format(shown)}")

        def parts() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for start in range(0, len(date), _BLOCK):
                rows = np.arange(start, min(start + _BLOCK, len(date)))
                yield rows, scenario_of[scenario[rows]] * count + date_of[date[rows]]

        if len(date) == len(labels) * count and all(np.array_equal(*part) for part in parts()):
            return None, labels, axis
        places = np.concatenate([part for _, part in parts()])
        ordered = np.sort(places)
        if (repeated := ordered[1:] == ordered[:-1]).any():
            place = int(ordered[np.argmax(repeated)])
            raise fault(place, "has several rows for time {}. Keep one, with a column per series.")
        if len(places) < len(labels) * count:
            place = int(np.argmax(np.append(ordered != np.arange(len(places)), True)))
            raise fault(place, "has no row for time {}. Give every scenario every date.")
        return places, labels, axis


def in_order(cells: Sequence[str], mark: str) -> tuple[np.ndarray, list[str]]:
    """The number of each cell's scenario, and their names: 2 before 10, and S2 before S10."""

    def key(cell: str) -> tuple[float, tuple[str, ...]]:
        if cell.isascii() and cell.isdigit() and len(cell) < 16:
            return int(cell), ()
        if is_number(cell) and (number := parse(cell, mark)) is not None and abs(number) < 1e15:
            return number, ()
        return np.inf, (re.sub(r"\d+", lambda digits: digits[0].zfill(40), cell), cell)

    keys = list(map(key, cells))
    names = dict(zip(keys, cells, strict=True))
    ranks = {own: i for i, own in enumerate(sorted(names))}
    return np.array([ranks[own] for own in keys]), [names[own] for own in ranks]


def _arranged(values: np.ndarray, places: np.ndarray | None) -> np.ndarray:
    if places is None:
        return values
    arranged = np.empty_like(values)
    arranged[places] = values
    return arranged
