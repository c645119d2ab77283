"""The columns of a dated table as numbers, with what the file shows of each."""

import functools
import re
from dataclasses import replace

import numpy as np

from mcsim.core.errors import InputError
from mcsim.data import numbers
from mcsim.data.calendar import dated
from mcsim.data.calendar.dated import Dated, Part
from mcsim.data.names import plain
from mcsim.data.returns import behaviour
from mcsim.data.returns.kinds import Series, infer
from mcsim.data.source import Source, TableFile

_PERCENT = re.compile(r"(?<!\d)(?<!\d )%|per ?cent(?!ile)|pro[cz]ent", re.IGNORECASE)
_UNIT_ROW = re.compile(r"unit[se]?:?|einheit|unidad|unité", re.IGNORECASE)
_PERCENT_UNIT = re.compile(r"pc|pcpa|pcch|percent(age)?(perannum|change)?")
"""As the ECB, Eurostat and the OECD write it in a column of its own."""


@functools.lru_cache(maxsize=4)
def read(source: Source, file: TableFile) -> tuple[Dated, dict[str, Series]]:
    found = dated.find(source.sheet(file.sheet), file.day_first, file.decimal, file.table)
    places = ((part, j) for part in found.parts for j in part.columns.numeric)
    columns = {found.names[j]: _series(found, part, j) for part, j in places}
    judged = infer([column for column in columns.values() if len(column.present)])
    return found, columns | {column.name: column for column in judged}


def _series(table: Dated, part: Part, column: int) -> Series:
    values = np.full(len(table.days), np.nan)
    series = Series(table.names[column], values, table.days, table.frequency.per_year, [])
    try:
        written, signed, faults = part.columns.numbers(column)
    except InputError as error:
        return replace(series, faults=[(day, error) for day in part.days])
    values[np.searchsorted(table.days, part.days)] = written[part.rows]
    wrong = np.flatnonzero(np.isin(part.rows, list(faults)))
    return replace(
        series,
        faults=[(part.days[k], faults[part.rows[k]]) for k in wrong],
        signed=signed,
        percent=signed or _headed_percent(part, column),
        currency=any(map(numbers.has_currency, part.columns.cells(column))),
        persists=behaviour.persists(series.present),
    )


def _headed_percent(part: Part, column: int) -> bool:
    """Whether the header, a row below it, or a row or column of units says "percent"."""
    block = part.columns.block
    if plain(block.header.cell(column)) in ("value", "obsvalue"):
        named = block.header.cells.items()
        units = (j for j, name in named if re.fullmatch("units?|.*measure", plain(name)))
        if any(_PERCENT_UNIT.fullmatch(plain(block.rows[0].cell(j))) for j in units):
            return True
    rows = [
        row
        for row in [block.header, *block.above]
        if row.line >= block.header.line > 0 or _UNIT_ROW.fullmatch(row.cell(block.key_columns[0]))
    ]
    return any(_PERCENT.search(row.cell(column)) for row in rows)
