"""Fills docs/api/commands.md with what each command's `--help` says."""

import html
import inspect
from collections.abc import Iterator

import typer
from mkdocs.structure.pages import Page

from mcsim.cli import app


def sections() -> Iterator[str]:
    for name, command in typer.main.get_command(app).commands.items():
        yield f"\n## mcsim {name}\n\n{inspect.cleandoc(command.help)}\n"
        yield "| argument | default | meaning |\n|---|---|---|"
        for entry in command.params:
            flags = ", ".join(flag for flag in entry.opts if flag.startswith("-"))
            given = f"{flags} {entry.metavar or ''}".strip() or entry.name.upper()
            unset = entry.default is None or entry.default is False or entry.default in ((), [])
            default = "required" if entry.required else "" if unset else f"`{entry.default}`"
            meaning = html.escape(" ".join((entry.help or "").split())).replace("|", "&#124;")
            yield f"| `{given}` | {default} | {meaning} |"


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri != "api/commands.md":
        return markdown
    return "\n".join([markdown, *sections()])
