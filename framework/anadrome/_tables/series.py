"""A column as a value for each day."""

from __future__ import annotations

import math

import attrs
import numpy as np

from anadrome._core.dates import PATTERN_YEAR, Array, Values, as_dates, day_number, iso, new_year, pattern_day, year_of
from anadrome._core.errors import InputError, Place, Uncovered
from anadrome._tables.distinct import distinct_counts, distinct_readings
from anadrome._tables.options import how_to_set
from anadrome._tables.sheet import Sheet
from anadrome._tables.timeline import Timeline

_A_MONTH = 31
_YEAR = 366
_MID_MONTHS = np.array([day_number(PATTERN_YEAR, m, 15) - day_number(PATTERN_YEAR, 1, 1) for m in range(1, 13)])


@attrs.frozen
class Series:
    """`values` runs from the day or year `first`. `seasonal` has one for each day of a leap year."""

    label: str
    yearly: bool
    first: float
    values: Array
    seasonal: Array | None
    # Likewise, for the days from `end` on.
    beyond: Array | None = None
    end: float = math.inf
    _days_seen: dict[float, float] = attrs.field(factory=dict, init=False)

    def at(self, dates: Values, strict: bool = True) -> Values:
        # One date at a time is by far the most common call, and NumPy is slow at it.
        if isinstance(dates, float) and (value := self._on(dates)) == value:
            return value
        position = (year_of(dates) if self.yearly else np.floor(dates)) - self.first
        # The values are padded with NaN at both ends, which is what any date outside them finds.
        found = self.values.take(np.asarray(position + 1).astype(np.int64), mode="clip")
        absent = np.isnan(found)
        if self.seasonal is not None and absent.any():
            found = np.where(absent, self.seasonal[pattern_day(dates).astype(int)], found)
            absent = np.isnan(found)
        if self.beyond is not None and absent.any():
            found = np.where(absent & (dates >= self.end), self.beyond[pattern_day(dates).astype(int)], found)
            absent = np.isnan(found)
        if strict and absent.any():
            raise self._uncovered(float(np.min(dates, where=absent, initial=np.inf)))
        return np.asarray(found) if found.ndim else float(found)

    def continued(self) -> Series:
        """After its record, the mean of its years, day by day if it has days."""
        if self.seasonal is not None or not len(known := np.flatnonzero(~np.isnan(self.values))):
            return self
        times, values = self.first - 1.0 + known, self.values[known]
        if self.yearly:
            return attrs.evolve(self, beyond=np.full(_YEAR, values.mean()), end=float(new_year(times[-1] + 1)))
        return attrs.evolve(
            self, beyond=_around_the_year(pattern_day(times).astype(int), values, 0)[0], end=times[-1] + 1
        )

    def _on(self, day: float) -> float:
        if day not in self._days_seen:
            ahead = day + np.arange(_YEAR)
            self._days_seen.update(zip(ahead.tolist(), np.asarray(self.at(ahead, strict=False)).tolist(), strict=True))
        return self._days_seen[day]

    def _uncovered(self, day: float) -> InputError:
        error = Uncovered(*self._shortfall(day))
        error.day = float(new_year(year_of(day))) if self.yearly else math.floor(day)
        return error

    def _shortfall(self, day: float) -> tuple[str, str]:
        known = self.first - 1 + np.flatnonzero(~np.isnan(self.values))
        if self.yearly:
            message = f"{self.label} has no value for {year_of(day)}; it runs from {known[0]:.0f} to {known[-1]:.0f}"
            return message, "add that year, or draw years with resample(...) per year"
        if len(known) and known[0] < day < known[-1]:
            gap = np.diff(known)[known.searchsorted(day) - 1] - 1
            span, fix = (
                f"it has a long gap there, of {gap:.0f} days",
                f"to bridge it by a straight line, {how_to_set('max_gap', f'{gap:.0f}')}",
            )
        elif len(known):
            span, fix = f"it runs from {iso(known[0])} to {iso(known[-1])}", "move the run's dates, or extend the table"
        else:
            assert self.seasonal is not None
            gap = np.diff(np.flatnonzero(~np.isnan(np.tile(self.seasonal, 2)))).max() - 1
            fix = f"add readings for then or, to bridge it by a straight line, {how_to_set('max_gap', str(gap))}"
            return f"{self.label} has no value for {iso(day)[5:]} in any year", fix
        if pattern_day(day) in pattern_day(known):
            fix += '; or, for that day\'s mean in other years, write gaps = "seasonal_mean" in its data statement'
        return f"{self.label} does not cover the run: it has no value for {iso(day)}, as {span}", fix


