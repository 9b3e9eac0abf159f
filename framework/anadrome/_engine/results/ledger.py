"""Sums over fish, by brood and by year of entry, and the results that metrics read from them."""

from __future__ import annotations

from collections.abc import Mapping

import attrs
import numpy as np

from anadrome._core.dates import Array, Values, day_of_year, pattern_day
from anadrome._core.fish import CELL, Fish, by_cell
from anadrome._engine.cells import Cells, cells_of
from anadrome._engine.model import KNOWN_LENGTH, SIZED, Model, Path, Stage
from anadrome._engine.runs import Index

STAGE_FIELDS = (
    *("entered", "joined", "survived", "survival"),
    *("mean_length_in", "mean_length_out", "mean_date_in", "mean_date_out", "mean_stay"),
)
TRACK_FIELDS = ("entered", "survived", "survival", "mean_before", "mean_after", "sd", "differential", "coefficient")
# Stages also have _mixed_in, which is 1 where dates fall in several years, and _day_in, the mean day of the year;
# and likewise for _out.
ROUTE = "_route"
_COUNTED_AS = {"in": "entered", "out": "survived"}
_IF_KNOWN = {"length": KNOWN_LENGTH, "sized": SIZED}
# The sums that show that a brood is in a stage in some year.
_PRESENCE = ("entered", "joined", "spawners")
_COUNTS = ("entered", "joined", "survived", "survival")
_RADIANS_A_DAY = 2 * np.pi / 365
# Days are numbered as in a common year, so that June 1 is the same day in every year.
_COMMON_DAYS = np.insert(np.arange(1, 366), 59, 59)
_COS, _SIN = (function(_RADIANS_A_DAY * _COMMON_DAYS) for function in (np.cos, np.sin))
_LEAST_SD_OF_MIXED_YEARS = 20.0


def is_of_entrants(path: Path) -> bool:
    """Whether this result is settled as fish enter."""
    return path[1].endswith(("entered", "joined", "_in"))


def mean_day(cos: Values, sin: Values) -> Array:
    """The day of the year that is the circular mean."""
    return np.asarray((np.round(np.arctan2(sin, cos) / _RADIANS_A_DAY, 9) - 1) % 365 + 1)


def sums_of(fish: Fish, stage: str, moment: str, lengths: bool, dates: bool) -> dict[Path, Values]:
    """What the results need to know of the fish that go "in" or "out"."""
    count = fish.count
    sums = {_COUNTED_AS[moment]: by_cell(fish, count)}
    if lengths and "length" in fish:
        sums |= {
            f"_length_{moment}": by_cell(fish, count * fish["length"]),
            f"_sized_{moment}": sums[_COUNTED_AS[moment]],
        }
    elif lengths and KNOWN_LENGTH in fish:
        sums |= {f"_{name}_{moment}": by_cell(fish, count * fish[trait]) for name, trait in _IF_KNOWN.items()}
    if dates and len(fish):
        # Dates are whole days and few, so each one's terms are worked out once.
        first = fish["date"].min()
        position = (fish["date"] - first).astype(np.intp)
        days = first + np.arange(position.max() + 1)
        of_year = pattern_day(days).astype(np.intp)
        terms = {"date": days, "square": days**2, "cos": _COS[of_year], "sin": _SIN[of_year]}
        if len(days) == 1:
            sums |= {f"_{name}_{moment}": sums[_COUNTED_AS[moment]] * term[0] for name, term in terms.items()}
        else:
            sums |= {f"_{name}_{moment}": by_cell(fish, count * term[position]) for name, term in terms.items()}
    return {(stage, field): amounts for field, amounts in sums.items()}


@attrs.define
class _Sums:
    """Arrays with a row for each brood, or each year, and a column for each lane."""

    shape: tuple[int, int]
    totals: dict[Path, Array] = attrs.Factory(dict)
    # By stage, where fish were lost for want of a series.
    lost: dict[str, Array] = attrs.Factory(dict)

    def add(self, path: Path, first: int, amounts: Array) -> None:
        if (total := self.totals.get(path)) is None:
            total = self.totals[path] = np.zeros(self.shape)
        if len(amounts) == 1 and 0 <= first < len(total):
            row = total[first]
            row += amounts[0]
            return
        low, high = max(first, 0), min(first + len(amounts), self.shape[0])
        if low < high:
            total[low:high] += amounts[low - first : high - first]


