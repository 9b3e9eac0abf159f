"""Tables with a column for each year, and a row for each day of the year or each river."""

from __future__ import annotations

import re

import attrs
import numpy as np

from anadrome._core.dates import PATTERN_YEAR, Array, as_dates, day_number, in_year, new_year, pattern_day
from anadrome._core.errors import InputError, Place
from anadrome._tables.calendar import parse_dates
from anadrome._tables.cells import SOLE_VALUE
from anadrome._tables.headers import parse_heading, year_heading
from anadrome._tables.lines import is_value
from anadrome._tables.parts import kind_of
from anadrome._tables.sheet import Sheet

_IN_ONE_COLUMN = "give each value its full date, in one column of dates"


def _years_of(table: Sheet) -> dict[int, tuple[int, str]]:
    """By column, its year and its variable. Empty unless the table is wide."""
    found = {n: own for n, heading in enumerate(table.headings) if n and (own := year_heading(heading.text))[0]}
    return found if len({year for year, _ in found.values()}) > 1 else {}


def _starts_with_days(table: Sheet) -> bool:
    name, first = table.columns[0], table.cells[0][0]
    labels = kind_of(name) or re.fullmatch(r"(\w+_)?(id|no|age)|mo(n|nth)?", name) or name in (table.options.by or ())
    # A few plain numbers are days only if their heading says so.
    if re.fullmatch(r"[-\d]+(\.\d)?", first) and "-" not in first[1:]:
        labels = labels or len(first) == 4 or (len(table) < 28 and not re.search(r"^$|day|doy|date|julian|^j?d$", name))
    return is_value(first) and not labels


def is_a_calendar(table: Sheet) -> bool:
    """Whether it has days down the side, years along the top, and nothing else."""
    return len(_years_of(table)) == len(table.headings) - 1 > 0 and _starts_with_days(table)


def _dates(table: Sheet, years: Array) -> tuple[Array, Array]:
    """By year and row; and whether each exists."""
    cells, refuse = table.cells[0], table.refusal(0)
    if all(cell.isdecimal() and len(cell) < 4 for cell in cells):
        dates = new_year(years) + np.array(cells, float) - 1
        return dates, (dates >= new_year(years)) & (dates < new_year(years + 1))
    days = np.floor(parse_dates(cells, table.options.date_order, refuse, set()).days)
    if np.isnan(days).any():
        raise refuse(cells[int(np.isnan(days).argmax())], "is no day of the year", "fill it in")
    position = pattern_day(days)
    if position[0] > position[-1] and (np.diff(position) < 0).sum() == 1 and len(position) > 2:
        message = "the rows run over New Year, so the columns may be water years and not calendar years"
        raise InputError(message, _IN_ONE_COLUMN, Place(table.name))
    dates = in_year(day_number(PATTERN_YEAR, 1, 1) + position, years)
    return dates, pattern_day(dates) == position


def lengthened(table: Sheet) -> Sheet:
    """The table with a row for each of its rows in each year, if it is wide; otherwise itself."""
    if not (across := _years_of(table)):
        return table
    if len(source := {own: n for n, own in across.items()}) < len(across):
        raise InputError("two columns have the same year and name", "remove one of them", Place(table.name))
    years, variables = sorted({year for year, _ in source}), list(dict.fromkeys(variable for _, variable in source))
    when, exists = np.array(years)[:, None].repeat(len(table), axis=1), np.ones((len(years), len(table)), bool)
    if daily := _starts_with_days(table):
        if any(re.search(r"\b(wy|water[ _]?year)", variable, re.IGNORECASE) for variable in variables):
            message = "the columns are water years, which start in the calendar year before"
            raise InputError(message, _IN_ONE_COLUMN, Place(table.name))
        dates, exists = _dates(table, when)
        when = as_dates(dates)
    headings, columns = [parse_heading("date" if daily else "year")], [when[exists].astype(str).tolist()]
    rows, blank = exists.nonzero()[1], [""] * len(table)
    for n in (n for n in range(daily, len(table.headings)) if n not in across):
        headings.append(table.headings[n])
        columns.append(np.array(table.cells[n], object)[rows].tolist())
    # Agencies put the site before the variable, as in 2022:LWG:outflow; one site needs no name.
    one_site = len({variable.rpartition(":")[0] for variable in variables}) == 1
    for variable in variables:
        own = [source.get((year, variable)) for year in years]
        cells = np.array([blank if n is None else table.cells[n] for n in own], object)
        heading = parse_heading((variable.rpartition(":")[2] if one_site else variable) or SOLE_VALUE)
        if variable.startswith("("):
            heading = parse_heading(f"{SOLE_VALUE} {variable}")
        terse, fractions = (any(getattr(table.headings[n], mark) for n in own if n) for mark in ("terse", "fractions"))
        headings.append(heading._replace(terse=terse, fractions=fractions))
        columns.append(cells[exists].tolist())
        lost = [row for year, row in np.argwhere(~exists).tolist() if not table.is_missing(cells[year, row])]
        table.skip(np.array(lost, int), "values on a day that their year does not have", could_be_data=True)
    table.account.note(f"read as wide, with columns for the years {years[0]} to {years[-1]}")
    table.account.used |= {table.headings[n].text for n in (*across, *[0] * daily)}
    return attrs.evolve(table, lines=table.lines[rows], headings=headings, cells=columns)
