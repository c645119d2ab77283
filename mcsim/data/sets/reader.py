"""From files or arrays, and a market's keys, to the series of a set."""

import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from mcsim.core.errors import InputError
from mcsim.data import workbook
from mcsim.data.sets import binary, long
from mcsim.data.sets.arrays import Arrays
from mcsim.data.sets.catalogue import Catalogue, Curves
from mcsim.data.sets.grid import Grid
from mcsim.data.sets.regulator import SHEETS, Regulator
from mcsim.data.sets.series import KIND_KEYS, Kind, RateKind, Role, Series, Units, settle
from mcsim.data.sets.text import TextGrid
from mcsim.data.sets.wide import Stack, Wide
from mcsim.data.source import located
from mcsim.formats.wording import count


class File(NamedTuple):
    """A file, with enough of its state to be a sound key for a cache."""

    name: str
    """That of its series, if it has one."""
    path: Path
    start: bytes
    version: tuple[int, ...]

    @classmethod
    def open(cls, name: str, path: Path) -> "File":
        path = located(path)
        try:
            if path.exists() and not path.is_file():
                raise InputError("file", f"{path} is not a file. Name a file, or a list of them.")
            with path.open("rb") as file:
                start, status = file.read(1 << 16), path.stat()
        except OSError as error:
            problem = f"{path}: cannot be read: {error.strerror}. Check the path."
            raise InputError("file", problem) from None
        return cls(name, path, start, (status.st_size, status.st_mtime_ns, status.st_ino))


class Request(NamedTuple):
    """The keys of `ScenarioSet`. For `cash` and `inflation`, False is a constant rate."""

    source: tuple[File, ...] | Arrays
    assets: tuple[str, ...]
    cash: str | bool | None
    inflation: str | bool | None
    values: Kind | None
    cash_values: RateKind | None
    inflation_values: RateKind | None
    units: Units | None
    periods_per_year: float | None
    sheet: str | None
    decimal: str | None


class Scenarios(NamedTuple):
    source: str
    size: int
    periods: int
    per_year: float | None
    """None if nothing says how long a period is."""
    dated: bool
    """Whether its dates leave no doubt of that."""
    labels: Sequence[str] | None
    assets: list[Series]
    cash: Series | None
    inflation: Series | None
    curves: Curves | None


@functools.lru_cache(maxsize=2)  # a comparison takes two in turn
def read(request: Request) -> Scenarios:
    try:
        return _read(request)
    except OSError as error:
        raise InputError("file", f"this cannot be read: {error.strerror or error}.") from None
    except MemoryError:
        raise InputError("file", "the set does not fit in memory. Use fewer scenarios.") from None


def _read(request: Request) -> Scenarios:
    source = request.source
    catalogue = source if isinstance(source, Arrays) else _catalogue(source, request)
    rates: dict[Role, str] = {}
    for role, name, own in (
        ("cash", request.cash, catalogue.cash),
        ("inflation", request.inflation, catalogue.inflation),
    ):
        if chosen := catalogue.find(name, role) if isinstance(name, str) else name is None and own:
            rates[role] = chosen  # type: ignore[index]
    assets = [catalogue.find(name, "assets") for name in request.assets]
    assets = assets or catalogue.assets(list(rates.values()))
    if len(set(assets)) < len(assets):
        raise InputError("assets", "a series is named twice. Name each once.")
    names = list(dict.fromkeys([*assets, *rates.values()]))
    curves = catalogue.curves()
    raws = dict(zip(names, catalogue.read(names), strict=True))
    per_year = _per_year(list(raws.values()), request.periods_per_year)

    def serving(role: Role, name: str) -> Series:
        kind = getattr(request, KIND_KEYS[role]) or raws[name].kind
        return raws[name]._replace(role=role, kind=kind)

    used = [serving("assets", name) for name in assets] + [serving(*rate) for rate in rates.items()]
    series = settle(used, request.units, per_year or 1.0, catalogue.together)
    shapes = {one.name: (len(one.numbers), one.periods) for one in series}
    if curves:
        shapes["the curve"] = len(curves.states[0]), curves.phi.shape[1] - 1
    by_rate = dict(zip(rates, series[len(assets) :], strict=True))
    return Scenarios(
        catalogue.source,
        *_shape(shapes),
        per_year,
        any(raw.times.per_year and not raw.times.counted for raw in raws.values()),
        next((raw.labels for raw in raws.values() if raw.labels), None),
        [one._replace(name=catalogue.asset_name(one.name)) for one in series[: len(assets)]],
        by_rate.get("cash"),
        by_rate.get("inflation"),
        curves,
    )


