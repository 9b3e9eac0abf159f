"""A count of the fish that leave a stage, and the distributions of their traits."""

from collections.abc import Mapping

import attrs
import numpy as np

from anadrome import Fish, Observation, Step, Trait, parameter
from anadrome_plugins._citations import DEFINITION

__all__ = ["Census"]

_QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}


@attrs.frozen(kw_only=True)
class Census(Observation):
    """Counts every leaver, and writes each trait's summary to census.csv and its classes to census_classes.csv.

    A date is given as days since 1970-01-01, and text by its classes alone.
    """

    citation = DEFINITION
    tallies = ("count",)

    traits: Mapping[str, Trait] = parameter("traits", "by default length, mass and the scenario's own", default=None)
    classes: float = parameter("", "the most for one trait", default=20.0, min=1, max=10_000, shared=True)

    def observe(self, fish: Fish, step: Step) -> Fish:
        step.tally("count", fish.total)
        if not (self.traits and len(fish)):
            step.record("census", stage=step.stage, count=fish.total)
            return fish
        for name, trait in self.traits.items():
            values, about = fish[name], {"stage": step.stage, "trait": name, "unit": trait.unit}
            if not trait.labels:
                mean = fish.mean(values)
                found = np.quantile(values, list(_QUANTILES.values()), weights=fish.count, method="inverted_cdf")
                summary = {"count": fish.total, "mean": mean, "sd": fish.mean((values - mean) ** 2) ** 0.5}
                step.record("census", **about, **summary, **dict(zip(_QUANTILES, found, strict=True)))
            distinct, position = np.unique(values, return_inverse=True)
            if trait.labels or len(distinct) <= self.classes:
                low, high, count = distinct, distinct, np.bincount(position, fish.count)
            else:
                count, edges = np.histogram(values, int(self.classes), weights=fish.count)
                low, high = edges[:-1], edges[1:]
            label = np.array(trait.labels)[distinct.astype(int)] if trait.labels else ""
            step.record("census_classes", **about, label=label, low=low, high=high, count=count)
        return fish
