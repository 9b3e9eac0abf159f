"""Fry compete for territories, and starve without one."""

from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from anadrome import Fish, InputError, Mortality, Step, Trait, Values, parameter
from anadrome_plugins._citations import MOGENSEN

__all__ = ["TerritoryStarvation"]


@attrs.frozen(kw_only=True)
class TerritoryStarvation(Mortality):
    """Each day, fry with no territory may gain one, or else use a day of their reserve and die when it is gone.

    All enter the stage with none. A holder keeps its territory until it dies or leaves, which frees it.
    """

    equation = (
        "daily chance = clip((full - holders / area) / (full - crowded), 0, 1); "
        "reserve = reserve_per_length * length on entry + reserve_offset"
    )
    citation = MOGENSEN
    reads = ("length",)
    writes: ClassVar[Mapping[str, Trait]] = {
        "territory": Trait("", "1 for a fish that holds one", discrete=True, stage_only=True),
        "reserve": Trait("d", "the days that it can last without one", discrete=True, stage_only=True),
    }

    area: float = parameter("m2", "of rearing habitat", above=0, shared=True)
    crowded: float = parameter("1/m2", "holders at which the chance starts to fall", default=3.5, min=0, shared=True)
    full: float = parameter("1/m2", "holders at which none is left", default=6.8, min=0, shared=True)
    reserve_per_length: Values = parameter("d/mm", "the slope of the reserve", default=0.833, min=0)
    reserve_offset: Values = parameter("d", "its intercept", default=-19.66)

    def __attrs_post_init__(self) -> None:
        if self.crowded > self.full:
            raise InputError("'crowded' cannot be more than 'full'", "lower crowded, or raise full")

    def enter(self, fish: Fish, step: Step) -> Fish:
        # A fish dies on the day that uses the last of its reserve, so whole days lose nothing.
        days = np.ceil(self.reserve_per_length * fish["length"] + self.reserve_offset)
        return fish.set(territory=0.0, reserve=np.maximum(days, 1))

    def update(self, fish: Fish, step: Step) -> Fish:
        without = 1 - fish["territory"]
        seekers = fish.count * without
        if not (seeking := float(seekers.sum())):
            return fish
        vacant = float(step.whole(self.full * self.area)) - (fish.total - seeking)
        contested = (self.full - self.crowded) * self.area
        fish = fish.set(reserve=fish["reserve"] - without)
        if vacant <= 0:
            return fish
        chance = min(1.0, vacant / contested) if contested else 1.0
        # All seekers have the same chance, so the winners are a random sample of them.
        winners = min(vacant, float(step.draw(np.array(seeking), chance)))
        return fish.split(step.choose(seekers, winners), territory=1.0, reserve=1.0)

    def hazard(self, fish: Fish, step: Step) -> Values:
        return np.where(fish["reserve"] <= 0, np.inf, 0.0)
