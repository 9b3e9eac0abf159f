"""Selection on a value, and survival by its classes, between two stages."""

from __future__ import annotations

import numpy as np

from anadrome._core.dates import Values
from anadrome._core.fish import CELL, Fish, by_cell, labelled
from anadrome._engine.cells import cells_of
from anadrome._engine.evaluator import Session
from anadrome._engine.model import Path, Track

# In place of the population in which a fish was noted: it never was, or it has been counted at the end.
NOT_NOTED, _COUNTED = -1.0, -2.0


def noted(track: Track, fish: Fish, session: Session) -> tuple[Fish, Fish]:
    """All the fish, and those of them that were noted now. One that comes round again is not noted twice."""
    values = np.full(len(fish), session.value(track.value, fish, fish["date"]), float)
    classes = np.floor(values / track.width + 1e-9) * track.width if track.width else values * (track.width == 0)
    year = session.model.rules.year_of(fish["date"]) if track.by_year else 0.0
    new = dict(zip(track.traits, (values, classes, fish[CELL] % session.world.populations, year), strict=True))
    fresh = fish[track.traits[2]] == NOT_NOTED
    fish = fish.set(**{name: np.where(fresh, column, fish[name]) for name, column in new.items()})
    return fish, fish.take(fresh)


def found(track: Track, fish: Fish, session: Session) -> tuple[Fish, Fish]:
    """All the fish, and those of them that end the track now, each in the cell of the population that noted it."""
    home = fish[track.traits[2]]
    ending = fish.take(home >= 0)
    cell = ending[CELL] - ending[CELL] % session.world.populations + ending[track.traits[2]].astype(np.intp)
    return fish.set(**{track.traits[2]: np.where(home >= 0, _COUNTED, home)}), labelled(ending, cells_of(fish), cell)


def track_sums(track: Track, fish: Fish, starting: bool) -> dict[Path, Values]:
    value = fish[track.traits[0]]
    parts = {"entered": 1.0, "_before": value, "_square": value**2} if starting else {"survived": 1.0, "_after": value}
    return {(track.name, name): by_cell(fish, fish.count * values) for name, values in parts.items()}
