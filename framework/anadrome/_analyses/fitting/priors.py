"""Each fitted param's prior: its own distribution, or else even odds over its bounds."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from anadrome._analyses.fitting.box import Box
from anadrome._analyses.knobs import Bounded
from anadrome._core.dates import LATEST, Array
from anadrome._core.errors import InputError
from anadrome._core.index import Index
from anadrome._engine.context import by_run
from anadrome._engine.distributions import Continuous
from anadrome._engine.runs import Runs, Scores
from anadrome._runs.experiment import Experiment

_GRID = 2_001


def _log_density(experiment: Experiment, name: str, fitted: Collection[str]) -> tuple[Array, Array] | None:
    """A drawn param's values and their log densities, from how fast the value rises with its normal score."""
    if (found := experiment.checked.distribution(name)) is None:
        return None
    (drawn, value), populations = found, list(experiment.scenario.outline.populations) or [""]
    population, _, own = name.rpartition(".")
    build, others = drawn.law.build, value.params - {own}
    fixed = not (build.varies or others & {*fitted} or any(map(experiment.checked.distribution, others)))
    if fixed and isinstance(build.constant, Continuous):
        scores = np.linspace(-1, 1, 20_001) * (30 if build.constant.direct else 6)
        index, given = Index(runs=len(scores), populations=len(populations)), Scores(scores[:, None, None])
        with np.errstate(all="ignore"):
            values = by_run(
                value.evaluate, Runs(index=index, given={drawn.stream: given}, smooth=frozenset([own])), LATEST
            )
        values = values[:, populations.index(population) if population else 0]
        order = np.flatnonzero(np.isfinite(values))[:: 1 if values[10_001] > values[10_000] else -1]
        values, scores = values[order], scores[order]
        if len(values) > 1 and ((slopes := np.gradient(values)) >= 0).all() and slopes[np.abs(scores) < 2].all():
            return values, -(scores**2) / 2 - np.log(np.maximum(slopes, 1e-300))
    message = f"the distribution of '{name}' cannot be its prior, which must be continuous and fixed"
    raise InputError(message, "write it with numbers, as in normal(0, 1)", build.place)


class Prior(NamedTuple):
    """By the position of each param that has a distribution, `curves` has values and their log densities."""

    box: Box
    curves: Mapping[int, tuple[Array, Array]]

    def _log_density(self, column: int, values: Array) -> Array:
        if column not in self.curves:
            return np.zeros(len(values))
        return np.asarray(np.interp(values, *self.curves[column], left=-np.inf, right=-np.inf))

    def of_logits(self, logits: Array) -> Array:
        """The log density, but for a constant."""
        points = self.box.at_logits(logits)
        stretch = np.log(self.box.stretch(points)) - np.logaddexp(0, logits) - np.logaddexp(0, -logits)
        values = self.box.outward(points).T
        return np.asarray(stretch.sum(axis=1) + sum(self._log_density(n, values[n]) for n in self.curves))

    def cumulative(self, column: int) -> tuple[Array, Array]:
        """Values within a param's bounds, and the chance of less than each."""
        low, high = self.box.low[column], self.box.high[column]
        own = self.curves[column][0] if column in self.curves else np.empty(0)
        values = np.union1d(np.linspace(low, high, _GRID), own[(own > low) & (own < high)])
        logs = self._log_density(column, values)
        densities = np.exp(logs - logs.max())
        chances = np.append(0, np.cumsum(np.diff(values) * (densities[1:] + densities[:-1])))
        return values, chances / chances[-1]

    def drawn(self, count: int, rng: np.random.Generator) -> Array:
        """As logits."""
        columns = [np.interp(rng.random(count), *self.cumulative(n)[::-1]) for n in range(len(self.box.low))]
        return self.box.logits(self.box.inward(np.transpose(columns)))


def curves_of(experiment: Experiment, spans: Sequence[Bounded]) -> dict[int, tuple[Array, Array]]:
    names = [one.knob.name for one in spans]
    for name in names:
        if (drawn := experiment.checked.randomness.get(name)) and drawn.stream in experiment.checked.model.ties:
            experiment.warn(f"the prior of '{name}' is its own distribution alone, without its correlations")
    curves = {column: curve for column, name in enumerate(names) if (curve := _log_density(experiment, name, names))}
    for column, (values, _) in curves.items():
        if values[0] >= spans[column].high or values[-1] <= spans[column].low:
            raise InputError(f"the prior of '{names[column]}' lies outside its bounds", "change one or the other")
    return curves


def warn_of_unused(experiment: Experiment, names: Sequence[str]) -> None:
    for name in filter(experiment.checked.distribution, names):
        experiment.warn(
            f"the distribution of '{name}' is not used, as maximum likelihood knows no prior; "
            "to use it, give --posterior"
        )
