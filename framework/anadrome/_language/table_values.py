"""What an expression can take from a table: a column's value for each fish, or a curve's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from anadrome._core.dates import Array
from anadrome._core.errors import InputError, Lacking, Place, in_use_at
from anadrome._engine.context import Context, first_needed
from anadrome._engine.model import BROOD_YEAR, TABLE_ROW
from anadrome._language import functions, operators
from anadrome._language.labels import in_common
from anadrome._language.scope import Scope
from anadrome._language.series_values import series_value
from anadrome._language.syntax import Node
from anadrome._language.table_keys import Keyed, key_value, keyed
from anadrome._language.values import DATE, DAY, NUMBER, Expression, Type, literal
from anadrome._tables.curves import build_curves
from anadrome._tables.dataset import Dataset
from anadrome._tables.keys import Use, one_value_each
from anadrome._tables.lines import is_value
from anadrome._tables.timeline import by_year, year_columns

_YEARS_OF_A_LIFE = 4
_TIMES = ("date", "year")
_TAKE_TABLES = ("lookup", "resample", "destination", "daily_counts")


def in_each_era(node: Node, scope: Scope, check: Callable[[Scope], Expression]) -> Expression:
    """What a use of a table gives. A variant may replace that table from a given year."""
    named = (node,) if node.kind == "path" else node.children * (node.value in _TAKE_TABLES)
    paths = [
        part.value for part in named if part.kind == "path" and (len(part.value) > 1 or node.value == "destination")
    ]
    if not paths or not (dataset := scope.names.datasets.get(paths[-1][0])):
        return check(scope)
    try:
        if not dataset.earlier or dataset.name in scope.as_before:
            return check(scope)
        before = check(attrs.evolve(scope, as_before=scope.as_before | {dataset.name}))
        return functions.from_year(dataset.since, *in_common([check(scope), before], f"'{node.text}'"))
    except InputError as error:
        raise in_use_at(error, node.place) from None


def in_row(trait: str, column: Array, kind: Type, place: Place) -> Expression:
    """The column's value in the row whose number each fish carries."""
    varies, reads = frozenset({"fish"}), frozenset({trait})
    return Expression(kind, lambda context: np.take(column, context.fish[trait].astype(int)), place, varies, reads)


def _numbers(dataset: Dataset, column: str) -> tuple[Array, Type]:
    values, unit = dataset.values(column)
    return values, Type("number", unit.dimension)


def _labels(dataset: Dataset, column: str) -> tuple[Array, Type]:
    cells, blank = np.array(dataset.table.labels(dataset.table.use(column))), dataset.table.missing(column)
    labels = np.unique(cells[~blank])
    return np.where(blank, np.nan, labels.searchsorted(cells)), Type("label", labels=tuple(labels.tolist()))


