"""A scenario as tables that a trustee can read, whatever its strategy and market."""

from collections.abc import Mapping
from typing import Any

from mcsim.core.quantity import Quantity
from mcsim.formats.tables import Rows
from mcsim.report import words
from mcsim.report.notation import Notation
from mcsim.report.page import Block, Section
from mcsim.report.sections import glossary
from mcsim.report.sections.glossary import Entry, Table, Writer

_TITLE = "What we assumed"
_TEXT = "Every figure in this report depends on these assumptions."
_AS_TYPED = " The settings of {} are shown as they were entered, without units."
_NAMED_COLUMNS = 6
"""A matrix with more columns numbers them, so that it fits the page."""
_LARGEST_MATRIX = 30
_LATER = {"wealth": -1, "start": 1, "end": 1, "at": 1, "indexed": 2, "review": 2, "timing": 3}
"""How much is said before when and how."""


def section(
    scenario: Table,
    described: Mapping[str, Quantity] | None = None,
    read: Table | None = None,
    title: str = _TITLE,
) -> Section:
    """Of a stored scenario, with a result's `described`, and the figures `read` from files."""
    market = {**scenario["market"], **(read or {})}
    strategy = {**scenario["strategy"], **market.pop("strategy", {})}
    sheet = _Sheet(Writer(Notation.of(scenario), _assets(market)), described or {})
    sheet.add("strategy", strategy, "The strategy", "strategy")
    sheet.add("market", market, "The market", "market")
    if assumed := scenario["run"].get("assume"):
        # Its values per asset would be mistaken for the market's in the table of assets.
        table = {"type": "black-scholes", **assumed}
        sheet.add("market", table, "The market that the strategy plans for", "run.assume", False)
    blocks = [sheet.by_asset(), *sheet.blocks, *sheet.matrices]
    text = _TEXT + _AS_TYPED.format(" and ".join(sheet.unknown)) * bool(sheet.unknown)
    return Section(title, text, blocks=[block for block in blocks if block.rows or block.pairs])


def _assets(market: Table) -> list[str]:
    names = market.get("assets")
    return names if isinstance(names, list) and all(isinstance(x, str) for x in names) else []


