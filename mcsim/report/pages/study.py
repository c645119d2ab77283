"""What the reports of solve, sensitivities and optimize share: each is built on a run's."""

import dataclasses
import re
import shlex
from collections.abc import Mapping, Sequence

from mcsim.core.spec import replaced
from mcsim.report.page import Page, Section
from mcsim.report.pages import run
from mcsim.report.sections import cautions
from mcsim.report.sections.fields import Field
from mcsim.results.result import Result

REPRODUCE = "To repeat the study, save them as scenario.toml and enter:"


def command(name: str, *options: str) -> str:
    return shlex.join(["mcsim", name, "scenario.toml", *options])


def page(
    result: Result,
    warnings: Sequence[str],
    varied: Mapping[str, Field],
    sections: Sequence[Section],
    appendix: Sequence[Section],
    rounded: Mapping[str, float] | None = None,
) -> Page:
    """The run's page, with the study's own warnings and sections first.

    Its assumptions show the `rounded` values of what was found. The appendix has every digit.
    """
    tables = replaced(result.scenario, rounded or {}, result.scenario["market"].get("assets") or ())
    base = run.page(dataclasses.replace(result, scenario=tables))
    own = [text for text in warnings if text not in result.warnings]
    paths = "|".join(map(re.escape, sorted(varied, key=len, reverse=True))) or "(?!)"
    plain = [
        re.sub(rf"(?:{paths})(?!\.?\w)", lambda path: f"“{varied[path[0]].label}”", text)
        for text in cautions.plain(result, own)
    ]
    technical = cautions.technical(warnings)
    further = [section for section in base.appendix if section.title != technical.title]
    return base._replace(
        warnings=[*plain, *base.warnings],
        sections=[*sections, *base.sections],
        scenarios={"": result.scenario},
        appendix=[technical, *appendix, *further],
    )
