"""Cells as dates and times of day, in the many ways that they are written."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from anadrome._core.dates import FIRST_YEAR, LAST_YEAR, PATTERN_YEAR, Array, day_number, month_number
from anadrome._core.errors import InputError
from anadrome._tables.labels import INVISIBLE
from anadrome._tables.numbers import is_missing
from anadrome._tables.options import how_to_set

_TIME = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*(?:z|[a-z]{3,4})?(?:[-+]\d\d?:?\d{0,2})?",
    re.IGNORECASE | re.ASCII,
)
_NUMERIC = re.compile(r"(\d{1,4})[-/.] ?(\d{1,2})(?:[-/.] ?(\d{1,4}))?\.?", re.ASCII)
_OPEN = re.compile(r"\d{1,3}[-/.] ?\d{1,2}(?:[-/.] ?\d{1,4})?\.?|\d\d[- ][A-Za-z]{3}[- ]\d\d", re.ASCII)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_SPREADSHEET_ZERO = day_number(1899, 12, 30)
_ORDERS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}
_MONTH_AND_YEAR = re.compile(r"([^\W\d_]{3,9}|\d\d?)[-/. ] ?(\d{4})|(\d{4})[-/. ]?([^\W\d_]{3,9}|\d\d?)")
_MONTH_AND_NUMBER = re.compile(r"([^\W\d_]{3,9})[-/ ](\d\d)")
_COMPACT_TIME = re.compile(r"(\d{8})[ T_]?([01]\d|2[0-4])([0-5]\d)?([0-5]\d)?", re.ASCII)
_UNIX_TIME = re.compile(r"\d{9,10}(\.\d+)?|\d{13}", re.ASCII)
MID_MONTH = "15"
Refuse = Callable[[str, str, str], InputError]


class Dates(NamedTuple):
    """Day numbers with the time as their fraction, and how they were read. Months have their 15th."""

    days: Array
    has_years: bool = True
    reading: str = ""
    months: bool = False


def _day(year: str | None, month: int | str, day: str) -> tuple[float, bool] | None:
    """The day number, and whether it had a year; None if there is no such date."""
    full = PATTERN_YEAR if year is None else int(year)
    if year is not None and len(year) == 2:
        full += 2000 if full <= 68 else 1900
    try:
        return (day_number(full, int(month), int(day)), year is not None) if FIRST_YEAR <= full <= LAST_YEAR else None
    except ValueError:
        return None


def _read(text: str, order: str) -> tuple[float, bool] | None:
    if match := _NUMERIC.fullmatch(text):
        first, second, third = match.groups()
        if len(first) == 4 or (order == "ymd" and third):
            return _day(first, second, third) if third else None
        return _day(third, second, first) if order == "dmy" else _day(third, first, second)
    if re.fullmatch(r"\d{8}", text, re.ASCII):
        return _day(text[:4], text[4:6], text[6:])
    if re.fullmatch(r"[1-7]\d{4}(?:[.,]\d+)?", text, re.ASCII):
        return float(text.replace(",", ".")) + _SPREADSHEET_ZERO, True
    words = re.findall(r"[^\W\d_]+|[0-9]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", _WEEKDAY.sub("", text)))
    numbers = [word for word in words if word.isascii() and word.isdigit() and len(word) <= 4]
    months = [month for word in words if (month := month_number(word))]
    if len(months) != 1 or len(numbers) != len(words) - 1 or len(numbers) not in (1, 2):
        return None
    day, *year = numbers[::-1] if len(numbers[0]) == 4 or order == "ymd" else numbers
    return _day(year[0] if year else None, months[0], day)


def time_of_day(text: str) -> float:
    """The time as a fraction of a day, or NaN. A time zone is ignored: the date stands as written."""
    match = _TIME.fullmatch(text.strip())
    if match is None or int(match[1]) > (12 if match[4] else 24) or int(match[2]) > 59:
        return math.nan
    hour = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
    seconds = 3600 * hour + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))
    return min(seconds, 86_399.5) / 86_400


def _settle_order(texts: list[str], refuse: Refuse, orders: set[str]) -> str:
    """`orders` holds those that the table's other columns have been shown to have."""
    open_texts = [text for text in texts if _OPEN.fullmatch(text)]
    readings = {order: [_read(text, order) for text in open_texts] for order in _ORDERS}
    days = {order: [r[0] for r in found if r] for order, found in readings.items() if all(found)}
    others = [max(found) - min(found) for order, found in days.items() if order != "ymd" and found]
    # Year first in two digits is rare: it is a rival only where it makes the record far more compact.
    if others and "ymd" in days and 10 * (max(days["ymd"]) - min(days["ymd"])) >= min(others):
        del days["ymd"]
    if not days:
        return max(readings, key=lambda order: sum(map(bool, readings[order])))
    if len(days) == 1:
        orders.update(days)
    elif len(shared := orders & days.keys()) == 1:
        return shared.pop()
    first, *rivals = days
    if differing := [n for rival in rivals for n, day in enumerate(days[rival]) if day != days[first][n]]:
        cause = f"may have the {' or the '.join(_ORDERS[order] for order in days)}, and no date settles it"
        raise refuse(open_texts[differing[0]], cause, how_to_set("date_order", *days))
    return first


def _month_of(text: str, two_digits: bool) -> float | None:
    if match := _MONTH_AND_YEAR.fullmatch(text) or (two_digits and _MONTH_AND_NUMBER.fullmatch(text)):
        month, year = (match[1], match[2]) if match[1] else (match[4], match[3])
        if found := _day(year, month if month.isdecimal() else month_number(month) or 0, MID_MONTH):
            return found[0]
    return None


