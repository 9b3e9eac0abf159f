"""The labels of the rows in one pass through a stage.

Between stages, a row's cell is brood * lanes + lane. Within a pass, broods count from the first that is there, and
cells may be split by the year of entry too, so that a sum by cell is short and gives every result.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple, cast

import attrs
import numpy as np

from anadrome._core.dates import Array
from anadrome._core.fish import CELL, Crowds, Fish, labelled
from anadrome._engine.runs import Index, pick, plain


@attrs.define(eq=False, kw_only=True)
class Cells(Crowds):
    """`lane`, `brood`, `shift` and `lot` are each one number, or one for each cell.

    `shift` is how many years a source's dates move. `shape` is the years, broods and lanes that the cells run over.
    """

    lane: Index = 0
    brood: Index = 0
    shift: Index = 0
    lot: Index = 0
    shape: tuple[int, int, int] = (1, 1, 1)
    first_brood: int = 0
    first_year: int | None = None
    # In a table of one crowd of several, the cells of that crowd.
    members: Array | None = None
    # In a source that spawns, the adults that abundance() counts.
    spawners: Fish | None = None

    def one_crowd(self, crowd: int) -> Cells:
        """The labels as seen by a table that holds only this crowd."""
        members = np.array([crowd]) if self.of_cell is None else (self.of_cell == crowd).nonzero()[0]

        def narrowed(table: Index) -> Index:
            value = plain(pick(table, members))
            return table if isinstance(value, np.ndarray) else int(value)

        tables = {name: narrowed(getattr(self, name)) for name in ("lane", "brood", "shift", "lot")}
        return attrs.evolve(self, size=1, of_cell=None, members=members, **tables)  # type: ignore[arg-type]


def cells_of(fish: Fish) -> Cells:
    return cast(Cells, fish._crowds)


def of_rows(fish: Fish, table: Index) -> Index:
    """Each row's entry in one of the tables of its cells."""
    return table if isinstance(table, int) else table[fish[CELL]]


@attrs.frozen
class Labeller:
    """`lots` and `shifts` are one number, or one for each lane."""

    lanes: int
    populations: int
    lots: Index
    shifts: Index

    def each_lane(self, brood: int) -> Fish:
        """One row for each lane, labelled as between stages."""
        return labelled(Fish(np.ones(self.lanes)), Crowds(), np.arange(brood * self.lanes, (brood + 1) * self.lanes))

    def brood_of(self, fish: Fish) -> Array:
        """Of rows that are labelled as between stages."""
        return np.asarray(fish[CELL] // self.lanes)

    def broods_in(self, fish: Fish) -> range:
        return range(int(fish[CELL].min()) // self.lanes, int(fish[CELL].max()) // self.lanes + 1)

    def lane_of(self, fish: Fish) -> Array:
        return np.asarray(fish[CELL] % self.lanes)

    def in_every_population(self, fish: Fish) -> Fish:
        """Of each brood and unit, the earliest row, as if it were in each of the populations."""
        owner = fish[CELL] // self.populations
        order = np.lexsort((fish["date"], owner))
        rows = np.repeat(order[np.unique(owner[order], return_index=True)[1]], self.populations)
        return labelled(
            fish.take(rows), Crowds(), owner[rows] * self.populations + np.arange(len(rows)) % self.populations
        )

    def entering(self, fish: Fish, pools: Collection[str] = (), years: Index | None = None) -> Fish:
        """The fish, labelled for a pass. With each row's year of entry, results can be counted by year."""
        cell, lanes = fish[CELL], self.lanes
        first = int(cell.min()) // lanes
        broods = int(cell.max()) // lanes - first + 1
        cell = cell - first * lanes if first else cell
        first_year = None if years is None else int(np.min(years))
        span = 1 if years is None else int(np.max(years)) - int(np.min(years)) + 1
        if years is not None and span > 1:
            cell = cell + (years - np.min(years)) * (broods * lanes)
        numbers = np.arange(span * broods * lanes)
        lane: Index = numbers % lanes if lanes > 1 else 0
        brood: Index = numbers // lanes % broods if broods > 1 else 0
        places = lanes // self.populations if "populations" in pools else lanes
        size = places * (1 if "broods" in pools else broods)
        crowd = (lane // self.populations if "populations" in pools else lane) + (size > places) * brood * places
        cells = Cells(
            cells=len(numbers),
            size=size,
            of_cell=None if size in (1, len(numbers)) else np.asarray(crowd),
            lane=lane,
            brood=first + brood,
            shift=first + brood + pick(self.shifts, lane),
            lot=pick(self.lots, lane),
            shape=(span, broods, lanes),
            first_brood=first,
            first_year=first_year,
        )
        return labelled(fish, cells, cell)

    def leaving(self, fish: Fish) -> Fish:
        """The fish, labelled as between stages."""
        cells, cell = cells_of(fish), fish[CELL]
        years, broods, lanes = cells.shape
        cell = cell % (broods * lanes) if years > 1 else cell
        return labelled(fish, Crowds(), cell + cells.first_brood * lanes if cells.first_brood else cell)


class Numbering(NamedTuple):
    """Numbers the crowds that these broods make in a stage, for rows that are labelled as between stages."""

    labeller: Labeller
    pools: Collection[str]
    broods: range

    @property
    def _per_brood(self) -> int:
        return self.labeller.lanes // (self.labeller.populations if "populations" in self.pools else 1)

    @property
    def size(self) -> int:
        return self._per_brood * (1 if "broods" in self.pools else len(self.broods))

    @property
    def among_all(self) -> slice:
        """Where its crowds stand among those of all the run's broods."""
        start = 0 if "broods" in self.pools else self.broods.start * self._per_brood
        return slice(start, start + self.size)

    def among(self, fish: Fish) -> Fish:
        """Those of these broods."""
        brood = self.labeller.brood_of(fish)
        return fish.take((brood >= self.broods.start) & (brood < self.broods.stop))

    def of(self, fish: Fish) -> Array:
        lanes = self.labeller.lanes
        cell = fish[CELL] % lanes if "broods" in self.pools else fish[CELL] - self.broods.start * lanes
        return np.asarray(cell // self.labeller.populations if "populations" in self.pools else cell)
