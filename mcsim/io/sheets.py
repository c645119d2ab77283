"""What a result's workbook holds: a study's own table, its runs' figures, and the assumptions."""

from collections.abc import Callable, Collection, Iterator, Mapping

from mcsim.core.quantity import Quantity
from mcsim.formats.stored import Json
from mcsim.formats.tables import Record
from mcsim.io.workbook import Date, Share
from mcsim.results.assets import with_asset_name
from mcsim.results.base import Document, error_columns
from mcsim.results.bench import Bench, Machines
from mcsim.results.comparison import Comparison
from mcsim.results.result import Result, spread_in_words
from mcsim.results.statistic import about
from mcsim.results.sweep import Sweep
from mcsim.results.variance import VarianceStudy

_Row = Mapping[str, str | float | None]
_MOST_VALUES = 500
"""Of one list. More, such as a network's weights, would bury the other assumptions."""


def sheets_of(document: Document) -> dict[str, list[Record]]:
    runs = _runs(document)

    def stacked(rows: Callable[[Result], list[Record]]) -> list[Record]:
        return [which | row for which, result in runs for row in rows(result)]

    own = {} if isinstance(document, Result) else _study(document)
    return own | {
        "Figures": stacked(_figures),
        "Distributions": stacked(_distributions),
        "By year": stacked(_by_year),
        "Closed forms": stacked(lambda result: _pairs(result.analytic)),
        "Worst paths": stacked(_worst),
        "Assumptions": _assumptions(document),
        "Warnings": [{"warning": text} for text in _warnings(document) or ["None."]],
        "Study": [] if isinstance(document, Result) else _pairs(_details(document)),
        "Run": stacked(lambda result: _pairs(result.run)),
    }


def _runs(document: Document) -> list[tuple[Record, Result]]:
    """Each with the columns that tell it from the others."""
    if isinstance(document, Comparison):
        return [({"strategy": name}, result) for name, result in document.results.items()]
    if isinstance(document, Sweep):
        points = ({field: row[field] for field in document.fields} for row in document.records())
        return list(zip(points, document.results, strict=True))
    result = getattr(document, "result", document)
    return [({}, result)] if isinstance(result, Result) else []


def _warnings(document: Document) -> list[str]:
    if isinstance(document, Machines):
        return [f"{name}: {x}" for name, bench in document.benches.items() for x in bench.faults]
    return document.faults if isinstance(document, Bench) else getattr(document, "warnings", [])


def _study(study: Document) -> dict[str, list[Record]]:
    rows = study.records()
    if isinstance(study, Comparison):
        rows = [_compared(row, study[str(row["strategy"])]) for row in rows]
    if isinstance(study, Sweep):
        rows = [_swept(row, result) for row, result in zip(rows, study.results, strict=True)]
    pools = study.pools if isinstance(study, VarianceStudy) else []
    return {"Summary": rows, "Pooled intervals": [vars(pool) for pool in pools]}


def _compared(row: Record, result: Result) -> Record:
    name = str(row["output"])
    shares = [key for key in row if key.startswith(("wins", "better", "worse"))]
    described = _described(result, name, row)
    return _as_shares({"output": described.pop("name")} | described, shares)


def _swept(row: Record, result: Result) -> Record:
    return _as_shares(row, [k for k in row if _is_share(result, k.removesuffix("_stderr"))])


def _figures(result: Result) -> list[Record]:
    rows = []
    for name, output in result.outputs.items():
        row: Record = {"mean": output.mean, **error_columns(output.estimate)}
        if not output.probability:
            row["standard deviation"] = output.std
            row |= {f"{100 * p:g}% quantile": value for p, value in output.quantiles.items()}
        rows.append(_described(result, name, row))
    return rows + [
        _described(result, name, {"mean": value, **error_columns(value)})
        for name, value in result.derived.items()
    ]


def _distributions(result: Result) -> list[Record]:
    return [
        _described(result, name, {"statistic": statistic, "value": value, **error_columns(value)})
        for name, output in result.outputs.items()
        if not output.probability
        for statistic, value in spread_in_words(output).items()
    ]


