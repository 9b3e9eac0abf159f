"""Dates as numbers of days since 1970-01-01, so that they are a column like any other."""

from __future__ import annotations

import datetime
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Values: TypeAlias = Array | float

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
FIRST_YEAR, LAST_YEAR = 1700, 4000
# A day of the year, such as May 10, is held as its date in this leap year.
PATTERN_YEAR = 2000
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MARCH_FIRST = 60
_NEW_YEARS = np.arange("0001", "9999", dtype="datetime64[Y]").astype("datetime64[D]").astype(float)
_COMMON_YEARS = np.diff(_NEW_YEARS) == 365


def day_number(year: int, month: int, day: int) -> float:
    """The number that stands for a date."""
    return float(datetime.date(year, month, day).toordinal() - _EPOCH)


EARLIEST, LATEST = day_number(FIRST_YEAR, 1, 1), day_number(LAST_YEAR, 12, 31)
NEW_YEAR = day_number(PATTERN_YEAR, 1, 1)


def month_number(name: str) -> int | None:
    prefix = name.lower().rstrip(".")
    matches = [n for n, month in enumerate(MONTHS, 1) if month.lower().startswith(prefix)]
    return matches[0] if len(prefix) >= 3 and matches else None


def as_dates(days: Values) -> Array:
    """Day numbers as NumPy dates, for a recorded table."""
    return np.asarray(np.floor(days)).astype("datetime64[D]")


def iso(day: Values) -> str:
    return str(as_dates(day))


def day_name(day: float) -> str:
    _, month, number = iso(day).split("-")
    return f"{MONTHS[int(month) - 1][:3]} {int(number)}"


def year_of(days: Values) -> Array:
    """The calendar year of each day number."""
    return np.asarray(_NEW_YEARS.searchsorted(days, side="right"))


def day_of_year(days: Values) -> Array:
    return np.asarray(days - new_year(year_of(days)) + 1)


def new_year(years: Values) -> Array:
    return np.asarray(_NEW_YEARS.take(np.asarray(years).astype(int) - 1, mode="clip"))


def _is_common(years: Values) -> Array:
    return np.asarray(_COMMON_YEARS.take(np.asarray(years).astype(int) - 1, mode="clip"))


def pattern_day(days: Values) -> Array:
    """Each date's position in a leap year, from 0, so that March 1 is 60 in every year."""
    years = year_of(days)
    elapsed = days - new_year(years)
    return np.asarray(elapsed + (_is_common(years) & (elapsed >= _MARCH_FIRST - 1)))


def shift_years(days: Values, years: Values) -> Array:
    """The same month and day, so many years later. February 29 becomes the 28th where it must."""
    position, target = pattern_day(days), year_of(days) + years
    return np.asarray(new_year(target) + position - (_is_common(target) & (position >= _MARCH_FIRST - 1)))


def in_year(day: Values, years: Values) -> Array:
    """The date in each year of a day of the year, as a parameter with the unit "day of year" holds it."""
    if np.ndim(day) or not NEW_YEAR <= day <= NEW_YEAR + 365:
        return shift_years(day, years - PATTERN_YEAR)
    position = day - NEW_YEAR
    return np.asarray(new_year(years) + position - (position >= _MARCH_FIRST - 1 and _is_common(years)))


def next_occurrence(day: Values, start: Values) -> Array:
    years = year_of(start)
    this_year = in_year(day, years)
    return np.where(this_year >= start, this_year, in_year(day, years + 1))


@attrs.frozen
class Season:
    """The same days of every year, both ends included. It may span New Year."""

    first: float
    last: float

    @classmethod
    def between(cls, first: str, last: str) -> Season:
        """The season from one day to another, written like "Apr 1"."""
        days = [text.split() for text in (first, last)]
        return cls(*(day_number(PATTERN_YEAR, month_number(month) or 0, int(day)) for month, day in days))

    def __str__(self) -> str:
        return f"{day_name(self.first)} .. {day_name(self.last)}"

    def around(self, date: Values) -> tuple[Array, Array]:
        """The first and last dates of the season that holds this date, or else of the next one."""
        last = next_occurrence(self.last, date)
        return in_year(self.first, year_of(last) - (self.first > self.last)), last
