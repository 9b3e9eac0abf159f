"""The sizes of all the crowds: as they were guessed, and as they are counted while the fish are followed."""

import graphlib
import math
from collections import defaultdict
from typing import NamedTuple


class Crowd(NamedTuple):
    """A pooled population or brood is None. `time` is a day, the first day of a wave, or None for a brood's life."""

    stage: str
    part: object
    population: str | None
    brood: int | None
    time: float | None = None


class Crowds:
    def __init__(self, guess=None):
        self._guess = guess.counts if guess else {}
        # By crowd and question, the fish that have each value.
        self.counts = defaultdict(lambda: defaultdict(float))
        # By crowd, those whose sizes its own depends on; and the populations and broods that are in it.
        self.needs = defaultdict(set)
        self.members = defaultdict(set)
        # By crowd without a time, the first day of each wave; and the cohorts that enter on each day.
        self.waves = {}
        self.entrants = defaultdict(lambda: defaultdict(set))

    def guessed(self, crowd, question):
        return self._guess.get((crowd, question)) or {1.0: 1.0}

    def settled(self):
        return self.counts.keys() == self._guess.keys() and all(
            math.isclose(now, before, rel_tol=1e-6)
            for key, counts in self.counts.items()
            for now, before in zip(moments(counts), moments(self._guess[key]), strict=True)
        )

    def go_in_a_circle(self):
        """Whether the size of some crowd depends on what was done to that same crowd."""
        try:
            graphlib.TopologicalSorter(self.needs).prepare()
        except graphlib.CycleError:
            return True
        return False


def moments(counts):
    return sum(counts.values()), sum(value * count for value, count in counts.items())