class _Sheet:
    """Sorts fields into lists of labels and values, a table of assets, and matrices."""

    def __init__(self, writer: Writer, described: Mapping[str, Quantity]) -> None:
        self.writer, self.described = writer, described
        self.blocks: list[Block] = []
        self.matrices: list[Block] = []
        self.columns: dict[str, dict[str, str]] = {}
        self.own: list[str] = []
        """The paths of the tables whose classes are a user's own."""
        self.unknown: list[str] = []
        """The names of those that have a field with no description."""

    def add(self, key: str, table: Table, title: str, path: str, shared: bool = True) -> None:
        """The table that `key` holds, and those in it. Only `shared` ones join that of assets."""
        part = glossary.known(key, table)
        if "type" not in table and any(path.startswith(f"{own}.") for own in self.own):
            part = None  # a user's table, whose key may be like one of ours by chance
        if part is None:
            self.own.append(path)
        elif "idle" in part and all(table.get(k) == x for k, x in part["idle"].items()):
            return
        heading = f"{title}: {glossary.type_title(key, table)}" if "type" in table else title
        self.blocks.append(Block(heading, pairs=(pairs := [])))
        entries = {name: self._entry(part, name, table, path) for name in table}
        skipped = {"type", *(part or {}).get("unlisted", ()), *(e.along for e in entries.values())}
        for name in sorted(table, key=lambda name: _LATER.get(name, 0) if part else 0):
            value, entry = table[name], entries[name]
            if name in skipped or _is_idle(value, entry, table):
                continue
            if inner := _tables_in(value, entry):
                for i, each in enumerate(inner, 1):
                    bundled = part is not None or "type" in each
                    label = glossary.key_title(name) if bundled else entry.label
                    label += f" {i}" * (len(inner) > 1)
                    if path.count(".") and name == "mortality":
                        label += f" ({title[:1].lower()}{title[1:]})"
                    self.add(name, each, label, f"{path}.{name}", shared and len(inner) == 1)
            elif entry.along:
                places = [
                    self.writer.value(x, entries[entry.along]) for x in _list(table[entry.along])
                ]
                pairs.append((entry.label, self.writer.series(_list(value), entry, places)))
            elif _is_matrix(value):
                self.matrices.append(self._matrix(value, entry, "" if shared else title))
            elif entry.column and isinstance(value, list | dict):
                self._per_asset(value, entry, "" if shared else title)
            elif not entry.pairs or value or len(self.writer.assets) > 1:
                pairs.append(self._pair(value, entry))
        bare = any(f"{path}.{name}" not in self.described for name in table.keys() - skipped)
        if part is None and "type" in table and pairs and bare:
            self.unknown.append(f"“{glossary.type_title(key, table)}”")

    def by_asset(self) -> Block:
        columns = self.columns
        names = dict.fromkeys(name for column in columns.values() for name in column)
        rows = [[name, *(column.get(name, "") for column in columns.values())] for name in names]
        return Block("The assets", [["", *columns], *rows] if rows else (), typed=True)

    def _entry(self, part: Table | None, name: str, table: Table, path: str) -> Entry:
        if part is None:
            return Entry.of(name, self.described.get(f"{path}.{name}"))
        return self.writer.priced(glossary.entry(part, name, table), table)

    def _pair(self, value: object, entry: Entry) -> tuple[str, str]:
        if entry.negative and isinstance(value, float) and value < 0:
            return entry.negative, self.writer.value(-value, entry)
        return entry.label, self.writer.value(value, entry)

    def _per_asset(self, values: list[Any] | dict[str, Any], entry: Entry, whose: str) -> None:
        if isinstance(values, dict):
            values = dict.fromkeys(self.writer.assets, entry.absent) | values
        else:
            values = dict(zip(self._names(len(values)), values, strict=True))
        heading, bare = entry.column + f" ({whose})" * bool(whose), entry._replace(after="")
        self.columns[heading] = {name: self.writer.value(x, bare) for name, x in values.items()}

    def _names(self, count: int) -> list[str]:
        """Of the first assets: a market lists its stocks before its bond funds."""
        named = list(self.writer.assets[:count])
        return named + [f"Asset {i + 1}" for i in range(len(named), count)]

    def _matrix(self, matrix: list[list[float]], entry: Entry, whose: str) -> Block:
        title, size = entry.label + f" ({whose})" * bool(whose), (len(matrix), len(matrix[0]))
        if max(size) > _LARGEST_MATRIX:
            return Block(title, pairs=[("See the appendix", "{} rows of {}".format(*size))])
        names, heads = ([str(i + 1) for i in range(n)] for n in size)
        if entry.pairs and size[0] <= _NAMED_COLUMNS:
            names = heads = self._names(size[0])
        elif entry.pairs:
            names = [f"{i}. {name}" for i, name in enumerate(self._names(size[0]), 1)]
        rows: Rows = [["", *heads]] + [
            [name, *(self._cell(x, entry, j > i) for j, x in enumerate(row))]
            for i, (name, row) in enumerate(zip(names, matrix, strict=True))
        ]
        return Block(title, rows, matrix=True, typed=True)

    def _cell(self, value: float, entry: Entry, above_diagonal: bool) -> str:
        if not entry.pairs:
            return self.writer.value(value, entry)
        return "" if above_diagonal else words.signed(f"{value + 0.0:.2f}")


def _is_idle(value: object, entry: Entry, table: Table) -> bool:
    unused = any(table.get(field) not in needed for field, needed in entry.only.items())
    return unused or value in (None, [], {}, entry.usual)


def _tables_in(value: object, entry: Entry) -> list[Table]:
    """The parts of a strategy or market in a field, as opposed to values that are tables."""
    if not all(isinstance(each, dict) for each in _list(value)) or entry.along or entry.column:
        return []
    parts = _list(value)
    is_value = entry.unit in ("file", "given") or (entry.unit == "money" and "file" not in parts[0])
    return [] if is_value else parts


def _is_matrix(value: object) -> bool:
    rows = _list(value)
    if not all(isinstance(row, list) and row and len(row) == len(rows[0]) for row in rows):
        return False
    return all(isinstance(x, int | float) for row in rows for x in row)


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
