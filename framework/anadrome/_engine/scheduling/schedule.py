"""Which fish go on next. There is one rule: a crowd goes once nobody else can come to it.

So the order of the work changes no result. Where crowds wait for each other in a circle, the one that began first
goes without those that it waits for, who make a new crowd.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Sequence

import numpy as np

from anadrome._core.dates import Array
from anadrome._engine.scheduling.looking_back import LookingBack
from anadrome._engine.scheduling.queues import Entrants, Queue, Residents, Verdict
from anadrome._engine.scheduling.scouting import Report, Scouts

# The days that scouts look ahead. A short loop would make a long look dear.
_LOOKS = (2, 40, math.inf)
# With so many rows in a queue, the crowds that are ready go without the others.
_TOO_MANY_TO_WAIT = 500_000


class Schedule:
    """`scouts` is called only if there is need."""

    def __init__(self, past: LookingBack, scouts: Callable[[], Scouts]) -> None:
        self._legs, self._past, self._scouts = past.legs, past, scouts
        # By stop, the look that was last long enough.
        self._looks: dict[int, float] = {}

    def next(self, queues: Sequence[Queue]) -> tuple[Queue, Verdict]:
        """The work that brings the first of these queues nearer to going on. Their order is that of preference."""
        glance, involved, pending, seen = Report(self._legs, queues), [], [0], {0}
        for full in (queue for queue in queues if isinstance(queue, Entrants) and queue.rows > _TOO_MANY_TO_WAIT):
            # A crowd's years go in order.
            first = next(one for one in queues if one.stop == full.stop and one.company == full.company)
            if (verdict := self._past.verdict(first, glance)).some_ready:
                return first, verdict
        while pending:
            queue = queues[heapq.heappop(pending)]
            if (verdict := self._past.verdict(queue, glance)).all_ready:
                return queue, verdict
            involved.append(queue)
            for position, other in enumerate(queues):
                if position not in seen and (queue.may_get(other, queue.due) or self._past.may_await(queue, other)):
                    seen.add(position)
                    heapq.heappush(pending, position)
        return self._after_scouting(queues, involved)

    def _after_scouting(self, queues: Sequence[Queue], involved: list[Queue]) -> tuple[Queue, Verdict]:
        now, stop = min(queue.first for queue in involved), involved[0].stop
        horizon = max((queue.horizon for queue in involved if queue.horizon < math.inf), default=now)
        horizon = max([horizon, *(need.before for queue in involved for need in self._past.needs(queue))])
        for look in (look for look in _LOOKS if look >= self._looks.get(stop, 0)):
            self._looks[stop] = look
            report = self._scouts().report(queues, involved, min(now + look, horizon))
            verdicts = [(queue, self._past.verdict(queue, report)) for queue in involved]
            # Crowds are best taken all together, so a few go alone only if no longer look would help the rest.
            if whole := [pair for pair in verdicts if pair[1].all_ready]:
                return whole[0]
            if look > _LOOKS[0] and (some := [pair for pair in verdicts if pair[1].some_ready]):
                return some[0]
        return _out_of_circles(verdicts, report)


def _reluctance(queue: Queue, verdict: Verdict) -> int:
    """A crowd that bears on no fish's fate is split first, and a daily one last. No source spawns early.

    A line that looks back too early ends the run, if fish are in fact counted after it.
    """
    if verdict.too_early:
        return 3
    if isinstance(queue, Entrants):
        return int(any(not feeler.observes for feeler in queue.leg.feelers))
    return 2 if isinstance(queue, Residents) else 4


def _out_of_circles(verdicts: list[tuple[Queue, Verdict]], report: Report) -> tuple[Queue, Verdict]:
    """Each crowd waits for one other, so following those leads into a circle. The first of each is made ready."""
    first = np.concatenate([verdict.first for _, verdict in verdicts])
    reluctance = np.concatenate([np.full(queue.size, _reluctance(queue, verdict)) for queue, verdict in verdicts])
    awaited: Array = np.concatenate([verdict.awaited for _, verdict in verdicts])
    awaited = np.where(awaited < 0, np.arange(len(awaited)), awaited)
    rank = np.argsort(np.lexsort((first, reluctance)))
    best = rank
    for _ in range(len(awaited).bit_length()):
        best, awaited = np.minimum(best, best[awaited]), awaited[awaited]
    chosen = np.zeros(len(awaited), bool)
    chosen[awaited] = True
    chosen &= (best == rank) & (first < math.inf)
    # All the crowds of a stage live a day together, so that waits for any circle that is easier to leave.
    chosen &= reluctance <= max(reluctance[chosen].min(), 1)
    work = ((queue, verdict._replace(ready=chosen[report.senders[queue]])) for queue, verdict in verdicts)
    return next(pair for pair in work if pair[1].ready.any())
