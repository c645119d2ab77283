"""Which figures of a run get a learned hedge, and whether they keep it."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from mcsim.engine.hedges import Learned, LearnedHedges
from mcsim.engine.model import Model
from mcsim.engine.sampling import Purpose
from mcsim.engine.source import PathSource
from mcsim.engine.variance.fit import Target, fit
from mcsim.engine.variance.outlook import Scales
from mcsim.engine.variance.record import Record, record
from mcsim.engine.variance.regression import combined, products, solved
from mcsim.estimators.histogram import Grid
from mcsim.estimators.summary import SummarySchema, Values

PREFIX = "learned hedge of "
_PATHS = 2**13
_FEW_STEPS = 128
"""A run of no more steps can afford twice as many pilot paths."""
_LEVELS = (0.05, 0.5)
"""The quantiles whose probabilities are hedged, if there is room."""
_FEWEST = 100
"""The pilot paths on which a figure must leave its usual value."""
_GOOD_ENOUGH = 50
"""A figure whose variance the controls so far divide by this gets no hedge."""
_WORTH_KEEPING = 2
"""A hedge may double the cost of a step, so it must at least halve a variance."""
_ASTRAY = 6
"""Standard errors from zero at which a surprise's mean on the pilot shows that it is unseen."""
_MIMIC = 1e-4
"""So does leaving less than this share of its squares, after a fit on the normals."""
_CARRIERS = 5
"""So does a sum of squares that rests on fewer paths than this."""


def learn(
    pilot: PathSource, model: Model, schema: SummarySchema, focus: str | None, most: int
) -> tuple[Model, SummarySchema]:
    """The `model` and its `schema`, with at `most` so many hedges, of any output or of the `focus`.

    They are fitted to what the schema's controls leave, so a strategy's closed forms come first.
    """
    paths = _PATHS * (2 if model.setup.steps <= _FEW_STEPS else 1)
    values = pilot.kernel(paths, Purpose.LEARNING).whole()
    weights = np.ones(paths, "f4") if values.weights is None else values.weights.astype("f4")
    known = _controls(values, schema)
    means = list(_means(values, schema, focus))
    if not most or all(_left(target, known, weights) * _GOOD_ENOUGH <= 1 for target in means):
        return model, schema
    pilots = record(*model.seeded(pilot.seed, Purpose.LEARNING), paths)
    if not pilots.normals.size + pilots.others.size:
        return model, schema
    pilots.others[:, _unseen(pilots, weights)] = 0

    scales, hedges, earlier = Scales(pilots), dict[str, Learned](), len(known)
    openings = [f"opening surprise {i + 1}" for i in range(len(pilots.opening))]
    known += list(pilots.opening)
    tails = [] if focus or not schema.design.plain else _tails(means, schema)
    for target in [*means, *tails][: 2 * most + 4]:
        left = _left(target, known, weights)
        if len(hedges) < most and left * _GOOD_ENOUGH > 1:
            with np.errstate(all="ignore"):  # a fit that overflows fails the test below
                hedge, gains = fit(pilots, scales, target, weights, np.reshape(known, (-1, paths)))
            if _left(target, [*known, gains], weights) * _WORTH_KEEPING <= left:
                hedges[PREFIX + target.name] = hedge
                known.append(gains)
    if not hedges:
        return model, schema

    names = (*(model.hedges.names if model.hedges else ()), *hedges, *openings)
    joined = LearnedHedges(names, model.hedges, tuple(hedges.values()), int(pilots.dates[1]))
    hedged = dataclasses.replace(model, hedges=joined)
    added = zip([*openings, *hedges], known[earlier:], strict=True)
    grids = {name: Grid(np.empty(0), 0.0, Grid.fit(gains).scale) for name, gains in added}
    return hedged, dataclasses.replace(schema, controls=schema.controls | grids)


def _unseen(pilots: Record, weights: np.ndarray) -> np.ndarray:
    """Which of the other surprises tell of something that the pilot hardly met, like a rare jump.

    All that shows of one is its tiny compensation, as a drift or as a multiple of a normal. A fit
    would hold a vast amount of that, and the first path to meet the event would wreck the hedge.
    """
    totals = pilots.others.sum(0, dtype=float) * weights
    astray = np.abs(totals.mean(1)) * np.sqrt(len(weights)) > _ASTRAY * totals.std(1)
    by_path = np.einsum("rkn,rkn->kn", pilots.others, pilots.others).astype(float)
    thin = np.square(by_path.sum(1)) < _CARRIERS * np.square(by_path).sum(1)
    count, squares, explained = pilots.normals.shape[1], *np.zeros((2, len(totals)))
    for rows in zip(pilots.normals, pilots.others, strict=True) if len(totals) else ():
        gram = products(np.vstack(rows))
        among, towards = gram[:count, :count], gram[:count, count:]
        explained += (towards * (np.linalg.pinv(among, 1e-6) @ towards)).sum(0)
        squares += np.diag(gram)[count:]
    return astray | thin | ~(squares - explained > _MIMIC * squares)


def _controls(values: Values, schema: SummarySchema) -> list[np.ndarray]:
    columns = (grid.standardise(values.controls[name]) for name, grid in schema.controls.items())
    return [column for column in columns if np.isfinite(column).all()]


def _means(values: Values, schema: SummarySchema, focus: str | None) -> Iterator[Target]:
    """The outputs that vary enough to learn from, with the events first."""
    for name in sorted(schema.grids, key=lambda name: name not in schema.events):
        column, grid = values.outputs[name].astype(float), schema.grids[name]
        if name in schema.given:  # as in its estimate, the other paths count as usual ones
            column = np.where(values.outputs[schema.given[name]], column, grid.centre)
        if focus not in (None, name) or not np.isfinite(column).all():
            continue
        event = name in schema.events and bool(column.min() >= 0 and column.max() <= 1)
        unusual = np.abs(column - np.median(column)) > schema.design.rounding * np.abs(column)
        if np.count_nonzero(unusual) >= _FEWEST:
            yield Target(name, (column if event else grid.standardise(column)).astype("f4"), event)


def _tails(means: Sequence[Target], schema: SummarySchema) -> Iterator[Target]:
    """The events behind the amounts' quantiles. One that falls on a repeated value needs none."""
    for level in _LEVELS:
        for name, values, event in means:
            below = values < np.quantile(values, level)
            if not event and name not in schema.given and abs(below.mean() - level) < level / 50:
                yield Target(f"the {level:.0%} quantile of {name}", below.astype("f4"), True)


def _left(target: Target, controls: Sequence[np.ndarray], weights: np.ndarray) -> float:
    """The share of the target's variance that the `controls` leave. NaN if one is not finite."""
    table = np.array([*controls, target.values], float) * weights
    table -= table.mean(1, keepdims=True)
    if not np.isfinite(table).all():
        return np.nan
    residuals = table[-1] - combined(solved(products(table)), table[:-1])
    return float(residuals.var() / table[-1].var())
