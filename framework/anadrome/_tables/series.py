"""A column as a value for each day or year, in each group of rows."""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

from anadrome._core import limits
from anadrome._core.dates import PATTERN_YEAR, Array, Values, as_dates, day_number, iso, new_year, pattern_day, year_of
from anadrome._core.errors import InputError, Place, Uncovered
from anadrome._core.findings import counted
from anadrome._tables.keys import Groups, combined
from anadrome._tables.options import how_to_set
from anadrome._tables.readings import readings
from anadrome._tables.sheet import Sheet
from anadrome._tables.timeline import Timeline

_A_MONTH = 31
_YEAR = 366
_MID_MONTHS = np.array([day_number(PATTERN_YEAR, m, 15) - day_number(PATTERN_YEAR, 1, 1) for m in range(1, 13)])
# Of the days that the fullest year has.
_WHOLE_YEAR = 0.9


@attrs.frozen
class Series:
    """By group, `record` runs from the day or year `first`, and `means` has one for each day of a leap year.

    A table with no years has only those. The record has NaN at both ends, which is what any date outside it finds.
    """

    label: str
    groups: Groups
    # The name of the column of years, if that is all that it has of dates.
    yearly: str
    first: float
    record: Array
    means: Array
    # Further advice for a date that it lacks.
    otherwise: str = ""
    _days_seen: dict[float, float] = attrs.field(factory=dict, init=False)

    @property
    def dated(self) -> bool:
        return bool(self.record.shape[1] > 2)

    def at(self, dates: Values, group: Array | int = 0) -> Values:
        """NaN where there is none."""
        # One date at a time is by far the most common call, and NumPy is slow at it.
        if isinstance(dates, float) and not self.groups.keys:
            if dates not in self._days_seen:
                ahead = dates + np.arange(_YEAR)
                self._days_seen.update(zip(ahead.tolist(), np.asarray(self.at(ahead)).tolist(), strict=True))
            return self._days_seen[dates]
        if not self.dated:
            return self.mean_at(dates, group)
        position = np.asarray((year_of(dates) if self.yearly else np.floor(dates)) - self.first + 1).astype(np.int64)
        if not self.groups.keys:
            return np.asarray(self.record[0].take(position, mode="clip"))
        return np.asarray(self.record[group, position.clip(0, self.record.shape[1] - 1)])

    def mean_at(self, dates: Values, group: Array | int) -> Array:
        return np.asarray(self.means[group, pattern_day(dates).astype(int)])

    def _known(self, group: int) -> Array:
        return np.asarray(self.first - 1 + np.flatnonzero(~np.isnan(self.record[group])))

    def ends(self) -> Array:
        """By group, the first day of its record, and the day after the last."""
        known = ~np.isnan(self.record)
        ends = self.first - 1 + np.array([known.argmax(axis=1), known.shape[1] - known[:, ::-1].argmax(axis=1)])
        return new_year(ends) if self.yearly else np.asarray(ends)

    def years(self) -> tuple[set[int], set[int]]:
        """Those that any group has some of; and those that every group has nearly as much of as of any."""
        some, whole = set[int](), list[set[int]]()
        for known in filter(len, map(self._known, range(len(self.record)))):
            years, days = np.unique(known if self.yearly else year_of(known), return_counts=True)
            some.update(years.astype(int).tolist())
            whole.append(set(years[days >= _WHOLE_YEAR * days.max()].astype(int).tolist()))
        return some, some.intersection(*whole)

    def uncovered(self, day: float, group: int) -> Uncovered:
        message, fix = self._shortfall(day, self.label + self.groups.said(group), group)
        error = Uncovered(message, fix + f"; {self.otherwise}" * bool(self.otherwise))
        error.day = float(new_year(year_of(day))) if self.yearly else math.floor(day)
        return error

    def _shortfall(self, day: float, label: str, group: int) -> tuple[str, str]:
        known, drawn = self._known(group), 'write gaps = "resample_years" in its data statement'
        if np.isnan(self.means[group]).all():
            return f"{label} has no values", "fill them in"
        if self.yearly:
            year = f"{self.yearly} {year_of(day)}".removeprefix("year ")
            message = f"{label} has no value for {year}; it runs from {known[0]:.0f} to {known[-1]:.0f}"
            return (
                message,
                f"add that year; or, to draw one of the others in its place, {drawn}",
            )
        if len(known) and known[0] < day < known[-1]:
            gap = np.diff(known)[known.searchsorted(day) - 1] - 1
            span = f"it has a long gap there, of {gap:.0f} days"
            fix = f"to bridge it by a straight line, {how_to_set('max_gap', f'{gap:.0f}')}"
        elif len(known):
            span, fix = f"it runs from {iso(known[0])} to {iso(known[-1])}", "move the run's dates, or extend the table"
        else:
            gap = np.diff(np.flatnonzero(~np.isnan(np.tile(self.means[group], 2)))).max() - 1
            fix = f"add readings for then or, to bridge it by a straight line, {how_to_set('max_gap', str(gap))}"
            return f"{label} has no value for {iso(day)[5:]} in any year", fix
        fix += f"; or, to draw another year of the record, {drawn}" * bool(pattern_day(day) in pattern_day(known))
        return f"{label} does not cover the run: it has no value for {iso(day)}, as {span}", fix


