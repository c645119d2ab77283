"""What the reports of solve, sensitivities and optimize share: each is built on a run's."""

import collections
import dataclasses
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence

from mcsim.core.spec import replaced
from mcsim.report.page import Page, Section
from mcsim.report.pages import run
from mcsim.report.sections import cautions
from mcsim.report.sections.fields import Field
from mcsim.results.result import Result

REPRODUCE = "To repeat the study, save them as scenario.toml and enter:"


def command(name: str, *options: str) -> str:
    return shlex.join(["mcsim", name, "scenario.toml", *options])


def _merged(warnings: Sequence[str], field: re.Pattern[str]) -> Iterator[str]:
    """One for all those that differ only in the field that they open with."""
    subjects = collections.defaultdict(list)
    for text in warnings:
        end = found.end() if (found := field.match(text)) else 0
        subjects[text[end:]].append(text[:end])
    for rest, (*others, last) in subjects.items():
        yield f"Each of {', '.join(others)} and " * bool(others) + last + rest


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
    pattern = re.compile(rf"(?:{paths})(?!\.?\w)")
    plain = [
        pattern.sub(lambda path: f"“{varied[path[0]].label}”", text)
        for text in _merged(cautions.plain(result, own), pattern)
    ]
    technical = cautions.technical(warnings)
    further = [section for section in base.appendix if section.title != technical.title]
    return base._replace(
        warnings=[*plain, *base.warnings],
        sections=[*sections, *base.sections],
        scenarios={"": result.scenario},
        appendix=[technical, *appendix, *further],
    )
