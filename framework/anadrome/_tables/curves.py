"""Two columns as the points of a curve, in each group of rows."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from anadrome._core.dates import Array, Values
from anadrome._core.errors import InputError, Place
from anadrome._tables.keys import Groups, Use, one_value_each
from anadrome._tables.options import how_to_set
from anadrome._tables.parts import Parts, classes_of
from anadrome._tables.sheet import Sheet


class Curves(NamedTuple):
    """The points of all the groups, one group after another, each in order of x."""

    groups: Array
    xs: Array
    ys: Array

    def at(self, x: Values, group: Array | int) -> Array:
        """Straight between the points, and flat beyond the ends."""
        if not self.groups[-1]:
            return np.asarray(np.interp(x, self.xs, self.ys))
        # Laid end to end on one axis, all the curves take one call.
        numbers = np.arange(self.groups[-1] + 1)
        low, high = self.xs[self.groups.searchsorted(numbers)], self.xs[self.groups.searchsorted(numbers, "right") - 1]
        width = np.where(high > low, high - low, 1)
        axis = 2 * self.groups + (self.xs - low[self.groups]) / width[self.groups]
        along = (np.clip(x, low[group], high[group]) - low[group]) / width[group]
        return np.asarray(np.interp(2 * group + along, axis, self.ys))


def _turns(x: Array, y: Array) -> int:
    slopes = np.sign(np.diff(y[np.argsort(x, kind="stable")]))
    return int(np.count_nonzero(np.diff(slopes[slopes != 0])))


def _is_in_order(x: Array) -> bool:
    return bool((np.diff(x) >= 0).all() or (np.diff(x) <= 0).all())


def _signs_of_several(parts: Parts, x: Array, y: Array, text: bool) -> int:
    """0 to 2. A column of remarks may also divide the points, but it leaves them one smooth curve, in one order."""
    if len(parts.labels) > len(x) * 2 / 3:
        return 0
    each = [rows for code in range(len(parts.labels)) if len(rows := np.flatnonzero(parts.codes == code)) > 1]
    spans = sorted((x[rows].min(), x[rows].max()) for rows in each)
    if not any(later[0] < earlier[1] for earlier, later in itertools.pairwise(spans)):
        return 0
    stacked = sum(map(len, each)) == len(x) and all(len(rows) > np.ptp(rows) and _is_in_order(x[rows]) for rows in each)
    zigzag = _turns(x, y) > max(1, sum(_turns(x[rows], y[rows]) for rows in each))
    return 2 if parts.kind and (text or stacked) else stacked + (zigzag and (text or stacked))


def _refuse_several(table: Sheet, rows: Array, used: list[str], x: Array, y: Array) -> None:
    for parts in classes_of(table, rows, used):
        signs = _signs_of_several(parts, x[rows], y[rows], not table.is_numeric(parts.column))
        fix = f"{parts.advice(table)}; or, if they make one curve, {how_to_set('conflicts', 'mean')}"
        if signs == 2:
            raise InputError(f"this table holds curves for {parts}", fix, Place(table.name))
        if signs:
            table.account.warn(f"one curve was made of {parts}; if they differ, {fix}")


def build_curves(table: Sheet, groups: Groups, columns: tuple[str, str], x: Array, y: Array) -> Curves:
    placed, keys = ~np.isnan(x) & (groups.of_row >= 0), [table.columns[table.find(columns[0])], *groups.columns]
    table.skip(np.flatnonzero(np.isnan(x) & (groups.of_row >= 0)), f"rows with no '{columns[0]}'", could_be_data=True)
    for group, rows in enumerate(groups.split(np.flatnonzero(placed & ~np.isnan(y)))):
        if not len(rows):
            message = f"no row{groups.said(group)} has both '{columns[0]}' and '{columns[1]}'"
            raise InputError(message, "fill one in, or leave those rows out with `where`", Place(table.name))
        if table.options.conflicts == "error" and columns[1] not in table.options.counts:
            _refuse_several(table, rows, [*keys, table.columns[table.find(columns[1])]], x, y)
    points, position = np.unique(np.stack([groups.of_row[placed], x[placed]]), axis=1, return_inverse=True)
    key = np.full(len(table), -1)
    key[placed] = position.ravel()
    use = Use(columns[1], " and ".join(keys), keys, columns[1] in table.options.counts, blank="warning")
    known = ~np.isnan(ys := one_value_each(table, use, key, points.shape[1], y))
    return Curves(points[0, known].astype(int), points[1, known], ys[known])
