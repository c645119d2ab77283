"""The manual's pages, its images and the functions that draw them agree. Nothing is drawn."""

import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
IMAGES = {image.stem: image for image in ROOT.glob("docs/images/*.png")}


def shown_on(page):
    return set(re.findall(r"!\[[^\]]+\]\([^)]*images/([\w-]+)\.png\)", page.read_text("utf-8")))


def test_each_image_has_a_function_and_each_function_an_image(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    assert set(importlib.import_module("docs.charts").charts()) == set(IMAGES)


def test_each_image_is_on_a_page():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    assert set().union(*map(shown_on, pages)) == set(IMAGES)


@pytest.mark.parametrize("folder", ["strategies", "markets"])
def test_each_page_has_a_chart(folder):
    pages = [*ROOT.glob(f"docs/{folder}/*.md")]
    assert pages
    assert [page.name for page in pages if not shown_on(page)] == []


def test_images_are_small():
    assert [name for name, image in IMAGES.items() if image.stat().st_size > 60_000] == []
