"""The reports in headless Chromium."""

import shutil

import pytest

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
OVERFLOW = """() => [...document.querySelectorAll("html, .table, .headline, .answer, dl, pre")]
    .filter(element => element.scrollWidth > element.clientWidth + 1)
    .map(element => element.outerHTML.slice(0, 200))"""
CUT_OFF = """() => [...document.querySelectorAll("svg text")].filter(text => {
    const inner = text.getBoundingClientRect();
    const outer = text.ownerSVGElement.getBoundingClientRect();
    return inner.left < outer.left - 2 || inner.right > outer.right + 2;
}).map(text => text.textContent)"""
COLLISIONS = """() => [...document.querySelectorAll("svg")].flatMap(svg => {
    const texts = [...svg.querySelectorAll("text")];
    const meet = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom - 4
        && b.top < a.bottom - 4;
    return texts.flatMap((a, i) => texts.slice(0, i)
        .filter(b => meet(a.getBoundingClientRect(), b.getBoundingClientRect()))
        .filter(b => a.getBoundingClientRect().height < 30)
        .map(b => [a.textContent, b.textContent]));
})"""
SMALLEST_TEXT = """() => Math.min(...[...document.querySelectorAll("svg text")].map(text =>
    parseFloat(getComputedStyle(text).fontSize) * text.ownerSVGElement.getScreenCTM().a))"""
PHONE, DESKTOP, A4 = 390, 1280, 673

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on PATH")


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@pytest.mark.parametrize(
    "name", ["endowment", "history", "own", "comparison", "sweep", "own_sweep"]
)
def test_a_report_opens_alone_and_fits(name, request, browser, tmp_path):
    path = tmp_path / "report.html"
    request.getfixturevalue(name).report(path)
    page, messages, requests = browser.new_page(), [], []
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", lambda error: messages.append(str(error)))
    page.on("request", lambda made: requests.append(made.url))
    page.goto(path.as_uri())

    assert page.locator("svg").count() >= 2
    assert page.locator("script, #made").count() == 0
    for width, media in ((PHONE, "screen"), (DESKTOP, "screen"), (A4, "print")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(media=media)
        assert page.evaluate(OVERFLOW) == [], width
        assert page.evaluate(CUT_OFF) == [], width
        assert page.evaluate(COLLISIONS) == [], width
        assert page.evaluate(SMALLEST_TEXT) >= (10 if media == "screen" else 9), width
    assert messages == []
    assert requests == [path.as_uri()]
    page.close()
