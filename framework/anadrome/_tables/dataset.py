"""A table as a scenario sees it: rows picked, columns renamed, and values in base units."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from anadrome._core import units
from anadrome._core.dates import Array, iso
from anadrome._core.errors import InputError, Place
from anadrome._core.units import Unit
from anadrome._tables.distinct import refuse_mixtures
from anadrome._tables.headers import parse_heading
from anadrome._tables.series import Series, build_series
from anadrome._tables.sheet import Sheet
from anadrome._tables.timeline import Timeline, timeline

_COUNT_NAMES = ("count", "counts")


class Dataset:
    """The series of one that is `projected` go on at their means after they end."""

    def __init__(
        self, name: str, table: Sheet, renamed: Mapping[str, tuple[str, Unit | None]], projected: bool
    ) -> None:
        self._projected = projected
        self.name = name
        self.table = table
        self._renamed = renamed
        self._series: dict[tuple[str, bool, bool], Series] = {}
        self._used: dict[str, str] = {}
        # Of the columns in use whose units are terse, each one's unit; and those that are read without it.
        self.terse: dict[str, Unit] = {}
        self.plain: set[str] = set()

    @functools.cached_property
    def timeline(self) -> Timeline:
        return timeline(self.table)

    def heading(self, column: str) -> str:
        return self._renamed.get(column, (column, None))[0]

    def values(self, column: str) -> tuple[Array, Unit]:
        """Each row's value in base units, and the unit that the file has it in."""
        source, stated = self._renamed.get(column, (column, None))
        index = self.table.find(source)
        (values, own), named = self.table.measured(index), parse_heading(column).unit
        heading = self.table.headings[index]
        if stated and own and not heading.inferred and not units.same(stated, own):
            message = f"'{heading.text}' is in {own.name}, but the scenario says {stated.name}"
            raise InputError(
                message, f"write `in {own.name}`: it is converted where it is used", Place(self.table.name)
            )
        if own and heading.terse and not (stated or named) and own.dimension != units.NONE:
            self.terse[column] = own
            own = None if column in self.plain else own
        unit = stated or own or named or units.PLAIN
        unit = units.PLAIN if heading.fractions and unit.dimension == units.NONE else unit
        self._used[column] = f"'{heading.text}'" + (f" in {unit.name}" if unit.name else ", a plain number")
        return values * unit.scale + unit.offset, unit

    def _stated(self, column: str) -> Unit | None:
        return self._renamed.get(column, (column, None))[1] or parse_heading(column).unit

    def is_terse_percent(self, column: str) -> bool:
        """Whether the column is in % by a row or column of units alone."""
        unit = self.values(column)[1]
        return (
            unit.scale == 0.01
            and not self._stated(column)
            and self.table.headings[self.table.find(self.heading(column))].terse
        )

    def series(self, column: str, counts: bool = False) -> Series:
        counts = counts or column in (*_COUNT_NAMES, *self.table.options.counts)
        if (key := (column, counts, column in self.plain)) not in self._series:
            label, used = f"{self.name}.{column} ({self.table.name})", self.table.find(self.heading(column))
            refuse_mixtures(self.table, self.timeline, used, self._stated(column))
            series = build_series(self.table, self.timeline, column, self.values(column)[0], label, counts)
            self._series[key] = series.continued() if self._projected else series
        return self._series[key]

    def dates(self, column: str) -> Array | None:
        """Each row's date, if that is what the column holds."""
        if column == "date" and column not in self._renamed:
            if self.timeline.kind != "daily" or self.timeline.months:
                raise InputError(f"the rows of '{self.table.name}' have no full dates", "add a column of them")
            return np.asarray(np.floor(self.timeline.when))
        dated = "date" in column.lower().split("_")
        return np.floor(self.table.dates(self.heading(column))) if dated else None

    def describe(self) -> list[str]:
        """How the table was read, for `anadrome check`."""
        table = self.table
        lines = [f"{len(table):,} rows; columns: {', '.join(heading.text for heading in table.headings)}"]
        if line := self.__dict__.get("timeline"):
            first, last = np.nanmin(line.when), np.nanmax(line.when)
            spans = {"daily": f"{iso(first)} to {iso(last)}", "yearly": f"{first:.0f} to {last:.0f}"}
            lines.append(f"dates from {' and '.join(line.columns)}: {spans.get(line.kind, 'the same in every year')}")
        lines += [f"{self.name}.{column} is {meaning}" for column, meaning in self._used.items()]
        return lines + table.notes + [text.removeprefix(f"{table.name}: ") for text in table.warnings]
