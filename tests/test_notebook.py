"""The researcher's notebook is its page of the manual, and Jupyter runs it to its report."""

import re
import runpy
from pathlib import Path

import nbclient
import nbformat

ROOT = Path(__file__).parents[1]
NOTEBOOK = ROOT / "notebooks/research.ipynb"


def test_the_notebook_is_made_from_its_page():
    made = runpy.run_path(str(ROOT / "docs/notebook.py"))["notebook"]()
    assert nbformat.read(NOTEBOOK, 4).cells == made.cells, "Run python -m docs.notebook."
    prose = "".join(cell.source for cell in made.cells if cell.cell_type == "markdown")
    links = re.findall(r"\]\(([^)#]+)", prose)
    assert [link for link in links if not (NOTEBOOK.parent / link).exists()] == []


def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, 4)
    # What the page concludes.
    answer = """assert cautions[mean.argmax()] == 0.5 and abs(mean.max() - 0.03) < 0.005
assert result["fell"].ci[1] < without["fell"].ci[0]"""
    notebook.cells.append(nbformat.v4.new_code_cell(answer))
    nbclient.execute(notebook, cwd=tmp_path)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    report = (tmp_path / "brake.html").read_text("utf-8")
    assert "Selling after losses when crashes cluster" in report
