"""Predators that can swallow only fish smaller than their gape. Lengths are in mm."""

import attrs
import numpy as np

from anadrome import Array, Fish, Mortality, Step, Values, parameter
from anadrome_plugins._citations import ANDERSON
from anadrome_plugins.growth import relative_growth

__all__ = ["GapeLimited", "adult_survival", "growth_over_mortality"]

# Over a shorter span of scores, the difference of integrals loses more digits than the midpoint does.
_SHORTEST_SPAN = 1e-5


def _tail(score: Values) -> Array:
    from scipy.special import ndtr

    return np.asarray(ndtr(-score))


def _tail_integral(score: Values) -> Array:
    """The integral of the normal tail from `score` to infinity."""
    return np.asarray(np.exp(-0.5 * np.square(score)) / np.sqrt(2 * np.pi) - score * _tail(score))


def swallowable(length: Values, gape_mean: Values, gape_sd: Values) -> Array:
    """The share of predators whose gape exceeds this length."""
    return np.asarray(_tail((length - gape_mean) / gape_sd) / _tail(-gape_mean / gape_sd))


def adult_survival(
    length: Values,
    *,
    gape_mean: Values,
    gape_sd: Values,
    encounters_per_mm: Values,
    size_effect: Values = 0.0,
    mean_length: Values | None = None,
    log_survival: Values = 0.0,
) -> Array:
    """Survival until every predator is outgrown: Anderson's equation 2.12.

    His B is `encounters_per_mm`, C is `size_effect` and H is `log_survival`. `mean_length` is the cohort's.
    """
    growth = relative_growth(length, length if mean_length is None else mean_length, size_effect)
    exposure = gape_sd * _tail_integral((length - gape_mean) / gape_sd) / _tail(-gape_mean / gape_sd)
    return np.asarray(np.exp(log_survival - encounters_per_mm * exposure / growth))


def growth_over_mortality(
    mean_length: Values, *, gape_mean: Values, gape_sd: Values, encounters_per_mm: Values
) -> Array:
    """The ratio of growth rate to death rate on entry, in mm: Anderson's equation 2.14."""
    return np.asarray(1 / (encounters_per_mm * swallowable(mean_length, gape_mean, gape_sd)))


@attrs.frozen(kw_only=True)
class GapeLimited(Mortality):
    """Fish outgrow a field of predators whose gapes are normally distributed.

    The hazard is integrated exactly along linear growth, so the result does not depend on the step.
    """

    equation = "rate = encounter_rate * (1 - Phi((length - gape_mean) / gape_sd)) / Phi(gape_mean / gape_sd)"
    citation = ANDERSON
    reads = ("length",)
    step_exact = True

    gape_mean: Values = parameter("mm", "the mean of the longest prey that predators take", default=160.0, above=0)
    gape_sd: Values = parameter("mm", "its standard deviation among predators", default=75.0, above=0)
    encounter_rate: Values = parameter("1/d", "encounters with predators of any size", default=0.09, min=0)

    def hazard(self, fish: Fish, step: Step) -> Values:
        start = (fish["length"] - self.gape_mean) / self.gape_sd
        end = (step.grown["length"] - self.gape_mean) / self.gape_sd
        short = np.abs(end - start) < _SHORTEST_SPAN
        mean_tail = (_tail_integral(start) - _tail_integral(end)) / np.where(short, 1, end - start)
        if short.any():
            mean_tail = np.where(short, _tail((start + end) / 2), mean_tail)
        exposure = step.days * np.maximum(mean_tail, 0) / _tail(-self.gape_mean / self.gape_sd)
        return np.asarray(self.encounter_rate * exposure)