def _catalogue(files: tuple[File, ...], request: Request) -> Catalogue:
    grids = [_grids(file, request.sheet, request.decimal) for file in files]
    if len(files) > 1:
        for file, own in zip(files, grids, strict=True):
            if len(own) > 1:
                problem = f"{file.path.name} has several sheets. Choose from: {', '.join(own)}."
                raise InputError("sheet", problem)
        tables = {f.name: _wide(*own.values()) for f, own in zip(files, grids, strict=True)}
        return Wide("the set", tables)
    source, sheets = files[0].path.name, grids[0]
    stacks = {name: _wide(opener) for name, opener in sheets.items()}
    if regulator := Regulator.of_workbook(source, stacks):
        return regulator
    if len(sheets) > 1:
        return _long_sheet(source, sheets) or Wide(source, stacks)
    [(name, opener)] = sheets.items()
    grid = opener()
    if header := long.header_of(grid):
        return long.Long(grid, header)
    stack = Stack.read(grid)
    # The one series of a file has no name of its own, and takes any.
    name = request.assets[0] if request.assets and name not in SHEETS else files[0].name
    return Regulator.of_stack(stack) or Wide(source, {name: lambda: stack})


def _long_sheet(source: str, sheets: dict[str, Callable[[], Grid]]) -> long.Long | None:
    """The first sheet with numbers, if it is a long table. The others may hold only notes."""
    grids = (opener() for opener in sheets.values())
    tables = (grid for grid in grids if any(row.is_data for row in grid.head))
    if not ((grid := next(tables, None)) and (header := long.header_of(grid))):
        return None
    if next(tables, None):
        raise InputError("sheet", f"{source} has several tables. Choose from: {', '.join(sheets)}.")
    return long.Long(grid, header)


def _grids(file: File, sheet: str | None, decimal: str | None) -> dict[str, Callable[[], Grid]]:
    if not workbook.is_workbook(file.start):
        if sheet is not None:
            raise InputError("sheet", f"{file.path.name} is not a workbook. Leave this out.")
        if file.start.startswith(b"PAR1"):
            return {"": lambda: binary.ParquetGrid(file.path)}
        return {"": lambda: TextGrid(file.path, decimal)}
    sheets = binary.sheets(file.path, decimal)
    if not sheets:
        raise InputError("file", f"{file.path.name} has no sheets. Save it again.")
    if sheet is None:
        return sheets
    name = workbook.named(file.path.name, list(sheets), sheet)
    return {name: sheets[name]}


def _wide(opener: Callable[[], Grid]) -> Callable[[], Stack]:
    def stack() -> Stack:
        grid = opener()
        if long.header_of(grid):
            problem = "there is a long table, which holds a whole set. Name it alone."
            raise grid.fault(problem, key="sheet" if ", sheet " in grid.name else "file")
        return Stack.read(grid)

    return stack


def _per_year(raws: Sequence[Series], stated: float | None) -> float | None:
    found, origin = stated, "this"
    for raw in raws:
        own = raw.times.per_year
        if own is None or (stated and raw.times.counted):
            continue
        if found and not math.isclose(own, found, rel_tol=1e-6):
            problem = f"the dates of {raw.name} give {own:g} a year, and {origin} {found:g}."
            raise InputError(
                "periods_per_year" if stated else "file", f"{problem} Make them agree."
            )
        found, origin = own, origin if stated else f"those of {raw.name}"
    return found


def _shape(shapes: dict[str, tuple[int, int]]) -> tuple[int, int]:
    def shown(name: str) -> str:
        scenarios, periods = shapes[name]
        return f"{name} has {count(scenarios, 'scenario')} of {count(periods, 'period')}"

    first = next(iter(shapes))
    if odd := [name for name, shape in shapes.items() if shape != shapes[first]]:
        raise InputError("file", f"{shown(first)}, but {shown(odd[0])}. Make them agree.")
    return shapes[first]
