"""`mcsim data`, and the options of the commands that read a data file."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import typer

from mcsim.cli.common import Delivery, Json
from mcsim.core.errors import InputError, restated

File = Annotated[Path, typer.Argument(metavar="FILE", help="CSV, text or a workbook.")]
Units = Annotated[
    Literal["percent", "fraction"] | None,
    typer.Option(help="Whether 0.4, with no percent sign, is 0.4% or 40%."),
]
Start = Annotated[str | None, typer.Option(metavar="DATE", help="The first date, such as 1950-06.")]
End = Annotated[str | None, typer.Option(metavar="DATE", help="The last date.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
Table = Annotated[
    str | None, typer.Option(metavar="NAME", help="Which table: its label, title or number.")
]
DayFirst = Annotated[
    bool | None,
    typer.Option(
        "--day-first/--month-first", help="Whether 01/02/2024 is 1 February or 2 January."
    ),
]
Decimal = Annotated[Literal[".", ","] | None, typer.Option(help="The decimal mark.")]


def data(
    file: File,
    values: Annotated[
        Literal["returns", "prices", "yields", "qx", "mx", "lx"] | None,
        typer.Option(help="What the columns hold."),
    ] = None,
    units: Units = None,
    start: Start = None,
    end: End = None,
    sheet: Sheet = None,
    day_first: DayFirst = None,
    decimal: Decimal = None,
    year: Annotated[int | None, typer.Option(help="Which year's life table.")] = None,
    sex: Annotated[
        Literal["female", "male"] | None, typer.Option(help="Which sex's life table.")
    ] = None,
    column: Annotated[str | None, typer.Option(help="The column of a life table.")] = None,
    age: Annotated[
        list[int] | None, typer.Option(help="An age of a life table to show. Repeatable.")
    ] = None,
    interest: Annotated[
        float | None,
        typer.Option(min=-0.5, max=0.75, help="Also value annuities, at a rate such as 0.023."),
    ] = None,
    json: Json = False,
    table: Table = None,
) -> None:
    """Show how a file of returns or a life table is read.

    Returns may also be given as prices. The options settle what a file leaves open, and an error
    says when one is needed. Curves, cash flows and scenario sets are not shown.
    """
    from mcsim.data.calendar import dated
    from mcsim.data.life import ages, reader
    from mcsim.data.life.summary import LifeSummary
    from mcsim.data.returns.file import KINDS, ReturnsFile
    from mcsim.data.returns.summary import ReturnsSummary
    from mcsim.data.source import Source, TableFile

    place = TableFile(file, sheet, table, decimal, day_first)

    def life_table() -> LifeSummary:
        wanted = reader.Wanted(year, sex, column, None if values in KINDS else values)
        return LifeSummary(reader.read(place, wanted), interest, age)

    def returns() -> ReturnsSummary:
        summary = ReturnsSummary.of(ReturnsFile(place, start, end), values, units)
        summary.errors = list(map(as_option, summary.errors))
        return summary

    for_dates = _given(units=units, start=start, end=end, day_first=day_first)
    for_ages = _given(year=year, sex=sex, column=column, age=age, interest=interest)
    if values is not None:
        (for_dates if values in KINDS else for_ages).insert(0, "values")
    with restated(as_option):
        source = Source.open(file)
        by_age = source.is_xml or ages.holds_ages(source, sheet)
        if by_age and for_dates and not for_ages:
            with suppress(InputError):  # a retiree's returns may be listed by age as well as date
                return Delivery(json=json).show(returns())
        if by_age:
            _refuse("a life table", for_dates)
        elif dated.has_dates(source.sheet(sheet)):
            _refuse("dated rows", for_ages)
        elif not for_dates and not for_ages and not ages.tables(source.sheet(sheet)):
            raise InputError(
                "file",
                f"{source.name} has no rows with a date and a number, and none with an age. Give "
                "returns a column of dates such as 2024-01, or a life table the columns age "
                "and qx. A scenario set, a curve or an assumptions table is read by the market "
                "that names it: check one with `mcsim run`.",
            )
        else:
            by_age = bool(for_ages)
        Delivery(json=json).show(life_table() if by_age else returns())


def as_option(error: InputError) -> InputError:
    """Let an error about a scenario's key name the option that stands for it."""
    names = {"file": "", "day_first": "--day-first or --month-first"}
    return InputError(names.get(error.field, f"--{error.field.replace('_', '-')}"), error.problem)


def _given(**options: object) -> list[str]:
    return [key for key, value in options.items() if value is not None]


def _refuse(content: str, keys: list[str]) -> None:
    for key in keys:
        raise InputError(key, f"this does not apply, as the file holds {content}. Leave it out.")
