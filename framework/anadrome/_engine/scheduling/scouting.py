"""Who could still come to each stop, and when.

At a glance, any fish could be at any stop ahead of it on its own date. Where that leaves every queue waiting, scouts
are sent ahead: copies of the fish that go through the stages in expected mode, without dying and unrecorded.
"""

from __future__ import annotations

import collections
import itertools
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from anadrome._core import limits
from anadrome._core.dates import Array, Values
from anadrome._core.errors import InputError, PluginError
from anadrome._core.fish import ORIGIN, Fish, concatenate, only_traits
from anadrome._core.index import Index, pick
from anadrome._core.rows import each_origin, for_each_row, regrouped
from anadrome._engine import sources
from anadrome._engine.calendar import Calendar
from anadrome._engine.evaluator import Evaluator
from anadrome._engine.legs import EXIT, Leg, Legs
from anadrome._engine.memory import Memory
from anadrome._engine.merging import RowLimit, compact
from anadrome._engine.results.books import Books
from anadrome._engine.scheduling.queues import Comers, FishQueue, Queue, Unborn
from anadrome._engine.scheduling.timetable import timetable
from anadrome._engine.scheduling.waves import SENDER, SET_OUT, Laps
from anadrome._engine.stage_runner import StageRunner, Visit

_SCOUTED_AT_ONCE = 2_000
# How many there will be is not known yet. Of so many, a pick takes some and leaves some.
_MANY_YOUNG = 1e12
# No crowd that a spawning waits for is open for longer than this after it.
_YOUNG_FOLLOWED = 1_000
_Until = Callable[[Leg, Fish], Values]


def _marked(fish: Fish, sender: Array, set_out: Values = 0.0) -> Fish:
    return fish.set(**{SENDER: sender, SET_OUT: set_out})


class Sightings:
    """By stop: the scouts that came to it, and those that were followed no further than it."""

    def __init__(self, legs: Legs) -> None:
        self._legs = legs
        self.arrived: dict[int, list[Fish]] = collections.defaultdict(list)
        self.left_off: dict[int, list[Fish]] = collections.defaultdict(list)

    def unfollowed(self, goal: int) -> list[Comers]:
        return [
            Comers(fish, goal in self._legs.astray[stop])
            for stop, parts in self.left_off.items()
            if goal in self._legs.ahead[stop]
            for fish in parts
        ]

    def comers(self, goal: int) -> list[Comers]:
        return [*map(Comers, self.arrived[goal]), *self.unfollowed(goal)]


class Report:
    """What the scouts of some queues saw. The other queues are taken at a glance."""

    def __init__(self, legs: Legs, queues: Sequence[Queue], scouting: Sequence[Queue] = ()) -> None:
        self.queues, self.sightings, self._legs = queues, Sightings(legs), legs
        ends = itertools.accumulate(queue.size for queue in scouting)
        self.senders = {queue: np.arange(end - queue.size, end) for queue, end in zip(scouting, ends, strict=True)}

    def marked(self, queue: Queue, stop: int) -> Fish:
        """Its fish as they could come to this stop, with their senders if it has sent scouts."""
        fish = queue.bound_for(stop)
        return _marked(fish, self.senders[queue][queue.crowds_of(fish)]) if queue in self.senders else fish

    def comers(self, queue: Queue) -> list[Comers]:
        found = []
        for other in self.queues:
            if queue.may_get(other, queue.end) and (other not in self.senders or isinstance(other, Unborn)):
                found.append(Comers(self.marked(other, queue.stop), queue.stop in self._legs.astray[other.stop]))
        return [*found, *self.sightings.comers(queue.stop)] if self.senders else found

    def laps(self, queue: Queue) -> Laps:
        own = self.senders[queue]

        def its_own(parts: list[Fish]) -> Fish:
            fish = concatenate([_marked(Fish([], date=0.0), np.empty(0)), *parts])
            fish = fish.take((fish[SENDER] >= own[0]) & (fish[SENDER] <= own[-1]))
            return fish.set(**{SENDER: fish[SENDER] - own[0]})

        unfollowed = [one.fish for one in self.sightings.unfollowed(queue.stop)]
        return Laps(its_own(self.sightings.arrived[queue.stop]), its_own(unfollowed))


