"""What processes remember in a stage: by line and, where they are given one crowd at a time, by crowd."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from anadrome._core.dates import Values
from anadrome._engine.model import Rules


@attrs.define
class Memory:
    """Of one visit. If its fish will be residents, their memory is its `heir`."""

    heir: LastingMemory | None = None
    _kept: dict[tuple[str, int], dict[str, Any]] = attrs.Factory(dict)

    def of(self, line: str, crowd: int, date: Values, days: Values) -> dict[str, Any]:
        if (own := self._kept.get((line, crowd))) is None:
            own = self._kept[line, crowd] = {}
            if self.heir:
                self.heir.inherited.setdefault((line, crowd), []).append((np.min(date), own))
        return own


@attrs.define
class LastingMemory:
    """Of residents. What is noted on entry takes effect on that day, so the order of the work cannot matter."""

    rules: Rules
    in_a_loop: bool
    # The lines that have noted anything. Crowds come and go apart here, so each must be given to those alone.
    users: set[str] = attrs.Factory(set)
    # By line, for those that renew it themselves.
    shared: dict[str, dict[str, Any]] = attrs.Factory(dict)
    inherited: dict[tuple[str, int], list[tuple[float, dict[str, Any]]]] = attrs.Factory(dict)
    # Each with the year in which it began, and the end of its last step.
    _kept: dict[tuple[str, int], tuple[dict[str, Any], int, float]] = attrs.Factory(dict)

    def of(self, line: str, crowd: int, date: Values, days: Values) -> dict[str, Any]:
        """It is forgotten once the crowd has gone, unless more of that year's entrants come to a stage with no loop."""
        start, end, key = float(np.min(date)), float(np.max(date + days)), (line, crowd)
        own, year, until = self._kept.get(key, ({}, 0, -np.inf))
        if start > until and (self.in_a_loop or self.rules.year_of_day(start) != year):
            own, year = {}, self.rules.year_of_day(start)
        waiting = sorted(self.inherited.pop(key, ()), key=lambda pair: pair[0])
        own.update(item for day, noted in waiting if day < end for item in noted.items())
        self._kept[key], self.inherited[key] = (own, year, max(until, end)), [one for one in waiting if one[0] >= end]
        return own


AnyMemory = Memory | LastingMemory
