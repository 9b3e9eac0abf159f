"""A series' value on each fish's day, with what stands in for it where its record has none."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from anadrome._core.dates import Array, Values, new_year, shift_years, year_of
from anadrome._core.errors import InputError, Place
from anadrome._engine.context import Context, first_needed
from anadrome._engine.distributions import Discrete
from anadrome._language.table_keys import Keyed
from anadrome._language.values import Expression, Facts, Type
from anadrome._tables.dataset import Dataset
from anadrome._tables.series import Series

AT_ITS_MEAN = "in expected mode with one replicate, no year is drawn"


@attrs.frozen
class _Gaps:
    """`years` are those that can be drawn. They are known only once all the table's columns in use are."""

    series: Series
    dataset: Dataset
    years: set[int]
    # By group, the first day of the record and the day after its last.
    ends: Array
    several_years: bool
    # The first day for which a year is drawn: a projection's history draws none, as the fit drew none.
    first_drawn: float

    def _drawn(self, context: Context, dates: Values, group: Any) -> Values:
        years, runs = np.array(sorted(self.years)), context.runs
        # Tables of the same years, as of two sites in one file, share their luck.
        stream, law = f"years {years.tolist()}", Discrete(years, np.full(len(years), 1 / len(years)))
        own = year_of(dates)
        drawn = context.by_stock_and_year(stream, lambda year: law.at_score(runs.scores(stream, year, False, 0)), own)
        return self.series.at(shift_years(dates, drawn - own), group)

    def _why_the_mean(self, context: Context, outside: Array, later: Array, group: Any) -> str:
        series, gaps = self.series, self.dataset.table.options.gaps
        mean = "mean" if series.yearly else "seasonal mean"
        if gaps == "error":
            last = year_of(np.min(self.ends[1, group]) - 1)
            return f"{series.label} ends in {last}, so the projection takes its mean after that"
        if gaps == "resample_years" and context.runs.medians:
            return f"{AT_ITS_MEAN}, so {series.label} takes its {mean} where it has no record"
        if gaps == "resample_years":
            lacking = f"{series.label} takes its {mean} on days that the year which was drawn does not have"
            return lacking * bool(np.any(later))
        return (
            f"{series.label} takes its {mean} outside its record, so those years are all alike and hold no bad one; "
            'to draw years from the record, write gaps = "resample_years"'
        ) * bool(self.several_years and np.any(outside))

    def filled(self, context: Context, found: Values, dates: Values, group: Any) -> Values:
        gaps, absent = self.dataset.table.options.gaps, np.isnan(found)
        if gaps == "resample_years" and not context.runs.medians:
            drawing = absent & (dates >= self.first_drawn)
            absent = np.isnan(found := np.where(drawing, self._drawn(context, dates, group), found))
        after = dates >= self.ends[1, group]
        if np.any(absent := absent & (gaps != "error" or (self.dataset.projected & after))):
            found = np.where(absent, self.series.mean_at(dates, group), found)
            outside, later = absent & (after | (dates < self.ends[0, group])), absent & (dates >= self.first_drawn)
            if message := self._why_the_mean(context, outside, later, group):
                context.runs.warn(message)
        return found


def _years_to_draw(series: Series, dataset: Dataset, facts: Facts) -> set[int]:
    (some, whole), table = series.years(), dataset.table
    years = facts.whole_years.setdefault(dataset, set(whole))
    years &= whole
    if not years:
        message = f"no year is whole in {series.label}, and in all else that is drawn with it"
        raise InputError(message, 'fill one in, or write gaps = "seasonal_mean"', Place(table.name))
    if partial := sorted(some - whole):
        said = f"these years are not whole in {series.label}, so they are never drawn: {', '.join(map(str, partial))}"
        (table.account.note if {*partial} <= {min(some), max(some)} else table.account.warn)(said)
    return years


def series_value(series: Series, keys: Keyed, kind: Type, facts: Facts, year: Expression | None = None) -> Expression:
    """On the fish's day, or else in this `year`, which may lie between two."""
    dataset, place = keys.dataset, keys.place
    drawn = series.dated and dataset.table.options.gaps == "resample_years"
    years = _years_to_draw(series, dataset, facts) if drawn else set()
    several = dataset.table.options.gaps == "seasonal_mean" and len(series.years()[0]) > 1
    first_drawn = float(new_year(facts.history.start)) if facts.history.start else -np.inf
    gaps = _Gaps(series, dataset, years, series.ends(), several, first_drawn)

    def on(context: Context, dates: Values, group: Any) -> Values:
        found = series.at(dates, group)
        if found == found if isinstance(found, float) else not np.isnan(found).any():
            return found if np.ndim(found) else float(found)
        found = gaps.filled(context, found, dates, group) if series.dated and context else found
        if lacking := first_needed(context, np.isnan(found), dates, group):
            raise series.uncovered(lacking[0], int(lacking[1])).at(place)
        return found if np.ndim(found) else float(found)

    def in_the_year(context: Context, group: Any) -> Values:
        assert year is not None
        whole, part = np.divmod(year.evaluate(context), 1)
        found = on(context, new_year(whole), group)
        return found + part * (on(context, new_year(whole + (part > 0)), group) - found) if np.any(part) else found

    if year:
        filled = dataset.projected or dataset.table.options.gaps != "error"
        value = keys.reading(kind, in_the_year, [year], *["replicate"] * filled)
    else:
        facts.dated |= series.dated
        varies = ["year" if series.yearly else "day", *["replicate"] * drawn]
        value = keys.reading(kind, lambda context, group: on(context, context.date, group), (), *varies)
    return attrs.evolve(value, discrete=bool(year and value.discrete))
