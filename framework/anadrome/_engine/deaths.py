"""Competing risks: who dies in a step, and of what."""

from __future__ import annotations

import numpy as np

from anadrome._core.dates import Values
from anadrome._core.fish import Fish, by_origin, only_traits
from anadrome._core.index import pick
from anadrome._core.luck import Dice
from anadrome._core.rows import without_empty_rows


def kill(fish: Fish, hazards: dict[str, Values], dice: Dice, deaths: dict[str, Values]) -> Fish:
    """The survivors. Each death is added to its origin in `deaths`, to a cause in proportion to its hazard."""
    if not hazards:
        return fish
    causes = sorted(hazards)
    # What is left of the total hazard as each cause in turn takes its share.
    remaining = [hazards[causes[-1]]]
    for cause in causes[-2::-1]:
        remaining.insert(0, remaining[0] + hazards[cause])
    dead = dice.binomial(fish, fish.count, -np.expm1(-remaining[0]))
    alive = fish.count * np.exp(-remaining[0]) if dice.expected else fish.count - dead
    for cause, total in zip(causes[:-1], remaining, strict=False):
        share = hazards[cause] / np.maximum(total, 1e-300)
        credited = dead * share
        # A sure thing takes no luck, so it does not matter whether a cause acts in some other crowd.
        if not dice.expected and len(rows := np.flatnonzero((credited > 0) & (share < 1))):
            credited[rows] = dice.binomial(only_traits(fish, ()).take(rows), dead[rows], pick(share, rows))
        deaths[cause] = deaths.get(cause, 0.0) + by_origin(fish, credited)
        dead = dead - credited
    deaths[causes[-1]] = deaths.get(causes[-1], 0.0) + by_origin(fish, dead)
    return without_empty_rows(fish.with_count(alive))
