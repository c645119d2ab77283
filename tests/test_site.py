"""The built manual holds every public name, typesets its formulas, and needs no network."""

import doctest
import importlib
import inspect
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax.numpy as jnp
import pytest
from bs4 import BeautifulSoup
from markdown import markdown
from playwright.sync_api import sync_playwright

import mcsim as mc
from mcsim.strategies import parts, spending

ROOT = Path(__file__).parents[1]
CHROMIUM = shutil.which("chromium")
PUBLIC = Path(__file__).with_name("public_names.txt").read_text().splitlines()
HEADINGS = {"every description": "mcsim.Spec", "[run]": "mcsim.scenarios.scenario.Run"}
EXPORTED = runpy.run_path(str(ROOT / "tests/test_public_names.py"))["exports"]()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder


@pytest.fixture(scope="module")
def headings(site):
    """Those of the API pages, by their anchors."""
    pages = [BeautifulSoup(page.read_text("utf-8"), "html.parser") for page in site.glob("api/*")]
    return {tag["id"]: tag for page in pages for tag in page.find_all(["h2", "h3", "h4"], id=True)}


def words(tag):
    return set(re.findall(r"[\w-]+", tag.get_text())) if tag else set()


def missing(lines, headings):
    """The names, arguments and flags among lines of public_names.txt that the site lacks."""
    owner = None
    for line in lines:
        name, _, arguments = line.strip().rstrip(")").partition("(")
        if line.startswith("mcsim "):
            _, command, *flags = line.split()
            heading = headings.get(f"mcsim-{command}")
            shown = words(heading and heading.find_next_sibling("table"))
            yield from (f"mcsim {command} {flag}" for flag in flags if flag not in shown)
            continue
        if name.startswith("."):  # shown under its class, or under a base to which that links
            bases = getattr(EXPORTED[owner], "__mro__", ())
            anchors = [path + name for path, value in EXPORTED.items() if value in bases]
            name = owner + name
        else:
            owner = HEADINGS.get(name, name)
            if inspect.ismodule(EXPORTED.get(owner)):
                continue
            anchors = [owner]
        found = [headings[anchor] for anchor in anchors if anchor in headings]
        shown = set().union(*(words(x.find_next_sibling(class_="doc-signature")) for x in found))
        if not found:
            yield name
        yield from (f"{name}({x})" for x in re.findall(r"\w+", arguments) if x not in shown)


def test_every_public_name_is_in_the_built_site(headings):
    lacking = list(missing([*PUBLIC, *EXPORTED], headings))
    assert not lacking, f"Add to a page in docs/api: {', '.join(lacking)}"


@pytest.mark.parametrize(
    ("anchor", "lost"),
    [
        ("mcsim.simulate", "mcsim.simulate"),
        ("mcsim.Result.report", "mcsim.Result.report"),
        ("mcsim.strategies.spending.Hybrid", "mcsim.strategies.spending.Hybrid(timing)"),
        ("mcsim.Component.prepare", "mcsim.Strategy.prepare"),
        ("mcsim-run", "mcsim run --set"),
    ],
)
def test_a_name_that_the_site_lost_is_noticed(headings, anchor, lost):
    assert lost in missing(PUBLIC, {key: tag for key, tag in headings.items() if key != anchor})


def test_every_name_and_field_is_explained(headings):
    unexplained = []
    for anchor, heading in headings.items():
        if body := heading.find_next_sibling(class_="doc-contents"):
            unexplained += [] if body.find("p", recursive=False) else [anchor]
            for row in body.find_all("tr", class_="doc-section-item"):
                if not words(row.find(class_="doc-md-description")):
                    unexplained.append(f"{anchor}({row.code.text})")
    assert unexplained == []
    assert [name for name, x in EXPORTED.items() if inspect.ismodule(x) and not x.__doc__] == []


def test_every_strategy_has_an_example_and_no_private_alias_as_a_type(headings):
    for name, value in EXPORTED.items():
        if name.startswith("mcsim.strategies.") and mc.Strategy in getattr(value, "__mro__", ()):
            assert "Example" in words(headings[name].find_next_sibling(class_="doc-contents")), name
    rows = headings["mcsim.strategies.CPPI"].find_next_sibling(class_="doc-contents").select("tr")
    types = {row.td.code.text: row.select("td")[1].code.text for row in rows if row.td}
    assert (types["multiplier"], types["weights"]) == ("float", "PerAsset")


