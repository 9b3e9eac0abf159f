"""Which rows of a table make one series: one site and variable, and one reading at a time."""

from __future__ import annotations

import re

import numpy as np

from anadrome._core.dates import Array, pattern_day
from anadrome._core.errors import InputError, Place
from anadrome._core.units import Unit
from anadrome._tables.headers import unit_of
from anadrome._tables.options import how_to_set
from anadrome._tables.picking import keys
from anadrome._tables.sheet import Sheet
from anadrome._tables.timeline import Timeline

_ZONE = re.compile(r"(?:tz|time_?zone|zone|utc_offset|gmt_offset)(?:_\w+)?")


def refuse_mixtures(table: Sheet, line: Timeline, column: int, wanted: Unit | None) -> None:
    """Rows of several sites or variables would be averaged into a series that is none of them."""
    rows = np.flatnonzero(~table.missing(table.headings[column].text) & ~np.isnan(line.when))
    days = np.floor(line.when[rows] + 1e-9)
    for key in keys(table, rows, [table.columns[column], *line.columns]):
        label = key.labels[0]
        if wanted and (own := table.column_of_units(column)) is not None:
            found = (unit_of(table.cells[own][row]) for row in rows.tolist())
            fitting = (
                code for code, unit in zip(key.codes, found, strict=True) if unit and unit.dimension == wanted.dimension
            )
            label = key.labels[next(fitting, 0)]
        fix = table.how_to_pick(key.column, label)
        # Units that can be converted are looked at with the values, and a sensor may simply have been replaced.
        if key.column.startswith("unit") and any(map(unit_of, key.labels)):
            continue
        if key.sharing(days) or (key.kind == "variables" and key.column not in ("sensor", "sensor_id")):
            raise InputError(f"this table holds {key}", fix, Place(table.name))
        # With no day in common, a column such as release_location is only a note.
        if re.fullmatch(r"[a-z]+|.*_(id|no|code|cd|name|number)", key.column) and key.kind == "sites":
            table.warn(f"one series was made of {key}; if they differ, {fix}")


def _is_repeated_hour(table: Sheet, line: Timeline, earlier: Array, later: Array) -> Array:
    """Which of these pairs of rows have one time only because the clocks went back."""
    days, hours = np.divmod(line.when[earlier], 1)
    sunday_night = (days % 7 == 3) & (hours >= 1 / 24 - 1e-6) & (hours < 3 / 24)
    found: Array = sunday_night & (pattern_day(days) >= 298) & (pattern_day(days) <= 311)
    for name, cells in zip(table.columns, table.cells, strict=True):
        if _ZONE.fullmatch(name) or name in line.columns:
            zone = r".*" if _ZONE.fullmatch(name) else r"(?<=:\d\d) ?([-+]\d\d:?\d{0,2}|[A-Z]{3,4})$"
            zones = [[re.findall(zone, cells[row]) for row in side.tolist()] for side in (earlier, later)]
            found |= np.array([one != other for one, other in zip(*zones, strict=True)])
    return found


def distinct_readings(table: Sheet, column: str, rows: Array, line: Timeline, values: Array) -> Array:
    """The rows to average: one of each exact duplicate, and no two that disagree."""
    when = line.when
    rows = rows[np.lexsort((values[rows], when[rows]))]
    same_moment = np.diff(when[rows]) == 0
    repeated = same_moment & (np.diff(values[rows]) == 0)
    if repeated.any():
        table.note(f"collapsed {repeated.sum():,} duplicate readings of '{column}'")
    if (conflicts := (same_moment & ~repeated).nonzero()[0]).size:
        conflicts = conflicts[~_is_repeated_hour(table, line, rows[conflicts], rows[conflicts + 1])]
    days = np.floor(when[rows])
    several = len(rows) > 1.5 * (np.count_nonzero(np.diff(days)) + 1) or conflicts.size
    timed = [name for name in table.columns if _ZONE.fullmatch(name) or re.search("date|time$|hour", name)]
    others = keys(table, rows, [*line.columns, *timed], unnamed=True) if several else ()
    key = next((key for key in others if not key.kind and key.sharing(days) > 0.5), None)
    if key and not conflicts.size:
        table.warn(f"'{column}' is the mean of {key}; if they differ, {table.how_to_pick(key.column, key.labels[0])}")
    if conflicts.size:
        one, other = sorted(rows[conflicts[0] : conflicts[0] + 2])
        message = f"{len(conflicts):,} pair(s) of rows give different values of '{column}' for one time"
        if table.options.conflicts == "error":
            fix = table.how_to_pick(key.column, key.labels[0]) if key else "mend them"
            fix += f"; or, if they measure one thing, {how_to_set('conflicts', 'mean')}"
            fix += f'; if they are counts to add up, write counts = "{column}"'
            raise InputError(f"{message}, first here and on line {table.lines[one]}", fix, table.place(other))
        table.warn(f"{message}; they were averaged")
    return np.asarray(rows[np.append(True, ~repeated)])


def distinct_counts(table: Sheet, column: str, rows: Array, values: Array) -> Array:
    if (negative := values[rows] < 0).sum() > len(rows) / 2:
        message = f"most counts of '{column}' are negative"
        raise InputError(message, "choose a column of counts", table.place(rows[negative.argmax()]))
    whole_rows = list(zip(*table.cells, strict=True))
    distinct = np.array(sorted({whole_rows[row]: row for row in rows.tolist()}.values()))
    if len(distinct) < len(rows):
        table.warn(f"{len(rows) - len(distinct):,} row(s) that repeat another exactly were counted once")
    return distinct