def _filled(values: Array, longest: int) -> tuple[Array, int]:
    """Gaps of up to `longest` days bridged by straight lines, and how many days that filled."""
    known = (~np.isnan(values)).nonzero()[0]
    days = np.arange(len(values))
    after = np.searchsorted(known, days).clip(1, max(1, len(known) - 1))
    gap = known.take(after, mode="clip") - known[after - 1] - 1
    short = np.isnan(values) & (gap <= longest) & (days > known[0]) & (days < known[-1])
    return np.where(short, np.interp(days, known, values[known]), values), int(short.sum())


def _around_the_year(positions: Array, values: Array, longest: int) -> tuple[Array, int]:
    known = ~np.isnan(values)
    means, leap_day = combined(positions[known].astype(int), values[known], _YEAR), 59
    if np.isnan(means[leap_day]):
        means[leap_day] = (means[leap_day - 1] + means[leap_day + 1]) / 2
    bridged = _filled(np.tile(means, 3), longest)[0][_YEAR : 2 * _YEAR]
    return bridged, int(np.isnan(means).sum() - np.isnan(bridged).sum())


def _are_months(days: Array) -> bool:
    """Whether these are the same day of their months, or the last, and mostly a month apart."""
    dates = as_dates(days)
    of_month, left = (np.abs(dates - (dates.astype("datetime64[M]") + n)).astype(int) for n in (0, 1))
    return bool(len(days) > 1 and min(np.ptp(of_month), np.ptp(left)) < 2 and 27 < np.median(np.diff(days)) <= _A_MONTH)


def _between_months(first: int, daily: Array) -> tuple[int, Array]:
    """The first and last values hold to the ends of their months."""
    months = as_dates(np.array([first, first + len(daily) - 1])).astype("datetime64[M]") + np.arange(2)
    start, end = months.astype("datetime64[D]").astype(int)
    return int(start), np.pad(_filled(daily, _A_MONTH)[0], (first - start, end - first - len(daily)), "edge")


class _Record(NamedTuple):
    """Of one group."""

    first: int
    values: Array
    means: Array
    bridged: int = 0


def _record(table: Sheet, line: Timeline, column: str, first: int, daily: Array, counts: bool) -> _Record:
    longest, times = table.options.max_gap, first + np.arange(len(daily), dtype=float)
    if line.kind == "yearly":
        return _Record(first, daily, np.full(_YEAR, np.nanmean(daily)))
    if line.kind == "monthly":
        if (months := np.count_nonzero(~np.isnan(daily))) < 12:
            raise InputError(f"'{column}' has values for {months} months", "give all 12", Place(table.name))
        return _Record(first, daily[:0], np.interp(np.arange(_YEAR), _MID_MONTHS, daily, period=_YEAR))
    if line.kind == "seasonal":
        return _Record(first, daily[:0], *_around_the_year(times, daily, 0 if counts else longest))
    if not counts and (line.months or _are_months(times[~np.isnan(daily)])):
        table.account.note(f"'{column}' has a value a month, and straight lines between them")
        first, daily = _between_months(first, daily)
    (values, bridged), days = _filled(daily, longest), pattern_day(first + np.arange(len(daily), dtype=float))
    means = _around_the_year(days, *((values, 0) if table.options.gaps == "error" else (daily, longest)))[0]
    return _Record(first, values, means, bridged)


def build_series(
    table: Sheet, line: Timeline, groups: Groups, column: str, values: Array, label: str, counts: bool
) -> Series:
    """Readings within a day are averaged. Counts are added up, and a day without one has none."""
    records, account, most, negative = dict[int, _Record](), table.account, 0, 0
    for group, rows in enumerate(groups.split(readings(table, line, groups, column, values, counts))):
        if len(rows):
            days = np.floor(line.when[rows] + 1e-9).astype(np.int64)
            days -= (first := int(days.min()))
            daily, most = combined(days, values[rows], 0, counts), max(most, np.bincount(days).max())
            if counts:
                daily, negative = np.fmax(daily, 0), negative + int((daily < 0).sum())
            records[group] = _record(table, line, column, first, daily, counts)
    if negative:
        account.warn(
            f"a negative count of '{column}', as when fish fall back, was taken as 0 on {counted(negative, 'day')}"
        )
    if most > 1:
        account.note(f"up to {most:,} values of '{column}' in a day were {'added' if counts else 'averaged'}")
    if bridged := sum(own.bridged for own in records.values()):
        account.warn(
            f"'{column}' was filled in on {counted(bridged, 'day')}, in gaps of up to {table.options.max_gap} days"
        )
    first = min(own.first for own in records.values())
    size = max(own.first - first + len(own.values) if len(own.values) else 0 for own in records.values())
    limits.enforce(len(groups) * size, limits.TABLE_CELLS, "days in all", "keep those you need", Place(table.name))
    record, means = np.full((len(groups), size + 2), np.nan), np.full((len(groups), _YEAR), np.nan)
    for group, own in records.items():
        record[group, own.first - first + 1 :][: len(own.values)], means[group] = own.values, own.means
    return Series(label, groups, line.columns[0] * (line.kind == "yearly"), first, record, means)
