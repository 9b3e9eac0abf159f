"""Sums over fish, by brood and by year of entry, and the results that metrics read from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import attrs
import numpy as np

from anadrome._core.dates import Array, Values
from anadrome._core.fish import Fish, index_of, origins
from anadrome._core.index import Index, Numbers
from anadrome._core.rows import for_each_row
from anadrome._engine.context import Path
from anadrome._engine.model import Model, Stage
from anadrome._engine.results.fields import COUNTS, OF_ENTRANTS, of_a_stage, of_a_track

# The sums that show that a brood is in a stage in some year.
_PRESENCE = ("entered", "joined", "spawners")


@attrs.define
class _Sums:
    """Arrays with a row for each brood, or each year, and a column for each stock."""

    shape: tuple[int, int]
    totals: dict[Path, Array] = attrs.Factory(dict)
    # By stage, where fish were lost for want of a series.
    lost: dict[str, Array] = attrs.Factory(dict)

    def add(self, path: Path, first: int, amounts: Array) -> None:
        if (total := self.totals.get(path)) is None:
            total = self.totals[path] = np.zeros(self.shape)
        if len(amounts) == 1 and 0 <= first < len(total):
            np.add(row := total[first], amounts[0], out=row)
        elif (low := max(first, 0)) < (high := min(first + len(amounts), len(total))):
            total[low:high] += amounts[low - first : high - first]

    def row(self, n: int) -> _Sums:
        totals, lost = ({key: own[n : n + 1] for key, own in part.items()} for part in (self.totals, self.lost))
        return _Sums((1, self.shape[1]), totals, lost)  # type: ignore[arg-type]

    def lose(self, name: str, rows: Numbers, fish: Fish) -> None:
        rows, stocks = for_each_row(fish, rows), for_each_row(fish, origins(fish).stock)
        inside = (rows >= 0) & (rows < self.shape[0])
        self.lost.setdefault(name, np.zeros(self.shape, bool))[rows[inside], stocks[inside]] = True


class Ledger:
    def __init__(self, model: Model, index: Index, first_year: int | None) -> None:
        """Results are counted by year only with a `first_year`."""
        self._model, self._index, self._first_year = model, index, first_year
        self._by_brood, self._by_year = _Sums(index.shape[1:]), _Sums(index.shape[1:])
        # The stages and tracks of which more than counts are read by year.
        self._means_by_year = {path[0] for path in model.read_by_year if len(path) == 2 and path[1] not in COUNTS}
        # By stage or track, and then by stock: the greatest age at which fish enter, and minus the least.
        self._ages: dict[str, Array] = {}
        # Is told of what is added by year.
        self.watcher: Callable[[Path, int, Array], None] | None = None

    def add(self, index: Index, sums: Mapping[Path, Values]) -> None:
        for path, amounts in sums.items():
            grid = np.asarray(amounts).reshape(index.shape)
            self._by_brood.add(path, index.broods.start, grid[0] if len(grid) == 1 else grid.sum(axis=0))
            if index.years and self._first_year is not None:
                self._add_by_year(path, index.years.start - self._first_year, index.broods.start, grid)

    def _add_by_year(self, path: Path, year: int, brood: int, grid: Array) -> None:
        if path[0] in self._means_by_year or path[1] in COUNTS or path in self._model.read_by_year:
            self._by_year.add(path, year, amounts := grid.sum(axis=1))
            if self.watcher:
                self.watcher(path, year, amounts)
        if path[-1] in _PRESENCE:
            ages = year - brood + np.arange(grid.shape[0])[:, None, None] - np.arange(grid.shape[1])[:, None]
            ends = np.where(grid > 0, np.array([ages, -ages]), -np.inf).max(axis=(1, 2))
            self._ages[path[0]] = np.maximum(ends, self._ages.get(path[0], ends))

    def lacking_broods(self, name: str, apart: Numbers) -> Array:
        """By year and stock: whether a brood that was never run would have entered this stage or track.

        Or would have met its entrants later, where broods so many years `apart` meet.
        """
        count = self._by_year.shape[0]
        years, (oldest, less_youngest) = np.arange(count)[:, None], self._ages.get(name, np.full((2, 1), -np.inf))
        if all(track.name != name for track in self._model.tracks):
            # Some of those that a stage holds at one time are as far apart on entering.
            apart = np.maximum(apart - np.maximum(oldest + less_youngest, 0), 0)
        lacking = (years < oldest + apart) | (years + less_youngest + apart >= count)
        return np.broadcast_to(lacking, self._by_year.shape)

    def lose(self, stage: Stage, fish: Fish) -> None:
        """These fish go no further, so their broods have no results from here on, nor their years here."""
        for name in self._model.from_here_on(stage.name):
            self._by_brood.lose(name, origins(fish).brood, fish)
        if self._first_year is None:
            return
        if index_of(fish).years:
            self._by_year.lose(stage.name, origins(fish).year - self._first_year, fish)
        for track in self._model.tracks:
            if track.by_year and track.traits.home in fish:
                under_way = fish.take(fish[track.traits.home] >= 0)
                self._by_year.lose(track.name, under_way[track.traits.year].astype(int) - self._first_year, under_way)

    def results(self, by_year: bool = False, only: int | None = None) -> Results:
        sums = self._by_year if by_year else self._by_brood
        return Results(self._model, self._index, sums if only is None else sums.row(only), by_year)


class Results:
    """Gives each path's values by brood or year, run and view. The first view is the total of the populations,
    and each population follows, if the scenario names any.
    """

    def __init__(self, model: Model, index: Index, sums: _Sums, by_year: bool) -> None:
        self._index, self._sums, self._by_year = index, sums, by_year
        self._viewed: dict[Path, Array] = {}
        self._named = len(model.populations)
        self._tracks = {track.name: track.last for track in model.tracks}
        self.shape = (sums.shape[0], index.runs, 1 + self._named)

    def views(self, by_stock: Array) -> Array:
        split = self._index.by_run(by_stock, axis=1)
        return np.concatenate([split.sum(axis=2, keepdims=True), split], axis=2) if self._named else split

    def lost(self, stage: str) -> Array:
        """By brood and run, as fish that were lost might have strayed."""
        lost = self._sums.lost.get(stage)
        return np.zeros(self.shape[:2], bool) if lost is None else np.asarray(self.views(lost)[:, :, 0] > 0)

    def has(self, path: Path) -> bool:
        return path in self._sums.totals

    def share(self, part: Path, whole: Path) -> Values:
        """By stock, over all the broods."""
        if not self.has(part):
            return 0.0
        some, every = (self._sums.totals[path].sum(axis=0) for path in (part, whole))
        return np.asarray(some / np.maximum(every, 1e-300))

    def _sum(self, *path: str) -> Array:
        if path not in self._viewed:
            total = self._sums.totals.get(path)
            self._viewed[path] = np.zeros(self.shape) if total is None else self.views(total)
        return self._viewed[path]

    def __call__(self, path: Path) -> Array:
        name, field = path[:2]
        with np.errstate(all="ignore"):
            if len(path) > 2 or field in ("entered", "joined", "survived"):
                values = self._sum(*path)
            elif field == "survival":
                values = self._sum(name, "survived") / self._sum(name, "entered")
            else:
                values = (of_a_track if name in self._tracks else of_a_stage)(field, lambda part: self._sum(name, part))
        stage = name if self._by_year else self._tracks.get(name, name)
        if stage not in self._sums.lost or (self._by_year and field in OF_ENTRANTS):
            return values
        return np.where(self.lost(stage)[:, :, None], np.nan, values)
