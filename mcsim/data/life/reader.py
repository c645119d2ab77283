"""Life tables in rows and columns: plain ones, the Human Mortality Database's and the US SSA's."""

import re
from pathlib import Path

import numpy as np

from mcsim.data.frame import Frame, choose, count, plain, some
from mcsim.data.life import xtbml
from mcsim.data.life.deaths import Deaths, checked
from mcsim.data.source import SAMPLE, Row, Sheet, Source
from mcsim.errors import InputError

_AGE_NAME = re.compile(r"(exact|attained)?age(x|s|years|inyears|\*)?|x|alter|edad|rowcolumn")
_AGE = re.compile(
    r"(\d{1,3})(?:[.,]0+)?(?: ?(?:[-\u2013]|to) ?(\d{1,3}))?"
    r" ?(?:\+|(?:and|or) (?:over|older|more))?"
)
_MEASURES = {
    "qx": r"^(1000|1)?qx?($|column|fe|male|per|1000)|qx$"
    r"|deathprob|probabilityofd|mortality(rate)?$",
    "mx": r"^mx($|column|fe|male)|centralr|centrald",
    "lx": r"^lx?($|column|fe|male)|survivors|numberoflives|numbersurviving",
}


def is_life_table(source: Source, sheet: str | None) -> bool:
    """Whether a file lists ages, and no losses: a retiree's returns may be listed by age too."""
    if xtbml.is_xml(source):
        return True
    table = _ages_down(source.sheet(sheet))
    cells = (cell for row in table.rows[:SAMPLE] for cell in row.cells)
    return _header(table) is not None and not any(re.match(r"-\d", cell) for cell in cells)


