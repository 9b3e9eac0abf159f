"""Which columns of a table say when each row is."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from anadrome._core.dates import FIRST_YEAR, LAST_YEAR, PATTERN_YEAR, Array, month_number, new_year, pattern_day
from anadrome._core.errors import InputError, Place
from anadrome._tables.calendar import parse_dates, parse_times
from anadrome._tables.numbers import unmarked
from anadrome._tables.options import how_to_set
from anadrome._tables.sheet import Sheet

_DAY_OF_YEAR = ("day_of_year", "doy", "yday", "julian_day", "julian", "jday", "julian_date", "dayofyear")
_DATE = ("date", "datetime", "date_time", "timestamp", "mm_dd")
_YEAR = re.compile(r"(?:\w+_)?(?:[a-z]*y(?:ea)?r|by|wy|yyyy)|y(?:ea)?r_\w+")
_MONTH = ("month", "mon", "mo", "mm", "month_nu")


class Timeline(NamedTuple):
    """`kind` is "daily", "yearly", or, for a table without years, "seasonal" or "monthly".

    `when` holds day numbers with the time as their fraction, years, positions in a leap year, or months.
    """

    kind: str
    when: Array
    columns: list[str]
    # True if each row is of a whole month, and is dated its 15th.
    months: bool = False


def _whole(table: Sheet, column: str, low: int, high: int) -> Array:
    values = table.numbers(column)
    if (bad := ~np.isnan(values) & ((values < low) | (values > high) | (values != np.floor(values)))).any():
        message = f"'{column}' must be a whole number from {low} to {high}"
        raise InputError(message, "mend this row", table.place(int(bad.argmax())))
    return values


def _months(table: Sheet, column: str) -> Array:
    cells = table.text(column)
    names = {cell: month_number(cell) for cell in cells}
    return np.array([names[cell] for cell in cells], float) if all(names.values()) else _whole(table, column, 1, 12)


def holds_years(table: Sheet, column: str) -> bool:
    cells = [unmarked(cell, True) for cell in table.cells[table.find(column)][:200] if not table.is_missing(cell)]
    return bool(cells) and all(re.fullmatch(r"(1[7-9]|2\d)\d\d(\.0+)?|[12]\.\d{3}0*e\+0?3", cell) for cell in cells)


def year_columns(table: Sheet) -> list[str]:
    """Those that are named as years are, and hold them."""
    return [name for name in table.columns if (_YEAR.fullmatch(name) or name == "date") and holds_years(table, name)]


def _named(table: Sheet) -> str | None:
    renamed = (name for name in ("date", "year") if name in table.options.column and name not in table.columns)
    return table.options.date or next(renamed, None)


def _only(likely: list[str], what: str, table: Sheet) -> str | None:
    if len(likely) > 1:
        message = f"the {what} could be in {' or '.join(likely)}"
        raise InputError(message, how_to_set("date", likely[0]), Place(table.name))
    return likely[0] if likely else None


def _year_column(table: Sheet, names: list[str], needed: bool = True) -> str | None:
    if (named := _named(table)) and holds_years(table, named):
        return table.columns[table.find(named)]
    if "year" in names:
        return "year"
    likely = [name for name in year_columns(table) if name in names]
    return _only(likely, "years", table) if needed or len(likely) == 1 else None


def _date_column(table: Sheet, names: list[str]) -> str | None:
    if named := _named(table) or next((name for name in _DATE if name in names), None):
        return None if holds_years(table, named) else named
    return _only(
        [name for name in names if set(name.split("_")) & set(_DATE) and name not in _DAY_OF_YEAR], "dates", table
    )


def _are_days(table: Sheet, column: str) -> bool:
    """Jan-15 is a day if its year is beside it, or if the user is bridging the month between such days."""
    cells = table.cells[table.find(column)]
    if not re.fullmatch(r"[^\W\d_]+[-/ ]\d\d", cells[0]):
        return False
    return "year" in table.columns or (table.options.max_gap >= 28 and len({cell[-2:] for cell in cells}) == 1)


def _from_dates(table: Sheet, names: list[str], column: str) -> Timeline:
    year, options = _year_column(table, names, needed=False), table.options
    order = options.date_order or ("mdy" if _are_days(table, column) else None)
    days, has_years, _, by_month = table.parsed_dates(table.find(column), order, full_months=True)
    columns = [table.columns[table.find(column)]]
    clock = next((name for name in table.columns if name.split("_")[0] == "time" and name not in columns), None)
    if clock and ":" in table.text(clock)[0] and not (days % 1 > 0).any():
        days = days + parse_times(table.text(clock), table.refusal(table.find(clock)))
        columns.append(clock)
    if has_years:
        return Timeline("daily", days, columns, by_month)
    position = np.where(np.isnan(days), np.nan, pattern_day(np.nan_to_num(days)))
    if year:
        months = (new_year(PATTERN_YEAR) + np.nan_to_num(position)).astype("datetime64[D]").astype("datetime64[M]")
        day = np.floor(days) - months.astype("datetime64[D]").astype(float) + 1
        return _from_parts(table, months.astype(int) % 12 + 1, day, [year, *columns], days % 1)
    return Timeline("seasonal", position, columns)


def _from_parts(table: Sheet, month: Array | None, day: Array, columns: list[str], time: Array | float = 0) -> Timeline:
    """The first of the `columns` has the years."""
    years = _whole(table, columns[0], FIRST_YEAR, LAST_YEAR)
    if re.fullmatch(r"wy|water_?y(ea)?r|by|brood_?y(ea)?r", columns[0]):
        message = f"'{columns[0]}' is not the calendar year of every month"
        raise InputError(message, "give each row its calendar year, in a column named year", Place(table.name))
    first = (np.nan_to_num(years - 1970) * 12 + (0 if month is None else np.nan_to_num(month - 1))).astype(
        "datetime64[M]"
    )
    start, end = (
        moment.astype("datetime64[D]").astype(float) for moment in (first, first + (12 if month is None else 1))
    )
    days = start + day - 1 + 0 * (years if month is None else years + month)
    # Some tables give every month 31 days, or every year 366.
    days[days >= end] = np.nan
    return Timeline("daily", days + time, columns)


def timeline(table: Sheet, keys: Collection[str] = (), one_row_each: bool = False) -> Timeline | None:
    """None if it has no dates. Where each of its `keys` has one row, a column such as spawn_date is only a value."""
    names = [name for name in table.columns if name not in keys]
    if table.options.date == "none" or (one_row_each and not (_named(table) or {"date", "year"} & set(names))):
        return None
    day_of_year = next((name for name in _DAY_OF_YEAR if name in names), None)
    if column := _date_column(table, names):
        return _from_dates(table, names, column)
    year, month = _year_column(table, names), next((name for name in _MONTH if name in names), None)
    month = month if month == "month" or (year and "year" not in names) or "day" in names else None
    # A year's own day or month of something, such as of the peak, is not the time of its row.
    if year and table.options.date and len(set(table.text(year))) == len(table):
        return by_year(table, year)
    if year and day_of_year:
        return _from_parts(table, None, _whole(table, day_of_year, 1, 366), [year, day_of_year])
    if year and month and "day" in names:
        return _from_parts(table, _months(table, month), _whole(table, "day", 1, 31), [year, month, "day"])
    if year and month:
        return _from_parts(table, _months(table, month), np.full(len(table), 15), [year, month])._replace(months=True)
    if day_of_year:
        days = _whole(table, day_of_year, 1, 366)
        return Timeline("seasonal", days - 1 + ((days >= 60) & (np.nanmax(days, initial=0) < 366)), [day_of_year])
    if month and "day" not in names:
        # A column of months may have their years in it too.
        if re.search(r"\d[-/. ]\w|[^\W\d][-/. ]?\d|\d{6}", table.text(month)[0]):
            return _from_dates(table, names, month)
        return Timeline("monthly", _months(table, month), [month])
    if year and "day" not in names:
        return by_year(table, year)
    for name in (name for name in names if name in ("day", "time", "epoch", "unix_time", "yearmonth", "year_month")):
        if not table.is_numeric(name) or len(table.text(name)[0]) > 5:
            return _from_dates(table, names, name)
    return None


def by_year(table: Sheet, column: str) -> Timeline:
    return Timeline("yearly", _whole(table, column, FIRST_YEAR, LAST_YEAR), [table.columns[table.find(column)]])


def without_dates(table: Sheet) -> tuple[str, str]:
    """The cause and the fix, where a series is needed."""
    usable = [name for name in table.columns if name and (holds_years(table, name) or _holds_dates(table, name))]
    return "no column of dates was found", how_to_set(
        "date", usable[0]
    ) if usable else "add a column named date or year"


def _holds_dates(table: Sheet, column: str) -> bool:
    try:
        found = parse_dates(table.text(column)[:50], "mdy", table.refusal(table.find(column)), set())
    except InputError:
        return False
    return found.has_years and not np.isnan(found.days).all()
