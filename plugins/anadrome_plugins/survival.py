"""Deaths at a given chance or rate."""

import attrs
import numpy as np

from anadrome import Fish, Mortality, Step, Values, parameter
from anadrome_plugins._citations import ANDERSON

__all__ = ["Hazard", "Survival"]


def hazard_from(survival: Values) -> Values:
    with np.errstate(divide="ignore"):
        return 0.0 - np.log(survival)


@attrs.frozen(kw_only=True)
class Survival(Mortality):
    """A risk that each fish runs once, on entering the stage: a dam, a fishery, a colony of sea lions."""

    equation = "hazard = -ln(probability)"
    citation = f"H in equation 2.12 of {ANDERSON}"
    once = True
    many_crowds = True
    feels_crowd = ()

    probability: Values = parameter("", "the chance of surviving", min=0, max=1)

    def hazard(self, fish: Fish, step: Step) -> Values:
        return hazard_from(self.probability)


@attrs.frozen(kw_only=True)
class Hazard(Mortality):
    """Deaths at an instantaneous rate, for as long as a fish is in the stage."""

    equation = "hazard = rate * days"
    citation = "Ricker, W. E. 1975. Computation and interpretation of biological statistics of fish populations."
    step_exact = True
    many_crowds = True

    rate: Values = parameter("1/d", "the instantaneous rate of death", min=0)

    def hazard(self, fish: Fish, step: Step) -> Values:
        return self.rate * step.days
