"""The reports in headless Chromium."""

import dataclasses
import math
import re
import shutil
import statistics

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
OVERFLOW = """() => [...document.querySelectorAll("html, .table, .explorer, .answer, dl, pre")]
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
    request.getfixturevalue(name).report(tmp_path / "report.html")
    check(browser, tmp_path / "report.html", charts=2)


@pytest.mark.parametrize("name", ["solution", "sensitivities", "optimum", "variance", "bench"])
def test_so_does_that_of_a_stored_study(name, stored, awkward, browser, tmp_path):
    stored(name).report(tmp_path / "report.html", title=awkward, currency="<b>$")
    check(browser, tmp_path / "report.html", charts=1)


def test_so_does_that_of_a_martingale_test(martingale, browser, tmp_path):
    martingale.report(tmp_path / "report.html")
    check(browser, tmp_path / "report.html", charts=1)


def test_a_reader_moves_through_every_point_of_a_sweep(sweep, browser, tmp_path):
    sweep.report(tmp_path / "report.html")
    page = browser.new_page(java_script_enabled=False)
    page.goto((tmp_path / "report.html").as_uri())
    rings = set()
    for point, ruin in zip(sweep.points, sweep["ruin"], strict=True):
        weight, amount = point.values()
        for label in (f"{weight:.0%}", f"{amount:g}"):
            page.get_by_label(label, exact=True).check()
        assert chance_of_ruin(page) == pytest.approx(ruin, abs=0.0051)
        rings.add((weight, float(ruin), *ring(page)))
    weights, chances, xs, ys = zip(*rings, strict=True)
    assert statistics.correlation(weights, xs) > 0.9999
    assert statistics.correlation(chances, ys) < -0.9999

    page.keyboard.press("Shift+Tab")
    page.keyboard.press("ArrowLeft")
    assert page.get_by_label("80%").is_checked()
    assert chance_of_ruin(page) == pytest.approx(sweep["ruin"][-3], abs=0.0051)
    page.emulate_media(media="print")
    assert page.locator(".explorer:visible, .mark:visible").count() == 0
    page.close()


def test_many_values_are_chosen_from_a_list(sweep, browser, tmp_path):
    points = [{"run.seed": i, "run.years": j} for i in range(20) for j in range(1, 4)]
    results = sweep.results * 6
    dataclasses.replace(sweep, points=points, results=results).report(tmp_path / "report.html")
    page = browser.new_page()
    page.goto((tmp_path / "report.html").as_uri())
    page.get_by_label("3", exact=True).check()
    page.get_by_role("combobox", name="Seed").select_option("13")
    page.get_by_role("combobox", name="Seed").press("ArrowDown")
    assert chance_of_ruin(page) == pytest.approx(results[14 * 3 + 2]["ruin"].mean, abs=0.0051)
    page.close()


def chance_of_ruin(page):
    cell = page.locator(".explorer tr:visible", has_text="Ruin").locator("td")
    return float(cell.inner_text().removesuffix("%")) / 100


def ring(page):
    """The centre of the first chart's one ring, which is around a dot that Matplotlib drew."""
    chart = page.locator("svg").first
    centre = [float(chart.locator(".mark:visible").get_attribute(key)) for key in ("cx", "cy")]
    dots = re.findall(r'<use [^>]*x="([\d.]+)" y="([\d.]+)"', chart.inner_html())
    assert min(math.dist(centre, map(float, dot)) for dot in dots) < 0.2
    return centre


def check(browser, path, charts):
    page, messages, requests = browser.new_page(), [], []
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", lambda error: messages.append(str(error)))
    page.on("request", lambda made: requests.append(made.url))
    page.goto(path.as_uri())

    assert page.locator("svg").count() >= charts
    assert page.locator("script, #made, b").count() == 0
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
