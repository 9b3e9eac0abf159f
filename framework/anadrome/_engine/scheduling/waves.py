"""Where a fish can enter a stage twice in a year, a crowd is one wave: it lasts until its first entrant could be back.

If that fish cannot be back in the year, the wave is as long as the one before it. A year's first wave is then as long
as the first fish that can be back takes, and if there is none, it is the whole year.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anadrome._core.dates import Array, Values
from anadrome._core.fish import Fish

# On scouts: the number of the crowd that they set out from, among those of all the queues.
SENDER = "_sender"
# And the day on which they entered it.
SET_OUT = "_set_out"


class Laps(NamedTuple):
    """A queue's scouts that came round to it, and those that still might. Their senders count from its first crowd."""

    back: Fish
    unfollowed: Fish


def least(groups: Array, values: Array, size: int) -> Array:
    found = np.full(size, np.inf)
    np.minimum.at(found, groups, values)
    return found


class Waves:
    """The last wave of each of a run's crowds at one stop."""

    def __init__(self, crowds: int) -> None:
        self._began, self._length = np.full(crowds, -np.inf), np.zeros(crowds)

    def gone(self, crowds: slice, ready: Array, first: Values, end: Values) -> None:
        ready = ready & np.isfinite(first)
        self._began[crowds] = np.where(ready, first, self._began[crowds])
        self._length[crowds] = np.where(ready, end - first, self._length[crowds])

    def length_before(self, crowds: slice, first: Array, year_start: float) -> Array:
        """Or infinity. If its end was not looked for, only its own fish could follow it, and they are now back."""
        began, length = self._began[crowds], self._length[crowds]
        return np.where(began >= year_start, np.where(np.isnan(length), np.maximum(first - began, 1), length), np.inf)


def wave_length(laps: Laps | None, first: Array, before: Array, year_end: float) -> tuple[Array, Values]:
    """By crowd, or NaN if scouts must look further; and the day before which a newcomer could change it."""
    if laps is None:
        return np.full(len(first), np.nan), -np.inf
    back, size = laps.back.take(laps.back["date"] < year_end), len(first)
    crowd, open_crowd = back[SENDER].astype(int), laps.unfollowed[SENDER].astype(int)
    set_out = least(crowd, back[SET_OUT], size)
    earliest = back[SET_OUT] == set_out[crowd]
    returned = least(crowd[earliest], back["date"][earliest], size)
    lap = np.where(np.isfinite(returned), np.maximum(returned - set_out, 1), np.inf)
    own, borrowed = set_out == first, (set_out > first) & np.isinf(before)
    # The scouts that matter must all have been followed far enough.
    matter = laps.unfollowed[SET_OUT] <= np.where(borrowed, set_out, first)[open_crowd]
    followed = least(open_crowd[matter], laps.unfollowed["date"][matter], size) >= np.where(own, returned, year_end)
    needed = np.where(borrowed & np.isfinite(set_out), set_out + 1, -np.inf)
    return np.where(followed, np.where(own | borrowed, lap, before), np.nan), needed