class Ledger:
    def __init__(self, model: Model, broods: int, lanes: int, first_year: int | None) -> None:
        """Results are counted by year only with a `first_year`."""
        self._model = model
        self._first_year = first_year
        self._by_brood, self._by_year = _Sums((broods, lanes)), _Sums((broods, lanes))
        # The stages and tracks of which more than counts are read by year.
        self._means_by_year = {path[0] for path in model.read_by_year if len(path) == 2 and path[1] not in _COUNTS}
        # By stage or track, and then by lane: the greatest age at which fish enter, and minus the least.
        self._ages: dict[str, Array] = {}

    def add(self, cells: Cells, sums: Mapping[Path, Values]) -> None:
        for path, amounts in sums.items():
            grid = np.asarray(amounts).reshape(cells.shape)
            self._by_brood.add(path, cells.first_brood, grid[0] if len(grid) == 1 else grid.sum(axis=0))
            if cells.first_year is not None and self._first_year is not None:
                self._add_by_year(path, cells.first_year - self._first_year, cells.first_brood, grid)

    def _add_by_year(self, path: Path, year: int, brood: int, grid: Array) -> None:
        if path[0] in self._means_by_year or not path[1].startswith("_"):
            self._by_year.add(path, year, grid.sum(axis=1))
        if path[-1] in _PRESENCE:
            ages = year - brood + np.arange(grid.shape[0])[:, None, None] - np.arange(grid.shape[1])[:, None]
            ends = np.where(grid > 0, np.array([ages, -ages]), -np.inf).max(axis=(1, 2))
            self._ages[path[0]] = np.maximum(ends, self._ages.get(path[0], ends))

    def lacking_broods(self, name: str, apart: Index = 0) -> Array:
        """By year and lane: whether a brood that was never run would have entered this stage or track.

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
        cells = cells_of(fish)
        year, brood, lane = np.unravel_index(np.unique(fish[CELL]), cells.shape)
        for name in self._model.from_here_on(stage.name):
            self._by_brood.lost.setdefault(name, np.zeros(self._by_brood.shape, bool))[
                brood + cells.first_brood, lane
            ] = True
        if cells.first_year is not None and self._first_year is not None:
            lost, year = np.zeros(self._by_year.shape, bool), year + cells.first_year - self._first_year
            inside = (year >= 0) & (year < len(lost))
            lost[year[inside], lane[inside]] = True
            self._by_year.lost[stage.name] = lost | self._by_year.lost.get(stage.name, False)
        for track in self._model.tracks:
            if track.by_year and self._first_year is not None and track.traits[2] in fish:
                under_way = fish.take(fish[track.traits[2]] >= 0)
                lost = self._by_year.lost.setdefault(track.name, np.zeros(self._by_year.shape, bool))
                year = under_way[track.traits[3]].astype(int) - self._first_year
                inside = (year >= 0) & (year < len(lost))
                lost[year[inside], under_way[CELL][inside] % lost.shape[1]] = True

    def results(self, by_year: bool = False) -> Results:
        return Results(self._model, self._by_year if by_year else self._by_brood, by_year)


class Results:
    """Gives each path's values by brood or year, unit and view. The first view is the total of the populations,
    and each population follows, if the scenario names any.
    """

    def __init__(self, model: Model, sums: _Sums, by_year: bool) -> None:
        self._sums = sums
        self._by_year = by_year
        self._viewed: dict[Path, Array] = {}
        self._named = len(model.populations)
        self._tracks = {track.name: track.last for track in model.tracks}
        self.shape = (sums.shape[0], sums.shape[1] // max(self._named, 1), 1 + self._named)

    def views(self, by_lane: Array) -> Array:
        split = by_lane.reshape(len(by_lane), self.shape[1], -1, *by_lane.shape[2:])
        return np.concatenate([split.sum(axis=2, keepdims=True), split], axis=2) if self._named else split

    def lost(self, stage: str) -> Array:
        """By brood and unit, as fish that were lost might have strayed."""
        lost = self._sums.lost.get(stage)
        return np.zeros(self.shape[:2], bool) if lost is None else np.asarray(self.views(lost)[:, :, 0] > 0)

    def has(self, path: Path) -> bool:
        return path in self._sums.totals

    def share(self, part: Path, whole: Path) -> Values:
        """By lane, over all the broods."""
        if not self.has(part):
            return 0.0
        return np.asarray(
            self._sums.totals[part].sum(axis=0) / np.maximum(self._sums.totals[whole].sum(axis=0), 1e-300)
        )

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
                values = self._of_a_track(name, field) if name in self._tracks else self._of_a_stage(name, field)
        stage = name if self._by_year else self._tracks.get(name, name)
        if stage not in self._sums.lost or (self._by_year and is_of_entrants(path)):
            return values
        return np.where(self.lost(stage)[:, :, None], np.nan, values)

    def _of_a_stage(self, stage: str, field: str) -> Array:
        if field == "mean_stay":
            return np.asarray(self._sum(stage, "_stay") / self._sum(stage, "survived"))
        _, what, moment = field.split("_")

        def mean(of: str) -> Array:
            return np.asarray(self._sum(stage, f"_{of}_{moment}") / self._sum(stage, _COUNTED_AS[moment]))

        if what == "length":
            return np.where(mean("sized") > 1 - 1e-9, mean("length"), np.nan)
        if what in ("date", "cos", "sin"):
            return mean(what)
        cos, sin = mean("cos"), mean("sin")
        variance, in_season = mean("square") - mean("date") ** 2, -2 * np.log(np.hypot(cos, sin)) / _RADIANS_A_DAY**2
        mixed = variance > np.maximum(_LEAST_SD_OF_MIXED_YEARS**2, 2 * in_season)
        if what == "mixed":
            return np.asarray(mixed + 0 * cos)
        return np.where(mixed, mean_day(cos, sin), day_of_year(mean("date")))

    def _of_a_track(self, track: str, field: str) -> Array:
        before, square = (self._sum(track, part) / self._sum(track, "entered") for part in ("_before", "_square"))
        after, variance = self._sum(track, "_after") / self._sum(track, "survived"), square - before**2
        # What is left of a constant after this subtraction is round-off.
        sd = np.sqrt(variance * (variance > 1e-13 * square))
        found = {"mean_before": before, "mean_after": after, "sd": sd, "differential": after - before}
        return np.asarray(found.get(field, np.where(sd > 0, (after - before) / sd, np.nan)))
