"""When each source gives each of its broods, which is worked out before any fish are made."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import attrs
import numpy as np

from anadrome._core import limits
from anadrome._core.dates import NEW_YEAR, Array, Values, shift_years, year_of
from anadrome._core.errors import InputError
from anadrome._core.fish import ORIGIN, Fish, origins
from anadrome._core.index import Index, Numbers, as_numbers, pick, plain
from anadrome._core.rows import each_origin
from anadrome._engine.context import Context
from anadrome._engine.distributions import Pick
from anadrome._engine.evaluator import Evaluator
from anadrome._engine.model import ALL_POPULATIONS, TABLE_ROW, SourceCall, behind

_HALF_A_YEAR = 183


class Calendar(NamedTuple):
    """Of one source. `dates` has its typical ones by brood and stock, and its first fish may come `earliest`."""

    first_year: Numbers
    dates: Array
    earliest: Array

    def begun_earlier(self, years: int) -> Calendar:
        back = np.arange(-years, 0)[:, None]
        return Calendar(self.first_year - years, *(np.vstack([shift_years(x[0], back), x]) for x in self[1:]))


def _written_date(source: SourceCall, evaluator: Evaluator, index: Index) -> Values:
    """Drawn params are at their medians, so that all replicates agree."""
    return plain(source.written_date(Context(evaluator.runs.at_medians, index.every, NEW_YEAR)))  # type: ignore[no-any-return]


def first_rows(source: SourceCall, index: Index) -> Fish:
    """One for each origin or, for a source with a table, one for each of its rows there."""
    if not (size := len(source.table_rows)):
        return each_origin(index)
    limits.enforce(index.size * size, limits.ROWS, "rows of fish", "shorten the source's table")
    rows = each_origin(index).take(np.arange(index.size).repeat(size))
    return rows.set(**{TABLE_ROW: np.tile(np.arange(size), index.size)})


def are_their_own(source: SourceCall, rows: Fish) -> Array:
    """Which of its first rows are for the population that has them."""
    if TABLE_ROW not in rows:
        return np.ones(len(rows), bool)
    whose = np.array(source.table_rows)[rows[TABLE_ROW].astype(int)]
    return np.asarray((whose == ALL_POPULATIONS) | (whose == origins(rows).population))


def typical_dates(source: SourceCall, evaluator: Evaluator, index: Index) -> tuple[Values, Values]:
    """The source's date with its distributions at their medians: for each of its first rows, and for each origin."""
    fish = first_rows(source, index)
    date = pick(_written_date(source, evaluator, index), fish[ORIGIN])
    for argument in behind(source.traits, {"date"}):
        for draw in argument.draws:
            try:
                law = draw.distribution(evaluator.context(fish, date))
            except InputError as error:
                raise error.at(draw.place) from None
            fish = fish.set(**{draw.trait: 0.0 if isinstance(law, Pick) else law.quantile(0.5)})
        fish = fish.set(**{argument.name: evaluator.value(argument, fish, date)})
    dates = np.floor(fish["date"] + 0.5)
    if not source.table_rows:
        return plain(dates), plain(dates)
    own = are_their_own(source, fish).reshape(index.size, -1)
    counted = np.where(own | ~own.any(axis=1, keepdims=True), dates.reshape(own.shape), np.nan)
    return plain(dates), plain(np.floor(np.nanmedian(counted, axis=1)))


def years_moved(source: SourceCall, evaluator: Evaluator, wanted: Array) -> Numbers:
    """By stock, how far this source must be moved to act in the years that are wanted for each run."""
    index = evaluator.runs.index
    return as_numbers(plain(index.by_stock(wanted[:, None]) - year_of(_written_date(source, evaluator, index))))


def first_year(source: SourceCall, evaluator: Evaluator, index: Index) -> Numbers:
    """The year of the date as written, so that a season across New Year is one brood, unless fish come far later."""
    written = _written_date(source, evaluator, index)
    typical = typical_dates(source, attrs.evolve(evaluator, runs=evaluator.runs.at_medians), index)[1]
    return as_numbers(plain(year_of(np.where(np.abs(typical - written) > _HALF_A_YEAR, typical, written))))


def calendar_of(source: SourceCall, evaluator: Evaluator, index: Index, year: Numbers) -> Calendar:
    """Where a series ends too soon to give every brood its date, the first brood's moves on."""
    dates = (typical_dates(source, evaluator, index.of_brood(0))[1] + np.zeros(index.stocks))[None]
    if len(index.broods) > 1:
        dates = shift_years(dates, np.array(index.broods)[:, None])
        with contextlib.suppress(InputError):
            if not source.table_rows:
                dates = np.broadcast_to(typical_dates(source, evaluator, index)[1], index.size).reshape(dates.shape)
    spread = any("fish" in trait.varies for trait in behind(source.traits, {"date"}))
    return Calendar(year, dates, dates - _HALF_A_YEAR * spread)
