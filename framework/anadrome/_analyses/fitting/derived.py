"""Metrics that read only params, such as Smsy. They need no run, and are estimated along with the params."""

from __future__ import annotations

from typing import Any, NamedTuple

import attrs
import numpy as np

from anadrome._analyses.fitting.marginal import Marginal
from anadrome._core.dates import Array
from anadrome._engine.context import in_every_stock
from anadrome._engine.model import Metric
from anadrome._language.metrics import ONE_POPULATION
from anadrome._language.populations import handle
from anadrome._language.values import BY_STOCK


class Quantity(NamedTuple):
    """One population's value of a metric, or the one that all have. It rests on these `params`."""

    name: str
    metric: Metric
    population: int
    params: frozenset[str]


@attrs.frozen
class Derived:
    marginal: Marginal
    quantities: tuple[Quantity, ...]

    @classmethod
    def of(cls, marginal: Marginal) -> Derived:
        latents, predictor = marginal.latents, marginal.latents.predictor
        checked, _ = predictor.before_running(marginal.params(np.full((1, len(marginal.box.low)), 1.5)), {})
        fitted = {knob.name.rpartition(".")[2] for knob in predictor.knobs} | {
            effect.name for effect in latents.effects
        }
        by_row = {name.rpartition(".")[2] for target in predictor.targets for name in target.settings}
        quantities = []
        for metric in checked.model.metrics:
            value = checked.metric_values[metric.name]
            if (
                value.results
                or value.pasts
                or metric.yearly
                or not value.varies <= {*BY_STOCK, ONE_POPULATION, "brood"}
            ):
                continue
            whose = [f"{handle(name)}." for name in checked.model.populations] if metric.by_population else [""]
            if value.params & fitted and not value.params & by_row:
                quantities += [
                    Quantity(own + metric.name, metric, n, value.params) for n, own in enumerate(whose or [""])
                ]
        return cls(marginal, tuple(quantities))

    def __call__(self, points: Array, scores: Array) -> Array:
        """By point and quantity, each in its metric's unit."""
        found, latents = np.empty((len(points), len(self.quantities))), self.marginal.latents
        if not self.quantities:
            return found
        checked, runs = latents.predictor.before_running(self.marginal.params(points), latents.scores(scores))
        context, values = attrs.evolve(in_every_stock(runs), results=lambda _: np.nan), dict[str, Any]()
        for column, (_, metric, population, _) in enumerate(self.quantities):
            if metric.name not in values:
                with np.errstate(all="ignore"):
                    own = checked.metric_values[metric.name].evaluate(context) + np.zeros(runs.index.stocks)
                values[metric.name] = runs.index.by_run(np.where(np.isfinite(own), own, np.nan)) / metric.scale
            found[:, column] = values[metric.name][:, population]
        return found
