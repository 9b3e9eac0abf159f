"""Getting blocks done: from the journal, in this process, or on workers once the work proves long."""

from __future__ import annotations

import hashlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from anadrome._core.dates import Array
from anadrome._language.scenario import ScenarioFiles
from anadrome._runs.attempts import Outcome, Plan, attempt
from anadrome._runs.blocks import Block
from anadrome._runs.journal import Journal
from anadrome._runs.workers import DaskWorkers, LocalWorkers, Workers

# With no --jobs, workers start only for work that would outlast their start-up.
_SECONDS_WORTH_WORKERS = 4.0
_SECONDS_TO_JUDGE_BY = 0.5


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _WorthWorkers(Exception):
    """Stops a block that is being run here."""


@attrs.define(kw_only=True)
class Dispatcher:
    """`progress` is told the runs done and the runs in all, which an open-ended search does not know."""

    scenario: ScenarioFiles
    jobs: int | None
    scheduler: str | None
    progress: Callable[[float, float | None], None]
    journal: Journal | None = None
    total: int | None = None
    _workers: Workers | None = None
    _done: float = 0.0
    _foreseen: float | None = None
    _seconds_here: float = 0.0

    def start(self, most: int) -> None:
        """Start the workers that were asked for, if there is work for more than one."""
        if self._workers is None and self.scheduler:
            self._workers = DaskWorkers(self.scenario, self.scheduler)
        elif self._workers is None and min(self.jobs or 1, most) > 1:
            self._workers = LocalWorkers(self.scenario, min(self.jobs or 1, most))

    def foresee(self, runs: float | None) -> None:
        self._foreseen = runs and self._done + runs

    def _tell(self, under_way: float = 0.0) -> None:
        done = self._done + under_way
        self.progress(done, self.total or (self._foreseen and max(self._foreseen, done)))

    def remembered(self, compute: Callable[[], Sequence[Any]], identity: Sequence[object]) -> list[Array]:
        parts = (one.tobytes() if isinstance(one, np.ndarray) else repr(one).encode() for one in identity)
        key = hashlib.sha256(b"\n".join(parts)).hexdigest()[:32]
        if self.journal and (known := self.journal.find(key)):
            return list(known[0].arrays.values())
        # As they would come back from the journal, down to their order in memory, on which rounding depends.
        arrays = [np.array(one, float, order="C") for one in compute()]
        if self.journal:
            self.journal.append(key, [Outcome(0, 0, {str(n): one for n, one in enumerate(arrays)})])
        return arrays

    def outcomes(self, plan: Plan, blocks: list[Block], journalled: bool = True) -> Iterator[list[Outcome]]:
        """Each block's, in order."""
        journal = self.journal if journalled else None
        # A block's tables are too large for the journal, so that one always runs.
        keys = [block.digest(plan) if journal and not block.detailed else "" for block in blocks]
        known = [journal.find(key) if journal else None for key in keys]
        computed = self._computed(plan, [block for block, found in zip(blocks, known, strict=True) if found is None])
        for block, key, outcomes in zip(blocks, keys, known, strict=True):
            if outcomes is None:
                outcomes = next(computed)
                outcomes = journal.append(key, outcomes) if journal and key else outcomes
            self._done += block.runs
            self._tell()
            yield outcomes

    def _computed(self, plan: Plan, blocks: list[Block]) -> Iterator[list[Outcome]]:
        for position, block in enumerate(blocks):
            self.start(len(blocks) - position if self.total else self.jobs or 1)
            if self._workers is None:
                try:
                    yield self._here(plan, block, sum(later.runs for later in blocks[position + 1 : position + 50]))
                    continue
                except _WorthWorkers:
                    self._workers = LocalWorkers(
                        self.scenario, min(_cores(), len(blocks) - position) if self.total else _cores()
                    )
            yield from self._workers.map(plan, blocks[position:], self._tell)
            return

    def _here(self, plan: Plan, block: Block, later: int) -> list[Outcome]:
        start, done = time.perf_counter(), 0.0
        free = self.jobs is None and _cores() > 1 and later > 0

        def tick(runs: float) -> None:
            nonlocal done
            done += runs
            self._tell(done)
            spent = time.perf_counter() - start
            # The first replicate is alone in its block, so it says little of the time that many take together.
            ahead = spent * (1 if block.detailed else later / max(done, 1e-9)) if self.total else 0
            judged = self._seconds_here + spent > _SECONDS_TO_JUDGE_BY and done < 0.5 * block.runs
            if free and judged and max(ahead * (1 + 3 * block.detailed), self._seconds_here) > _SECONDS_WORTH_WORKERS:
                raise _WorthWorkers

        outcomes = attempt(self.scenario, plan, block, tick)
        self._seconds_here += time.perf_counter() - start
        return outcomes

    def close(self) -> None:
        if self._workers:
            self._workers.close()