def _with_its_brood(value: Expression, values: Array, scope: Scope) -> Expression:
    if value.type == DATE and "fish" in value.varies:
        scope.moving_with_the_brood(literal(DATE, float(np.nanmedian(values)) // 1, value.place))
    return scope.moving_with_the_brood(value)


def _of_a_sources_row(dataset: Dataset, column: str, place: Place, scope: Scope) -> Expression:
    if (values := dataset.dates(column)) is not None:
        kind = DATE
    else:
        values, kind = (_numbers if dataset.table.is_numeric(column) else _labels)(dataset, column)
    if (blank := np.isnan(values)).any():
        fix = "fill it in, or leave the row out with `where`"
        raise InputError(f"this row has no '{column}'", fix, dataset.table.place(int(blank.argmax())))
    discrete = not any(kind.dimension) and bool((values == np.rint(values)).all())
    return _with_its_brood(attrs.evolve(in_row(TABLE_ROW, values, kind, place), discrete=discrete), values, scope)


def _typed(dataset: Dataset, column: str) -> tuple[Array, Type]:
    table = dataset.table
    first = next((cell for cell in table.text(column) if not table.is_missing(cell)), "")
    numeric = table.is_numeric(column) or table.is_logical(column)
    # As a number, reach 1.10 would be reach 1.1.
    if (filled := {*table.text(column)} - {""}) <= {*table.populations} and not all(map(str.isdecimal, filled)):
        return _labels(dataset, column)
    if "date" in column.lower().split("_") or (not numeric and is_value(first)):
        try:
            dates = table.parsed_dates(table.find(table.use(column)), table.options.date_order)
            return np.floor(dates.days), DATE if dates.has_years else DAY
        except InputError as error:
            if not numeric and ("date" in column.lower() or "date_order" in error.fix):
                raise
    return (_numbers if numeric else _labels)(dataset, column)


def _of_a_key(keys: Keyed, column: str, scope: Scope) -> Expression:
    dataset, groups, table = keys.dataset, keys.groups, keys.dataset.table
    own, kind = dataset.once(("typed", column), lambda: _typed(dataset, column))
    use = Use(column, " and ".join(key.name for key in groups.keys), groups.columns, column in table.options.counts)
    values = dataset.once((column, groups.keys), lambda: one_value_each(table, use, groups.of_row, len(groups), own))
    blank = np.isnan(values)

    def read(context: Context, group: Any) -> Any:
        if lacking := first_needed(context, blank[group], group):
            message = f"this row has no '{column}', which fish{groups.said(int(lacking[0]))} need"
            raise Lacking(message, "fill it in", table.place(int(np.argmax(groups.of_row == lacking[0]))))
        return values[group]

    value = keys.reading(kind, read)
    return value if keys.by_brood else _with_its_brood(value, values, scope)


def _by_keys_and_date(dataset: Dataset, column: str, place: Place, scope: Scope) -> Expression:
    table, keys = dataset.table, keyed(dataset, place, scope, but=_TIMES)
    if keys.values and not (table.is_numeric(column) or table.is_logical(column)):
        return _of_a_key(keys, column, scope)
    if keys.values and not dataset.timeline(keys.groups):
        if BROOD_YEAR not in (table.options.by or ()):
            return _of_a_key(keys, column, scope)
        keys, line = keyed(dataset, place, scope, but=(*_TIMES, BROOD_YEAR)), by_year(table, BROOD_YEAR)
        series, year = dataset.series(column, keys.groups, line), key_value(BROOD_YEAR, dataset.name, place, scope)
        scope.facts.dated = True
        return series_value(series, keys, _numbers(dataset, column)[1], scope.facts, year)
    series = dataset.series(column, keys.groups, dataset.needed_timeline(keys.groups))
    if keys.values and len(table) <= len(keys.groups):
        series = attrs.evolve(series, otherwise='if its values hold at all times, write date = "none" there')
    return series_value(series, keys, _numbers(dataset, column)[1], scope.facts)


def column_value(node: Node, scope: Scope) -> Expression:
    dataset, column = scope.column(node)
    if scope.rows and scope.rows.name == dataset.name:
        value = _of_a_sources_row(dataset := scope.rows, column, node.place, scope)
    else:
        value = _by_keys_and_date(dataset, column, node.place, scope)
    heading = dataset.table.heading(column)
    dataset.read.add(column)
    if heading.inferred and any(value.type.dimension):
        hint = f"the end of '{heading.text}' was taken for a unit; if it is none, write in the data statement's braces"
        value = attrs.evolve(value, hint=f"{hint}: column {column} in 1")
    return attrs.evolve(value, terse_percent=value.type == NUMBER and dataset.is_terse_percent(column))


def _is_a_record(dataset: Dataset, column: str, x: Array) -> bool:
    """Whether the points are years, each with a value of its own, and not a few on a trend."""
    name, steps = dataset.table.heading(column).name, np.diff(np.unique(x[~np.isnan(x)]))
    if dataset.table.options.date == "none" or name not in year_columns(dataset.table):
        return False
    longest = _YEARS_OF_A_LIFE if name == "by" or "brood" in name else 1
    return bool(np.median(steps) <= longest) if len(steps) else longest > 1


def on_a_curve(call: Node, x: Expression, xs: Node, ys: Node, scope: Scope) -> Expression:
    """lookup() with two columns."""
    (_, first), (_, second) = scope.column(xs), scope.column(ys)
    if xs.value[0] != ys.value[0]:
        raise InputError("lookup() needs two columns of one table", "put them in one", ys.place)
    dataset = scope.dataset(xs).holding(first, second)
    (along, x_kind), (values, kind) = _numbers(dataset, first), _numbers(dataset, second)
    operators.alike([x, literal(x_kind, 0.0, xs.place)], "lookup()'s first list")
    keys = keyed(dataset, call.place, scope, but=(first, dataset.table.heading(first).name))
    if _is_a_record(dataset, first, along):
        series = dataset.series(second, keys.groups, by_year(dataset.table, first))
        series = attrs.evolve(
            series, otherwise='if these are points on a trend, flat beyond its ends, write date = "none"'
        )
        found = series_value(series, keys, kind, scope.facts, x)
    else:
        name = ("curve", first, second, keys.groups.keys)
        curves = dataset.once(name, lambda: build_curves(dataset.table, keys.groups, (first, second), along, values))
        found = keys.reading(kind, lambda context, group: curves.at(x.evaluate(context), group)[()], [x])
    return (
        found if found.varies else attrs.evolve(literal(kind, float(found.constant), call.place), params=found.params)
    )


def percent_once(node: Node, left: Expression, right: Expression, scope: Scope) -> Expression | None:
    """A scenario that turns such a column into a share by hand must not have it divided by 100 twice."""
    column, factor = (right, left) if right.terse_percent and node.value == "*" else (left, right)
    if not column.terse_percent or node.value not in ("*", "/"):
        return None
    if not factor.varies and factor.type == NUMBER and factor.constant == (100 if node.value == "/" else 0.01):
        scope.facts.warnings.append(f"{node.place}: this column is in %, so it was not divided by 100 again")
        return attrs.evolve(column, place=node.place, terse_percent=False)
    return attrs.evolve(operators.binary(node.value, left, right, node.place, scope.dated), terse_percent=True)
