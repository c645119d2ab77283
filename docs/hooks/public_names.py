"""Tells mkdocstrings, which reads the source, what only shows when mcsim is imported.

The packages export their names lazily, and a `Spec` gets its constructor from its fields and those
of its bases. A public class shows what it takes from private bases, and links to its public ones.
"""

import dataclasses
import doctest
import inspect
from collections.abc import Iterator
from types import ModuleType

import griffe

import mcsim
from mcsim.formats.stored import Stored
from mcsim.scenarios.scenario import Run

Written = griffe.Expr | str | None


def exports(module: ModuleType) -> Iterator[tuple[str, object]]:
    for name in module.__all__:
        value = getattr(module, name)
        yield f"{module.__name__}.{name}", value
        yield from exports(value) if inspect.ismodule(value) else ()


def own_bases(cls: type) -> list[type]:
    return [base for base in cls.__mro__ if base.__module__.startswith("mcsim")]


class PublicNames(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        self.source = pkg.modules_collection
        exported = dict(exports(mcsim))
        self.public = {x: path for path, x in exported.items() if inspect.isclass(x)}
        self.linked = {self.source[path].canonical_path for path in exported}
        for path in exported:
            self.source[path].runtime = True
            fence_examples(self.source[path])
        # Every class is read before any is changed, as one may be the base of another.
        classes = {base for cls in (*self.public, Run) for base in own_bases(cls)}
        self.written = {cls: dict(self.read(cls).members) for cls in classes}
        self.meanings = {cls: self.explained(cls) for cls in classes}
        for cls in self.public:
            self.gather_members(cls)
            self.link_bases(cls)
            if issubclass(cls, mcsim.Spec):
                self.list_fields(cls)
            if not issubclass(cls, Stored | BaseException):  # whose constructors the source shows
                self.add_constructor(cls)
        self.add_constructor(Run)

    def read(self, cls: type) -> griffe.Class:
        return self.source[f"{cls.__module__}.{cls.__qualname__}"]

    def explained(self, cls: type) -> dict[str, str]:
        """What a class says of its fields, under `Args` or `Attributes` or below each field."""
        written = self.read(cls)
        found = {k: x.docstring.value for k, x in written.attributes.items() if x.docstring}
        for section in written.docstring.parsed if written.docstring else ():
            if section.kind.value in ("parameters", "attributes"):
                found |= {entry.name: entry.description for entry in section.value}
        return found

    def gather_members(self, cls: type) -> None:
        """Its own members and those of private bases, less any that a public base shows."""
        shown = [base for base in cls.__mro__[1:] if base in self.public]
        hidden = {name for base in shown for name in (*dir(base), *base.__annotations__)}
        hidden |= set(parameters(cls)) if issubclass(cls, mcsim.Spec) else set()
        written = self.read(cls)
        written.members = {}
        for base in own_bases(cls):
            for name, member in self.written[base].items():
                if name.startswith("_") or name in hidden:
                    continue
                if name not in written.members:
                    inherited = griffe.Alias(name, member, parent=written)
                    written.members[name] = member if base is cls else inherited
                if member.is_attribute and "field(" in str(member.value):
                    member.value = None  # the constructor shows its default
                first = written.members[name]
                if member.docstring and not first.docstring:
                    first.docstring = member.docstring
                elif name in self.meanings[base] and not first.docstring:
                    first.docstring = griffe.Docstring(self.meanings[base][name], parser="google")
        drop_section(written, "attributes")

    def link_bases(self, cls: type) -> None:
        bases = [self.public[base] for base in cls.__mro__[1:] if base in self.public]
        links = ", ".join(f"[`{path.rpartition('.')[2]}`][{path}]" for path in bases)
        if links and (docstring := self.read(cls).docstring):
            docstring.parsed.append(griffe.DocstringSectionText(f"Inherits from {links}."))

    def list_fields(self, cls: type) -> None:
        """One table of all its fields, inherited ones too, with their types and defaults."""
        rows = []
        for name, parameter in parameters(cls).items():
            bases = own_bases(cls)
            field = next(self.written[b][name] for b in bases if name in self.written[b])
            meaning = next((self.meanings[b][name] for b in bases if name in self.meanings[b]), "")
            kind, value = self.spelled_out(field.annotation), default(cls, parameter)
            rows.append(
                griffe.DocstringParameter(name, description=meaning, annotation=kind, value=value)
            )
        written = self.read(cls)
        drop_section(written, "parameters")
        if rows and written.docstring:
            written.docstring.parsed.insert(1, griffe.DocstringSectionParameters(rows, "Fields:"))

    def spelled_out(self, kind: Written) -> Written:
        """A type without private aliases, which a reader could not look up."""
        match kind:
            case griffe.ExprName(canonical_path=path) if path.startswith("mcsim."):
                named = self.source[path]
                if named.is_attribute and named.canonical_path not in self.linked:
                    return self.spelled_out(named.value)
            case griffe.ExprSubscript(canonical_path="typing.Annotated"):
                return self.spelled_out(kind.slice.elements[0])
            case griffe.ExprSubscript():
                return dataclasses.replace(kind, slice=self.spelled_out(kind.slice))
            case griffe.ExprTuple():
                return dataclasses.replace(kind, elements=[*map(self.spelled_out, kind.elements)])
            case griffe.ExprBinOp():
                left, right = map(self.spelled_out, (kind.left, kind.right))
                return dataclasses.replace(kind, left=left, right=right)
        return kind

    def add_constructor(self, cls: type) -> None:
        listed = [
            griffe.Parameter(
                name, kind=griffe.ParameterKind[p.kind.name.lower()], default=default(cls, p)
            )
            for name, p in parameters(cls).items()
        ]
        if listed:
            constructor = griffe.Function("__init__", parameters=griffe.Parameters(*listed))
            self.read(cls).set_member("__init__", constructor)


def parameters(cls: type) -> dict[str, inspect.Parameter]:
    constructor = cls.__new__ if cls.__init__ is object.__init__ else cls.__init__
    found = list(inspect.signature(constructor).parameters.values())[1:]
    named = [p for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {p.name: p for p in named if not p.name.startswith("_")}


def default(cls: type, parameter: inspect.Parameter) -> str | None:
    field = getattr(cls, "__dataclass_fields__", {}).get(parameter.name)
    if field and field.default_factory is not dataclasses.MISSING:
        return repr(field.default_factory())
    return None if parameter.default is parameter.empty else repr(parameter.default)


def drop_section(written: griffe.Class, kind: str) -> None:
    if written.docstring:
        sections = written.docstring.parsed
        sections[:] = [section for section in sections if section.kind.value != kind]


def fence_examples(written: griffe.Object | griffe.Alias) -> None:
    """Shows a docstring's `>>>` lines as plain code, ready to copy."""
    sections = written.docstring.parsed if written.docstring else []
    for i, section in enumerate(sections):
        if section.kind.value == "admonition" and ">>>" in (text := section.value.contents):
            code = "".join(x.source for x in doctest.DocTestParser().get_examples(text))
            sections[i] = griffe.DocstringSectionText(f"**Example:**\n\n```python\n{code}```")
