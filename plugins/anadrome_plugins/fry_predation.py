"""Predators that take a limited number of fry each day, and the small and homeless first."""

import attrs
import numpy as np

from anadrome import Array, Fish, Mortality, Step, Values, parameter
from anadrome_plugins._citations import MOGENSEN

__all__ = ["FryPredation"]


def _scale_for(kills: float, count: Array, risk: Array) -> float:
    """The factor on `risk` that gives this many deaths, by Newton's method from below."""
    exposure = count * risk
    total, prey = float(exposure.sum()), float(count.sum())
    # Exact when all risks are equal, and otherwise a little too low.
    scale = -np.log1p(-kills / prey) * prey / total
    for _ in range(100):
        dying = -np.expm1(-scale * risk)
        shortfall = kills - float((count * dying).sum())
        scale += shortfall / max(total - float((exposure * dying).sum()), 1e-300)
        # The error after a step is about the square of that before it.
        if shortfall < 1e-3 * min(kills, prey - kills):
            break
    return float(scale)


@attrs.frozen(kw_only=True)
class FryPredation(Mortality):
    """A type II response sets the day's deaths among N fry, which share them by length and territory.

    Fry that starve on that day are not among the prey.
    """

    equation = "daily deaths = max_rate * N / (half_saturation + N), shared in proportion to length^size_exponent"
    citation = MOGENSEN
    reads = ("length",)
    reads_if_present = ("territory", "reserve")

    max_rate: float = parameter("1/d", "the most fry eaten", default=1000.0, min=0, shared=True)
    half_saturation: float = parameter("", "fry at half that rate", default=900.0, min=0, shared=True)
    size_exponent: Values = parameter("", "the power of length in risk", default=-0.3017, min=-10, max=10)
    without_territory: Values = parameter("", "the risk of a fry with none, over a holder's", default=2.0, above=0)

    def hazard(self, fish: Fish, step: Step) -> Values:
        if not self.max_rate:
            return 0.0
        count = fish.count * (fish["reserve"] > 0) if "reserve" in fish else fish.count
        if not (prey := float(count.sum())):
            return 0.0
        kills = self.max_rate * float(step.days) * prey / (self.half_saturation + prey)
        if kills >= prey:
            return np.where(count > 0, np.inf, 0.0)
        risk = fish["length"] ** self.size_exponent
        if "territory" in fish:
            risk = np.where(fish["territory"] > 0, risk, risk * self.without_territory)
        return risk * _scale_for(kills, count, risk)
