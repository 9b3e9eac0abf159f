"""The one model of a table: some columns are keys, which say what a row is about, and the others are its values.

Each use names its keys: a series its dates, a curve its points, and so on. `by` adds more to any of them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from anadrome._core.dates import Array, Values, iso
from anadrome._core.errors import InputError, Place
from anadrome._core.findings import counted
from anadrome._tables.labels import positions
from anadrome._tables.options import how_to_set
from anadrome._tables.parts import POPULATION, classes_of, population_column
from anadrome._tables.sheet import Sheet


class Key(NamedTuple):
    """One that `by` names, as fish have it: one of some `labels`, a date, or else a number in base units."""

    name: str
    labels: tuple[str, ...] = ()
    dated: bool = False
    dimension: tuple[float, ...] | None = None

    def heading_in(self, table: Sheet) -> str:
        return (self.name == POPULATION and table.populations and population_column(table)) or self.name

    def said(self, value: float) -> str:
        return f"{self.name} = {self.labels[int(value)] if self.labels else iso(value) if self.dated else f'{value:g}'}"

    def of_rows(self, table: Sheet) -> Array:
        """NaN for a label that no fish can have."""
        column = table.use(self.heading_in(table))
        table.require(column)
        if self.dated:
            return np.floor(table.dates(column))
        if not self.labels:
            values, unit = table.in_base_units(column)
            if self.dimension is not None and unit.dimension != self.dimension:
                message = f"the key '{column}' is not in the same kind of unit as what the fish have"
                raise InputError(message, f"state its unit, as in: column {self.name} in ...", Place(table.name))
            return values
        found = positions(cells := table.names(column), self.labels)
        if len(strange := np.flatnonzero(found < 0)):
            fix = f"if that is meant, keep the others with where {table.columns[table.find(column)]} = [...]"
            reason = f"rows whose {self.name} the scenario does not have, such as '{cells[strange[0]]}'"
            table.skip(strange, reason, could_be_data=True, fix=fix)
        return np.where(found < 0, np.nan, found)


@attrs.frozen
class Groups:
    """A table's rows by their keys. With no keys, all are one group. A row that no fish can read is in group -1."""

    keys: tuple[Key, ...]
    columns: tuple[str, ...]
    of_row: Array
    # By key, its values in order; and the combinations of their positions that there are, a key at a time.
    _levels: list[Array]
    _combinations: list[Array]

    @classmethod
    def of(cls, table: Sheet, keys: Sequence[Key] = ()) -> Groups:
        values = [key.of_rows(table).round(9) for key in keys]
        known = ~np.isnan(sum(values, np.zeros(len(table))))
        if not known.any():
            message = f"no row has a {' and '.join(key.name for key in keys)} that the scenario has"
            raise InputError(message, f"spell them as it does: {', '.join(keys[0].labels[:24])}", Place(table.name))
        group, levels, combinations = np.zeros(known.sum(), np.int64), [], []
        for own in values:
            distinct, position = np.unique(own[known], return_inverse=True)
            combined, group = np.unique(group * len(distinct) + position, return_inverse=True)
            levels.append(distinct)
            combinations.append(combined)
        of_row = np.full(len(table), -1)
        of_row[known] = group
        columns = tuple(table.columns[table.find(key.heading_in(table))] for key in keys)
        return cls(tuple(keys), columns, of_row, levels, combinations)

    def __len__(self) -> int:
        return len(self._combinations[-1]) if self.keys else 1

    def split(self, rows: Array) -> list[Array]:
        """These rows, group by group and in their order."""
        rows = rows[np.argsort(self.of_row[rows], kind="stable")]
        return np.split(rows, self.of_row[rows].searchsorted(np.arange(len(self))))[1:]

    def find(self, values: Sequence[Values]) -> Array:
        """The group of each combination of the keys' values, or -1."""
        group, known = np.asarray(0), np.asarray(True)
        for value, levels, combined in zip(values, self._levels, self._combinations, strict=True):
            position = levels[:-1].searchsorted(value := np.round(value, 9))
            group = combined[:-1].searchsorted(wanted := group * len(levels) + position)
            known = known & (levels[position] == value) & (combined[group] == wanted)
        return np.where(known, group, -1)

    def said(self, group: int) -> str:
        """As in " where population = upper and age = 3"; empty if there are no keys."""
        words: list[str] = []
        for key, levels, combined in reversed([*zip(self.keys, self._levels, self._combinations, strict=True)]):
            group, position = divmod(combined[group], len(levels))
            words.insert(0, key.said(levels[position]))
        return f" where {' and '.join(words)}" * bool(words)


