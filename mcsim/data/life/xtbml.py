"""Life tables in XTbML, the format of the Society of Actuaries' collection."""

import re
from typing import Any

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from mcsim.data.frame import choose
from mcsim.data.life.deaths import Deaths, checked
from mcsim.data.source import Source
from mcsim.errors import InputError


def is_xml(source: Source) -> bool:
    start = source.content[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    return start.lower().startswith((b"<?xml", b"<xtbml", b"<!doctype xtbml", b"<!--"))


def read(source: Source, column: str | None) -> Deaths:
    """The table by age alone; `column` picks one of several by its number."""
    try:
        root = ElementTree.fromstring(source.text().strip())
    except DefusedXmlException:
        problem = f"{source.name} declares XML entities, which are not expanded. Remove them."
        raise InputError("file", problem) from None
    except ElementTree.ParseError as error:
        problem = f"{source.name} is not valid XML: {error}. Download it again."
        raise InputError("file", problem) from None
    title = _text(root, ".//{*}TableName") or source.name
    content = _text(root, ".//{*}ContentType")
    if content and not re.search("mortality|life|cso", content, re.IGNORECASE):
        kind = "a mortality improvement scale" if "scale" in content.lower() else "another table"
        raise InputError(
            "file",
            f"{source.name} is {kind} ({content}: {title}), not a life table. "
            "Give a table of the probabilities of death.",
        )

    tables = root.findall("{*}Table")
    by_age = {
        f"table {number}": table
        for number, table in enumerate(tables, 1)
        if len(table.findall(".//{*}AxisDef")) <= 1
        and "age" in (_text(table, ".//{*}ScaleType") or "age").lower()
    }
    if not by_age:
        problem = (
            f"{source.name} has no XTbML table by age alone. Give an aggregate or ultimate one."
        )
        raise InputError("file", problem)
    if column is None and len(by_age) > 1:
        options = (f"{key!r} ({_text(t, './/{*}TableDescription')})" for key, t in by_age.items())
        problem = f"{source.name} has several tables. Choose from: {', '.join(options)}."
        raise InputError("column", problem)
    table = by_age[choose(column or next(iter(by_age)), list(by_age), "column", source.name)]
    if _text(table, ".//{*}ScalingFactor") not in ("", "0"):
        problem = f"{source.name} has a ScalingFactor. Give plain probabilities, and a factor of 0."
        raise InputError("file", problem)

    rates = []
    for entry in table.iterfind(".//{*}Y"):
        try:
            if (entry.text or "").strip():
                rates.append((int(entry.get("t", "")), float(entry.text)))
        except ValueError:
            problem = f"{source.name} has {entry.text!r} at the age {entry.get('t')!r}."
            raise InputError("file", f"{problem} Both must be numbers.") from None
    rates.sort()
    notes = ["The select rates were left out: these are the ultimate ones."]
    ages, q = [age for age, _ in rates], np.array([rate for _, rate in rates])
    return checked(title, ages, q, notes * (len(by_age) < len(tables)))


def _text(element: Any, path: str) -> str:
    return " ".join(element.findtext(path, "").split())
