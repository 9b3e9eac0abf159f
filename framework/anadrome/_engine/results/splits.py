"""Warnings of crowds that are cut in two: by the year's start, into waves, or because some come too late."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from anadrome._core.dates import Array, Values, day_name
from anadrome._core.fish import Fish, origins
from anadrome._core.index import Index
from anadrome._engine.legs import DAYS, Asked, Feeler, Leg
from anadrome._engine.model import Rules
from anadrome._engine.results.pitfalls import NOTABLE_SHARE

_NEAR_THE_EDGE, _HALF_A_YEAR = 15, 183
_FEW_COME_ROUND, _MANY_ARE_PARTED = 0.25, 0.1


class _Watched:
    """Each array has an entry for each crowd of one leg."""

    def __init__(self, index: Index) -> None:
        self._index, size = index, index.crowds
        self.closed_until, self.year_ended, self.last_left = np.full((3, size), -np.inf)
        self.entered, self.came_round, self.cut_by_years, self.cut_into_waves, self.later = np.zeros((5, size))
        # Of the last year: its largest wave, those who came just before its end, those of its second half, and the
        # sum of their dates.
        self.largest, self.at_the_end, self.late, self.late_dates = np.zeros((4, size))

    def crowd_of(self, fish: Fish) -> Array:
        return self._index.crowd_of(origins(fish))

    def note(self, crowd: Array, count: Array, dates: Array, start: float, end: float) -> None:
        def total(values: Values) -> Array:
            return np.bincount(crowd, count * values, len(self.entered))

        follows, entering = self.year_ended[crowd] == start, total(1.0)
        # These find the last year's late entrants still there.
        until = np.fmin(self.last_left, self.late_dates / self.late + _HALF_A_YEAR) * (self.late > 0)
        self.cut_by_years += np.maximum(
            np.minimum(self.at_the_end, total(follows & (dates < start + _NEAR_THE_EDGE))),
            np.minimum(self.late, total(follows & (dates < until[crowd]))),
        )
        # Where there are several waves in a year, its end only shortens one of them.
        first_wave, now = self.closed_until <= start, entering > 0
        self.at_the_end[now] = (total(dates >= end - _NEAR_THE_EDGE) * first_wave)[now]
        self.late[now] = (total(dates >= end - _HALF_A_YEAR) * first_wave)[now]
        self.late_dates[now] = total(dates * (dates >= end - _HALF_A_YEAR))[now]
        self.largest[now & first_wave], self.year_ended[now] = 0, end
        self.later += entering * (self.entered > 0)
        self.cut_into_waves += np.minimum(entering, self.largest)
        self.largest, self.entered = np.maximum(self.largest, entering), self.entered + entering


class Splits:
    def __init__(self, rules: Rules, index: Index) -> None:
        self._rules, self._index = rules, index
        self._missed: dict[Leg, None] = {}
        self._watched: dict[Leg, _Watched] = {}

    def watches(self, leg: Leg) -> bool:
        return leg in self._watched

    def missed(self, leg: Leg) -> None:
        self._missed[leg] = None

    def closed(self, leg: Leg, fish: Fish, time: str, until: Values, start: float, end: float) -> None:
        """These fish have gone on as whole crowds, in the year from `start` to `end`."""
        if leg not in self._watched:
            self._watched[leg] = _Watched(self._index.over(self._index.broods, leg.stage.pools))
        watched = self._watched[leg]
        crowd = watched.crowd_of(fish)
        if (fish[time] < watched.closed_until[crowd]).any():
            self.missed(leg)
        if end < np.inf:
            watched.note(crowd, fish.count, fish[time], start, end)
        watched.closed_until[crowd] = np.maximum(watched.closed_until[crowd], until)

    def leaving(self, leg: Leg, fish: Fish, dates: Array) -> None:
        np.maximum.at(self._watched[leg].last_left, self._watched[leg].crowd_of(fish), dates)

    def came_round(self, loop: tuple[str, ...], fish: Fish) -> None:
        for leg, watched in self._watched.items():
            if leg.stage.name in loop:
                np.add.at(watched.came_round, watched.crowd_of(fish), fish.count)

    def warnings(self, asked: Asked) -> Iterator[str]:
        for leg in self._missed:
            yield from (_of_a_new_crowd(leg, line) for line in leg.felt(asked)[:1])
        for leg, watched in self._watched.items():
            for line in leg.felt(asked)[:1]:
                yield from (f"{line.place}: {message}" for message in self._of_cuts(leg, watched))

    def _of_cuts(self, leg: Leg, watched: _Watched) -> Iterator[str]:
        entered, came_round = watched.entered, watched.came_round
        if leg.stage.cut_for_its_past and watched.later.any():
            yield (
                f"this sees only those of a brood that enter in one year, since stage '{leg.stage.name}' looks back "
                "after they have entered; for the whole brood, move this line or that one to a stage of its own"
            )
        elif (watched.cut_by_years > NOTABLE_SHARE * entered).any():
            yield (
                f"years begin on {day_name(self._rules.year_starts)}, which cuts the crowd that this line feels in "
                "two; choose a day when none enter, with generations(year_starts = Jul 1) or the like"
            )
        parted = watched.cut_into_waves - came_round > _MANY_ARE_PARTED * entered
        if leg.stage.loop and (parted & (came_round < _FEW_COME_ROUND * entered)).any():
            yield (
                f"a few fish come round to stage '{leg.stage.name}' again, so this line sees the run in short waves; "
                "if it should see the year's whole run, move it to a stage before the loop"
            )


def _of_a_new_crowd(leg: Leg, line: Feeler) -> str:
    who = "come too late for the days that they would share with their crowd"
    fix = "give the adults and their young separate stages"
    if line.moment != DAYS:
        who = "come round on the day that they entered, or their number depends on what this line did to their crowd"
        if leg.stage.loop:
            fix = "let them enter on one day and stay for a day or more, or use a line that acts daily"
        elif "broods" not in leg.stage.pools and any(value.pasts for value in leg.stage.arguments):
            who, fix = "enter in a later year than others of their brood, and look back at them", "add `pool broods`"
    return f"{line.place}: some fish of stage '{leg.stage.name}' {who}, so they make a new crowd; {fix}"
