"""`python -m docs.notebook` writes notebooks/research.ipynb from the manual's page of that name."""

import re
from pathlib import Path

import nbformat
from nbformat import v4

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/jobs/research.md"
NOTEBOOK = ROOT / "notebooks/research.ipynb"
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def prose(text: str) -> str:
    """Less the picture that the notebook draws itself and the link to it, with links from there."""
    paragraphs = text.strip().split("\n\n")
    kept = [x for x in paragraphs if not x.startswith("![") and NOTEBOOK.name not in x]
    return "\n\n".join(kept).replace("](../", "](../docs/")


def notebook() -> nbformat.NotebookNode:
    pieces = re.split(r"(?ms)^```python\n(.*?)\n```$", PAGE.read_text("utf-8"))
    cells = [
        v4.new_code_cell(text, id=f"code-{i}")
        if i % 2
        else v4.new_markdown_cell(prose(text), id=f"text-{i}")
        for i, text in enumerate(pieces)
        if text.strip()
    ]
    return v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


if __name__ == "__main__":
    nbformat.write(notebook(), NOTEBOOK)
