"""Life tables in rows and columns: plain ones, the Human Mortality Database's and the US SSA's."""

import re

import numpy as np

from mcsim.core.errors import InputError
from mcsim.data.calendar import dated
from mcsim.data.life import ages as by_age
from mcsim.data.life import choice, rates, xtbml
from mcsim.data.life.choice import Candidate, Wanted
from mcsim.data.life.deaths import Deaths
from mcsim.data.names import some
from mcsim.data.source import Source, TableFile
from mcsim.formats.wording import count

_READ_AS = {
    "qx": "probabilities of death (values = qx)",
    "mx": "central death rates m, and q = m / (1 + m / 2)",
    "lx": "survivors",
}
_SCALE = re.compile(r"\b(?:deaths|rates?) (per (?:[\d,]+|mill?e|thousand))", re.IGNORECASE)
"""In a title, for a column whose own name gives no measure."""


def read(file: TableFile, wanted: Wanted) -> Deaths:
    source = Source.open(file.path)
    if source.is_xml:
        if file.sheet is not None:
            raise InputError("sheet", f"{source.name} is not a workbook. Leave this out.")
        return xtbml.read(source, wanted, file.table)
    cells = source.sheet(file.sheet)
    found = by_age.tables(cells)
    if not any(map(by_age.is_headed, found)):
        is_dated = dated.has_dates(cells)
        if is_dated or not found:
            looks = "looks like dated returns or prices, and " * is_dated
            problem = f"{source.name} {looks}has no column headed age or x."
            raise InputError("file", f"{problem} Give it the columns age and qx.")
    pieces, notes = choice.choose(found, wanted, file.table, file.decimal)
    first = pieces[0]
    ages = np.concatenate([piece.block.keys for piece in pieces])
    written = np.concatenate([_values(piece) for piece in pieces])
    ages, written = _in_order(ages, written)

    kind = wanted.values or first.measure
    if kind is None and re.search(r"death rates \(", " ".join(first.block.titles), re.IGNORECASE):
        kind = "mx"  # the HMD's title for them
    if kind != "qx":
        kind = kind or ("lx" if rates.look_like_survivors(written) else "qx")
        notes.insert(0, f"{first.name!r} was read as {_READ_AS[kind]}.")
    strays = [r.line for c in pieces for r in [*c.block.skipped, *c.block.below] if r.is_data]
    if strays:
        notes.append(
            f"Left out {count(len(strays), 'row')} with no single age: line {some(strays)}."
        )
    labels = [*first.block.labels.values()] or [f"table {first.block.number}"] * (
        len(found) > len(pieces)
    )
    title = ", ".join([source.name, *labels, f"column {first.name!r}"])
    return rates.to_deaths(title, ages, written, kind, notes)


def _values(piece: Candidate) -> np.ndarray:
    """A column's numbers, with any scale that it states taken out."""
    values, signed = piece.table.sound(piece.column)
    block = piece.block
    below = [row.cell(piece.column) for row in block.above if row.line > block.header.line]
    name = " ".join([piece.name, *below])
    if signed or "%" in name:
        return values / 100
    if piece.measure is None and not rates.look_like_survivors(values):
        name = " ".join([name, *_SCALE.findall(" ".join(block.titles[:3]))])
    if "\u2030" in name or re.search("per ?mill?e\\b|promille|per thousand", name, re.IGNORECASE):
        return values / 1000
    per = re.search(r"(?<!\d)(100000|10000|1000)(?!\d)", re.sub(r"[ ,.]000", "000", name))
    return values / int(per[1]) if per and piece.measure != "lx" else values


def _in_order(ages: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By increasing age, and without the rows that only repeat another."""
    order = np.argsort(ages, kind="stable")
    ages, values = ages[order], values[order]
    again = np.append(
        False,
        (np.diff(ages) == 0)
        & ~(np.abs(np.diff(values)) > 0)
        & (np.isnan(values[1:]) >= np.isnan(values[:-1])),
    )
    return ages[~again], values[~again]
