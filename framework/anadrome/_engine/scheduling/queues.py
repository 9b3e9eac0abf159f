"""The fish that wait at a stop, and which of them may go on, given who could still come."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from anadrome._core.dates import Array, Values
from anadrome._core.fish import Fish, concatenate, index_of, origins
from anadrome._core.index import Index
from anadrome._core.rows import each_origin, moved_to, of_broods, regrouped
from anadrome._engine.calendar import Calendar
from anadrome._engine.legs import Leg, Legs
from anadrome._engine.memory import LastingMemory
from anadrome._engine.model import EXIT_DATE, WAVE, Rules, SourceCall
from anadrome._engine.parents import LATEST_ARRIVAL
from anadrome._engine.scheduling.waves import SENDER, Laps, Waves, least, wave_length

_ROWS_IN_A_PORTION = 20_000


class Comers(NamedTuple):
    """Fish that may come to a stop on their dates, or later. If `astray`, they may be of any population by then."""

    fish: Fish
    astray: bool = False


class Outlook(Protocol):
    queues: Sequence[Queue]
    # For each queue that has sent scouts, the number that those of each of its crowds carry.
    senders: dict[Queue, Array]

    def comers(self, queue: Queue) -> list[Comers]: ...

    def laps(self, queue: Queue) -> Laps: ...


class Verdict(NamedTuple):
    """For each crowd of a queue, its `first` day, or infinity if it has no fish. It holds those that come before `end`.

    Any who come later, but before `closed`, have missed it. That is NaN for a wave whose end did not need to be known.
    If `first` is one number, the whole queue goes.
    """

    first: Values
    end: Values
    closed: Values
    ready: Array = np.ones(1, bool)
    # The sender of the fish that it must wait for.
    awaited: Array = np.full(1, -1)
    # True if even its first fish would look back at a year that is not over.
    too_early: bool = False

    @property
    def all_ready(self) -> bool:
        return bool(np.all(self.ready | np.isinf(self.first)))

    @property
    def some_ready(self) -> bool:
        return bool(np.any(self.ready & np.isfinite(self.first)))


def _in_every_population(fish: Fish) -> Fish:
    """Of each brood and run, the earliest row, as if it were in each of the populations."""
    populations, owner = index_of(fish).populations, regrouped(fish, {"populations"}).crowd
    order = np.lexsort((fish["date"], owner))
    earliest = order[np.unique(owner[order], return_index=True)[1]]
    return moved_to(fish.take(earliest.repeat(populations)), np.tile(np.arange(populations), len(earliest)))


class Queue(ABC):
    """`first` is its earliest date, and no fish of it comes to another stop before `soonest`.

    Fish that come before `end` bear on it, and it can do nothing while some could come before `due`.
    """

    first = soonest = math.inf
    end = due = math.inf
    # The broods that it holds, and those that share its crowds.
    broods = company = range(0)
    pools: Collection[str] = frozenset({"broods"})
    goes_by_the_day = False

    def __init__(self, stop: int, legs: Legs, index: Index) -> None:
        self.stop, self._legs, self._index = stop, legs, index
        self.stage = (legs.first[legs.sources[stop].stage] if stop in legs.sources else legs.every[stop]).stage

    @property
    def index(self) -> Index:
        """Numbers its crowds."""
        if (self._index.broods, self._index.pools) != (self.company, self.pools):
            self._index = self._index.over(self.company, self.pools)
        return self._index

    @abstractmethod
    def bound_for(self, stop: int) -> Fish:
        """Its fish, dated as early as they could be at this stop."""

    def soonest_at(self, stop: int) -> float:
        return self.soonest

    @abstractmethod
    def verdict(self, outlook: Outlook) -> Verdict: ...

    @property
    def reads_on(self) -> tuple[float, float]:
        """The first and last days on which its lines would act, if it went now."""
        return self.first, self.first

    def until(self, verdict: Verdict, day: float) -> Verdict:
        """The verdict crowd by crowd, and for no fish from this day on."""
        return verdict._replace(end=np.minimum(verdict.end, day))

    @property
    def horizon(self) -> float:
        """How far ahead it is worth looking."""
        return self.end

    @property
    def size(self) -> int:
        """How many crowds it has that can go one without another."""
        return self.index.crowds

    def crowds_of(self, fish: Fish) -> Array:
        return self.index.crowd_of(origins(fish))

    def may_get(self, other: Queue, before: float) -> bool:
        """At a glance, whether the other's fish could join its crowds before this day."""
        if self.stop not in self._legs.ahead[other.stop] or other.soonest_at(self.stop) >= before:
            return False
        return other.broods.start < self.company.stop and self.company.start < other.broods.stop

    def _soonest_comers(self, outlook: Outlook) -> tuple[Array, Array]:
        """By crowd, the first day on which others could come, and their sender."""
        own, dates, senders = outlook.senders.get(self), np.full(self.size, np.inf), np.full(self.size, -1)
        for fish, astray in outlook.comers(self):
            fish = of_broods(fish, self.company)
            if astray and "populations" not in self.pools:
                fish = _in_every_population(fish)
            elif own is not None and SENDER in fish:
                fish = fish.take(fish[SENDER] != own[self.crowds_of(fish)])
            crowd = self.crowds_of(fish)
            np.minimum.at(dates, crowd, fish["date"])
            if SENDER in fish:
                soonest = fish["date"] == dates[crowd]
                senders[crowd[soonest]] = fish[SENDER][soonest]
        return dates, senders