def test_the_examples_in_docstrings_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = {"mc": mc, "jnp": jnp, "parts": parts, "spending": spending}
    for value in EXPORTED.values():
        if examples := doctest.DocTestParser().get_examples(value.__doc__ or ""):
            code = "".join(example.source for example in examples)
            exec(code, vars(importlib.import_module(value.__module__)) | given)


def test_no_page_loads_anything_from_another_host(site):
    loads = re.compile(r'\bsrc="(?:\w+:)?//[^"]*|<link [^>]*href="(?:\w+:)?//[^"]*')
    assert [
        x for page in site.rglob("*.html") for x in loads.findall(page.read_text("utf-8"))
    ] == []


@pytest.fixture(scope="module")
def typeset():
    """From a paragraph's text to its HTML, as the build does it."""
    hook = runpy.run_path(str(ROOT / "docs/hooks/formulas.py"))["on_page_content"]
    page = SimpleNamespace(file=SimpleNamespace(src_uri="page.md"))
    options = {"extensions": ["tables", "pymdownx.arithmatex"]}
    options["extension_configs"] = {"pymdownx.arithmatex": {"generic": True}}
    return lambda text: hook(markdown(text, **options), page=page)


@pytest.mark.parametrize(
    "text", [r"$\sigmaa$", r"$\frac{a}{$", "$x}$", "$5%$", r"$\begin{foo}x\end{foo}$", "$ x$"]
)
def test_a_faulty_formula_warns_and_so_fails_the_build(text, typeset, caplog):
    typeset(text)
    assert [record.levelname for record in caplog.records] == ["WARNING"]


def test_a_formula_in_a_table_keeps_its_latex_as_a_label(typeset, caplog):
    page = BeautifulSoup(typeset("| a |\n|---|\n| $x_t < \\mu$ |"), "html.parser")
    assert page.td.svg["aria-label"] == r"x_t < \mu"
    assert all(page.find(id=use["href"][1:]) for use in page.find_all("use"))
    assert not caplog.records


def test_every_letter_has_its_outline_when_formulas_share_a_page(typeset):
    """The outline of a space is empty, and must not take that of the next letter with it."""
    page = BeautifulSoup(typeset(r"$\text{a exp}$ and $\text{a ln}$"), "html.parser")
    outlined = {f"#{x['id']}" for x in page.select(".glyphs > symbol:has(path)")}
    drawn = [
        sum(use["href"] in outlined for use in formula.find_all("use"))
        for formula in page.select(".formula")
    ]
    assert drawn == [len("aexp"), len("aln")]


def test_a_formula_that_is_absurdly_tall_fails_the_build(typeset, caplog):
    typeset("$$" + r"\begin{matrix}" + r" \\ ".join("x" * 30) + r"\end{matrix}$$")
    assert "lines high" in caplog.text


@pytest.mark.parametrize(
    ("latex", "lowest", "highest"),
    [("x", 0, 0.1), ("y", 0.2, 0.4), (r"\left( \sum_{k} a_k \right)", 0.4, 2)],
)
def test_a_formula_hangs_below_the_baseline_only_by_its_depth(latex, lowest, highest, typeset):
    depth = -float(re.search(r"vertical-align:(\S+?)em", typeset(f"$${latex}$$"))[1])
    assert lowest < depth < highest


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on PATH")
def test_the_site_opens_from_files_and_can_be_searched(site):
    with sync_playwright() as playwright:
        page = (
            playwright.chromium.launch(executable_path=CHROMIUM)
            .new_context(offline=True)
            .new_page()
        )
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda made: requests.append(made.url))
        page.goto((site / "api/running.html").as_uri())
        page.locator(".md-search__input").press_sequentially("guardrails")
        page.locator('.md-search-result a[href*="api/spending.html"]').first.wait_for(
            timeout=90_000
        )
    assert errors == []
    assert [url for url in requests if not url.startswith("file:")] == []
