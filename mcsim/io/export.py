"""Results as JSON, CSV, Excel and Parquet, and figures as images."""

import csv
import io
import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from mcsim.core.errors import InputError
from mcsim.core.files import check_writable, replacing, write_atomically
from mcsim.formats.stored import Json
from mcsim.formats.tables import Record, columns_of
from mcsim.io import parquet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mcsim.results.base import Document


def as_json(table: Json) -> str:
    return json.dumps(table, indent=2, allow_nan=False) + "\n"


def as_csv(records: list[Record]) -> str:
    columns = columns_of(records)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(spreadsheet_cell, columns))
    writer.writerows([spreadsheet_cell(record.get(key)) for key in columns] for record in records)
    return text.getvalue()


def spreadsheet_cell(value: object) -> object:
    if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n")):
        return f"'{value}"  # a spreadsheet would run it as a formula
    return None if isinstance(value, float) and math.isnan(value) else value


def _write_json(file: BinaryIO, result: "Document") -> None:
    file.write(as_json(result.to_dict()).encode())


def _write_csv(file: BinaryIO, result: "Document") -> None:
    file.write(as_csv(result.records()).encode(errors="backslashreplace"))


def _write_workbook(file: BinaryIO, result: "Document") -> None:
    from mcsim.io.sheets import sheets_of  # `mcsim --help` should not wait for NumPy or openpyxl
    from mcsim.io.workbook import write_workbook

    write_workbook(file, sheets_of(result))


def _write_parquet(file: BinaryIO, result: "Document") -> None:
    table = result.to_dict()
    about = {k: v for k, v in table.items() if k in ("kind", "scenario", "run", "warnings")}
    if "results" in table:
        about["scenarios"] = {name: run["scenario"] for name, run in table["results"].items()}
    parquet.write_records(file, result.records(), about)


_WRITERS = {
    ".json": _write_json,
    ".csv": _write_csv,
    ".xlsx": _write_workbook,
    ".parquet": _write_parquet,
}


def check_destination(path: Path, suffixes: tuple[str, ...] = tuple(_WRITERS)) -> None:
    """Refuse a file that could not be written, before any work is spent on its contents."""
    if path.suffix.lower() not in suffixes:
        problem = f"the format is not known. End the name with {' or '.join(suffixes)}."
        raise InputError(str(path), problem)
    if path.suffix.lower() == ".parquet":
        parquet.check_installed(path)
    check_writable(path)


def check_figure_destination(path: Path) -> None:
    check_destination(path, (".png", ".svg", ".pdf"))


def save_figure(figure: "Figure", path: Path) -> None:
    check_figure_destination(path)
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=130)
    write_atomically(path, image.getvalue())


def save(result: "Document", path: str | os.PathLike[str]) -> None:
    """Write a result, or the result of any study, in the format that the file's suffix names.

    The file is written whole or not at all.

    Args:
        result: What `simulate`, `compare`, `sweep` or another study returned.
        path: A `.json` file holds everything, and `load` opens it again. An `.xlsx` workbook has
            sheets for the figures, the years, the assumptions and the warnings. A `.csv` or
            `.parquet` file holds the table of `result.records()`. Parquet needs pyarrow.

    Example:
        >>> result = mc.simulate(mc.load("endowment"), paths=10_000)
        >>> mc.save(result, "endowment.xlsx")
    """
    from mcsim.results.base import Document

    if not isinstance(result, Document):
        problem = f"expected the result of a run or a study, not a {type(result).__name__}."
        raise InputError("result", f'{problem} Write mc.save(result, "result.json").')
    check_destination(path := Path(path))
    with replacing(path) as file:
        _WRITERS[path.suffix.lower()](file, result)