class FishQueue(Queue, ABC):
    """Of fish that wait before a leg."""

    def __init__(self, leg: Leg, legs: Legs, index: Index) -> None:
        super().__init__(leg.number, legs, index)
        self.leg, self.pools, self._every_brood = leg, leg.stage.pools, index.broods
        self._parts: list[Fish] = []

    def __bool__(self) -> bool:
        return bool(self._parts)

    @property
    def rows(self) -> int:
        return sum(map(len, self._parts))

    @property
    def fish(self) -> Fish:
        self._parts = [concatenate(self._parts)]
        return self._parts[0]

    def add(self, fish: Fish) -> None:
        if not len(fish):
            return
        broods = index_of(fish := regrouped(fish)).broods
        held = self.broods if self else broods
        self.broods = range(min(broods.start, held.start), max(broods.stop, held.stop))
        self.company = self._every_brood if "broods" in self.pools else self.broods
        self.first = min(self.first, float(fish["date"].min()))
        self._parts.append(fish)
        self._note(fish)

    def _note(self, fish: Fish) -> None:
        self.soonest = self.first

    def emptied(self) -> Fish:
        fish, self._parts, self.first, self.soonest = self.fish, [], math.inf, math.inf
        return fish


class Entrants(FishQueue):
    """Those of one brood or, in and after a pool or a loop, of the year that lasts from `start` to `end`."""

    # The trait by which fish belong to a crowd.
    time = "date"

    def __init__(self, leg: Leg, legs: Legs, index: Index, start: float, end: float, waves: Waves | None) -> None:
        super().__init__(leg, legs, index)
        self._waves = waves
        self.start, self.end, self.due = start, end, end if leg.waits else -math.inf

    def bound_for(self, stop: int) -> Fish:
        return self.fish

    @property
    def reads_on(self) -> tuple[float, float]:
        return self.first, float(self.fish["date"].max())

    def until(self, verdict: Verdict, day: float) -> Verdict:
        if not np.ndim(verdict.first):
            first = least(self.crowds_of(self.fish), self.fish[self.time], self.size)
            verdict = verdict._replace(first=first, ready=np.ones(self.size, bool))
        return super().until(verdict, day) if self.time == "date" else verdict

    def may_get(self, other: Queue, before: float) -> bool:
        # Its own fish, when they come round, only mark the end of their wave.
        astray = self.stop in self._legs.astray[self.stop] and "populations" not in self.leg.stage.pools
        return (other is not self or astray) and super().may_get(other, before)

    def verdict(self, outlook: Outlook) -> Verdict:
        if not (self.leg.waits and (self._waves or outlook.comers(self))):
            return Verdict(self.start, self.end, self.end)
        dates, crowd, size = self.fish["date"], self.crowds_of(self.fish), self.size
        if self._waves and dates.max() == self.first and not outlook.comers(self):
            return Verdict(least(crowd, dates, size), self.end, np.nan, np.ones(size, bool))
        first, (soonest, awaited) = least(crowd, dates, size), self._soonest_comers(outlook)
        if not self._waves:
            return Verdict(first, self.end, self.end, soonest >= self.end, awaited)
        before = self._waves.length_before(self.index.crowds_among_all, first, self.start)
        length, needed = wave_length(outlook.laps(self) if self in outlook.senders else None, first, before, self.end)
        known, end = ~np.isnan(length), np.fmin(self.end, first + length)
        # If all come on one day, it does not matter when the wave ends.
        later = dates > first[crowd]
        one_day = least(crowd[later], dates[later], size) >= end
        ready = (soonest >= np.maximum(end, needed)) & (known | one_day)
        return Verdict(first, end, np.where(known | ~one_day, end, np.nan), ready, awaited)

    def portion(self, verdict: Verdict, row_limit: int) -> Verdict:
        """With only so many crowds ready as fit in memory, since a stage may make a hundred rows of each."""
        if self.rows <= _ROWS_IN_A_PORTION:
            return verdict
        crowd = self.crowds_of(self.fish)
        rows = np.minimum(np.bincount(crowd, minlength=self.size), row_limit) * verdict.ready
        if (fitting := np.cumsum(rows) - rows < _ROWS_IN_A_PORTION).all():
            return verdict
        return verdict._replace(first=verdict.first + np.zeros(self.size), ready=verdict.ready & fitting)

    def take(self, verdict: Verdict) -> tuple[Fish, Values, Values]:
        """The crowds that are ready; and for each row, its crowd's first day and the day until which it is closed."""
        if not np.ndim(verdict.first):
            return self.emptied(), verdict.first, verdict.closed
        if self._waves:
            self._waves.gone(self.index.crowds_among_all, verdict.ready, verdict.first, verdict.closed)
        if verdict.ready.all() and self.fish[self.time].max() == self.first and np.isnan(verdict.closed).all():
            day = self.first
            return self.emptied(), day, day + 1
        crowd, fish = self.crowds_of(self.fish), self.emptied()
        first, end, closed = (np.broadcast_to(value, len(verdict.ready))[crowd] for value in verdict[:3])
        going = verdict.ready[crowd] & (fish[self.time] < end)
        self.add(fish.take(~going))
        return fish.take(going), first[going], np.fmax(closed, first + 1)[going]