class Scouts:
    def __init__(self, evaluator: Evaluator, legs: Legs, index: Index) -> None:
        self._timetable = timetable(evaluator.model, (SENDER, SET_OUT))
        model, self._traits = self._timetable.model, self._timetable.traits
        self._legs, self._index, self._timed_by_density = legs, index, self._timetable.timed_by_density
        self._sources = dict(zip(legs.sources, model.sources, strict=True))
        rows = RowLimit(evaluator.rows.limit if self._traits - model.discrete else 1, model)
        self._evaluator = attrs.evolve(evaluator.on_trial(), model=model, rows=rows)
        self._in_stages = self._evaluator.on_trial() if self._legs.counted else self._evaluator
        self._runners = {stage.name: StageRunner(stage, self._in_stages, Books()) for stage in model.stages}

    def _fitted(self, fish: Fish, stage: str) -> Fish:
        return self._evaluator.model.fitted(regrouped(fish), self._runners[stage].stage)

    def _know_the_past_before(self, day: float) -> None:
        """Scouts go no further than a line whose past is not known yet."""
        if self._legs.counted and self._in_stages.past:
            self._in_stages.past.known_before = day

    def report(self, queues: Sequence[Queue], scouting: Sequence[Queue], until: float) -> Report:
        report, goals = Report(self._legs, queues, scouting), {queue.stop for queue in scouting}
        goals |= {stops[0] for queue in scouting for stops, _ in self._legs.counted.get(queue.stop, ())}
        self._know_the_past_before(min(queue.first for queue in queues))
        pending: dict[int, list[Fish]] = collections.defaultdict(list)
        for queue in scouting:
            if isinstance(queue, FishQueue) and goals & self._legs.ahead[queue.stop]:
                fish, senders = only_traits(queue.fish, self._traits), report.senders[queue]
                pending[queue.stop].append(_marked(fish, senders[queue.crowds_of(fish)], fish["date"]))
        self._follow(pending, goals, report.sightings, lambda *_: until)
        return report

    def soonest_young(self, stop: int, first_brood: int, calendar: Calendar) -> dict[int, Array]:
        """For a source that spawns, when its young could first be at each stop where fish wait: by brood and stock.

        It covers as many of the broods as are cheap to do together.
        """
        alike = self._timetable.same_in_every_run(source := self._sources[stop])
        at_once = max(1, _SCOUTED_AT_ONCE // (self._index.populations if alike else self._index.stocks))
        index = self._index.over(self._index.broods[first_brood:][:at_once])
        earliest, every = calendar.earliest[first_brood : index.broods.stop], each_origin(index)
        counted = {stops[0] for own in self._legs.counted.values() for stops, _ in own}
        goals = ({leg.number for leg in self._legs.every if leg.feelers} | counted) & self._legs.ahead[stop]
        self._know_the_past_before(-np.inf)
        if self._timetable.needs_parents(source):
            return dict.fromkeys(goals, earliest)
        # If all runs are alike, the first stands for them. Each origin is its own young's sender.
        chosen = for_each_row(every, index.run == 0 if alike else True)
        adults = _marked(every, every[ORIGIN], earliest.ravel()).take(chosen)
        year = for_each_row(every, pick(calendar.first_year, index.stock) + index.brood)
        self._evaluator.notes.tallies.clear()
        try:
            young = sources.produce(source, self._evaluator, index, chosen, year, adults, self._traits)
        except (InputError, PluginError):
            return dict.fromkeys(goals, earliest)
        # A source may build its rows anew.
        young = young if SENDER in young else _marked(young, young[ORIGIN], earliest.ravel()[young[ORIGIN]])
        first, sightings = self._legs.first[source.stage].number, Sightings(self._legs)
        if len(young):
            sightings.arrived[first].append(many := compact(self._fitted(young.with_count(_MANY_YOUNG), source.stage)))
            self._follow({first: [many]}, goals, sightings, self._young_followed_until)
        barren = np.bincount(young[SENDER].astype(int), minlength=len(every)) == 0

        def soonest(goal: int) -> Array:
            found = np.where(barren, earliest.ravel(), np.inf)
            for fish, _ in sightings.comers(goal):
                np.minimum.at(found, fish[SENDER].astype(int), fish["date"])
            by_run = index.by_run(found.reshape(earliest.shape), axis=1)
            return np.broadcast_to(by_run[:, :1] if alike else by_run, by_run.shape).reshape(earliest.shape)

        return {goal: soonest(goal) for goal in goals}

    def _young_followed_until(self, leg: Leg, fish: Fish) -> Values:
        """Their number is not known yet, so they go no further than where it matters."""
        return -np.inf if leg.stage.name in self._timed_by_density else fish[SET_OUT] + _YOUNG_FOLLOWED

    def _follow(self, pending: dict[int, list[Fish]], goals: set[int], sightings: Sightings, until: _Until) -> None:
        followed: dict[int, Fish] = {}
        passes = collections.Counter[int]()
        while pending:
            fish = concatenate(pending.pop(stop := min(pending)))
            if (leg := self._legs.every[stop]).stage.loop:
                # Fish that come round just as they were before have nothing new to show.
                before = followed.get(stop, fish.take(slice(0)))
                followed[stop] = compact(concatenate([before, fish]))
                fish, passes[stop] = followed[stop].take(slice(len(before), None)), passes[stop] + 1
            near = (fish["date"] < until(leg, fish)) & (passes[stop] <= limits.PASSES_IN_A_DAY)
            going = fish.take(near)
            onward, staying = self._through(leg, going, np.max(until(leg, going), initial=0))
            sightings.left_off[stop] += [some for some in (fish.take(~near), staying) if len(some)]
            for target, some in onward:
                sightings.arrived[target].append(some)
                if target not in self._legs.sources and goals & self._legs.ahead[target]:
                    pending.setdefault(target, []).append(some)

    def _through(self, leg: Leg, fish: Fish, until: float) -> tuple[list[tuple[int, Fish]], Fish]:
        """Where they go next; and those that are still in the leg, or that could not be followed."""
        runner = self._runners[leg.stage.name]
        if not len(fish):
            return [], fish
        runner.evaluator.notes.tallies.clear()
        try:
            done, staying = runner.through(leg, regrouped(fish, leg.stage.pools), Visit(Memory(), until))
            routed = runner.routed(done) if EXIT in leg.moments and len(done) else []
        except (InputError, PluginError):
            # The fish themselves will show whether the mistake is real.
            return [], fish
        stops = self._legs.spawning_after(leg) if EXIT in leg.moments else [leg.number + 1]
        onward = [(stop, regrouped(done)) for stop in stops if len(done)]
        onward += [(self._legs.first[to].number, self._fitted(some, to)) for (to, *_), some in routed if to]
        return onward, regrouped(staying)
