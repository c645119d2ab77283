"""What was read from a file of returns, for a user to check before relying on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcsim.core.errors import InputError
from mcsim.data.names import some
from mcsim.data.returns.file import ReturnsFile
from mcsim.data.returns.periods import join
from mcsim.formats.stored import Json, to_json
from mcsim.formats.tables import Printable, Rows
from mcsim.formats.wording import count


@dataclass(repr=False)
class ReturnsSummary(Printable):
    """Each column of a returns file, read by itself."""

    file: ReturnsFile
    columns: dict[str, dict[str, Any]]
    notes: list[str]
    errors: list[InputError]
    """Why some columns cannot be used as they are."""

    @classmethod
    def of(cls, file: ReturnsFile, values: str | None, units: str | None) -> "ReturnsSummary":
        columns, errors, reasons = {}, [], dict[str, list[str]]()
        for name, seen in file.columns.items():
            columns[name] = {"values": seen.kind or "unclear", "units": None}
            if seen.kind == "other":
                continue
            try:
                columns[name], notes = _column(file, name, values, units)
            except InputError as error:
                errors.append(error)
                continue
            for note in notes:
                reasons.setdefault(note, []).append(name)
        if errors and not any("count" in column for column in columns.values()):
            raise errors[0]
        notes = [
            note if repr(names[0]) in note else f"{some(names)}: {note}"
            for note, names in reasons.items()
        ]
        return cls(file, columns, file.notes + notes, errors)

    def to_dict(self) -> Json:
        file = self.file
        summary = {
            "file": file.name,
            "type": "returns",
            "rows": len(file.dates) - file.opening,
            "start": str(file.dates[file.opening]),
            "end": str(file.dates[-1]),
            "frequency": file.frequency.name,
            "columns": self.columns,
            "notes": self.notes,
            "warnings": self.warnings,
        }
        return to_json(summary)

    @property
    def warnings(self) -> list[str]:
        return list(map(str, self.errors))

    def _sections(self) -> list[str | Rows]:
        file, finer = self.file, self.file.frequency.per_year > 1
        header = ["column", "values", "units", "count", "missing", "first", "last"]
        table = [header + ["mean a row"] * finer + ["arithmetic", "geometric", "volatility"]]
        shown = ["mean"] * finer + ["arithmetic_mean", "geometric_mean", "volatility"]
        for name, column in self.columns.items():
            row = [name, column["values"], column["units"] or ""]
            row += [f"{column[key]:,.7g}" if key in column else "" for key in header[3:]]
            for key in shown:
                digits = 6 if key == "mean" else 4
                row.append(f"{column[key]:z.{digits}%}" if key in column else "")
            table.append(row)
        rows = count(len(file.dates) - file.opening, f"{file.frequency.name} row")
        legend = "The arithmetic mean, geometric mean and volatility are of returns, per year."
        kinds = {column["values"] for column in self.columns.values()}
        if "prices" in kinds:
            legend += "\nPrices and index levels are not returns: their changes are."
        if "yields" in kinds:
            legend += "\nYields are not returns: use them as cash, or as a bond through maturities."
        notes = ["\n".join(self.notes)] if self.notes else []
        title = f"{file.name}: {rows}, {file.dates[file.opening]} to {file.dates[-1]}"
        return [title, table, legend, *notes]


def _column(
    file: ReturnsFile, name: str, values: str | None, units: str | None
) -> tuple[dict[str, Any], list[str]]:
    """A column's figures, with returns and yields as fractions, and notes on it."""
    column = file.column(name, "file", values, units)
    missing = np.isnan(column.values[file.opening :])
    present = column.values[file.opening :][~missing]
    if not len(present):
        raise InputError("file", f"{name!r} has no values between these dates.")
    figures = {
        "values": column.kind,
        "units": None if column.kind == "prices" else column.units,
        "count": len(present),
        "missing": int(missing.sum()),
        "first": float(present[0]),
        "last": float(present[-1]),
    }
    if column.kind == "yields":
        note = (
            f"{count(missing.sum(), 'yield')} missing: {some(file.dates[file.opening :][missing])}."
        )
        return figures, [note] * bool(missing.any())
    record = join(file, [name], values=values, units=units)
    returns, per_year = record.gross[:, 0] - 1, record.frequency.per_year
    figures |= {
        "returns": len(returns),
        "periods_per_year": per_year,
        "mean": returns.mean(),
        "arithmetic_mean": returns.mean() * per_year,
        "geometric_mean": record.geometric_means[0],
    }
    if len(returns) > 1:
        figures["volatility"] = returns.std(ddof=1) * per_year**0.5
    leading = name == next(iter(file.columns))  # hints on every column would drown the notes
    return figures, record.notes[len(file.notes) :] + record.hints * leading
