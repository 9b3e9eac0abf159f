"""Selection on a value, and survival by its classes, between two stages."""

from __future__ import annotations

import numpy as np

from anadrome._core.fish import Fish, origins
from anadrome._core.rows import moved_to
from anadrome._engine.evaluator import Evaluator
from anadrome._engine.model import Track

# In place of the population in which a fish was noted: it never was, or it has been counted at the end.
NOT_NOTED, _COUNTED = -1.0, -2.0


def noted(track: Track, fish: Fish, evaluator: Evaluator) -> tuple[Fish, Fish]:
    """All the fish, and those of them that were noted now. One that comes round again is not noted twice."""
    values = np.full(len(fish), evaluator.value(track.value, fish, fish["date"]), float)
    classes = np.floor(values / track.width + 1e-9) * track.width if track.width else values * (track.width == 0)
    year = evaluator.model.rules.year_of(fish["date"]) if track.by_year else 0.0
    new = dict(zip(track.traits, (values, classes, origins(fish).population, year), strict=True))
    fresh = fish[track.traits.home] == NOT_NOTED
    fish = fish.set(**{name: np.where(fresh, column, fish[name]) for name, column in new.items()})
    return fish, fish.take(fresh)


def found(track: Track, fish: Fish) -> tuple[Fish, Fish]:
    """All the fish, and those of them that end the track now, each in the population that noted it."""
    home = fish[track.traits.home]
    ending = fish.take(home >= 0)
    ending = moved_to(ending, ending[track.traits.home].astype(np.intp))
    return fish.set(**{track.traits.home: np.where(home >= 0, _COUNTED, home)}), ending