def _filled(values: Array, longest: int) -> tuple[Array, int]:
    """Gaps of up to `longest` days bridged by straight lines, and how many days that filled."""
    known = (~np.isnan(values)).nonzero()[0]
    days = np.arange(len(values))
    after = np.searchsorted(known, days).clip(1, max(1, len(known) - 1))
    gap = known.take(after, mode="clip") - known[after - 1] - 1
    short = np.isnan(values) & (gap <= longest) & (days > known[0]) & (days < known[-1])
    return np.where(short, np.interp(days, known, values[known]), values), int(short.sum())


def _around_the_year(positions: Array, values: Array, longest: int) -> tuple[Array, int]:
    with np.errstate(invalid="ignore"):
        means = np.bincount(positions, values, _YEAR) / np.bincount(positions, minlength=_YEAR)
    leap_day = 59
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


def build_series(table: Sheet, line: Timeline, column: str, values: Array, label: str, counts: bool) -> Series:
    """Readings within a day are averaged. Counts are added up, and a day without one has none."""
    measured = ~np.isnan(values)
    if (undated := measured & np.isnan(line.when)).any():
        raise InputError(
            f"this value of '{column}' has no date that exists", "mend the row", table.place(int(undated.argmax()))
        )
    if not measured.any():
        raise InputError(f"the column '{column}' has no values", "choose another", Place(table.name))
    rows = measured.nonzero()[0]
    if counts and (blank := ~measured & ~np.isnan(line.when)).any():
        table.warn(f"{blank.sum():,} missing count(s) in '{column}' were taken as 0")
    rows = (
        distinct_counts(table, column, rows, values) if counts else distinct_readings(table, column, rows, line, values)
    )
    days = np.floor(line.when[rows] + 1e-9).astype(np.int64)
    first, options = int(days.min()), table.options
    totals, readings = np.bincount(days - first, values[rows]), np.bincount(days - first)
    daily = totals if counts else np.where(readings > 0, totals / np.maximum(readings, 1), np.nan)
    if counts and (negative := daily < 0).any():
        table.warn(
            f"{negative.sum():,} day(s) with a negative count of '{column}', as when fish fall back, were taken as 0"
        )
        daily = np.maximum(daily, 0)
    if readings.max() > 1:
        table.note(f"up to {readings.max():,} values of '{column}' in a day were {'added' if counts else 'averaged'}")
    known = (~np.isnan(daily)).nonzero()[0]
    seasonal, bridged = None, 0
    if line.kind == "monthly":
        if len(known) < 12:
            raise InputError(f"'{column}' has values for {len(known)} months", "give all 12", Place(table.name))
        seasonal = np.interp(np.arange(_YEAR), _MID_MONTHS, daily, period=_YEAR)
    elif line.kind == "seasonal":
        seasonal, bridged = _around_the_year(known + first, daily[known], 0 if counts else options.max_gap)
    elif line.kind == "daily":
        if not counts and (line.months or _are_months(known + first)):
            table.note(f"'{column}' has a value a month, and straight lines between them")
            first, daily = _between_months(first, daily)
            known = (~np.isnan(daily)).nonzero()[0]
        if options.gaps == "seasonal_mean":
            positions = pattern_day(known + float(first)).astype(int)
            seasonal = _around_the_year(positions, daily[known], options.max_gap)[0]
        daily, bridged = _filled(daily, options.max_gap)
    if bridged:
        table.warn(f"{bridged:,} day(s) of '{column}', in gaps of up to {options.max_gap} days, were filled in")
    dated = daily if line.kind in ("daily", "yearly") else np.empty(0)
    return Series(label, line.kind == "yearly", first, np.concatenate([[np.nan], dated, [np.nan]]), seasonal)
