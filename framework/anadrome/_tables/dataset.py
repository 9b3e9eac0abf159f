"""A table as a scenario sees it: its columns in base units, by key and by date."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar, cast

import attrs
import numpy as np

from anadrome._core import units
from anadrome._core.dates import Array, iso
from anadrome._core.errors import InputError, Place
from anadrome._core.units import Unit
from anadrome._tables.keys import Groups, Key
from anadrome._tables.options import how_to_set
from anadrome._tables.parts import Parts, population_column
from anadrome._tables.readings import refuse_mixtures
from anadrome._tables.series import Series, build_series
from anadrome._tables.sheet import Sheet
from anadrome._tables.timeline import Timeline, timeline, without_dates
from anadrome._tables.wide import lengthened

_T = TypeVar("_T")


@attrs.define(eq=False, slots=False)
class Dataset:
    """The series of one that is `projected` go on at their means after they end."""

    name: str
    table: Sheet
    projected: bool = False
    # If the scenario takes its populations from it, their names, and the params that its columns set.
    listed: tuple[str, ...] = ()
    sets: set[str] = attrs.Factory(set)
    # The columns that expressions read.
    read: set[str] = attrs.Factory(set)
    # Of the columns in use whose units are terse, each one's unit; and those that are read without it.
    terse: dict[str, Unit] = attrs.Factory(dict)
    plain: set[str] = attrs.Factory(set)
    # For a variant's table that begins in a given year: that year, and the table until then.
    since: int = 0
    earlier: Dataset | None = None
    _built: dict[Hashable, Any] = attrs.field(factory=dict, init=False)

    def once(self, key: Hashable, build: Callable[[], _T]) -> _T:
        """A scenario is checked again for each set of settings, and its tables stay the same."""
        if (key := (key, frozenset(self.plain))) not in self._built:
            self._built[key] = build()
        return cast(_T, self._built[key])

    @functools.cached_property
    def _long(self) -> Dataset:
        return self if (table := lengthened(self.table)) is self.table else attrs.evolve(self, table=table)

    def holding(self, *columns: str) -> Dataset:
        """With a row for each year, if it has a column for each and that is the only way to have these."""
        return self if all(column in self.table for column in columns) else self._long

    def groups(self, keys: Sequence[Key]) -> Groups:
        return self.once(tuple(keys), lambda: Groups.of(self.table, keys))

    def timeline(self, groups: Groups) -> Timeline | None:
        def find() -> Timeline | None:
            one_row_each = bool(groups.keys) and np.bincount(groups.of_row + 1)[1:].max() == 1
            return timeline(self.table, groups.columns, one_row_each)

        return self.once(("dates", groups.keys), find)

    def needed_timeline(self, groups: Groups) -> Timeline:
        if line := self.timeline(groups):
            return line
        table, (message, fix) = self.table, without_dates(self.table)
        if table.populations and not groups.keys and (column := population_column(table)):
            fix = f"{Parts.of(table, table.find(column), np.arange(len(table))).advice(table)}; or {fix}"
        elif not groups.keys:
            fix += '; or name the columns that say which fish a row is for, as in by = ["age"]'
        raise InputError(message, fix, Place(table.name))

    def values(self, column: str) -> tuple[Array, Unit]:
        """Each row's value in base units, and the unit that the file has it in."""
        table = self.table
        heading, (values, unit) = table.heading(table.use(column)), table.in_base_units(column, column in self.plain)
        if heading.terse and not table.asked_unit(column) and unit.dimension != units.NONE:
            self.terse[column] = unit
        said = f"'{heading.text}'" + (f" in {unit.name}" if unit.name else ", a plain number")
        table.account.meanings[f"{self.name}.{column}"] = said
        return values, unit

    def is_terse_percent(self, column: str) -> bool:
        """Whether the column is in % by a row or column of units alone."""
        table = self.table
        return self.values(column)[1].scale == 0.01 and table.heading(column).terse and not table.asked_unit(column)

    def series(self, column: str, groups: Groups, line: Timeline, counts: bool = False) -> Series:
        table, counts = self.table, counts or column in ("count", "counts", *self.table.options.counts)

        def build() -> Series:
            refuse_mixtures(table, line, column, groups)
            label = f"{self.name}.{column} ({table.name})"
            first, last = np.nanmin(line.when, initial=np.inf), np.nanmax(line.when, initial=-np.inf)
            series = build_series(table, line, groups, column, self.values(column)[0], label, counts)
            spans = {"daily": f"{iso(first)} to {iso(last)}", "yearly": f"{first:.0f} to {last:.0f}"}
            dated_by = " and ".join(map(table.use, line.columns))
            table.account.note(f"dates from {dated_by}: {spans.get(line.kind, 'the same in every year')}")
            return series

        return self.once(("series", column, groups.keys, *line.columns, counts), build)

    def dates(self, column: str) -> Array | None:
        """Each row's date, if that is what the column holds."""
        table = self.table
        if column == "date" and column not in table.options.column and table.options.date != "none":
            line = self.needed_timeline(self.groups(()))
            if line.kind != "daily" or line.months:
                fix = f"add a column of them, or {how_to_set('date', 'HEADING')}"
                raise InputError(f"the rows of '{table.name}' have no full dates", fix)
            table.account.used.update(table.heading(name).text for name in line.columns)
            return np.asarray(np.floor(line.when))
        return np.floor(table.dates(table.use(column))) if "date" in column.lower().split("_") else None