def read(
    file: Path,
    *,
    year: int | None = None,
    sex: str | None = None,
    column: str | None = None,
    values: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Deaths:
    """The arguments are those of `LifeTable`."""
    source = Source.open(file)
    if xtbml.is_xml(source):
        for field, given in {"year": year, "sex": sex, "values": values, "sheet": sheet}.items():
            if given is not None:
                raise InputError(field, f"{source.name} offers no such choice. Leave this out.")
        return xtbml.read(source, column)
    table = _ages_down(source.sheet(sheet))
    found = _header(table)
    if found is None:
        problem = f"{source.name} has no column headed age or x. Give it the columns age and qx."
        raise InputError("file", problem)
    top, key = found
    header, notes = table.rows[top].cells, []
    rows = [row for row in table.rows[top + 1 :] if _age(row.cell(key)) is not None]
    if not rows:
        raise InputError("file", f"{source.name} has no rows with an age. Give one for each year.")
    strays = [r.line for r in table.rows[top + 1 :] if r.is_data and _age(r.cell(key)) is None]
    if strays:
        notes.append(
            f"Left out {count(len(strays), 'row')} with no single age: line {some(strays)}."
        )

    # A year or a sex picks rows where tables are stacked, and otherwise a column.
    title, wanted, names = source.name, [], [plain(name) for name in header]
    for field, given, labels in ("year", year, ["year"]), ("sex", sex, ["sex", "gender"]):
        stacked = next((names.index(label) for label in labels if label in names), None)
        if stacked is not None:
            rows = _select(rows, stacked, field, given, source.name)
            title += f", {rows[0].cell(stacked)}"
        elif given is not None:
            wanted.append((field, str(given)))
    rows.sort(key=lambda row: _age(row.cell(key)) or 0)
    frame = Frame(table, header, rows, decimal)
    columns = [j for j, name in enumerate(names) if name not in ("year", "sex", "gender")]
    j = _column(frame, [j for j in columns if j != key], column, wanted, values)

    heading = " ".join(cell for row in table.rows[:top] for cell in row.cells)
    q, how = _probabilities(frame, j, values, heading)
    known = np.flatnonzero(~np.isnan(q))
    if len(known) < len(q):
        blank = [row.cell(key) for row, value in zip(rows, q, strict=True) if np.isnan(value)]
        notes.append(f"Left out for giving no probability: age {some(blank)}.")
    ages = [_age(rows[i].cell(key)) or 0 for i in known]
    return checked(f"{title}, column {frame.names[j]!r}", ages, q[known], [*how, *notes])


def _ages_down(sheet: Sheet) -> Sheet:
    """The SSA also publishes a row for each year and a column for each age: turn that around."""
    for i, row in enumerate(sheet.rows[:SAMPLE]):
        if plain(row.cell(0)) == "year" and row.cells[1:41] == list(map(str, range(40))):
            years = [later for later in sheet.rows[i + 1 :] if later.is_data]
            names = ["age", *row.cells[1:]]
            rows = [[name, *(year.cell(j) for year in years)] for j, name in enumerate(names)]
            return sheet._replace(rows=[Row(row.line, cells) for cells in rows])
    return sheet


def _header(sheet: Sheet) -> tuple[int, int] | None:
    """The position of the header, and of its column of ages."""
    rows = sheet.rows[:SAMPLE]
    for i, row in enumerate(rows):
        for j, cell in enumerate(row.cells):
            if row.filled > 1 and _AGE_NAME.fullmatch(plain(cell)):
                below = [_age(later.cell(j)) is not None for later in rows[i + 1 : i + 7]]
                if 2 * sum(below) >= max(len(below), 1):
                    return i, j
    return None


def _age(cell: str) -> int | None:
    """The age of 65, 65-66 or 110+; a band of several years has none."""
    match = _AGE.fullmatch(cell.lower())
    if match is None or (match[2] and int(match[2]) != int(match[1]) + 1):
        return None
    return int(match[1])


def _select(rows: list[Row], column: int, key: str, given: object, file: str) -> list[Row]:
    def label(text: object) -> str:
        name = re.sub(r"[.,]0+$", "", str(text).casefold())
        return {"m": "male", "f": "female"}.get(name, name.removesuffix("s"))

    options = list(dict.fromkeys(row.cell(column) for row in rows))
    if given is None and len(set(map(label, options))) == 1:
        return rows
    chosen = [row for row in rows if label(row.cell(column)) == label(given)]
    if not chosen:
        problem = f"has a table for each {key}" if given is None else f"has no table for {given}"
        raise InputError(key, f"{file} {problem}. Say which {key}: {some(options)}.")
    return chosen


def _measure(name: str) -> str | None:
    # In a full table lx counts survivors, and Lx the years that they live.
    text = "" if re.match(r"L\W?x", name) else plain(name)
    return next((kind for kind, pattern in _MEASURES.items() if re.search(pattern, text)), None)


def _column(
    frame: Frame,
    columns: list[int],
    column: str | None,
    wanted: list[tuple[str, str]],
    values: str | None,
) -> int:
    names = [frame.names[j] for j in columns if frame.holds_numbers(j)]
    if column is not None:
        names = [choose(column, names, "column", frame.file)]
    for key, word in wanted:
        pattern = rf"(?<![a-z\d]){word}s?(?![a-z\d])"
        names = [name for name in names if re.search(pattern, name, re.IGNORECASE)]
        if not names:
            raise InputError(key, f"no column of {frame.file} is for {word}. Leave this out.")
    for kind in [values] if values else _MEASURES:
        if matching := [name for name in names if _measure(name) == kind]:
            names = matching
            break
    if not names:
        raise InputError("file", f"{frame.file} has no column of numbers beside the ages. Add qx.")
    if len(names) > 1 and all(re.fullmatch(r"\d{4}", name) for name in names):
        problem = f"{frame.file} has a table for each year. Say which year: {some(names)}."
        raise InputError("year", problem)
    if len(names) > 1:
        problem = f"{frame.file} has several columns that may be the table. Choose from"
        raise InputError("column", f"{problem}: {', '.join(names)}.")
    return frame.names.index(names[0])


def _probabilities(
    frame: Frame, column: int, kind: str | None, heading: str
) -> tuple[np.ndarray, list[str]]:
    """The probabilities of death, from those or from death rates or survivors, and how."""
    name, values = frame.names[column], frame.numbers(column)
    if frame.has_percent_signs(column) or "%" in name:
        values = values / 100
    elif per := re.search(r"(?<!\d)(100000|1000)(?!\d)", re.sub(r"[ ,]000", "000", name)):
        values = values / int(per[1])
    kind, notes = kind or _measure(name), []
    if kind is None:
        present = values[~np.isnan(values)]
        if re.search(r"death rates \(", heading, re.IGNORECASE):  # the HMD's title for them
            kind = "mx"
        elif present[0] >= 1000 and np.all(np.diff(present) <= 0):
            kind = "lx"
        else:
            kind, notes = "qx", [f"{name!r} was read as probabilities of death (values = qx)."]
    if kind == "mx":
        q = np.minimum(values / (1 + np.abs(values) / 2), 1)
        return q, [f"{name!r} was read as central death rates m, and q = m / (1 + m / 2)."]
    if kind == "lx":
        alive = np.where(values > 0, values, np.nan)
        return 1 - np.append(values[1:], np.nan) / alive, [f"{name!r} was read as survivors."]
    return values, notes
