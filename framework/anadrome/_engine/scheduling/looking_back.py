"""A line that looks back waits until no more fish can be counted in the year that it reads."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from anadrome._core.dates import Array
from anadrome._core.fish import Fish, origins
from anadrome._core.rows import for_each_row
from anadrome._engine.legs import Legs
from anadrome._engine.model import Rules
from anadrome._engine.scheduling.queues import Queue, Unborn, Verdict
from anadrome._engine.scheduling.scouting import Report
from anadrome._engine.scheduling.waves import SENDER


class Need(NamedTuple):
    """All at a stop before a day must have gone on; and, if it is an `entry`, all who could come to it by then."""

    stop: int
    before: float
    entry: bool


class LookingBack(NamedTuple):
    legs: Legs
    rules: Rules
    # As the legs have it, or empty in a run that is too short to have a past.
    counted: Mapping[int, list[tuple[list[int], int]]]

    def needs(self, queue: Queue, day: float | None = None) -> Iterator[Need]:
        """Of its fish that read on this day, or else of its last."""
        for stops, years in self.counted.get(queue.stop, ()):
            day = queue.reads_on[1] if day is None else day
            entered_by = self.rules.start_of(self.rules.year_of_day(day) - years + 1) if years else day + 1
            yield Need(stops[0], entered_by, True)
            yield from (Need(stop, day + 1, False) for stop in stops[1:])

    def _spans_years(self, queue: Queue) -> bool:
        return not isinstance(queue, Unborn) and len({*map(self.rules.year_of_day, queue.reads_on)}) > 1

    def _may_meet(self, need: Need, queue: Queue, other: Queue) -> bool:
        if other is queue and not (need.entry and self._spans_years(queue)):
            return False
        if other.stop == need.stop:
            return other.first < need.before
        return need.entry and need.stop in self.legs.ahead[other.stop] and other.soonest_at(need.stop) < need.before

    def may_await(self, queue: Queue, other: Queue) -> bool:
        return any(self._may_meet(need, queue, other) for need in self.needs(queue))

    def _comers(self, queue: Queue, report: Report, day: float | None) -> Iterator[Fish]:
        for need in self.needs(queue, day):
            for other in (other for other in report.queues if self._may_meet(need, queue, other)):
                if other.stop == need.stop or other not in report.senders or isinstance(other, Unborn):
                    fish = report.marked(other, need.stop)
                    yield fish if other.stop == need.stop and not need.entry else fish.take(fish["date"] < need.before)
            for fish, _ in report.sightings.comers(need.stop) if need.entry and report.senders else ():
                own = np.isin(fish[SENDER], report.senders.get(queue, ())) & (not self._spans_years(queue))
                yield fish.take((fish["date"] < need.before) & ~own)

    def _awaited(self, queue: Queue, report: Report, day: float | None = None) -> Array:
        """By crowd, the sender of some fish of its run that it waits for, if possible of its own stock; or else NaN."""
        by_stock, by_run = np.full(queue.index.stocks, np.nan), np.full(queue.index.runs, np.nan)
        for fish in filter(len, self._comers(queue, report, day)):
            senders, whose = fish.traits.get(SENDER, -1), origins(fish)
            by_stock[for_each_row(fish, whose.stock)] = by_run[for_each_row(fish, whose.run)] = senders
        fish, awaited = queue.bound_for(queue.stop), np.full(queue.size, np.nan)
        own = for_each_row(
            fish, np.where(np.isnan(own := by_stock[origins(fish).stock]), by_run[origins(fish).run], own)
        )
        awaited[queue.crowds_of(fish)[~np.isnan(own)]] = own[~np.isnan(own)]
        return awaited

    def verdict(self, queue: Queue, report: Report) -> Verdict:
        """The queue's own, with those held back whose past is not known yet. If forced, they go a year at a time."""
        verdict = queue.verdict(report)
        if queue.stop not in self.counted:
            return verdict
        first_year_ends = self.rules.start_of(self.rules.year_of_day(queue.reads_on[0]) + 1)
        if (free := np.isnan(awaited := self._awaited(queue, report))).all():
            return queue.until(verdict, first_year_ends) if queue.goes_by_the_day else verdict
        verdict = queue.until(verdict, first_year_ends)
        # A crowd of several years that is free must not be cut with the others, so all wait together.
        if self._spans_years(queue):
            free, awaited = np.zeros(len(free), bool), np.where(free, np.nanmax(awaited), awaited)
        early = not (self._spans_years(queue) and np.isnan(self._awaited(queue, report, queue.reads_on[0])).all())
        awaited = np.where(verdict.ready & ~free, awaited, verdict.awaited).astype(int)
        return verdict._replace(ready=verdict.ready & free, awaited=awaited, too_early=early)
