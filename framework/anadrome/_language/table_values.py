"""What an expression can take from a table: a series, a source's own row, a resampled row, or a curve's points."""

from __future__ import annotations

import attrs
import numpy as np

from anadrome._core.dates import Array, year_of
from anadrome._core.errors import InputError, Place, in_use_at
from anadrome._engine.context import Context
from anadrome._engine.model import TABLE_ROW, Draw
from anadrome._language import laws, operators
from anadrome._language.scope import Scope
from anadrome._language.syntax import Node
from anadrome._language.values import DATE, NUMBER, Expression, Type, literal
from anadrome._tables.dataset import Dataset


def column_value(node: Node, scope: Scope) -> Expression:
    dataset, column = scope.column(node)
    try:
        value = (_row_value if dataset is scope.rows else _series)(dataset, column, node.place, scope)
        return attrs.evolve(value, terse_percent=value.type == NUMBER and dataset.is_terse_percent(column))
    except InputError as error:
        raise in_use_at(error, node.place) from None


def _series(dataset: Dataset, column: str, place: Place, scope: Scope) -> Expression:
    series = dataset.series(column)
    scope.facts.dated |= len(series.values) > 2

    def evaluate(context: Context) -> Array | float:
        if series.beyond is not None and np.any(context.date >= series.end):
            context.runs.warn(
                f"{series.label} ends in {year_of(series.end - 1)}, so the projection takes its mean after that"
            )
        try:
            return series.at(context.date, context.strict)
        except InputError as error:
            raise error.at(place) from None

    kind = Type("number", dataset.values(column)[1].dimension)
    return Expression(kind, evaluate, place, frozenset({"year" if series.yearly else "day"}), discrete=False)


def _row_value(dataset: Dataset, column: str, place: Place, scope: Scope) -> Expression:
    table, heading = dataset.table, dataset.heading(column)
    if (values := dataset.dates(column)) is not None:
        kind = DATE
    elif table.is_numeric(heading):
        values, unit = dataset.values(column)
        kind = Type("number", unit.dimension)
    else:
        labels, positions = np.unique(table.labels(heading), return_inverse=True)
        kind, values = Type("label", labels=tuple(labels.tolist())), positions.astype(float)
    if (blank := np.isnan(values)).any():
        fix = "fill it in, or leave the row out with `where`"
        raise InputError(f"this row has no '{column}'", fix, table.place(int(blank.argmax())))
    if kind == DATE:
        scope.moving_with_the_brood(literal(DATE, float(np.median(values)) // 1, place))
    discrete = not any(kind.dimension) and bool((values == np.rint(values)).all())
    return scope.moving_with_the_brood(attrs.evolve(_in_row(TABLE_ROW, values, kind, place), discrete=discrete))


def _in_row(trait: str, column: Array, kind: Type, place: Place) -> Expression:
    """The column's value in the row whose number each fish carries."""
    varies, reads = frozenset({"fish"}), frozenset({trait})
    return Expression(kind, lambda context: np.take(column, context.fish[trait].astype(int)), place, varies, reads)


def resampled(law: laws.Law, column: Array, place: Place, scope: Scope) -> Expression:
    """A fish takes one row of a table for all its columns, in each source and in each stage."""
    hidden = f"_{scope.key.partition('.')[0]}.{scope.part == 'source'}.{law.stream}"
    draw = Draw(hidden, law.build.evaluate, "", True, place, shared=True)
    return attrs.evolve(_in_row(hidden, column, law.type, place), draws=(draw,), discrete=False)


def points(xs: Node, ys: Node, scope: Scope) -> list[list[Expression]]:
    """Of a curve that is given as two columns."""
    (table, first), (other, second) = scope.column(xs), scope.column(ys)
    if table is not other:
        raise InputError("lookup() needs two columns of one table", "put them in one", ys.place)
    (x, x_unit), (y, y_unit) = table.values(first), table.values(second)
    rows = [row for row in np.argsort(x).tolist() if not np.isnan(x[row] + y[row])]
    return [
        [literal(Type("number", unit.dimension), float(values[row]), node.place) for row in rows]
        for values, unit, node in ((x, x_unit, xs), (y, y_unit, ys))
    ]


def percent_once(node: Node, left: Expression, right: Expression, scope: Scope) -> Expression | None:
    """A scenario that turns such a column into a share by hand must not have it divided by 100 twice."""
    column, factor = (right, left) if right.terse_percent and node.value == "*" else (left, right)
    if not column.terse_percent or node.value not in ("*", "/"):
        return None
    if not factor.varies and factor.type == NUMBER and factor.constant == (100 if node.value == "/" else 0.01):
        scope.facts.warnings.append(f"{node.place}: this column is in %, so it was not divided by 100 again")
        return attrs.evolve(column, place=node.place, terse_percent=False)
    return attrs.evolve(operators.binary(node.value, left, right, node.place, scope.dated), terse_percent=True)
