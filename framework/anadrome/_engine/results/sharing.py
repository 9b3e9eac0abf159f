"""How far apart the broods are that share a felt crowd.

If that is two years, the first two broods of a run and the last two lack company that the others have.
"""

from __future__ import annotations

import numpy as np

from anadrome._core.dates import Array
from anadrome._core.errors import Place
from anadrome._core.fish import ORIGIN, Fish, index_of, origins
from anadrome._core.index import Index, Origins
from anadrome._core.rows import for_each_row
from anadrome._engine.context import Path
from anadrome._engine.legs import DAYS, Asked, Leg
from anadrome._engine.model import Model
from anadrome._engine.results.fields import OF_ENTRANTS

_YEAR = 365.25


class Sharing:
    def __init__(self, model: Model, index: Index, oldest_age: int, asked: Asked) -> None:
        self._model, self._stocks, self._broods, self._asked = model, index.stocks, len(index.broods), asked
        # In a short run, broods that would meet may never both be there. The spread of ages shows that.
        self._short = self._broods <= oldest_age
        # By leg and moment, and then by stock.
        self._apart: dict[tuple[Leg, str], Array] = {}
        self._ages: dict[tuple[Leg, str], Array] = {}

    @staticmethod
    def _matters(leg: Leg, moment: str, fish: Fish) -> bool:
        return "broods" in leg.stage.pools and len(fish) > 0 and any(one.moment == moment for one in leg.feelers)

    def met(self, leg: Leg, moment: str, fish: Fish) -> None:
        if not self._matters(leg, moment, fish):
            return
        index, apart = index_of(fish), self._apart.setdefault((leg, moment), np.zeros(self._stocks, int))
        if self._short:
            years = fish["date"] / _YEAR if moment == DAYS else self._model.rules.year_of(fish["date"])
            self._note_ages(leg, moment, fish, years)
        if len(index.broods) > 1:
            present = Origins(index, np.flatnonzero(np.bincount(fish[ORIGIN])))
            crowd, oldest, youngest = index.crowd_of(present), *np.full((2, index.crowds), [[self._broods], [0]])
            np.minimum.at(oldest, crowd, present.brood)
            np.maximum.at(youngest, crowd, present.brood)
            np.maximum.at(apart, present.stock + 0 * crowd, (youngest - oldest)[crowd])

    def parted(self, leg: Leg, leavers: Fish) -> None:
        if self._short and self._matters(leg, DAYS, leavers):
            self._note_ages(leg, DAYS, leavers, (leavers["date"] - 1) / _YEAR)

    def _note_ages(self, leg: Leg, moment: str, fish: Fish, years: Array) -> None:
        ends = self._ages.setdefault((leg, moment), np.full((2, self._stocks), -np.inf))
        stock, ages = for_each_row(fish, origins(fish).stock), years - origins(fish).brood
        np.maximum.at(ends[0], stock, ages)
        np.maximum.at(ends[1], stock, -ages)

    def _bears_on(self, path: Path, leg: Leg, moment: str) -> bool:
        """Whether the fish that a yearly result counts come to this crowd after they have entered."""
        if track := next((track for track in self._model.tracks if track.name == path[0]), None):
            return leg.stage.name in self._model.stages_of(track)
        return (leg.stage.name, moment) == (path[0], DAYS) and path[1] not in OF_ENTRANTS

    def apart(self, yearly: Path | None = None) -> tuple[Array, Place | None]:
        """By stock, in all crowds or in those that bear on a yearly result; and the line at which it is greatest."""
        found, place = np.zeros(self._stocks, int), None
        for (leg, moment), apart in self._apart.items():
            lines = [one for one in leg.felt(self._asked) if one.moment == moment and not one.observes]
            if lines and (yearly is None or self._bears_on(yearly, leg, moment)):
                if self._short:
                    spread = np.maximum(self._ages[leg, moment].sum(axis=0), 0).astype(int)
                    apart = np.where((apart == 0) & (spread >= self._broods), spread, apart)
                place = lines[0].place if apart.max() > found.max() else place
                found = np.maximum(found, apart)
        return found, place
