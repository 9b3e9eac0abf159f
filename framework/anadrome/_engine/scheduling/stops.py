"""All the queues of a block: which one fish join, and in what order they are offered to the schedule."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Mapping

from anadrome._core.dates import Array
from anadrome._core.fish import Fish, origins
from anadrome._core.index import Index
from anadrome._core.rows import split_by
from anadrome._engine.calendar import Calendar
from anadrome._engine.evaluator import Evaluator
from anadrome._engine.legs import ENTRY, EXIT, Leg, legs_of
from anadrome._engine.model import EXIT_DATE, WAVE
from anadrome._engine.scheduling.looking_back import LookingBack
from anadrome._engine.scheduling.queues import Entrants, Leavers, Queue, Residents, Unborn, Verdict
from anadrome._engine.scheduling.schedule import Schedule
from anadrome._engine.scheduling.scouting import Scouts
from anadrome._engine.scheduling.waves import Waves


class Stops:
    """`calendars` are by each source's stop. The first `seeded` broods have no parents."""

    def __init__(self, evaluator: Evaluator, index: Index, calendars: Mapping[int, Calendar], seeded: int) -> None:
        self._legs, self._rules = legs_of(evaluator.model), evaluator.model.rules
        self._index, self._calendars, self._seeded = index, calendars, seeded
        self._scouts = functools.cache(functools.partial(Scouts, evaluator, self._legs, index))
        counted = self._legs.counted if seeded < len(index.broods) else {}
        self._schedule = Schedule(LookingBack(self._legs, self._rules, counted), self._scouts)
        self._queues: dict[Hashable, Queue] = {}
        self._residents: dict[tuple[int, int], Residents] = {}
        looping = (leg for leg in self._legs.every if leg.stage.loop and leg.waits)
        self._waves = {leg: Waves(index.over(index.broods, leg.stage.pools).crowds) for leg in looping}
        self._foreseen: dict[tuple[int, int], dict[int, Array]] = {}
        # With a start, the broods before the run hold only its fish.
        self._broods_begun = seeded if evaluator.model.has_start else 0
        self._begin_broods(self._broods_begun + 1)

    def next(self) -> tuple[Queue, Verdict] | None:
        """The queue to take fish from, if any is left."""
        self._queues = {key: queue for key, queue in self._queues.items() if queue}
        if not self._queues:
            return None
        queue, verdict = self._schedule.next(sorted(self._queues.values(), key=self._precedence))
        if isinstance(queue, Unborn):
            self._begin_broods(queue.brood + 2)
        return queue, verdict

    def _precedence(self, queue: Queue) -> tuple[float, ...]:
        """Year by year, and within one as the stages follow each other, so that few passes do the work."""
        year, stage = self._rules.year_of_day(queue.first), queue.stage
        if isinstance(queue, Unborn):
            return year, math.inf if queue.spawns else -1, queue.stop
        return year, self._legs.first[stage.loop[0] if stage.loop else stage.name].number, queue.first, queue.stop

    def _begin_broods(self, count: int) -> None:
        foreseen = self._legs.counted or any(leg.stage.by_year and leg.feelers for leg in self._legs.every)
        for brood in self._index.broods[self._broods_begun : count]:
            for stop, calendar in self._calendars.items():
                if not (source := self._legs.sources[stop]).once:
                    spawns = bool(source.parents) and brood >= self._seeded
                    self._queues[stop, brood] = queue = Unborn(stop, self._legs, self._index, brood, calendar, spawns)
                    queue.foresee(self._soonest_young(stop, brood) if spawns and foreseen else {})
            self._broods_begun = brood + 1

    def _soonest_young(self, stop: int, brood: int) -> dict[int, Array]:
        if (stop, brood) not in self._foreseen:
            found = self._scouts().soonest_young(stop, brood, self._calendars[stop])
            for later, dates in enumerate(zip(*found.values(), strict=True), brood):
                self._foreseen[stop, later] = dict(zip(found, dates, strict=True))
        return self._foreseen.pop((stop, brood), {})

    def add(self, leg: Leg, fish: Fish) -> None:
        """Fish wait with those of their brood or year. Processes that act daily know their crowds by brood."""
        stage, rules = leg.stage, self._rules
        leavers = leg.waits and leg.moments == (EXIT,)
        by_brood = not stage.by_year or (leg.moments == (ENTRY,) and "broods" not in stage.pools)
        for brood, own in split_by(fish, origins(fish).brood if by_brood else 0):
            for year, some in split_by(own, rules.year_of(own[WAVE if leavers else "date"]) if stage.by_year else 0):
                if (queue := self._queues.get((leg.number, brood, year))) is None:
                    start, end = (rules.start_of(year), rules.start_of(year + 1)) if stage.by_year else (0, math.inf)
                    place = leg, self._legs, self._index, start
                    queue = Leavers(*place, math.inf, None) if leavers else Entrants(*place, end, self._waves.get(leg))
                    self._queues[leg.number, brood, year] = queue
                assert isinstance(queue, Entrants)
                queue.add(some)

    def residents(self, leg: Leg, brood: int) -> Residents:
        pooled = "broods" in leg.stage.pools
        if (key := (leg.number, 0 if pooled else brood)) not in self._residents:
            index = self._index if pooled else self._index.of_brood(brood)
            self._residents[key] = Residents(leg, self._legs, index, self._rules)
        return self._residents[key]

    def admit(self, residents: Residents, fish: Fish) -> None:
        stays = fish[EXIT_DATE] > fish["date"]
        self.add(self._legs.every[residents.stop + 1], fish.take(~stays))
        if stays.any():
            residents.admit(fish.take(stays))
            self._queues[residents] = residents
