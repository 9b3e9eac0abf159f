"""Who could still come to each stop, and when.

At a glance, any fish could be at any stop ahead of it on its own date. Where that leaves every queue waiting, scouts
are sent ahead: copies of the fish that go through the stages in expected mode, without dying and unrecorded.
"""

from __future__ import annotations

import collections
from collections.abc import Sequence

import attrs
import numpy as np

from anadrome._core import limits
from anadrome._core.dates import Array, Values
from anadrome._core.errors import InputError, PluginError
from anadrome._core.fish import Fish, concatenate, only_traits
from anadrome._core.step import Notes
from anadrome._engine import sources
from anadrome._engine.books import Books
from anadrome._engine.cells import Labeller
from anadrome._engine.legs import EXIT, Leg, Legs
from anadrome._engine.merging import compact
from anadrome._engine.queues import Comers, FishQueue, Queue, Residents, Unborn
from anadrome._engine.session import Session
from anadrome._engine.stage import Passage, Stay
from anadrome._engine.timetable import timetable
from anadrome._engine.waves import ORIGIN, SET_OUT, Laps


def _marked(fish: Fish, origin: Array, set_out: Values = 0.0) -> Fish:
    return fish.set(**{ORIGIN: origin}).set(**{SET_OUT: set_out})


class Glance:
    def __init__(self, legs: Legs, queues: Sequence[Queue]) -> None:
        self._legs, self._queues = legs, queues

    def queues(self) -> Sequence[Queue]:
        return self._queues

    def comers(self, queue: Queue) -> list[Comers]:
        return [
            Comers(other.outgoing, queue.stop in self._legs.astray[other.stop])
            for other in self._queues
            if queue.may_get(other, queue.end) and self.origins(other) is None
        ]

    def origins(self, queue: Queue) -> Array | None:
        return None

    def laps(self, queue: Queue) -> Laps | None:
        return None


class Report(Glance):
    """What the scouts of some queues saw. The other queues are still taken at a glance."""

    def __init__(self, legs: Legs, queues: Sequence[Queue], scouting: Sequence[Queue]) -> None:
        super().__init__(legs, queues)
        sizes = [1 if isinstance(queue, Residents) else queue.numbering.size for queue in scouting]
        numbers = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        self._origins = dict(zip(scouting, numbers, strict=True))
        # By stop: the scouts that came to it, and those that were followed no further than it.
        self.arrived: dict[int, list[Fish]] = collections.defaultdict(list)
        self.left_off: dict[int, list[Fish]] = collections.defaultdict(list)

    def origins(self, queue: Queue) -> Array | None:
        return self._origins.get(queue)

    def _unfollowed(self, queue: Queue) -> list[Comers]:
        return [
            Comers(fish, queue.stop in self._legs.astray[stop])
            for stop, parts in self.left_off.items()
            if queue.stop in self._legs.ahead[stop]
            for fish in parts
        ]

    def comers(self, queue: Queue) -> list[Comers]:
        return [*super().comers(queue), *map(Comers, self.arrived[queue.stop]), *self._unfollowed(queue)]

    def laps(self, queue: Queue) -> Laps:
        own = self._origins[queue]

        def its_own(parts: list[Fish]) -> Fish:
            fish = concatenate([_marked(Fish([], date=0.0), np.empty(0)), *parts])
            fish = fish.take((fish[ORIGIN] >= own[0]) & (fish[ORIGIN] <= own[-1]))
            return fish.set(**{ORIGIN: fish[ORIGIN] - own[0]})

        return Laps(its_own(self.arrived[queue.stop]), its_own([one.fish for one in self._unfollowed(queue)]))