class Residents(FishQueue):
    """Those in a stage whose daily crowd outlasts a year or a pass. All their crowds live each day together."""

    goes_by_the_day = True

    def __init__(self, leg: Leg, legs: Legs, index: Index, rules: Rules) -> None:
        super().__init__(leg, legs, index)
        # The days before this one have been lived.
        self.today = self.last_entry = -math.inf
        self.memory = LastingMemory(rules, bool(leg.stage.loop))
        self._by_chance, self._unpooled = leg.stage.leaves_by_chance, index
        self._entered = np.zeros(index.size if self._by_chance else 0)

    def bound_for(self, stop: int) -> Fish:
        return self._outgoing(self.fish)

    def _outgoing(self, fish: Fish) -> Fish:
        return fish.set(date=fish["date"] + 1 if self._by_chance else fish[EXIT_DATE])

    @property
    def horizon(self) -> float:
        return self.first + 366

    def _note(self, fish: Fish) -> None:
        self.soonest, self.due = min(self.soonest, float(self._outgoing(fish)["date"].min())), self.first + 1

    def admit(self, fish: Fish) -> None:
        self.add(fish)
        self.last_entry = max(self.last_entry, float(fish["date"].max()))
        if self._by_chance:
            np.add.at(self._entered, self._unpooled.crowd_of(origins(fish)), fish.count)

    def entered(self, index: Index) -> Values:
        """For each origin, how many of its brood and stock have come so far."""
        return self._entered[self._unpooled.crowd_of(index.every)] if self._by_chance else 0.0

    @property
    def size(self) -> int:
        return 1

    def crowds_of(self, fish: Fish) -> Array:
        return np.zeros(len(fish), int)

    def verdict(self, outlook: Outlook) -> Verdict:
        until, awaited = math.inf, -1
        for comers in outlook.comers(self) if self.leg.waits else ():
            fish = of_broods(comers.fish, self.company)
            if len(fish) and fish["date"][row := fish["date"].argmin()] < until:
                until, awaited = fish["date"][row], int(fish[SENDER][row]) if SENDER in fish else -1
        # If forced, it goes only as far as its first leavers.
        end = until if until > self.first else self.soonest
        return Verdict(np.array([self.first]), end, 0.0, np.array([until > self.first]), np.array([awaited]))


