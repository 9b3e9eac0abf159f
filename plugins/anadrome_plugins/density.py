"""Density dependence, applied once to all the fish that enter a stage, whatever their dates."""

import math
from abc import abstractmethod

import attrs
import numpy as np

from anadrome import Fish, Mortality, Step, Values, parameter
from anadrome_plugins.survival import hazard_from

__all__ = ["BevertonHolt", "HockeyStick", "Ricker"]


def load_of(fish: Values, capacity: Values) -> Values:
    """Fish over the capacity. A place with none holds no fish at all."""
    return fish / capacity if np.all(capacity) else np.where(capacity > 0, fish / np.maximum(capacity, 1e-300), np.inf)


@attrs.frozen(kw_only=True)
class _DensityDependence(Mortality):
    once = True

    capacity: Values = parameter("", "the most survivors there can be", min=0)
    productivity: Values = parameter("", "survival when fish are few", default=1.0, min=0, max=1)
    weight: Values = parameter("", "how many fish each one counts as, in N and in the capacity", default=1.0, min=0)

    @abstractmethod
    def _crowding_hazard(self, load: Values) -> Values:
        """`load` is the number that would survive without crowding, over the capacity."""

    def hazard(self, fish: Fish, step: Step) -> Values:
        if (
            np.ndim(self.capacity)
            and (np.abs(fish.crowd_mean(self.capacity) - self.capacity) > 1e-6 * self.capacity).any()
        ):
            step.warn(
                "the capacity differs among the fish of one crowd, and each is held to its own as if the whole crowd "
                "shared it; give one capacity, with `weight` for fish that need more room, or send those of each "
                "period or kind to a stage of its own"
            )
        load = load_of(self.productivity * fish.crowd_total(self.weight), self.capacity)
        return hazard_from(self.productivity) + self._crowding_hazard(load)


@attrs.frozen(kw_only=True)
class BevertonHolt(_DensityDependence):
    """Survivors rise smoothly towards the capacity. N is the number entering the stage."""

    equation = "survival = productivity / (1 + productivity * N / capacity)"
    citation = "Beverton, R. J. H. and S. J. Holt. 1957. On the dynamics of exploited fish populations."
    many_crowds = True

    def _crowding_hazard(self, load: Values) -> Values:
        return np.log1p(load)


@attrs.frozen(kw_only=True)
class Ricker(_DensityDependence):
    """Survivors peak at the capacity, and fall as more fish enter. N is the number entering the stage."""

    equation = "survival = productivity * exp(-productivity * N / (e * capacity))"
    citation = "Ricker, W. E. 1954. Stock and recruitment. Journal of the Fisheries Research Board of Canada 11."
    many_crowds = True

    def _crowding_hazard(self, load: Values) -> Values:
        return load / math.e


@attrs.frozen(kw_only=True)
class HockeyStick(_DensityDependence):
    """Survivors rise in proportion, up to the capacity. N is the number entering the stage."""

    equation = "survival = min(productivity, capacity / N)"
    citation = (
        "Barrowman, N. J. and R. A. Myers. 2000. Still more spawner-recruitment curves. "
        "Canadian Journal of Fisheries and Aquatic Sciences 57."
    )
    many_crowds = True

    def _crowding_hazard(self, load: Values) -> Values:
        return np.log(np.maximum(load, 1))