class Use(NamedTuple):
    """How a use reads a column. `per` words its keys, which are in the columns `keys`."""

    column: str
    per: str
    keys: Collection[str]
    counts: bool = False
    # Given pairs of rows, says which may have one key and different values.
    excused: Callable[[Array, Array], Array] | None = None
    # How rows with no value are made known: by a "note", by a "warning", or by the use itself.
    blank: str = "note"


def _refuse_conflicts(table: Sheet, use: Use, earlier: Array, later: Array) -> None:
    message = f"in {counted(len(earlier), 'pair')}, rows give different values of '{use.column}' for one {use.per}"
    if table.options.conflicts == "mean" and table.is_numeric(use.column):
        return table.account.warn(f"{message}; they were averaged")
    used, fix = [*use.keys, table.columns[table.find(use.column)]], "mend them"
    for parts in classes_of(table, np.append(earlier, later), used):
        if np.not_equal(*parts.codes.reshape(2, -1)).mean() > 0.5:
            message, fix = f"{message}, which '{parts.column}' tells apart", parts.advice(table)
            break
    if table.is_numeric(use.column):
        fix += f"; or, if they measure one thing, {how_to_set('conflicts', 'mean')}"
        fix += f'; if they are counts to add up, write counts = "{use.column}"'
    one, other = sorted((earlier[0], later[0]))
    raise InputError(f"{message}, first here and on line {table.lines[one]}", fix, table.place(other))


def distinct_rows(table: Sheet, use: Use, rows: Array, keys: Sequence[Array], values: Array) -> Array:
    """Of these rows, those to add up or average: one of each duplicate, and no two of one key that disagree."""
    if use.counts:
        whole_rows = list(zip(*table.cells, strict=True))
        distinct = np.array(sorted({whole_rows[row]: row for row in rows.tolist()[::-1]}.values()), int)
        table.skip(np.setdiff1d(rows, distinct), "rows that repeat another exactly", could_be_data=True)
        return distinct
    rows = rows[np.lexsort([column[rows] for column in (values, *keys[::-1])])]
    same_key = np.all([np.diff(key[rows]) == 0 for key in keys], axis=0)
    repeated = same_key & (np.diff(values[rows]) == 0)
    table.skip(rows[1:][repeated], f"duplicates of '{use.column}'")
    conflicts = np.flatnonzero(same_key & ~repeated)
    if len(conflicts) and use.excused:
        conflicts = conflicts[~use.excused(rows[conflicts], rows[conflicts + 1])]
    if len(conflicts):
        _refuse_conflicts(table, use, rows[conflicts], rows[conflicts + 1])
    return np.asarray(rows[np.append(True, ~repeated)[: len(rows)]])


def combined(positions: Array, values: Array, size: int, counts: bool = False) -> Array:
    """The sum of the counts at each position, or the mean of other values. NaN where there are none."""
    totals, rows = np.bincount(positions, values, size), np.bincount(positions, minlength=size)
    return np.where(rows > 0, totals if counts else totals / np.maximum(rows, 1), np.nan)


def one_value_each(table: Sheet, use: Use, key: Array, size: int, values: Array) -> Array:
    """By key, which each row has as a number under `size`, or as -1 if it has been skipped."""
    blank = np.isnan(values)
    if use.blank:
        table.skip(np.flatnonzero(blank & (key >= 0)), f"rows with no '{use.column}'", use.blank == "warning")
    rows = distinct_rows(table, use, np.flatnonzero(~blank & (key >= 0)), [key], values)
    return combined(key[rows], values[rows], size, use.counts)
