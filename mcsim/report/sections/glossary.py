"""The labels and units of a scenario's fields, and their values in words."""

import functools
import re
import tomllib
from collections.abc import Mapping, Sequence
from importlib import resources
from types import MappingProxyType
from typing import Any, NamedTuple

from mcsim.core.quantity import Quantity
from mcsim.formats.wording import count, figure
from mcsim.report import words
from mcsim.report.digits import as_typed
from mcsim.report.notation import MONEY, SHARE, Notation

Table = Mapping[str, Any]
_LONGEST = 12
"""A longer list shows only its two ends."""
_QUANTITIES = {"money": MONEY, "percent": SHARE, "years": Quantity(unit="years")}
_UNITS: dict[str | None, str] = {"share": "percent", "chance": "percent", "years": "years"}
_UNITS |= {"money": "money", "present value": "money"}


class Entry(NamedTuple):
    """What a field is. One without a unit is shown as it was typed."""

    label: str
    unit: str = ""
    """money, percent, points, years, date, deadline, file, asset, ordinal, text or given."""
    after: str = ""
    """Words that follow a number, such as "a year"."""
    words: Mapping[str, str] = MappingProxyType({})
    """For each choice, as `str` writes it."""
    negative: str = ""
    """The label of a negative number, which then loses its sign."""
    usual: object = None
    """A value that is not worth a line."""
    only: Table = MappingProxyType({})
    """For other fields, the values without one of which this one has no effect."""
    unit_by: Mapping[str, Mapping[str, str]] = MappingProxyType({})
    """The unit, by the value of another field."""
    column: str = ""
    """Its heading in the table of assets, if it may have a value for each."""
    absent: object = 0.0
    """Its value for an asset that a table by name leaves out."""
    pairs: bool = False
    """Whether it is about pairs of assets."""
    along: str = ""
    """The field whose list gives the place of each entry of this one."""
    each: str = ""
    """How to write such a `{value}` with its `{place}`."""

    @classmethod
    def of(cls, key: str, quantity: Quantity | None = None) -> "Entry":
        """For a field that the glossary lacks, from any description that its class gave."""
        quantity = (quantity or Quantity()).named(key)
        return cls(str(quantity.label), _UNITS.get(quantity.unit, ""))


@functools.cache
def _glossary() -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("glossary.toml").read_text("utf-8"))


def known(key: str, table: Table) -> dict[str, Any] | None:
    """The glossary's part for the table that `key` holds; None if its type is a user's own."""
    glossary = _glossary()
    own = glossary.get(f"{key}:{table['type']}" if "type" in table else key)
    if own is None:
        return None
    return glossary["common"] | glossary.get(key, {}) | glossary.get(own.get("like"), {}) | own


def entry(part: Table, key: str, table: Table) -> Entry:
    """Of a field in a table, given the table's part of the glossary."""
    if not isinstance(found := part.get(key), dict) or "label" not in found:
        return Entry.of(key)
    known = Entry(**found)
    for field, units in known.unit_by.items():
        known = known._replace(unit=units.get(table.get(field, ""), ""))
    return known


def type_title(key: str, table: Table) -> str:
    """What a table's `type` is called. A user's own goes by the name of its class."""
    part = known(key, table)
    return part["title"] if part else words.kind(table)


def key_title(key: str) -> str:
    return _glossary().get(key, {}).get("title") or Entry.of(key).label


class Writer(NamedTuple):
    """Writes the values of one scenario's fields."""

    notation: Notation
    assets: Sequence[str]

    def value(self, value: Any, entry: Entry) -> str:
        if entry.unit == "given":
            return "yes"
        if isinstance(value, dict):
            return self._table(value, entry)
        if isinstance(value, list):
            return _shortened([self.value(x, entry._replace(after="")) for x in value], ", ")
        if str(value) in entry.words:
            return entry.words[str(value)]
        if isinstance(value, bool):
            return "yes" if value else "no"
        if not isinstance(value, int | float) or entry.unit == "text":
            return _text(str(value), entry)
        return f"{self._number(value, entry.unit)} {entry.after}".strip()

    def priced(self, entry: Entry, table: Table) -> Entry:
        """An amount that rises with inflation does so from time 0, whenever it is first paid."""
        if entry.unit != "money" or table.get("indexed") is not True:
            return entry
        return entry._replace(after=f"{entry.after} in {self.notation.prices}".strip())

    def series(self, values: Sequence[Any], entry: Entry, places: Sequence[str]) -> str:
        """A line for each place. With one value more, the first holds below the first place."""
        texts = [self._mix(value, entry) for value in values]
        below = [f"{texts.pop(0)} below {places[0]}"] if 0 < len(places) < len(texts) else []
        lines = (entry.each.format(value=v, place=p) for v, p in zip(texts, places, strict=False))
        return _shortened([*below, *lines], "\n")

    def _mix(self, value: Any, entry: Entry) -> str:
        if isinstance(value, list) and len(value) == len(self.assets):
            value = dict(zip(self.assets, value, strict=True))
        return self.value(value, entry)

    def _number(self, value: float, unit: str) -> str:
        if unit == "date":
            return self.notation.at(value)
        if unit == "deadline":
            return self.notation.during(0, value)
        if unit == "points":
            return count(round(100 * value, 10), "percentage point")
        if unit == "ordinal":
            return f"{value + 1:g}"
        if unit == "asset" and value in range(len(self.assets)):
            return self.assets[int(value)]
        if unit in _QUANTITIES:
            return self.notation.typed(value, _QUANTITIES[unit])
        return (
            str(value) if isinstance(value, int) else words.signed(figure(value, as_typed(value)))
        )

    def _table(self, table: Table, entry: Entry) -> str:
        """An amount that varies in time, or values by name."""
        if entry.unit == "money" and "amounts" in table:
            amounts = (self.value(x, entry) if x else "nothing" for x in table["amounts"])
            dates = (self.notation.since(years) for years in table["years"])
            return _shortened([f"{x} {date}" for x, date in zip(amounts, dates, strict=True)], "\n")
        if entry.unit == "money" and "raise_by" in table:
            rise, often = self._number(table["raise_by"], "percent"), table["raises_per_year"]
            when = "each year" if often == 1 else f"{often:g} times a year"
            return f"{self.value(table['amount'], entry)}, raised by {rise} {when}"
        return _shortened([f"{name} {self.value(x, entry)}" for name, x in table.items()], ", ")


def _text(text: str, entry: Entry) -> str:
    """A file goes by its name: its folder is the author's own business."""
    if entry.unit == "file" or re.match(r"(/|[A-Za-z]:\\|\\\\).*\.\w+$", text):
        return re.split(r"[/\\]", text)[-1]
    return f"from the data (“{text}”)" if entry.unit == "percent" else text


def _shortened(texts: list[str], joint: str) -> str:
    if len(texts) > _LONGEST:
        texts = [*texts[: _LONGEST - 4], f"… {len(texts) - _LONGEST + 2:,} more …", *texts[-2:]]
    return joint.join(texts)
