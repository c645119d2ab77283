"""Tables of results, as text for a terminal and as HTML for a notebook."""

import html
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]
"""A table whose first row is its header and whose first column holds labels."""
Record = dict[str, str | float | None]
"""A row of a CSV file or a data frame."""


def columns_of(records: Sequence[Record]) -> list[str]:
    """Every key that any record has, in the order in which they first appear."""
    return list(dict.fromkeys(key for record in records for key in record))


class Printable:
    """Shows itself as its `_sections`, each a paragraph or a table, and then any `warnings`."""

    def _sections(self) -> list[str | Rows]:
        raise NotImplementedError

    def text(self, warnings: bool = True) -> str:
        """The tables that `print` shows, with or without the warnings below them."""
        sections = self._sections() + (self._warnings() if warnings else [])
        return "\n\n".join(s if isinstance(s, str) else _text(s) for s in sections)

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        sections = self._sections() + self._warnings()
        return "\n".join(
            f"<p>{html.escape(s)}</p>" if isinstance(s, str) else _html(s) for s in sections
        )

    def _warnings(self) -> list[str | Rows]:
        return [f"Warning: {warning}" for warning in getattr(self, "warnings", ())]


def _text(rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: Sequence[str]) -> str:
        cells = (cell.rjust(width) for cell, width in zip(row[1:], widths[1:], strict=True))
        return "  ".join([row[0].ljust(widths[0]), *cells]).rstrip()

    return "\n".join(map(line, [rows[0], ["-" * width for width in widths], *rows[1:]]))


def _html(rows: Rows) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)}</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"
