"""What a reader calls the inputs that a study varies, and their values in words."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mcsim.core.quantity import Quantity
from mcsim.formats import wording
from mcsim.formats.stored import Json
from mcsim.report import words
from mcsim.report.digits import rounded
from mcsim.report.notation import MONEY, PLAIN, SHARE, Notation
from mcsim.report.sections import glossary
from mcsim.report.sections.glossary import Entry, Table, Writer
from mcsim.results.result import Result

_QUANTITIES = {"money": MONEY, "percent": SHARE, "points": SHARE}
_PLAIN_PARTS = glossary.key_title("allocation"), glossary.key_title("spending")


class Field(NamedTuple):
    label: str
    entry: Entry
    writer: Writer
    key: str
    sign: int = 1
    """-1 for a negative number that is written as a positive one, such as a payment out."""

    @classmethod
    def of(cls, result: Result, path: str, values: Sequence[Json] = ()) -> "Field":
        """At a dotted path of the result's scenario, where it takes these values."""
        assets = result.scenario["market"].get("assets") or ()
        writer = Writer(Notation.of(result.scenario), assets)
        context, part, table, name, rest = _located(result.scenario, path)
        entry = Entry.of(name, result.described.get(path))
        entry = entry if part is None else glossary.entry(part, name, table)
        out = entry.negative and values and all(is_number(x) and x < 0 for x in values)  # type: ignore[operator]
        label = entry.negative if out else entry.label
        if rest:
            label, entry = _inside(table, name, rest, entry, part, writer)
        speaks_for_itself = context in _PLAIN_PARTS and len(label.split()) > 3
        if context and not (entry.along or speaks_for_itself or label.startswith(context)):
            label = context if label == "Amount" else f"{context}: {words.lowered(label)}"
        return cls(label, writer.priced(entry, table), writer, name, -1 if out else 1)

    @property
    def quantity(self) -> Quantity:
        return _QUANTITIES.get(self.entry.unit, PLAIN)

    def text(self, value: Any, digits: int = 14, bare: bool = False) -> str:
        """Such as "€30,000 a year", or if it is `bare`, "€30,000"."""
        if isinstance(value, dict) and "type" in value:
            return glossary.type_title(self.key, value)
        if is_number(value) and math.isfinite(value):
            value = (
                rounded(self.sign * value, digits)
                if isinstance(value, float)
                else self.sign * value
            )
            if self.entry.unit == "date":
                return self.writer.notation.date(value)
        after = "" if bare else self.entry.after.partition(",")[0]
        return self.writer.value(value, self.entry._replace(after=after))

    def texts(self, values: Sequence[Json]) -> list[str]:
        """Bare, unless only the values as they were typed tell them apart."""
        texts = [self.text(value, bare=True) for value in values]
        tables = [x for x in values if isinstance(x, dict)]
        if len(set(texts)) < len(texts) == len(tables):
            texts = [self._peculiar(table, tables) for table in tables]
        return texts if len(set(texts)) == len(texts) else list(map(wording.label, values))

    def _peculiar(self, table: Table, tables: Sequence[Table]) -> str:
        """What tells one table from the others of its type."""
        part = glossary.known(self.key, table) or {}
        alike = [x for x in tables if x.get("type") == table.get("type")]
        texts = [self.text(table)] * (len(alike) < len(tables))
        for key, value in table.items():
            entry = glossary.entry(part, key, table)
            if value not in (None, entry.usual) and any(x.get(key) != value for x in alike):
                texts.append(f"{words.lowered(entry.label)} {self.writer.value(value, entry)}")
        return ", ".join(texts) or self.text(table)


def named(result: Result, values: Mapping[str, Sequence[Json]]) -> dict[str, Field]:
    """By path. Fields that would read alike are told apart by their paths."""
    found = {path: Field.of(result, path, own) for path, own in values.items()}
    labels = [field.label for field in found.values()]
    return {
        path: field._replace(
            label=f"{field.label} ({path})" if labels.count(field.label) > 1 else field.label
        )
        for path, field in found.items()
    }


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _located(scenario: Table, path: str) -> tuple[str, Table | None, Table, str, str]:
    """The innermost table on a path: its title, glossary and keys; its key; and what is left."""
    key, _, rest = path.partition(".")
    table, context = scenario[key], ""
    while True:
        part = glossary.known(key, table)
        name, _, rest = rest.partition(".")
        inner, title = table.get(name), glossary.key_title(name)
        position, _, further = rest.partition(".")
        if isinstance(inner, list) and further and isinstance(inner[0], dict):
            title += f" {int(position) + 1}" * (len(inner) > 1)
            inner, rest = inner[int(position)], further
        entry = glossary.entry(part or {}, name, table)
        if not (rest and isinstance(inner, dict)) or entry.column or entry.unit == "money":
            return context, part, table, name, rest
        key, table, context = name, inner, title


def _inside(
    table: Table, name: str, rest: str, entry: Entry, part: Table | None, writer: Writer
) -> tuple[str, Entry]:
    """The label of one entry of a list, a matrix or a schedule."""

    def asset(key: str) -> str:
        if key in writer.assets or not key.isdecimal():
            return key
        return writer.assets[int(key)] if int(key) < len(writer.assets) else f"asset {int(key) + 1}"

    first, _, second = rest.partition(".")
    if entry.along and first.isdecimal():
        places, label = table[entry.along], entry.label.partition(",")[0]
        label = f"Share in {asset(second)}" if second else label
        position = int(first) - (len(table[name]) - len(places))
        place = writer.value(
            places[max(position, 0)], glossary.entry(part or {}, entry.along, table)
        )
        each = entry.each if position >= 0 else "{value} below {place}"
        return each.format(value=label, place=place), entry
    if entry.pairs and second:
        return f"Correlation of {asset(first)} and {asset(second)}", entry
    if entry.column:
        heading = entry.column.partition(",")[0].replace(" a year", "")
        return f"{heading}, {asset(rest)}", entry
    keys = (f"no. {int(k) + 1}" if k.isdecimal() else k.replace("_", " ") for k in rest.split("."))
    in_unit = first.isdecimal() or first.startswith("amount")
    return f"{entry.label}, {' '.join(keys)}", entry if in_unit else Entry(entry.label)