def _are_years(texts: list[str], refuse: Refuse) -> bool:
    """Whether the numbers in Jan-01, Feb-01, ... are years, as when Excel saves months, and not days."""
    matches = [_MONTH_AND_NUMBER.fullmatch(text) for text in texts[:1_200]]
    if not all(match and month_number(match[1]) for match in matches) or len(matches) < 3:
        return False
    months, numbers = np.array([(month_number(match[1]), int(match[2])) for match in matches if match]).T
    if not all(_read(text, "mdy") for text in texts):
        return True
    by_month = (np.abs(np.diff(months + 12 * numbers)) == 1).mean() > 0.7
    if by_month and np.ptp(numbers):
        return True
    if by_month or (np.ptp(numbers) < 26 and (np.bincount(months) > np.ptp(numbers) / 2 + 1).sum() > 2):
        cause = "may be a month with its year, or a day of every year"
        raise refuse(texts[0], cause, how_to_set("date_order", "my", "mdy"))
    return False


def _as_months(cells: list[str], order: str | None, refuse: Refuse) -> Dates | None:
    texts = [text for text in dict.fromkeys(cells) if not is_missing(text)]
    two_digits = order == "my" or (order is None and _are_years(texts, refuse))
    days = {text: _month_of(text, two_digits) for text in texts}
    if odd := [text for text, day in days.items() if day is None]:
        if order == "my":
            raise refuse(odd[0], "is no month with its year", "write it like Jan-01 or 2001-01")
        return None
    return Dates(np.array([days.get(cell, math.nan) for cell in cells]), True, "are months", True)


def _as_unix_times(cells: list[str], refuse: Refuse) -> Dates:
    try:
        seconds = np.array(cells, float)
    except ValueError:
        if odd := [cell for cell in cells if not (_UNIX_TIME.fullmatch(cell) or is_missing(cell))]:
            raise refuse(odd[0], "is no count of seconds, as the rest are", "write dates in one way") from None
        seconds = np.array(["nan" if is_missing(cell) else cell for cell in cells], float)
    if (odd_ones := (seconds < 1e8) | (seconds >= 1e13)).any():
        raise refuse(cells[odd_ones.argmax()], "is no count of seconds, as the rest are", "write dates in one way")
    return Dates(np.where(seconds > 1e11, seconds / 1e3, seconds) / 86_400, True, "are Unix times, taken in UTC")


def _with_colon(cell: str) -> str:
    match = _COMPACT_TIME.fullmatch(cell)
    return f"{match[1]} {match[2]}:{match[3] or '00'}:{match[4] or '00'}" if match else cell


def parse_dates(
    cells: list[str], order: str | None, refuse: Refuse, orders: set[str], full_months: bool = False
) -> Dates:
    """With `full_months`, a day such as Apr 31 is missing, and no mistake: some tables give every month 31."""
    sample = [cell for cell in cells[:: len(cells) // 50 + 1] if not is_missing(cell)] or [""]
    if all((match := _COMPACT_TIME.fullmatch(cell)) and _read(match[1], "ymd") for cell in sample):
        cells = [*map(_with_colon, cells)]
    elif _UNIX_TIME.fullmatch(sample[0]):
        return _as_unix_times(cells, refuse)
    elif (order == "my" or _month_of(sample[0], True)) and (months := _as_months(cells, order, refuse)):
        return months
    dates, times = cells, None
    if any(":" in cell for cell in cells):
        # The time starts at the separator before the first colon; the same few texts recur on each side.
        cuts = [len(cell) if (colon := cell.find(":")) < 3 else colon - 1 - cell[colon - 2].isdigit() for cell in cells]
        dates = [cell[:cut] for cell, cut in zip(cells, cuts, strict=True)]
        times = [cell[cut:] for cell, cut in zip(cells, cuts, strict=True)]
    trimmed = {
        text: text.translate(INVISIBLE).rstrip(" T,\u00a0") for text in dict.fromkeys(dates) if not is_missing(text)
    }
    order = order or _settle_order(list(trimmed.values()), refuse, orders)
    readings = {}
    for text, bare in trimmed.items():
        if (reading := _read(bare, order)) is None:
            if full_months and any(
                _read(f"{bare[: at.start()]}28{bare[at.end() :]}", order) for at in re.finditer("29|30|31", bare)
            ):
                continue
            known = "is no date" + f" with the {_ORDERS[order]}" * bool(re.match(r"\d\d?[-/.]", bare))
            raise refuse(bare, known, "write dates in one way throughout, such as 2016-01-28")
        readings[text] = reading
    dated = {has_year: trimmed[text] for text, (_, has_year) in readings.items()}
    if len(dated) > 1:
        raise refuse(dated[False], "has no year, though other dates have", "add the year")
    by_text = dict.fromkeys(dates, math.nan) | {text: day for text, (day, _) in readings.items()}
    days = np.fromiter(map(by_text.__getitem__, dates), float, len(dates))
    if times is not None:
        days += parse_times(times, refuse)
    described = f"have the {_ORDERS[order]}" if any(re.match(r"\d\d?[-/.]\d", text) for text in trimmed) else ""
    return Dates(days, False not in dated, described)


def parse_times(cells: list[str], refuse: Refuse) -> Array:
    fractions = {text: time_of_day(text) if text else 0.0 for text in dict.fromkeys(cells)}
    if bad := [text for text, fraction in fractions.items() if math.isnan(fraction)]:
        raise refuse(bad[0], "is no time of day", "write it like 14:30 or 2:30 PM")
    return np.fromiter(map(fractions.__getitem__, cells), float, len(cells))
