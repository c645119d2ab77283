"""What a report says of steps that only approximate continuous time."""

import dataclasses

from mcsim.report.pages import comparison as comparison_page
from mcsim.report.pages import run
from mcsim.report.pages import sweep as sweep_page

NOTE = "The hedge is set <b>once</b> a step."
SHOWN = "<li>The hedge is set &lt;b&gt;once&lt;/b&gt; a step.</li>"


def approximate(result, **more):
    return dataclasses.replace(result, run=result.run | {"approximations": [NOTE], **more})


def html(page):
    sections = [section._replace(charts=()) for section in page.sections]  # slow to draw
    appendix = [section._replace(charts=()) for section in page.appendix]
    return page._replace(sections=sections, appendix=appendix).html()


def test_a_run_lists_its_approximations(own):
    assert "Step size" not in html(run.page(own))
    plain = html(run.page(approximate(own)))
    assert SHOWN in plain
    assert "leave that error out" in plain
    assert "intervals include the error" in html(run.page(approximate(own, step_error={})))


def test_a_study_lists_each_approximation_once(comparison, own_sweep):
    results = {name: approximate(result) for name, result in comparison.results.items()}
    compared = comparison_page.page(dataclasses.replace(comparison, results=results))
    points = [approximate(result) for result in own_sweep.results]
    swept = sweep_page.page(dataclasses.replace(own_sweep, results=points))
    assert html(compared).count(SHOWN) == html(swept).count(SHOWN) == 1
