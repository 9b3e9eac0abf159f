"""Which rows of a table make one series: one site and variable, and one reading at a time."""

from __future__ import annotations

import functools
import re

import numpy as np

from anadrome._core.dates import Array, pattern_day
from anadrome._core.errors import InputError, Place
from anadrome._tables.headers import unit_of
from anadrome._tables.keys import Groups, Use, distinct_rows
from anadrome._tables.parts import parts_of
from anadrome._tables.sheet import Sheet
from anadrome._tables.timeline import Timeline

_ZONE = re.compile(r"(?:tz|time_?zone|zone|utc_offset|gmt_offset)(?:_\w+)?")


def _label_in_the_unit(table: Sheet, column: str, rows: Array, codes: Array) -> int:
    """Of several variables, the one that the scenario seems to want."""
    wanted, own = table.asked_unit(column), table.column_of_units(table.find(column))
    if not wanted or own is None:
        return 0
    found = (unit_of(table.cells[own][row]) for row in rows.tolist())
    return next((code for code, unit in zip(codes, found, strict=True) if unit and unit[1] == wanted.dimension), 0)


def refuse_mixtures(table: Sheet, line: Timeline, column: str, groups: Groups) -> None:
    """Rows of several sites or variables would be averaged into a series that is none of them."""
    rows = np.flatnonzero(~table.missing(column) & ~np.isnan(line.when) & (groups.of_row >= 0))
    days, used = np.floor(line.when[rows] + 1e-9), [table.columns[table.find(column)], *line.columns, *groups.columns]
    for parts in parts_of(table, rows, used):
        # Units that can be converted are looked at with the values, and a sensor may simply have been replaced.
        convertible = parts.column.startswith("unit") and any(map(unit_of, parts.labels))
        if convertible or parts.kind == "groups" or not parts.sharing(groups.of_row[rows]):
            continue
        fix = parts.advice(table, parts.labels[_label_in_the_unit(table, column, rows, parts.codes)])
        variables = parts.kind == "variables" and parts.column not in ("sensor", "sensor_id")
        if variables or parts.sharing(days * len(groups) + groups.of_row[rows]):
            raise InputError(f"this table holds {parts}", fix, Place(table.name))
        # With no day in common, a column such as release_location is only a note.
        if re.fullmatch(r"[a-z]+|.*_(id|no|code|cd|name|number)", parts.column) and parts.kind == "sites":
            table.account.warn(f"one series was made of {parts}; if they differ, {fix}")


def _is_repeated_hour(table: Sheet, line: Timeline, earlier: Array, later: Array) -> Array:
    """Which of these pairs of rows have one time only because the clocks went back."""
    days, hours = np.divmod(line.when[earlier], 1)
    sunday_night = (days % 7 == 3) & (hours >= 1 / 24 - 1e-6) & (hours < 3 / 24)
    found: Array = sunday_night & (pattern_day(days) >= 298) & (pattern_day(days) <= 311)
    for name, cells in zip(table.columns, table.cells, strict=True):
        if line.kind == "daily" and (_ZONE.fullmatch(name) or name in line.columns):
            zone = r".*" if _ZONE.fullmatch(name) else r"(?<=:\d\d) ?([-+]\d\d:?\d{0,2}|[A-Z]{3,4})$"
            zones = [[re.findall(zone, cells[row]) for row in side.tolist()] for side in (earlier, later)]
            found |= np.array([one != other for one, other in zip(*zones, strict=True)])
    return found


def readings(table: Sheet, line: Timeline, groups: Groups, column: str, values: Array, counts: bool) -> Array:
    """The rows to average within each day, or to add up."""
    measured, undated = ~np.isnan(values) & (groups.of_row >= 0), np.isnan(line.when)
    if (measured & undated).any():
        place = table.place(int((measured & undated).argmax()))
        raise InputError(f"this value of '{column}' has no date that exists", "mend the row", place)
    if not len(rows := np.flatnonzero(measured)):
        raise InputError(f"the column '{column}' has no values", "choose another", Place(table.name))
    if counts and (negative := values[rows] < 0).sum() > len(rows) / 2:
        message = f"most counts of '{column}' are negative"
        raise InputError(message, "choose a column of counts", table.place(rows[negative.argmax()]))
    blank = np.isnan(values) & (groups.of_row >= 0)
    table.skip(np.flatnonzero(blank & undated), "rows with no date that exists")
    table.skip(np.flatnonzero(blank & ~undated), f"rows with no '{column}'" + ", as counts of 0" * counts, counts)
    timed = [name for name in table.columns if _ZONE.fullmatch(name) or re.search("date|time$|hour", name)]
    keys, excused = [*line.columns, *groups.columns, *timed], functools.partial(_is_repeated_hour, table, line)
    per = " and ".join([*groups.columns, "year" if line.kind == "yearly" else "time"])
    rows = distinct_rows(table, Use(column, per, keys, counts, excused), rows, [groups.of_row, line.when], values)
    days = np.floor(line.when[rows]) * len(groups) + groups.of_row[rows]
    if not counts and table.options.conflicts == "error" and len(rows) > 1.5 * (np.count_nonzero(np.diff(days)) + 1):
        for parts in (parts for parts in parts_of(table, rows, keys, unnamed=True) if parts.sharing(days) > 0.5):
            if parts.kind in ("", "groups"):
                table.account.warn(f"'{column}' is the mean of {parts}; if they differ, {parts.advice(table)}")
                break
    return rows
