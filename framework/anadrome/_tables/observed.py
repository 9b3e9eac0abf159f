"""Which rows of a table are observations, and of what: their keys are a year, a population and any settings."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from anadrome._core import units
from anadrome._core.dates import FIRST_YEAR, LAST_YEAR, Array
from anadrome._core.errors import InputError, Place, unknown
from anadrome._tables.keys import Use, one_value_each
from anadrome._tables.labels import positions
from anadrome._tables.options import Column
from anadrome._tables.parts import Parts, parts_of, population_column
from anadrome._tables.sheet import Sheet
from anadrome._tables.timeline import year_columns
from anadrome._tables.workbook import cell_text


def _names(table: Sheet, columns: Sequence[str | None]) -> list[str]:
    return [table.columns[table.find(column)] for column in columns if column]


def _numbered(table: Sheet, columns: Sequence[str]) -> Array:
    """One number for the rows that are alike in these columns."""
    cells = np.array([[""] * len(table), *map(table.text, columns)])
    return np.asarray(np.unique(cells, axis=1, return_inverse=True)[1].ravel())


def _views(table: Sheet, column: str | None) -> Array:
    """0 for the total of the populations."""
    if column is None:
        return np.zeros(len(table), int)
    if (found := positions(cells := table.names(table.use(column)), table.populations)).min() < 0:
        picking = f"`where {column} = [...]`" if table.in_a_scenario else f'--where "{column}=..."'
        fix = f"use one of: {', '.join(table.populations[:24])}; or keep only those, with {picking}"
        raise unknown("population", cells[found.argmin()], table.populations, table.place(int(found.argmin())), fix)
    return found + 1


def _refuse_left_behind(table: Sheet, keys: list[str], counts: Sequence[str], beside: Mapping[str, bool]) -> None:
    """Only the first row of those that are added up is kept."""
    key = _numbered(table, keys)
    for column, must_add_up in beside.items():
        rows = len(table) if must_add_up else _numbered(table, [*keys, column]).max() + 1
        if rows > key.max() + 1 and _names(table, [column])[0] not in _names(table, counts):
            message = f"rows are added up for {', '.join(counts)}, but '{column}' is of one row, and not of their sum"
            fix = f"if it counts fish too, add '{column}' to `counts`; or give one row for each, with the sum's own"
            raise InputError(message, fix, Place(table.name))


def _added_up(table: Sheet, keys: list[str], counts: Sequence[str]) -> Sheet:
    """The first row of each key, with the sum of its rows' counts. If one of those is blank, so is the sum."""
    key = _numbered(table, keys)
    first = np.unique(key, return_index=True)[1]
    cells, options = [[column[row] for row in first] for column in table.cells], table.options
    for name in counts:
        sums = one_value_each(table, Use(name, "", keys, True, blank=""), key, len(first), table.numbers(name))
        sums[key[table.missing(name)]] = np.nan
        comma = options.decimal == ","
        cells[table.find(name)] = ["" if np.isnan(x) else cell_text(x).replace(".", ".,"[comma]) for x in sums.tolist()]
        unit = table.unit(name)
        options = options.naming(name, Column.stated(table.heading(name).text, unit)._replace(factor=1.0))
    table.account.note(f"added up {', '.join(counts)} in the rows of one {' and '.join(keys) or 'table'}")
    return attrs.evolve(table, lines=table.lines[first], cells=cells, options=options).take(np.argsort(first))


def _doubt_parts(table: Sheet, parts: Parts, column: str, of_the_total: bool) -> None:
    adding, pooling = f'--read "counts={column}"', "--read conflicts=mean"
    if table.in_a_scenario:
        adding, pooling = f'counts = "{column}" in the table\'s braces', 'conflicts = "mean"'
    fix = f"{table.how_to_pick(parts.column, parts.labels[0])}; if they are parts of one count, add them up with "
    fix += f"{adding}; if they measure one thing, say so with {pooling}"
    if of_the_total and (parts.kind == "sites" or len(parts.labels) == len(table.populations)) and parts.kind:
        message = f"this table holds {parts}, and each would be matched with the total of all the populations"
        raise InputError(
            message,
            f"name them as the populations are: {', '.join(table.populations[:24])}; or {fix}",
            Place(table.name),
        )
    table.account.warn(f"the fit pools {parts}; {fix}")


def observed_rows(
    table: Sheet, columns: list[str], settings: list[str], year: str | None, beside: Mapping[str, bool]
) -> tuple[Sheet, Array, int]:
    """Those that can be fitted; each one's view of the populations; and how many observations were blank.

    `beside` has the other columns that are read, and whether each grows with the observation, as trials do.
    """
    used = _names(table, [*columns, *settings, year])
    whose = population_column(table, used) if table.populations and table.options.by != () else None
    years = [year] if year else [name for name in year_columns(table) if name not in used][:1]
    keys = _names(table, [*years, whose, *map(table.use, table.options.by or ())])
    if counts := [*table.options.counts]:
        summed = _names(table, counts)
        alike = keys + [name for name in _names(table, settings) if name not in summed]
        _refuse_left_behind(table, alike, counts, beside if {*summed} & {*_names(table, columns)} else {})
        table = _added_up(table, alike, counts)
    blanks = np.array([np.isnan(table.numbers(column)) for column in columns])
    if blanks.all():
        raise InputError("no row has an observation", f"fill in {', '.join(columns)}", Place(table.name))
    # A scenario's table has other uses, so a row with none of these is no surprise.
    lacking = " or ".join(columns) if table.in_a_scenario else "observation"
    table = table.kept(
        np.asarray(~blanks.all(axis=0)), f"rows with no {lacking}", could_be_data=not table.in_a_scenario
    )
    for column in settings:
        if not table.missing(column).all():
            table = table.kept(~table.missing(column), f"rows with no '{column}'", could_be_data=True)
    key, rows = _numbered(table, keys), np.arange(len(table))
    for parts in (
        parts_of(table, rows, [*used, *keys], unnamed=bool(years)) if table.options.conflicts == "error" else ()
    ):
        if parts.sharing(key) > (0 if parts.kind else 0.5):
            _doubt_parts(table, parts, columns[0], bool(table.populations) and whose is None)
    return table, _views(table, whose), int(blanks.sum())


def is_of_broods(column: str) -> bool:
    return bool(re.fullmatch(r"brood(_?y(ea)?r)?|by", column))


def years_in(table: Sheet, column: str) -> Array:
    years = table.numbers(table.use(column))
    if (bad := ~((years >= FIRST_YEAR) & (years <= LAST_YEAR) & (years == np.rint(years)))).any():
        raise InputError(f"'{column}' holds no year here", "mend the row", table.place(int(bad.argmax())))
    return years.astype(int)


def sds_in(table: Sheet, column: str, observed: str, unit: str) -> Array:
    """In base units. Sds that state no unit have that of their observations, or else this one."""
    unit, factor = (
        unit if table.unit(table.use(column)) else table.unit(observed) or unit,
        table.heading(observed).factor,
    )
    if factor != 1 and table.heading(column).factor == 1 and not table.unit(column):
        fix = f"if it is in {factor:,.0f}s too, say so in its heading"
        table.account.warn(f"'{column}' was taken as it is, though '{observed}' has a multiplier; {fix}")
    return table.numbers(column, unit) * units.parse(unit).scale
