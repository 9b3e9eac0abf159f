"""What differs among the lanes of a run above the level of fish: turned params, drawn params and years.

A unit is one replicate of one case. A lane is one population of a unit: lane = unit * populations + population.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from anadrome._core.dates import PATTERN_YEAR, Array, Values
from anadrome._core.luck import random_stream

# One number for all the rows, or one for each.
Index: TypeAlias = int | Array
# Scores come in tiles, so that those of a replicate and year are the same in any block and any length of run.
_REPLICATES_IN_A_TILE, _YEARS_IN_A_TILE = 256, 16


class Given(NamedTuple):
    """Standard normal innovations in place of drawn ones: a column for each lane, and a row for each year.

    Without a `first_year`, the one row serves every year.
    """

    innovations: Array
    first_year: int | None = None


def plain(values: Any) -> Any:
    """One number, if all of these are the same."""
    if isinstance(values, np.ndarray) and values.size and (values.size == 1 or (values == values.flat[0]).all()):
        return values.flat[0]
    return values


def pick(table: Any, index: Index) -> Any:
    """The entries of a table, which may be one value for all."""
    return table[index] if isinstance(table, np.ndarray) else table


@attrs.define(kw_only=True)
class World:
    """`replicates` numbers each unit's luck, and `knobs` holds each unit's values of the params being turned.

    With `medians`, every random param that is not `given` is at its median. Dates and stays that depend on a
    param in `smooth` are shared between two days, and not rounded.
    """

    seed: int = 0
    replicates: Array = attrs.Factory(lambda: np.zeros(1, int))
    populations: int = 1
    medians: bool = True
    knobs: Mapping[str, Array] = attrs.Factory(dict)
    given: Mapping[str, Given] = attrs.Factory(dict)
    smooth: frozenset[str] = frozenset()
    # Each lane's year for the scenario's own brood, once the run has begun.
    first_year: Index = 0
    warnings: list[str] = attrs.Factory(list)
    _remembered: dict[Hashable, Any] = attrs.field(factory=dict, init=False)

    @property
    def lanes(self) -> int:
        return len(self.replicates) * self.populations

    @property
    def every_lane(self) -> Index:
        return np.arange(self.lanes) if self.lanes > 1 else 0

    @property
    def at_medians(self) -> World:
        return self.remembered("medians", lambda: attrs.evolve(self, medians=True, given={}))  # type: ignore[no-any-return]

    def remembered(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if key not in self._remembered:
            self._remembered[key] = compute()
        return self._remembered[key]

    def scores(self, stream: str, year: int | None, by_population: bool, autocorrelation: Values) -> Values:
        """Each lane's normal score, for the replicate or in a calendar year."""
        given = self.given.get(stream)
        if given and given.first_year is None:
            return given.innovations[0]  # type: ignore[no-any-return]
        if self.medians and not given:
            return 0.0
        if year is None or not np.any(autocorrelation):
            return self._innovations(stream, year, by_population)
        # The series runs forwards and backwards from one year, which gives it the same law in both directions.
        start = given.first_year if given and given.first_year else PATTERN_YEAR
        direction = 1 if year >= start else -1
        key = (stream, by_population, direction, np.asarray(autocorrelation).tobytes())
        series = self.remembered(key, lambda: [self._innovations(stream, start, by_population)])
        while len(series) <= abs(year - start):
            fresh = self._innovations(stream, start + direction * len(series), by_population)
            series.append(autocorrelation * series[-1] + np.sqrt(1 - np.square(autocorrelation)) * fresh)
        return series[abs(year - start)]  # type: ignore[no-any-return]

    def _innovations(self, stream: str, year: int | None, by_population: bool) -> Values:
        given = self.given.get(stream)
        if given and year and given.first_year and 0 <= year - given.first_year < len(given.innovations):
            return given.innovations[year - given.first_year]  # type: ignore[no-any-return]
        if self.medians:
            return 0.0
        span, row = (None, 0) if year is None else divmod(year, _YEARS_IN_A_TILE)
        tile = self.remembered((stream, by_population, span), lambda: self._tile(stream, span, by_population))
        return tile[row]  # type: ignore[no-any-return]

    def _tile(self, stream: str, span: int | None, by_population: bool) -> Array:
        years = 1 if span is None else _YEARS_IN_A_TILE
        scores = np.empty((years, len(self.replicates), self.populations))
        tiles, column = np.divmod(self.replicates, _REPLICATES_IN_A_TILE)
        for tile in np.unique(tiles).tolist():
            for population in range(self.populations if by_population else 1):
                rng = random_stream(self.seed, stream, span, tile, population if by_population else None)
                drawn = rng.standard_normal((years, _REPLICATES_IN_A_TILE))[:, column[tiles == tile], None]
                scores[:, tiles == tile, population : population + 1 if by_population else None] = drawn
        return scores.reshape(years, -1)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
