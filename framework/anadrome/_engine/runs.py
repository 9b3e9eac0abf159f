"""The runs of a block, and what differs among them above the level of fish: turned params, and drawn ones."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from anadrome._core.dates import PATTERN_YEAR, Array, Values
from anadrome._core.index import Index
from anadrome._core.luck import random_stream

# Scores come in tiles, so that those of a replicate and year are the same in any block and any length of run.
_REPLICATES_IN_A_TILE, _YEARS_IN_A_TILE = 256, 16


class Scores(NamedTuple):
    """Standard normal innovations in place of a param's drawn ones, by run, year and population.

    One column may serve all the populations. Without a `first_year`, one serves all the years.
    """

    innovations: Array
    first_year: int | None = None

    def take(self, runs: slice | Array) -> Scores:
        return self._replace(innovations=self.innovations[runs])


def following(score: Values, innovation: Values, autocorrelation: Values) -> Array:
    """The normal score of the next year."""
    return np.asarray(autocorrelation * score + np.sqrt(1 - np.square(autocorrelation)) * innovation)


class Tie(NamedTuple):
    """Streams whose scores are correlated, each with whether it is by population.

    Each matrix turns their independent scores, side by side, into correlated ones. `later` is for the innovations of
    all years but the first, which must be tied more closely where the streams' autocorrelations differ.
    """

    streams: tuple[tuple[str, bool], ...]
    first: Array
    later: Array


@attrs.frozen(kw_only=True)
class Runs:
    """`replicates` numbers each run's luck, and `knobs` holds each run's values of the params being turned.

    With `medians`, every random param that is not `given` is at its median. Dates and stays that depend on a
    param in `smooth` are shared between two days, and not rounded.
    """

    index: Index
    replicates: Array = attrs.Factory(lambda self: np.arange(self.index.runs), takes_self=True)
    seed: int = 0
    # By batch, its first replicate, which names its luck among fish.
    batches: Sequence[int] = (0,)
    medians: bool = True
    knobs: Mapping[str, Array] = attrs.Factory(dict)
    given: Mapping[str, Scores] = attrs.Factory(dict)
    smooth: frozenset[str] = frozenset()
    ties: Mapping[str, Tie] = attrs.Factory(dict)
    warn: Callable[[str], None] = attrs.field(default=lambda _: None)
    _remembered: dict[Hashable, Any] = attrs.field(factory=dict, init=False)

    @property
    def at_medians(self) -> Runs:
        return self.remembered("medians", lambda: attrs.evolve(self, medians=True, given={}, warn=lambda _: None))  # type: ignore[no-any-return]

    def remembered(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if key not in self._remembered:
            self._remembered[key] = compute()
        return self._remembered[key]

    def stream(self, stage: str, line: str, batch: int) -> np.random.Generator:
        """Of the luck among fish."""
        key = self.seed, self.batches[batch], stage, line
        return self.remembered((batch, key), lambda: random_stream(*key))  # type: ignore[no-any-return]

    def scores(self, stream: str, year: int | None, by_population: bool, autocorrelation: Values) -> Values:
        """Each stock's normal score, for the replicate or in a calendar year."""
        tied = [own for own, _ in self.ties[stream].streams] if stream in self.ties else [stream]
        given = [self.given[own] for own in tied if own in self.given]
        if self.medians and not given:
            return 0.0
        # The series runs forwards and backwards from one year, which gives it the same law in both directions.
        start = min((own.first_year for own in given if own.first_year), default=PATTERN_YEAR)
        if year is None or not np.any(autocorrelation) or (stream in self.given and not self.given[stream].first_year):
            return self._tied(stream, year, by_population, year in (None, start))
        direction = 1 if year >= start else -1
        key = (stream, by_population, direction, np.asarray(autocorrelation).tobytes())
        series = self.remembered(key, lambda: [self._tied(stream, start, by_population, True)])
        while len(series) <= abs(year - start):
            fresh = self._tied(stream, start + direction * len(series), by_population, False)
            series.append(following(series[-1], fresh, autocorrelation))
        return series[abs(year - start)]  # type: ignore[no-any-return]

    def _tied(self, stream: str, year: int | None, by_population: bool, first: bool) -> Values:
        if (tie := self.ties.get(stream)) is None:
            return self._innovations(stream, year, by_population)
        index, parts = self.index, []
        for own, each in tie.streams:
            by_run = index.by_run(self._innovations(own, year, each) + np.zeros(index.stocks))
            parts.append(by_run if each else by_run[:, :1])
        ends = np.cumsum([0, *(part.shape[1] for part in parts)])[tie.streams.index((stream, by_population)) :]
        # Not a matrix product, whose rounding depends on how many runs there are.
        return index.by_stock(
            np.einsum("rj,ij->ri", np.hstack(parts), (tie.first if first else tie.later)[ends[0] : ends[1]])
        )

    def _innovations(self, stream: str, year: int | None, by_population: bool) -> Values:
        given = self.given.get(stream)
        if given and given.first_year is None:
            return self.index.by_stock(given.innovations[:, 0])
        if given and year and given.first_year and 0 <= year - given.first_year < given.innovations.shape[1]:
            return self.index.by_stock(given.innovations[:, year - given.first_year])
        if self.medians:
            return 0.0
        period, row = (None, 0) if year is None else divmod(year, _YEARS_IN_A_TILE)
        tile = self.remembered((stream, by_population, period), lambda: self._tile(stream, period, by_population))
        return self.index.by_stock(tile[row])

    def _tile(self, stream: str, period: int | None, by_population: bool) -> Array:
        years = 1 if period is None else _YEARS_IN_A_TILE
        scores = np.empty((years, self.index.runs, self.index.populations if by_population else 1))
        tiles, column = np.divmod(self.replicates, _REPLICATES_IN_A_TILE)
        for tile in np.unique(tiles).tolist():
            for population in range(scores.shape[2]):
                rng = random_stream(self.seed, stream, period, tile, population if by_population else None)
                drawn = rng.standard_normal((years, _REPLICATES_IN_A_TILE))
                scores[:, tiles == tile, population] = drawn[:, column[tiles == tile]]
        return scores
