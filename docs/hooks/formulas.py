"""Typesets the manual's LaTeX as SVG outlines, so that a reader needs no script and no font."""

import functools
import html
import itertools
import re
from xml.etree import ElementTree as ET

import ziamath
from latex2mathml.commands import MATRICES
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.pages import Page
from ziamath.tex import tex2mml

log = get_plugin_logger("formulas")
ziamath.config.precision = 2

SIZE, EM = 18, 16  # the formulas' serif looks as large as the text when it is an eighth larger
FORMULA = re.compile(
    r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>([.,;:)]*)', re.DOTALL
)
GLYPH = re.compile(r'<symbol id="([^"]+)"[^>]*?(?:/>|>.*?</symbol>)')  # a space closes itself
ENVIRONMENTS = {"aligned", *(name.removeprefix("\\") for name in MATRICES)}
BEFORE_A_TERM = set("([{,;=<>≤≥≈≠∈→/·×")
TALLEST = 20  # in em. The renderer shows some failures as a bracket of enormous height.


def parse(latex: str, inline: bool) -> ET.Element:
    """The formula as MathML. The converter lets these mistakes through, so they are caught here."""
    bare = re.sub(r"\\.", "", latex)
    if bare.count("{") != bare.count("}"):
        raise ValueError("its braces do not match")
    if "%" in bare:
        raise ValueError(r"% starts a comment: write \%")
    for name in set(re.findall(r"\\begin\{(.*?)\}", latex)) - ENVIRONMENTS:
        raise ValueError(f"unknown environment {name}")
    tree = ET.fromstring(re.sub(r' xmlns="[^"]*"', "", tex2mml(latex, inline)))
    for node in tree.iter():
        if node.tag == "mtext" and node.text:
            node.text = re.sub(r"\\([_%&#$])", r"\1", node.text)
        if command := re.search(r"\\[A-Za-z]+", node.text or ""):
            raise ValueError(f"unknown command {command[0]}")
    return tree


def follow_tex(tree: ET.Element, inline: bool) -> None:
    """Mends where the renderer's sizes and spaces differ from those of TeX."""
    for node in list(tree.iter()):
        if node.tag == "mn" and "mathvariant" in node.attrib:
            node.tag = "mi"  # or a bold 1 stays plain
        if node.tag == "mo" and inline:
            node.set("largeop", "false")
        if node.tag == "mtable":
            node.attrib.setdefault("columnspacing", "1em")
        group_matrices(node)
        # Only an accent, or a bracket that was asked to, grows with what is beside it.
        for child in node[:1] if node.tag in ("mover", "munder") else node:
            if child.tag == "mo" and "fence" not in child.attrib:
                child.set("stretchy", "false")
        for before, child in itertools.pairwise(node):
            sign = child.tag == "mo" and child.text in ("+", "\N{MINUS SIGN}")
            if sign and before.tag == "mo" and before.text in BEFORE_A_TERM:
                child.attrib.update(lspace="0", rspace="0")


def group_matrices(row: ET.Element) -> None:
    """Puts each matrix in a row of its own with its brackets, so that they grow to its height."""
    for i in reversed(range(len(row) - 2)):
        three = row[i : i + 3]
        if [x.tag for x in three] == ["mo", "mtable", "mo"] and three[0].text in ("(", "[", "|"):
            for bracket in three[::2]:
                bracket.attrib.update(fence="true", stretchy="true")
            row[i : i + 3] = [group := ET.Element("mrow")]
            group.extend(three)


@functools.cache
def typeset(latex: str, inline: bool) -> str:
    """An SVG that scales with the text around it, takes its colour and sits on its baseline."""
    tree = parse(latex, inline)
    follow_tex(tree, inline)
    svg = ziamath.Math(tree, size=SIZE).svgxml()
    _, top, width, height = (float(x) / EM for x in svg.attrib["viewBox"].split())
    if height > TALLEST:
        raise ValueError(f"it came out {height:.0f} lines high")
    style = f"width:{width:.3f}em;height:{height:.3f}em;vertical-align:{-top - height:.3f}em"
    label = " ".join(latex.split())
    svg.attrib = {"viewBox": svg.attrib["viewBox"], "style": style, "role": "img"}
    svg.set("aria-label", label)
    return ET.tostring(svg, encoding="unicode").replace('"black"', '"currentColor"')


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Replaces each formula. A warning fails `mkdocs build --strict`."""

    def replace(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2]).strip()
        try:
            # Punctuation goes inside, so that no line begins with it.
            return f'<{tag} class="formula">{typeset(latex, tag == "span")}{match[3]}</{tag}>'
        except Exception as error:  # the converter's errors share no base
            log.warning(f"{page.file.src_uri}: cannot typeset {latex}: {error!r}")
            return match[0]

    prose = re.sub(r"(?s)<(code|pre)\b.*?</\1>", "", FORMULA.sub("", content))
    for stray in re.findall(r"(?m)^.*\$.*$", prose):
        log.warning(
            f"{page.file.src_uri}: a $ opens no formula in {stray!r}. A display needs blank lines "
            r"around it, and a bar in a table is \vert."
        )
    content = FORMULA.sub(replace, content)
    glyphs = {match[1]: match[0] for match in GLYPH.finditer(content)}
    if not glyphs:
        return content
    once = "".join(glyphs.values())
    return f'{GLYPH.sub("", content)}<svg class="glyphs" aria-hidden="true">{once}</svg>'
