"""How far apart the broods are that share a felt crowd.

If that is two years, the first two broods of a run and the last two lack company that the others have.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from anadrome._core.dates import Array
from anadrome._core.errors import Place
from anadrome._core.fish import CELL, Fish
from anadrome._engine.cells import cells_of, of_rows
from anadrome._engine.legs import DAYS, Feeler, Leg
from anadrome._engine.model import Rules

_YEAR = 365.25


class Sharing:
    def __init__(self, lanes: int, broods: int, rules: Rules, oldest_age: int) -> None:
        self._lanes, self._broods, self._rules = lanes, broods, rules
        # In a short run, broods that would meet may never both be there. The spread of ages shows that.
        self._short = broods <= oldest_age
        # By leg and moment, and then by lane.
        self._apart: dict[tuple[Leg, str], Array] = {}
        self._ages: dict[tuple[Leg, str], Array] = {}

    @staticmethod
    def _matters(leg: Leg, moment: str, fish: Fish) -> bool:
        return "broods" in leg.stage.pools and len(fish) > 0 and any(one.moment == moment for one in leg.feelers)

    def met(self, leg: Leg, moment: str, fish: Fish) -> None:
        if not self._matters(leg, moment, fish):
            return
        cells, apart = cells_of(fish), self._apart.setdefault((leg, moment), np.zeros(self._lanes, int))
        if self._short:
            years = fish["date"] / _YEAR if moment == DAYS else self._rules.year_of(fish["date"])
            self._note_ages(leg, moment, fish, years)
        if isinstance(cells.brood, np.ndarray):
            one_of_each = np.full(cells.cells, -1)
            one_of_each[fish[CELL]] = np.arange(len(fish))
            fish = fish.take(one_of_each[one_of_each >= 0])
            oldest, youngest, brood = (
                np.full(cells.size, self._broods),
                np.zeros(cells.size, int),
                of_rows(fish, cells.brood),
            )
            np.minimum.at(oldest, fish.crowd, brood)
            np.maximum.at(youngest, fish.crowd, brood)
            np.maximum.at(apart, of_rows(fish, cells.lane) + 0 * brood, (youngest - oldest)[fish.crowd])

    def parted(self, leg: Leg, leavers: Fish) -> None:
        if self._short and self._matters(leg, DAYS, leavers):
            self._note_ages(leg, DAYS, leavers, (leavers["date"] - 1) / _YEAR)

    def _note_ages(self, leg: Leg, moment: str, fish: Fish, years: Array) -> None:
        cells, ends = cells_of(fish), self._ages.setdefault((leg, moment), np.full((2, self._lanes), -np.inf))
        lane, ages = np.broadcast_to(of_rows(fish, cells.lane), len(fish)), years - of_rows(fish, cells.brood)
        np.maximum.at(ends[0], lane, ages)
        np.maximum.at(ends[1], lane, -ages)

    def apart(self, felt: Callable[[Leg], list[Feeler]]) -> tuple[Array, Place | None]:
        """By lane; and the line at which it is greatest."""
        found, place = np.zeros(self._lanes, int), None
        for (leg, moment), apart in self._apart.items():
            if lines := [one for one in felt(leg) if one.moment == moment and not one.observes]:
                if self._short:
                    spread = np.maximum(self._ages[leg, moment].sum(axis=0), 0).astype(int)
                    apart = np.where((apart == 0) & (spread >= self._broods), spread, apart)
                place = lines[0].place if apart.max() > found.max() else place
                found = np.maximum(found, apart)
        return found, place