class Leavers(Entrants):
    """Those that have lived their days as `Residents`, and wait for the rest of the crowd that they entered with."""

    time = WAVE

    def may_get(self, other: Queue, before: float) -> bool:
        return other.stop == self.stop - 1 and super().may_get(other, math.inf)

    def verdict(self, outlook: Outlook) -> Verdict:
        first = least(self.crowds_of(self.fish), self.fish[WAVE], self.size)
        ready, awaited = np.ones(self.size, bool), np.full(self.size, -1)
        for queue in outlook.queues:
            if self.may_get(queue, math.inf):
                fish, senders = of_broods(queue.bound_for(self.stop), self.company), outlook.senders.get(queue, [-1])
                waiting = least(self.crowds_of(fish), fish[WAVE], self.size) <= first
                ready, awaited = ready & ~waiting, np.where(waiting, senders[0], awaited)
        return Verdict(first, first + 1, first + 1, ready, awaited)


class Unborn(Queue):
    """One brood of a source. If it `spawns`, it waits for the adults that could still be its parents."""

    def __init__(self, stop: int, legs: Legs, index: Index, brood: int, calendar: Calendar, spawns: bool) -> None:
        super().__init__(stop, legs, index)
        self.source: SourceCall = legs.sources[stop]
        self.brood, self.broods, self.company = brood, range(brood, brood + 1), range(brood)
        self.spawns, dates = spawns, calendar.earliest[brood]
        ends = calendar.dates[brood] + LATEST_ARRIVAL + 1 if spawns else None
        self._typical = calendar.dates[brood]
        self._dates, self._ends = dates, ends
        self.foresee({})
        self._pending = np.ones(index.stocks, bool)
        self.first = self.soonest = float(dates.min())
        self.end = self.due = -math.inf if ends is None else float(ends.max())

    def __bool__(self) -> bool:
        return bool(self._pending.any())

    def bound_for(self, stop: int) -> Fish:
        stocks = each_origin(self._index.of_brood(self.brood))
        return stocks.set(date=self._arrivals.get(stop, self._dates)).take(self._pending)

    @property
    def reads_on(self) -> tuple[float, float]:
        return float(self._typical.min()), float(self._typical.max())

    def soonest_at(self, stop: int) -> float:
        return self._soonest.get(stop, self.soonest)

    def foresee(self, arrivals: Mapping[int, Array]) -> None:
        """By stop and stock, the first day on which scouts say that its young could be there."""
        self._arrivals, self._soonest = arrivals, {stop: float(dates.min()) for stop, dates in arrivals.items()}

    def verdict(self, outlook: Outlook) -> Verdict:
        first = np.where(self._pending, self._dates, np.inf)
        if self._ends is None or not outlook.comers(self):
            return Verdict(first, self.end, self.end, self._pending)
        soonest, awaited = self._soonest_comers(outlook)
        return Verdict(first, self.end, self.end, self._pending & (soonest >= self._ends), awaited)

    def take(self, verdict: Verdict) -> Array:
        """Which stocks are to have their brood now."""
        self._pending = self._pending & ~verdict.ready
        return verdict.ready
