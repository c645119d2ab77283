"""Tables as Parquet, which needs the optional pyarrow."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from mcsim.core.errors import InputError
from mcsim.formats.stored import Json
from mcsim.formats.tables import Record, columns_of

if TYPE_CHECKING:
    from pyarrow import Array


def check_installed(path: Path) -> None:
    try:
        import_module("pyarrow.parquet")
    except ImportError:
        problem = "Parquet needs pyarrow. Run pip install pyarrow, or write a .csv."
        raise InputError(str(path), problem) from None


def write_blocks(
    file: BinaryIO, blocks: Iterator[Mapping[str, object]], metadata: Mapping[str, Json] = {}
) -> None:
    """Each block holds the next rows, as an array for each column."""
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    notes = {f"mcsim.{key}": json.dumps(value, allow_nan=False) for key, value in metadata.items()}
    first = pa.table(next(blocks), metadata=notes)
    with ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for block in blocks:
            writer.write_table(pa.table(block))


def write_records(file: BinaryIO, records: list[Record], metadata: Mapping[str, Json]) -> None:
    columns = {
        _text(key): _typed([record.get(key) for record in records]) for key in columns_of(records)
    }
    write_blocks(file, iter([columns]), metadata)


def _typed(values: Sequence[str | float | None]) -> "Array":
    """In the first type that holds every value exactly. A sweep may mix numbers with words."""
    import pyarrow as pa

    values = [None if isinstance(x, float) and math.isnan(x) else x for x in values]
    present = [x for x in values if x is not None]
    if present and all(type(x) is bool for x in present):
        return pa.array(values, pa.bool_())
    if present and all(type(x) is int and -(2**63) <= x < 2**63 for x in present):
        return pa.array(values, pa.int64())
    if all(isinstance(x, float) or (type(x) is int and abs(x) <= 2**53) for x in present):
        return pa.array(values, pa.float64())
    return pa.array([None if x is None else _text(x) for x in values], pa.string())


def _text(value: str | float) -> str:
    """Half of a surrogate pair, which a file's name may hold, has no UTF-8."""
    text = value if isinstance(value, str) else json.dumps(value)
    return text.encode(errors="backslashreplace").decode()
