"""`mcsim fit`."""

from typing import Annotated, Literal

import typer

from mcsim.cli.common import Delivery, Json
from mcsim.cli.data import DayFirst, Decimal, End, File, Sheet, Start, Table, Units, as_option
from mcsim.core.errors import InputError, restated

Held = Annotated[
    Literal["returns", "prices", "yields"] | None, typer.Option(help="What that column holds.")
]


def fit(
    file: File,
    assets: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="A risky asset's column. Repeatable.")
    ] = None,
    values: Annotated[
        Literal["returns", "prices"] | None, typer.Option(help="What the assets' columns hold.")
    ] = None,
    cash: Annotated[
        str,
        typer.Option(
            metavar="COLUMN|RATE", help="The column of cash, or a continuously compounded rate."
        ),
    ] = "0",
    cash_values: Held = None,
    inflation: Annotated[
        str,
        typer.Option(
            metavar="COLUMN|RATE", help="The column of inflation, or a simple rate per year."
        ),
    ] = "0",
    inflation_values: Held = None,
    excess: Annotated[
        bool, typer.Option("--excess", help="The assets' returns are in excess of cash.")
    ] = False,
    dividends: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The first asset's dividends per year.")
    ] = None,
    units: Units = None,
    start: Start = None,
    end: End = None,
    sheet: Sheet = None,
    day_first: DayFirst = None,
    decimal: Decimal = None,
    json: Json = False,
    table: Table = None,
) -> None:
    """Estimate a Black-Scholes market from returns or prices.

    Prints a [market] table to paste into a scenario, with a standard error beside each estimate.
    """
    from mcsim.data.returns.file import ReturnsFile
    from mcsim.data.returns.fit import Fit
    from mcsim.data.returns.periods import join
    from mcsim.data.source import TableFile

    with restated(as_option):
        record = join(
            ReturnsFile(TableFile(file, sheet, table, decimal, day_first), start, end),
            assets or (),
            cash=_column_or_rate(cash, "cash"),
            inflation=_column_or_rate(inflation, "inflation"),
            dividends=dividends,
            excess=excess,
            values=values,
            cash_values=cash_values,
            inflation_values=inflation_values,
            units=units,
        )
        Delivery(json=json).show(Fit.of(record))


def _column_or_rate(text: str, key: str) -> str | float:
    try:
        rate = float(text)
    except ValueError:
        return text
    if not -0.5 <= rate <= 0.75:
        raise InputError(key, f"{text} is out of range. It is a fraction: for 3%, write 0.03.")
    return rate
