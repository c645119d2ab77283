"""A table of paths as CSV or Parquet, written a block of rows at a time."""

import csv
import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mcsim.core.files import replacing
from mcsim.io.export import check_destination, spreadsheet_cell
from mcsim.io.parquet import write_blocks

Columns = dict[str, np.ndarray]


def check_table_destination(path: Path) -> None:
    check_destination(path, (".csv", ".parquet"))


def save_table(blocks: Iterator[Columns], path: Path) -> None:
    with replacing(path) as file:
        (write_blocks if path.suffix.lower() == ".parquet" else _write_csv)(file, blocks)


def _write_csv(file: BinaryIO, tables: Iterable[Columns]) -> None:
    for i, table in enumerate(tables):
        if i == 0:
            header = io.StringIO()
            csv.writer(header).writerow(map(spreadsheet_cell, table))
            file.write(header.getvalue().encode(errors="replace"))
        rows = zip(*map(_texts, table.values()), strict=True)
        file.writelines(b",".join(row) + b"\r\n" for row in rows)


def _texts(column: np.ndarray) -> list[bytes]:
    """The shortest decimals that read back as the same numbers. NaN is an empty cell."""
    if column.dtype == bool:
        column = column.astype(np.uint8)
    return np.where(np.isnan(column), b"", column.astype(bytes)).tolist()
