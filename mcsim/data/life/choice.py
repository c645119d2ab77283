"""Which of a sheet's columns is the life table that a user means."""

import itertools
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

from mcsim.core.errors import InputError, suggest
from mcsim.data import block as blocks
from mcsim.data.block import Block
from mcsim.data.columns import Columns
from mcsim.data.life import headings
from mcsim.data.names import matching, numbered, plain, some, unnumbered


class Wanted(NamedTuple):
    """What a user has said of a life table. `LifeTable` documents each."""

    year: int | None = None
    sex: str | None = None
    column: str | None = None
    values: str | None = None


class Candidate(NamedTuple):
    """A column of numbers by age, with what is written over it."""

    table: Columns[int]
    column: int
    measure: str | None
    sex: str | None
    years: frozenset[int]

    @property
    def name(self) -> str:
        return self.table.names[self.column]

    @property
    def block(self) -> Block[int]:
        return self.table.block


def choose(
    found: list[Block[int]], wanted: Wanted, table: str | int | None, decimal: str | None
) -> tuple[list[Candidate], list[str]]:
    """The one column that fits, in the pieces that it is printed in, and notes on the choice."""
    year, sex, column, values = wanted
    file, several = found[0].sheet.file, len(found) > 1
    letters = headings.letters(label for block in found for label in block.labels.values())
    found = blocks.select(found, table)
    if year is not None:  # this spares the work on the other years of a long file
        found = [b for b in found if year in headings.years(b.name)] or found
    left = [c for block in found for c in _candidates(Columns(block, decimal), letters, several)]
    if not left:
        raise InputError("file", f"{file} has no column of numbers beside the ages. Add qx.")
    if column is not None:
        left = _named(left, column, file)
    if year is not None:
        left = [c for c in left if year in c.years] or _refuse("year", year, _years(left), file)
    if sex is not None:
        left = [c for c in left if c.sex == sex] or _refuse("sex", sex, _sexes(left), file)
    groups: dict[Hashable, list[Candidate]] = {}
    for c in left:
        groups.setdefault((c.block.number, c.sex, c.years), []).append(c)
    best = [c for group in groups.values() for c in _best(group, values)]
    best = [c for c in best if not headings.is_other(c.name)] or best
    if len(best) > 1 and not _runs_on(best):
        raise _question(best, file)
    passed = [
        c.name
        for c in left
        if c not in best and c.measure is None and not headings.is_other(c.name)
    ]
    note = f"Left out the column {some(passed)}. To read another, set column."
    return best, [note] * bool(passed)


def _candidates(table: Columns[int], letters: str, several: bool) -> Iterator[Candidate]:
    """What is nearest to a column settles its sex and year: its name, a label, and then a title."""
    block = table.block
    captions = {j: block.captions(j) for j in table.numeric}
    own = headings.letters(text for texts in captions.values() for text in texts)
    labels = list(block.labels.values())
    titles = [*block.titles, block.sheet.name]
    # A lone table's title may have the year of its publication as well as its own.
    dated = [title for title in titles if several or len(headings.years(title)) == 1]
    for j, texts in captions.items():
        sexes = itertools.chain(
            (headings.sex(text, letters or "mf") for text in labels if len(text) < 2),
            (headings.sex(text, own) for text in [texts[0], *labels, *texts[1:]]),
            map(headings.sex, titles),
        )
        years = map(headings.years, [texts[0], *labels, *texts[1:], *dated])
        measure = headings.measure(texts[0])
        if not measure and not headings.is_other(texts[0]):
            measure = next(filter(None, map(headings.measure, texts[1:])), None)
        yield Candidate(
            table,
            j,
            measure,
            next(filter(None, sexes), None),
            next(filter(None, years), frozenset()),
        )


def _named(left: list[Candidate], wanted: str, file: str) -> list[Candidate]:
    """Those with this name, or else with this name and number, or else under this caption."""
    spellings: list[Callable[[Candidate], list[str]]] = [
        lambda c: [unnumbered(c.name)],
        lambda c: [numbered(c.block.header.cell(c.column), c.column)],
        lambda c: c.block.captions(c.column),
    ]
    for spell in spellings:
        if names := matching(wanted, [name for c in left for name in spell(c) if name]):
            return [c for c in left if set(spell(c)).intersection(names)]
    choices = suggest(wanted, dict.fromkeys(c.name for c in left))
    raise InputError("column", f"{file} has no column of numbers named {wanted!r}. {choices}")


def _best(group: list[Candidate], values: str | None) -> list[Candidate]:
    """Of one population's columns, those that give its deaths most directly."""
    kinds = [values] if values else headings.KINDS
    return next(filter(None, ([c for c in group if c.measure == kind] for kind in kinds)), group)


def _runs_on(pieces: list[Candidate]) -> bool:
    """Whether these are one table, printed in several columns or on several pages."""
    alike = {(plain(unnumbered(c.name)), c.sex, c.years, *c.block.labels.values()) for c in pieces}
    spans = sorted((min(c.block.keys), max(c.block.keys)) for c in pieces)
    return len(alike) == 1 and all(a[1] + 1 == b[0] for a, b in itertools.pairwise(spans))


def _years(left: list[Candidate]) -> list[object]:
    return list(dict.fromkeys("-".join(map(str, sorted(c.years))) for c in left if c.years))


def _sexes(left: list[Candidate]) -> list[object]:
    return list(dict.fromkeys(c.sex for c in left if c.sex in ("female", "male")))


def _refuse(key: str, given: object, options: list[object], file: str) -> list[Candidate]:
    if options:
        problem = f"{file} has no table for {given}. Say which {key}: {some(options)}."
        raise InputError(key, problem)
    problem = f"no column of {file} is for {given}, by any heading that is understood."
    raise InputError(
        key, f"{problem} Leave this out, and set column or table if there are several."
    )


def _question(left: list[Candidate], file: str) -> InputError:
    """The question that tells these columns apart."""
    names = [c.name for c in left]
    tables = list(dict.fromkeys(c.block for c in left))
    apart = len(tables) == 1 or len(set(names)) == len(names)
    if (
        len(_years(left)) > 1
        and all(c.years for c in left)
        and len({min(c.years) for c in left}) > 1
    ):
        problem = f"{file} has a table for each year. Say which year: {some(_years(left))}."
        return InputError("year", problem)
    by_sex = len(_sexes(left)) > 1
    if by_sex and not apart:
        return InputError("sex", f"{file} has a table for each sex. Say which sex: female, male.")
    if apart:
        problem = f"{file} has several columns that may be the table. Choose from"
        other = " Or set sex to female or male." * by_sex
        return InputError("column", f"{problem}: {', '.join(names)}.{other}")
    return blocks.which(tables)