def _by_year(result: Result) -> list[Record]:
    report, rows = result.scenario.get("report") or {}, []
    starts = {"calendar year": report.get("start_year"), "age": report.get("start_age")}
    for name in result.tracked:
        for row in result.by_year(name).records():
            year = row.pop("year")
            when = {"year": year} | {k: x + year for k, x in starts.items() if x is not None}
            when = {k: int(x) if x == int(x) else Date(x) for k, x in when.items()}
            figures = _described(result, name, row)
            rows.append({key: figures[key] for key in ("name", "label", "unit")} | when | figures)
    return rows


def _worst(result: Result) -> list[Record]:
    return [{"worst path": path["label"]} | path["outputs"] for path in result.worst]


def _described(result: Result, name: str, figures: _Row) -> Record:
    """After the name, label and unit of the quantity that they are of."""
    quantity = about(result, name)
    row: Record = {"name": name, "label": quantity.label, "unit": _unit(quantity, result)}
    return row | _as_shares(figures, figures if _is_share(result, name) else ())


def _unit(quantity: Quantity, result: Result) -> str | None:
    if quantity.unit not in ("money", "present value"):
        return quantity.unit
    report = result.scenario.get("report") or {}
    money = " ".join(filter(None, [report.get("currency"), report.get("amounts_in")])) or "money"
    if quantity.unit == "present value":
        return f"{money}, present value"
    return f"{money}, in real terms" if quantity.real else money


def _is_share(result: Result, name: str) -> bool:
    return about(result, name).unit in ("chance", "share")


def _as_shares(row: _Row, columns: Collection[str]) -> Record:
    return {k: Share(x) if k in columns and isinstance(x, float) else x for k, x in row.items()}


def _assumptions(document: Document) -> list[Record]:
    """A row for each key that has a value, and a column for each strategy of a comparison."""
    scenarios = {"value": document.scenario} if hasattr(document, "scenario") else {}
    if isinstance(document, Comparison):
        scenarios = {f"value for {name}": run.scenario for name, run in document.results.items()}
    rows: dict[str, Record] = {}
    for column, scenario in scenarios.items():
        for path, value in _flattened({k: v for k, v in scenario.items() if k != "format"}):
            key = with_asset_name(path, scenario)
            rows.setdefault(key, {"key": key})[column] = value
    if isinstance(document, Sweep):  # the values from before the sweep were not run
        varied = [with_asset_name(field, document.scenario) for field in document.fields]
        stems = tuple(f"{key}." for key in varied)
        rows = {key: row for key, row in rows.items() if not f"{key}.".startswith(stems)}
        rows |= {key: {"key": key, "value": "varied: see the sheet Summary"} for key in varied}
    tables = list(dict.fromkeys(key.split(".")[0] for key in rows))
    return [rows[key] for key in sorted(rows, key=lambda key: tables.index(key.split(".")[0]))]


def _details(study: Document) -> dict[str, Json]:
    """Its kind, settings and verdict, and for a benchmark the machine."""
    return {
        key: value
        for key, value in study.to_dict().items()
        if key in ("machine", "machines", "failures") or not isinstance(value, dict | list)
    }


def _pairs(table: Mapping[str, Json]) -> list[Record]:
    return [{"key": key, "value": value} for key, value in _flattened(table)]


def _flattened(value: Json, path: str = "") -> Iterator[tuple[str, str | float]]:
    """Each value under its dotted path, as `--set` takes it."""
    if isinstance(value, str | int | float):
        yield path, value
    elif value is not None:
        entries = value.items() if isinstance(value, Mapping) else enumerate(value)
        found = [pair for k, v in entries for pair in _flattened(v, f"{path}.{k}".lstrip("."))]
        if len(found) > _MOST_VALUES and not isinstance(value, Mapping):
            found = [(path, f"{len(found):,} values, which a .json file would hold")]
        yield from found
