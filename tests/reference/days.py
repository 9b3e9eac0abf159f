"""Dates, as days since 1970-01-01 as the parser gives them."""

import datetime
import functools

_EPOCH = datetime.date(1970, 1, 1)


class Date(float):
    """A full date, which moves with the brood in a source."""


class Day(float):
    """A day of the year, held as its date in some leap year."""


@functools.cache
def calendar(date):
    return _EPOCH + datetime.timedelta(days=int(date))


@functools.cache
def year(date):
    return calendar(date).year


@functools.cache
def in_year(day, target):
    """The same month and day in another year."""
    try:
        moved = calendar(day).replace(year=int(target))
    except ValueError:
        moved = datetime.date(int(target), 2, 28)
    return Date((moved - _EPOCH).days)


def upcoming(day, date):
    """The first such day on or after the date."""
    this_year = in_year(day, year(date))
    return this_year if this_year >= date else in_year(day, year(date) + 1)


JAN_1 = Day((datetime.date(2000, 1, 1) - _EPOCH).days)
