"""The distributions that come from a table: of its rows, of its days, and of the populations that fish go to."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from anadrome._core.dates import PATTERN_YEAR, Array, day_number, in_year, next_occurrence, shift_years, year_of
from anadrome._core.errors import InputError, Place
from anadrome._engine.context import Context
from anadrome._engine.distributions import Discrete
from anadrome._engine.model import POPULATION, Draw
from anadrome._language.scope import Scope
from anadrome._language.syntax import Node
from anadrome._language.table_keys import keyed
from anadrome._language.table_values import in_row
from anadrome._language.values import DATE, LAW, Expression, Law, Type, depending
from anadrome._tables.dataset import Dataset
from anadrome._tables.parts import Parts, population_columns
from anadrome._tables.shares import build_shares


def _evenly(groups: Sequence[Array]) -> Discrete:
    """By group, its members with equal chances. A short one is made up with members that have none."""
    sizes = np.array([len(members) for members in groups])[:, None]
    values = np.array([np.pad(members, (0, sizes.max() - len(members)), "edge") for members in groups], float)
    return Discrete(values, (np.arange(sizes.max()) < sizes) / sizes)


def _refuse_mixed_populations(dataset: Dataset) -> None:
    table = dataset.table
    for column in population_columns(table)[:1] if table.options.by is None else ():
        if len((parts := Parts.of(table, table.find(column), np.arange(len(table)))).labels) > 1:
            fix = f"{parts.advice(table)}; or, for all to draw from all the rows, by = []"
            raise InputError(f"this table holds rows of several populations, in '{column}'", fix, Place(table.name))


def resample(call: Node, node: Node, scope: Scope) -> Law:
    dataset, column = scope.column(node)
    dataset.once("mixed", lambda: _refuse_mixed_populations(dataset))
    (values, unit), keys, table = dataset.values(column), keyed(dataset, call.place, scope), dataset.table
    complete = scope.facts.complete_rows.setdefault(dataset, keys.groups.of_row >= 0)
    blank = np.flatnonzero(np.isnan(values) & (keys.groups.of_row >= 0))
    table.skip(blank, f"rows with no '{column}', which are left out of the draw", could_be_data=True)
    complete[blank] = False
    if not (sizes := np.bincount(keys.groups.of_row[complete], minlength=len(keys.groups))).all():
        which = keys.groups.said(int(sizes.argmin()))
        message = f"no row{which} has a value of '{column}', and of every other column that is resampled with it"
        raise InputError(message, "fill one in", Place(table.name))

    @functools.cache
    def by_group() -> Discrete:
        # Only in the run are all the columns known that must come from one row.
        return _evenly(keys.groups.split(complete.nonzero()[0]))

    def build(context: Context) -> Discrete:
        return Discrete(by_group().values[group := keys.group(context)], by_group().weights[group])

    rows = depending(LAW, build, call.place, keys.values, "replicate")
    changes = [scope.facts.times_set[key.name] for key in keys.groups.keys] + [scope.leaving] * ("year" in rows.varies)
    occasion = "".join(map(str, [*changes, *sorted(scope.as_before)]))
    return Law(Type("number", unit.dimension), rows, False, None, f"{dataset.name} rows", None, values, occasion)


def resampled(law: Law, column: Array, place: Place, scope: Scope) -> Expression:
    """A fish takes one row of a table for all its columns, in each source and in each stage, while its keys last."""
    hidden = f"_{scope.key.partition('.')[0]}.{scope.part == 'source'}.{law.stream}{law.occasion}"
    draw = Draw(hidden, law.build.evaluate, "", True, place, shared=True, varies=law.build.varies - {"replicate"})
    value = in_row(hidden, column, law.type, place)
    return attrs.evolve(value, draws=(draw,), reads=value.reads | law.build.reads, discrete=False)


def destination(call: Node, node: Node, scope: Scope) -> Law:
    if not scope.names.populations:
        raise InputError("destination() needs populations", "declare each with: population NAME { ... }", call.place)
    keys = keyed(dataset := scope.dataset(node), call.place, scope, but=[POPULATION])
    shares = dataset.once(("shares", keys.groups.keys), lambda: build_shares(dataset.table, keys.groups))
    # Only as many columns as the most destinations that a population has, so that the cost follows those.
    targets = np.argsort(shares > 0, axis=-1, kind="stable")[..., -(shares > 0).sum(axis=-1).max() :]
    shares = np.take_along_axis(shares, targets, axis=-1)

    def build(context: Context) -> Discrete:
        own = keys.group(context), context.origins.population
        return Discrete(targets[own] + 0.0, shares[own])

    return Law(scope.populations, depending(LAW, build, call.place, keys.values, "population"), True)


def daily_counts(call: Node, node: Node, scope: Scope) -> Law:
    dataset, column = scope.column(node)
    keys = keyed(dataset, call.place, scope, but=("date", "year"))
    series = dataset.series(column, keys.groups, dataset.needed_timeline(keys.groups), counts=True)
    if series.yearly:
        raise InputError("daily_counts needs a table of days", "add dates to the table", call.place)
    counts = np.nan_to_num(series.record[:, 1:-1] if series.dated else series.means)
    if not (some := counts.any(axis=1)).all():
        which = keys.groups.said(int(some.argmin()))
        raise InputError(f"the counts in '{column}'{which} are all zero", "pick other rows", call.place)
    used = np.flatnonzero(counts.any(axis=0))
    days = used + (series.first if series.dated else day_number(PATTERN_YEAR, 1, 1))
    weights = counts[:, used] / counts.sum(axis=1, keepdims=True)

    def build(context: Context) -> Discrete:
        own: Any = weights[keys.group(context)]
        if series.dated:
            years = 0 if keys.by_brood else context.origins.years_on
            return Discrete(shift_years(days, np.asarray(years)[..., None]), own)
        start = next_occurrence(days[(own > 0).argmax(axis=-1)], context.date)
        return Discrete(in_year(days, year_of(start)[..., None]), own)

    centre = float(Discrete(days, weights.mean(axis=0)).quantile(0.5)) if series.dated else None
    return Law(DATE, depending(LAW, build, call.place, keys.values, "brood"), True, centre=centre)
