"""`mcsim data`, and the options of the commands that read a data file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from mcsim.cli.common import Json, show
from mcsim.errors import InputError

File = Annotated[Path, typer.Argument(metavar="FILE", help="CSV, text or a workbook.")]
Units = Annotated[
    Literal["percent", "fraction"] | None, typer.Option(help="Of returns with no percent sign.")
]
Start = Annotated[str | None, typer.Option(metavar="DATE", help="The first date, such as 1950-06.")]
End = Annotated[str | None, typer.Option(metavar="DATE", help="The last date.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="The order in 01/02/2024.")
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
    sex: Annotated[Literal["female", "male"] | None, typer.Option(help="Which life table.")] = None,
    column: Annotated[str | None, typer.Option(help="The column of a life table.")] = None,
    age: Annotated[list[int] | None, typer.Option(help="An age to show. Repeatable.")] = None,
    interest: Annotated[
        float | None,
        typer.Option(min=-0.5, max=0.75, help="Also value annuities, at a rate such as 0.023."),
    ] = None,
    json: Json = False,
) -> None:
    """Show what is read from a file of returns or prices, or from a life table."""
    from mcsim.data.life import reader
    from mcsim.data.life.summary import LifeSummary
    from mcsim.data.returns.file import KINDS, ReturnsFile
    from mcsim.data.returns.summary import ReturnsSummary
    from mcsim.data.source import Source

    with keys_as_options():
        if reader.is_life_table(Source.open(file), sheet):
            dated = values if values in KINDS else None
            _refuse(
                "a life table", values=dated, units=units, start=start, end=end, day_first=day_first
            )
            deaths = reader.read(
                file, year=year, sex=sex, column=column, values=values, sheet=sheet, decimal=decimal
            )
            show(LifeSummary(deaths, interest, age), json)
            return
        table = ReturnsFile(
            file, sheet=sheet, day_first=day_first, decimal=decimal, start=start, end=end
        )
        _refuse("dated rows", year=year, sex=sex, column=column, age=age, interest=interest)
        _refuse("dated rows", values=None if values in KINDS else values)
        summary = ReturnsSummary.of(table, values, units)
        summary.errors = list(map(_as_option, summary.errors))
        show(summary, json)


@contextmanager
def keys_as_options() -> Iterator[None]:
    """Let an error about a scenario's key name the option that stands for it."""
    try:
        yield
    except InputError as error:
        raise _as_option(error) from None


def _as_option(error: InputError) -> InputError:
    names = {"file": "", "day_first": "--day-first or --month-first"}
    return InputError(names.get(error.field, f"--{error.field.replace('_', '-')}"), error.problem)


def _refuse(content: str, **options: Any) -> None:
    for key, given in options.items():
        if given is not None:
            raise InputError(
                key, f"this does not apply, as the file holds {content}. Leave it out."
            )