class Scouts:
    def __init__(self, session: Session, legs: Legs, labeller: Labeller, brood_years: dict[int, Values]) -> None:
        model, self._traits = timetable(session.model, (ORIGIN, SET_OUT))
        self._legs, self._labeller, self._brood_years = legs, labeller, brood_years
        self._sources = dict(zip(legs.sources, model.sources, strict=True))
        self._session = attrs.evolve(
            session,
            model=model,
            expected=True,
            detailed=False,
            notes=Notes(),
            consulted=set(),
            row_limit=session.row_limit if self._traits - model.discrete else 1,
            spoiled=np.zeros(len(session.world.replicates), bool),
        )
        self._passages = {stage.name: Passage(stage, self._session, Books()) for stage in model.stages}

    def report(self, queues: Sequence[Queue], scouting: Sequence[Queue], until: float) -> Report:
        report, goals = Report(self._legs, queues, scouting), {queue.stop for queue in scouting if queue.due > -np.inf}
        pending: dict[int, list[Fish]] = collections.defaultdict(list)
        followed: dict[int, Fish] = {}
        passes = collections.Counter[int]()

        def arrive(stop: int, fish: Fish) -> None:
            report.arrived[stop].append(fish)
            if stop not in self._legs.sources and goals & self._legs.ahead[stop]:
                pending[stop].append(fish)

        for queue in (queue for queue in scouting if goals & self._legs.ahead[queue.stop]):
            fish = self._of(queue, np.asarray(report.origins(queue)))
            if isinstance(queue, FishQueue):
                pending[queue.stop].append(fish)
            elif isinstance(queue, Unborn) and (young := self._young(queue, fish, until)) is not None:
                arrive(self._legs.first[queue.source.stage].number, young)
            else:
                report.left_off[queue.stop].append(fish)
        while pending:
            fish = concatenate(pending.pop(stop := min(pending)))
            # Fish that come round just as they were before have nothing new to show.
            before = followed.get(stop, fish.take(slice(0)))
            followed[stop] = compact(concatenate([before, fish]))
            fish, passes[stop] = followed[stop].take(slice(len(before), None)), passes[stop] + 1
            near = (fish["date"] < until) & (passes[stop] <= limits.PASSES_IN_A_YEAR)
            onward, staying = self._through(self._legs.every[stop], fish.take(near), until)
            report.left_off[stop] += [some for some in (fish.take(~near), staying) if len(some)]
            for target, some in onward:
                arrive(target, some)
        return report

    def _of(self, queue: Queue, origins: Array) -> Fish:
        fish = queue.fish if isinstance(queue, FishQueue) else queue.outgoing
        return _marked(only_traits(fish, self._traits), origins[queue.crowds_of(fish)], fish["date"])

    def _young(self, queue: Unborn, lanes: Fish, until: float) -> Fish | None:
        """Those of one adult in each of these lanes, if they are due."""
        labeller, source = self._labeller, self._sources[queue.stop]
        if queue.first >= until:
            return None
        every, chosen = labeller.entering(labeller.each_lane(queue.brood)), np.zeros(labeller.lanes, bool)
        chosen[labeller.lane_of(lanes)] = True
        adults = _marked(every, np.bincount(labeller.lane_of(lanes), lanes[ORIGIN], len(every)))
        year, passage = self._brood_years[queue.stop] + queue.brood, self._passages[source.stage]
        try:
            young = sources.produce(source, self._session, every, chosen, year, adults.take(chosen), self._traits)
        except (InputError, PluginError):
            return None
        if not len(young):
            return lanes.take(slice(0))
        # A source may build its rows anew.
        young = young if ORIGIN in young else _marked(young, adults[ORIGIN][labeller.lane_of(young)])
        return compact(passage.fitted(labeller.leaving(young)))

    def _through(self, leg: Leg, fish: Fish, until: float) -> tuple[list[tuple[int, Fish]], Fish]:
        """Where they go next; and those that are still in the leg, or that could not be followed."""
        labeller, passage = self._labeller, self._passages[leg.stage.name]
        if not len(fish):
            return [], fish
        try:
            done, staying = passage.through(leg, labeller.entering(fish, leg.stage.pools), Stay({}, until))
            routed = passage.routed(done) if EXIT in leg.moments and len(done) else []
        except (InputError, PluginError):
            # The fish themselves will show whether the mistake is real.
            return [], fish
        stops = self._legs.spawning_after(leg) if EXIT in leg.moments else [leg.number + 1]
        onward = [(stop, labeller.leaving(done)) for stop in stops if len(done)]
        onward += [
            (self._legs.first[route.target].number, self._passages[route.target].fitted(labeller.leaving(some)))
            for route, some in routed
            if route.target
        ]
        return onward, labeller.leaving(staying)
