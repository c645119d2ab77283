"""The sets of De Nederlandsche Bank: a workbook of eight sheets, or a CSV that stacks them."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mcsim.core.errors import InputError
from mcsim.data.names import matching, plain
from mcsim.data.sets.catalogue import Catalogue, Curves
from mcsim.data.sets.series import Series
from mcsim.data.sets.times import Times
from mcsim.data.sets.wide import Stack

STATES = tuple(f"{i}_Toestandsvariabele_{i}" for i in (1, 2, 3))
EQUITY, EUROPE, NETHERLANDS = "4_Aandelenrendement", "5_Prijsinflatie_EU", "6_Prijsinflatie_NL"
PHI, PSI = "7_Renteparameter_phi_N", "8_Renteparameter_Psi_N"
SHEETS = (*STATES, EQUITY, EUROPE, NETHERLANDS, PHI, PSI)
_SHORT = {"equity": EQUITY, "inflation_eu": EUROPE, "inflation_nl": NETHERLANDS}
_SHORT |= {"EU": EUROPE, "NL": NETHERLANDS} | {x[2:]: x for x in (EQUITY, EUROPE, NETHERLANDS)}


class Regulator(Catalogue):
    def __init__(self, source: str, tables: Mapping[str, Callable[[], np.ndarray]]) -> None:
        self.source, self._tables = source, tables
        self.names = [name for name in tables if name not in (*STATES, PHI, PSI)]
        self.inflation = NETHERLANDS if NETHERLANDS in tables else None

    @classmethod
    def of_workbook(
        cls, source: str, sheets: Mapping[str, Callable[[], Stack]]
    ) -> "Regulator | None":
        """None unless it has the sheet of equity returns, or of the curve."""

        def numbers(name: str) -> Callable[[], np.ndarray]:
            return lambda: sheets[name]().single(name).numbers

        official = {plain(name): name for name in SHEETS}
        tables = {official.get(plain(name), name): numbers(name) for name in sheets}
        return cls(source, tables) if EQUITY in tables or PHI in tables else None

    @classmethod
    def of_stack(cls, stack: Stack) -> "Regulator | None":
        """None unless its rows begin as those of the eight blocks do."""
        blocks = [block.numbers for block in stack.blocks]
        if stack.headings or stack.labels or len(blocks) < 2 or len(blocks[0]) % 3:
            return None
        dates = blocks[0].shape[1]
        if blocks[1].shape[1] != dates - 1 or len(blocks[1]) < 3:
            return None
        shapes = [block.shape for block in blocks]
        rows, terms = len(blocks[0]), len(blocks[2]) if blocks[2:] else 0
        if shapes != [(rows, dates), (rows, dates - 1), (terms, dates), (terms, len(STATES))]:
            found = ", then ".join(f"{height:,} rows of {width}" for height, width in shapes[:5])
            raise stack.grid.fault(
                f"there are {found}. The regulator's set has three blocks of states, three of "
                "returns that are a column shorter, phi and Psi. Download it again."
            )
        tables = [*np.split(blocks[0], 3), *np.split(blocks[1], 3), *blocks[2:]]
        return cls(stack.grid.name, {k: x.view for k, x in zip(SHEETS, tables, strict=True)})

    def find(self, name: str, key: str) -> str:
        short = matching(name, list(_SHORT))
        return super().find(_SHORT[short[0]] if short else name, key)

    def assets(self, taken: Sequence[str]) -> list[str]:
        if EQUITY not in self._tables:
            problem = f"{self.source} has the regulator's curve, but no sheet {EQUITY}."
            raise InputError("file", f"{problem} Give the whole workbook.")
        return [EQUITY]

    def asset_name(self, name: str) -> str:
        return "equity" if name == EQUITY else name

    def read(self, names: Sequence[str]) -> list[Series]:
        raws = [Series(name, self._tables[name](), Times(1.0, 1)) for name in names]
        own = (EQUITY, EUROPE, NETHERLANDS)
        return [x._replace(units="fraction", kind="returns") if x.name in own else x for x in raws]

    def curves(self) -> Curves | None:
        needed = (*STATES, PHI, PSI)
        missing = [name for name in needed if name not in self._tables]
        if len(missing) == len(needed):
            return None
        if missing:
            problem = f"{self.source} has only some of the sheets of the curve. Add {missing[0]}"
            raise InputError("file", f'{problem}, or do without curves: sheet = "{EQUITY}".')
        *states, phi, psi = tables = [self._tables[name]() for name in needed]
        scenarios, dates = states[0].shape
        shapes = [*[(scenarios, dates)] * len(STATES), (len(phi), dates), (len(phi), len(STATES))]
        for name, table, shape in zip(needed, tables, shapes, strict=True):
            if table.shape != shape:
                found = "has {:,} rows of {}, where {:,} of {} belong".format(*table.shape, *shape)
                raise InputError("file", f"{name} {found}. Download {self.source} again.")
            if not np.isfinite(table).all():
                row, column = np.argwhere(~np.isfinite(table))[0] + 1
                problem = f"{name} has no number in row {row:,}, column {column}."
                raise InputError("file", f"{problem} Fill it in.")
        if any(np.ptp(state[:, 0]) > 1e-9 for state in states):
            problem = f"the states in {self.source} differ between scenarios in their first column."
            raise InputError("file", f"{problem} It must be time 0, which has one curve.")
        return Curves(phi, psi, states)
